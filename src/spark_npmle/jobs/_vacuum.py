"""`vacuum`: dropping a corpus's old versions and dead runs' leftovers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle.storage._location import PathLike
from spark_npmle.store import _vacuum
from spark_npmle.store._corpus import Corpus
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Sixty missed heartbeats, which also leaves room for clocks that disagree.
GRACE_MINUTES = 60.0


def vacuum(
    corpus: PathLike,
    keep: int,
    *,
    grace_minutes: float = GRACE_MINUTES,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Keep the last `keep` versions and whatever running updates need, and delete the rest.

    A run is dead if its process on this machine is gone, or it has been silent for the grace.
    """
    if keep < 1:
        raise InputError(f"--keep must be at least 1, not {keep}.")
    if not grace_minutes >= 0:
        raise InputError(f"--grace-minutes cannot be {grace_minutes}.")
    job = Job(spark, options)
    return _vacuum.vacuum(Corpus(job.locate(corpus)), keep, grace_minutes * 60)
