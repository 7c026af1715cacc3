"""Checking that the executors can run this package's Python, before a job relies on it."""

from importlib.util import find_spec

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_npmle._errors import InputError
from spark_npmle._version import __version__, code_digest

_CURE = (
    "Install spark-npmle on the driver and the executors, or ship an environment with "
    "--archives, as docs/clusters.md shows."
)

_checked_sessions: set[int] = set()


def require_package(spark: SparkSession, what: str) -> None:
    """Refuse `what`, a flag or an action, unless the executors have the same code as the driver."""

    def found_there(_: int) -> str:
        """Return an executor's version and code digest, or "!" and why it cannot import them."""
        # A closure is pickled whole, so this runs without the package.
        import importlib

        try:
            version = importlib.import_module("spark_npmle._version")
            if not hasattr(version, "code_digest"):  # It is an early release.
                return f"{version.__version__} "
            for name in ("pandas", "pyarrow.compute", "spark_npmle.inputs.formats._batches"):
                importlib.import_module(name)
            return f"{version.__version__} {version.code_digest()}"
        except ImportError as error:
            return f"!{error}"

    if id(spark) in _checked_sessions:
        return
    if find_spec("pandas") is None:  # As in an archive that was made without it.
        raise InputError(f"On Spark, {what} needs pandas, which the driver lacks. {_CURE}")
    probe = F.udf(found_there, "string", useArrow=False)
    found = spark.range(1, numPartitions=1).select(probe("id")).collect()[0][0]
    if found != f"{__version__} {code_digest()}":
        theirs = found.partition(" ")[0]
        problem = "theirs is other code" if theirs == __version__ else f"they have version {theirs}"
        raise InputError(
            f"On Spark, {what} needs spark-npmle {__version__} on the executors "
            f"({found[1:] if found.startswith('!') else problem}). {_CURE}"
        )
    _checked_sessions.add(id(spark))
