"""A probability for every symbol in a massive log, seen or not.

This namespace needs neither Spark nor Java. `spark_npmle.spark` works on DataFrames,
`spark_npmle.jobs` on files, and `spark_npmle.ml` in Pipelines.
"""

from spark_npmle._errors import ConflictError, ConvergenceError, InputError, InputWarning
from spark_npmle._version import __version__
from spark_npmle.core._model import Model, fit
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile

__all__ = [
    "ConflictError",
    "ConvergenceError",
    "InputError",
    "InputWarning",
    "Model",
    "Prior",
    "Profile",
    "__version__",
    "fit",
]
