"""The command line."""

from spark_npmle.cli._main import main, run

__all__ = ["main", "run"]
