"""The commands that change a corpus."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle.storage._table import PathLike
from spark_npmle.store import _vacuum
from spark_npmle.store._corpus import Corpus
from spark_npmle.workflows._estimate import counting_options
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._origins import origin_of
from spark_npmle.workflows.corpus import _changes

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Sixty missed heartbeats, which also leaves room for clocks that disagree.
GRACE_MINUTES = 60.0


def update(
    inputs: Inputs | None,
    corpus: PathLike,
    batch_id: str,
    *,
    replace: bool = False,
    window: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Add a batch to a corpus, creating it if need be, and publish the next version.

    The result is `show`'s, and `published`: False if the batch was already there.

    Args:
        inputs: Files, directories or globs, as paths or URIs. None if `table` is given.
        corpus: The corpus directory.
        batch_id: Any text that names the batch, such as a date.
        replace: Swap the batch of this id for this input, or refit with new fitting options.
        window: Keep only this many batches: those that arrived last.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    if not isinstance(batch_id, str) or not batch_id.strip():
        raise InputError(f"--batch-id must be some text, not {batch_id!r}.")
    if window is not None and window < 1:
        raise InputError(f"--window must be at least 1, not {window}.")
    job = Job(spark, options, *counting_options())
    origin, store = origin_of(job, inputs, options), Corpus(job.locate(corpus))
    return _changes.update(job, origin, store, batch_id, options, replacing=replace, window=window)


def retract(
    corpus: PathLike, batch_id: str, *, spark: SparkSession | None = None, **options: Any
) -> dict[str, Any]:
    """Publish a version without a batch. Retracting it again, as a retry would, does nothing.

    Args:
        corpus: The corpus directory.
        batch_id: The batch to take out.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf` and `verbose`, as the flags of those names.
    """
    job = Job(spark, options)
    return _changes.retract(job, Corpus(job.locate(corpus)), batch_id)


def vacuum(
    corpus: PathLike,
    keep: int,
    *,
    grace_minutes: float = GRACE_MINUTES,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Keep a corpus's last versions and whatever running updates need, and delete the rest.

    Args:
        corpus: The corpus directory.
        keep: How many versions to keep.
        grace_minutes: A run is dead once it has been silent this long, or its process is gone.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf` and `verbose`, as the flags of those names.
    """
    if keep < 1:
        raise InputError(f"--keep must be at least 1, not {keep}.")
    if not grace_minutes >= 0:
        raise InputError(f"--grace-minutes cannot be {grace_minutes}.")
    job = Job(spark, options)
    return _vacuum.vacuum(Corpus(job.locate(corpus)), keep, grace_minutes * 60)
