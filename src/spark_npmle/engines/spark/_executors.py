"""Checking that the executors can run this package's Python, before a job relies on it."""

from contextlib import suppress
from importlib.util import find_spec

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_npmle._errors import InputError
from spark_npmle._version import __version__, code_digest
from spark_npmle.engines.spark._session import cores_of

_CURE = (
    "Install spark-npmle on the driver and the executors, or ship an environment with "
    "--archives, as docs/clusters.md shows."
)

_checked_sessions: set[int] = set()
_MOST_PROBES = 8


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
    # Each task leaves a Python worker behind with its imports done, which the job then reuses.
    tasks = min(cores_of(spark), _MOST_PROBES)
    answers = {
        row[0] for row in spark.range(tasks, numPartitions=tasks).select(probe("id")).collect()
    }
    if found := min(answers - {f"{__version__} {code_digest()}"}, default=None):
        theirs = found.partition(" ")[0]
        problem = "theirs is other code" if theirs == __version__ else f"they have version {theirs}"
        raise InputError(
            f"On Spark, {what} needs spark-npmle {__version__} on the executors "
            f"({found[1:] if found.startswith('!') else problem}). {_CURE}"
        )
    _checked_sessions.add(id(spark))


def python_memory_problem(spark: SparkSession, needed: int) -> str:
    """Say which setting keeps a task's Python from using this many bytes, or nothing if none does.

    YARN and Kubernetes kill an executor that outgrows its heap plus its overhead.
    """

    def setting(name: str, default: str = "") -> str:
        """Return a setting of Spark's, or the default if it is not set or may not be read."""
        with suppress(Exception):
            return spark.conf.get(f"spark.{name}", None) or default
        return default

    if _mebibytes(setting("executor.pyspark.memory", "0")):
        return "spark.executor.pyspark.memory limits Python's address space. Leave it out."
    if not setting("master").startswith(("yarn", "k8s")):
        return ""
    factor = setting(
        "executor.memoryOverheadFactor", "0.4" if "k8s" in setting("master") else "0.1"
    )
    usual = max(_mebibytes(setting("executor.memory", "1g")) * float(factor), 384)
    tasks = int(setting("executor.cores", "1")) // int(setting("task.cpus", "1"))
    overhead, enough = (
        _mebibytes(setting("executor.memoryOverhead", "0")) or usual,
        tasks * needed >> 20,
    )
    return "" if overhead >= enough else f"Set spark.executor.memoryOverhead to {enough}m or more."


def _mebibytes(size: str) -> float:
    """Return one of Spark's sizes, such as `4g`, in MiB, which is what a bare number means."""
    digits = size.strip().lower().rstrip("kmgtb")
    unit = size.strip().lower()[len(digits) :][:1] or "m"
    return float(int(digits) * 1024.0 ** ("bkmgt".index(unit) - 2))
