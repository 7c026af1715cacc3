"""`show`: what a model or a corpus says of itself."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from spark_npmle.storage._location import Location, PathLike
from spark_npmle.store._corpus import open_model
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def show(
    directory: PathLike,
    *,
    version: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The content of `model.json` and `probabilities_path`; for a corpus also its log entry's."""
    job = Job(spark, options)
    return summary_of(job.locate(directory), version)


def summary_of(location: Location, number: int | None = None) -> dict[str, Any]:
    model, version = open_model(location, number)
    table = model.probabilities
    summary = model.metadata | {"probabilities_path": table and str(table)}
    if version is None:
        return summary
    return summary | {
        "version": version.version,
        "operation": version.operation,
        "batch_id": version.batch_id,
        "batches": [batch.id for batch in version.batches],
        "batch_details": [asdict(batch) for batch in version.batches],
        "drift": version.drift,
    }
