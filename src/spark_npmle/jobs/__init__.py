"""The commands as functions: files in, files out.

Each takes the command's flags as keyword arguments, with underscores for hyphens, and returns what
the command prints with `--json`. Those that read logs run on Spark unless `engine` says otherwise:
on `spark` if it is given, or else the active session, or else a local one that they leave running.
"""

from spark_npmle.jobs._derived_models import import_, mix
from spark_npmle.jobs._experiment import experiment
from spark_npmle.jobs._logs import estimate, fit, retract, score, update, vacuum
from spark_npmle.jobs._models import evaluate, export, forecast, report, show

__all__ = [
    "estimate",
    "evaluate",
    "experiment",
    "export",
    "fit",
    "forecast",
    "import_",
    "mix",
    "report",
    "retract",
    "score",
    "show",
    "update",
    "vacuum",
]
