"""The two changes that make a corpus's next version: adding a batch, and taking one out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spark_npmle._options import build
from spark_npmle.kinds._recipes import stored_recipe
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Corpus, Version, summary_of
from spark_npmle.store._history import History
from spark_npmle.store._json import FORMAT_VERSION, JsonObject
from spark_npmle.store._transaction import transaction
from spark_npmle.text._options import Vocabulary
from spark_npmle.workflows._input_counts import read_vocabulary
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._origins import Origin
from spark_npmle.workflows.corpus._batches import corpus_vocabulary, store_batch
from spark_npmle.workflows.corpus._settings import (
    check_same_counting,
    check_total,
    inherited_reading,
    inherited_recipe,
)
from spark_npmle.workflows.corpus._versions import publish


def update(
    job: Job,
    origin: Origin,
    store: Corpus,
    batch_id: str,
    options: Mapping[str, Any],
    *,
    replacing: bool,
    window: int | None,
) -> JsonObject:
    """Count the input as a batch, publish a version that has it, and return that one's summary."""
    origin.check_apart(store.root, "--corpus")

    # All that can be checked without an engine is checked before anything is written.
    last = store.latest()
    has_vocabulary = last is not None and last.vocabulary is not None
    vocabulary = build(Vocabulary, {**options, "drop_unknown": None} if has_vocabulary else options)
    listed = job.locate_all(vocabulary.vocabulary or [])
    modelling = inherited_recipe(options, last, True).modelling
    kind = kind_for(modelling)
    source = origin.survey(inherited_reading(options, last, origin.kind), kind.roles(modelling))
    recipe = job.with_prior(inherited_recipe(options, last, source.format == "text"))
    kind.check(recipe, source.format, True)
    check_total(recipe.fitting, last)

    with transaction(store) as turn, job.working(turn.shared) as work:
        given = read_vocabulary(work, listed, options, recipe.tokenizing)
        known = corpus_vocabulary(work.engine, turn, last, given)
        batch = store_batch(work, turn, source, recipe, known.frame, batch_id)

        def plan(latest: Version | None, number: int, model: str) -> tuple[Version, Recipe]:
            """Return the version that adds the batch to the latest one, and its recipe."""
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
                (latest.history if latest else History()).adding(batch, replacing, window),
                now.stored() | counting,
                drift=None,
                format_version=latest.format_version if latest else FORMAT_VERSION,
            )
            return version, now

        number, is_new = publish(work, turn, plan, refit=replacing)
        return summary_of(store.root, number) | {"published": is_new}


def retract(job: Job, store: Corpus, batch_id: str) -> JsonObject:
    """Publish a version without a batch, and return its summary."""
    store.require().history.retracting(batch_id)  # A wrong id should not cost an engine's start.

    def plan(last: Version | None, number: int, model: str) -> tuple[Version, Recipe]:
        """Return the version that takes the batch out of the last one, and its recipe."""
        assert last is not None
        version = replace(
            last,
            version=number,
            operation="retract",
            batch_id=batch_id,
            model=model,
            history=last.history.retracting(batch_id),
        )
        return version, job.with_prior(stored_recipe(last.settings))

    with transaction(store) as turn, job.working(turn.shared) as work:
        number, is_new = publish(work, turn, plan)
        return summary_of(store.root, number) | {"published": is_new}
