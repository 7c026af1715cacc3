"""`retract`: taking a batch out of a corpus."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spark_npmle.jobs._show import summary_of
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import PathLike
from spark_npmle.store._corpus import Corpus, Version
from spark_npmle.store._transaction import transaction
from spark_npmle.workflows._job import Job
from spark_npmle.workflows.corpus._publishing import publish

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def retract(
    corpus: PathLike, batch_id: str, *, spark: SparkSession | None = None, **options: Any
) -> dict[str, Any]:
    """Publish a version without a batch. Retracting it again, as a retry would, does nothing."""
    job = Job(spark, options)
    store = Corpus(job.locate(corpus))
    store.require().history.retracting(batch_id)  # A wrong id should not cost an engine's start.

    def plan(last: Version | None, number: int, model: str) -> tuple[Version, Recipe]:
        assert last is not None
        version = replace(
            last,
            version=number,
            operation="retract",
            batch_id=batch_id,
            model=model,
            history=last.history.retracting(batch_id),
        )
        return version, job.with_prior(Recipe.from_stored(last.settings))

    with transaction(store) as turn, job.working(turn.scratch) as work:
        number, is_new = publish(work, turn, plan)
        return summary_of(store.root, number) | {"published": is_new}
