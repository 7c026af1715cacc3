"""`update`: adding a batch to a corpus."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.jobs._estimate import GROUPS
from spark_npmle.jobs._show import summary_of
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import PathLike
from spark_npmle.store._corpus import Corpus, Version
from spark_npmle.store._history import History
from spark_npmle.store._json import FORMAT_VERSION
from spark_npmle.store._transaction import transaction
from spark_npmle.text._options import Vocabulary
from spark_npmle.workflows._input_counts import read_vocabulary
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._origins import origin_of
from spark_npmle.workflows.corpus._batches import corpus_vocabulary, store_batch
from spark_npmle.workflows.corpus._publishing import publish
from spark_npmle.workflows.corpus._settings import (
    check_same_counting,
    check_total,
    inherited_reading,
    inherited_recipe,
)

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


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
    """
    if not isinstance(batch_id, str) or not batch_id.strip():
        raise InputError(f"--batch-id must be some text, not {batch_id!r}.")
    if window is not None and window < 1:
        raise InputError(f"--window must be at least 1, not {window}.")
    job = Job(spark, options, *GROUPS)
    origin, store = origin_of(job, inputs, options), Corpus(job.locate(corpus))
    origin.check_apart(store.root, "--corpus")

    # All that can be checked without an engine is checked before anything is written.
    last = store.latest()
    has_vocabulary = last is not None and last.vocabulary is not None
    vocabulary = build(Vocabulary, options | {"drop_unknown": None} if has_vocabulary else options)
    listed = job.locate_all(vocabulary.vocabulary or [])
    document_column = inherited_recipe(options, last, True).modelling.document_column
    source = origin.survey(inherited_reading(options, last, origin.kind), document_column)
    recipe = job.with_prior(inherited_recipe(options, last, source.format == "text"))
    kind_for(recipe)
    check_total(recipe.fitting, last)

    with transaction(store) as turn, job.working(turn.scratch) as work:
        given = read_vocabulary(work, listed, options, recipe.tokenizing, turn.scratch)
        known = corpus_vocabulary(work.engine, turn, last, given)
        batch = store_batch(work, turn, source, recipe, known.frame, batch_id)

        def plan(latest: Version | None, number: int, model: str) -> tuple[Version, Recipe]:
            check_same_counting(recipe, known.fingerprint, latest)
            now = (
                recipe
                if latest == last
                else job.with_prior(inherited_recipe(options, latest, True))
            )
            counting = {"vocabulary": known.fingerprint, "drop_unknown": recipe.drop_unknown}
            version = Version(
                number,
                "update",
                batch_id,
                model,
                latest.vocabulary if latest else known.path,
                (latest.history if latest else History()).adding(batch, replace, window),
                now.stored() | counting,
                drift=None,
                format_version=latest.format_version if latest else FORMAT_VERSION,
            )
            return version, now

        number, is_new = publish(work, turn, plan, refit=replace)
        return summary_of(store.root, number) | {"published": is_new}
