"""A probability for every symbol in a massive log, seen or not.

This namespace needs neither Spark nor Java. `spark_npmle.spark` works on DataFrames,
`spark_npmle.jobs` on files, and `spark_npmle.ml` in Pipelines.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spark_npmle._errors import ConflictError, ConvergenceError, InputError, InputWarning
from spark_npmle._version import __version__
from spark_npmle.core._model import Model
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.local._profiles import fit

if TYPE_CHECKING:
    from spark_npmle.local._api import SymbolModel, estimate, load

__all__ = [
    "ConflictError",
    "ConvergenceError",
    "InputError",
    "InputWarning",
    "Model",
    "Prior",
    "Profile",
    "SymbolModel",
    "__version__",
    "estimate",
    "fit",
    "load",
]


def __getattr__(name: str) -> Any:
    """Return a public name by importing it on first use: a cluster need not have DuckDB."""
    if name in __all__:
        return getattr(import_module("spark_npmle.local._api"), name)
    if name in ("jobs", "spark"):
        return import_module(f"spark_npmle.{name}")
    raise AttributeError(f"module 'spark_npmle' has no attribute {name!r}")
