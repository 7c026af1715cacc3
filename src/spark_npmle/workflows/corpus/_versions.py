"""A corpus's next version: adding or retracting a batch, and publishing beside other writers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import narwhals as nw

from spark_npmle._errors import ConflictError, InputError, warn
from spark_npmle._options import build
from spark_npmle._progress import log
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Kind
from spark_npmle.kinds._recipes import stored_recipe
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Corpus, Version, summary_of
from spark_npmle.store._history import Batch, History
from spark_npmle.store._json import FORMAT_VERSION, JsonObject
from spark_npmle.store._models import COUNTS
from spark_npmle.store._transaction import Transaction, transaction
from spark_npmle.text._options import Vocabulary
from spark_npmle.workflows._input_counts import Origin
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import fit_counts, is_text, open_fitted, write_fitted
from spark_npmle.workflows._side_files import (
    read_tokenizer,
    sample_file,
    with_kept_files,
    with_sample,
)
from spark_npmle.workflows._vocabulary import read_vocabulary
from spark_npmle.workflows.corpus._batches import VOCABULARY, corpus_vocabulary, store_batch
from spark_npmle.workflows.corpus._settings import (
    changed_fitting,
    check_same_counting,
    check_total,
    inherited_reading,
    inherited_recipe,
)

# From the latest version, the next one's number and its model's path: that version, and its recipe.
Planner = Callable[[Version | None, int, str], tuple[Version, Recipe]]


# Each lost race means that another writer has landed, so this many writers can run at once.
_ATTEMPTS = 10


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
    """Count the input as a batch, add it to the corpus in a new version, and return its summary.

    `replacing` lets it replace a batch with the same id, and `window` keeps only so many of the
    newest batches. If the same batch is already there, no version is added, unless `replacing`
    comes with new fitting options.
    """

    # All that can be checked without an engine is checked before anything is written.
    last, options = store.latest(), read_tokenizer(job, options)
    origin = origin.ignoring(inherited_reading(options, last, "").ignore)
    origin.check_apart(store.root, "--corpus")
    has_vocabulary = last is not None and last.vocabulary is not None
    vocabulary = build(Vocabulary, {**options, "drop_unknown": None} if has_vocabulary else options)
    listed = job.locate_all(vocabulary.vocabulary or [])
    modelling = inherited_recipe(options, last, True).modelling
    kind = kind_for(modelling)
    source = origin.survey(inherited_reading(options, last, origin.kind), kind.roles(modelling))
    recipe = job.with_prior(inherited_recipe(options, last, is_text(modelling, source)))
    given_sample = with_sample(job, recipe, options, source.reading).sample
    recipe = with_kept_files(
        replace(recipe, sample=given_sample), store.model(last) if last else None
    )
    kind.check(recipe, source.format, True)
    check_total(recipe.fitting, last)

    with transaction(store) as run, job.open_engine(run.shared) as work:
        given = read_vocabulary(work, listed, options, recipe.tokenizing)
        known = corpus_vocabulary(work.engine, run, last, given)
        batch = store_batch(work, run, source, recipe, known.frame, batch_id)
        _warn_if_repeated(batch, last)

        def plan(latest: Version | None, number: int, model: str) -> tuple[Version, Recipe]:
            """Return the log entry of version `number`, with the batch, and its model's settings.

            `model` is the path for its model. If another writer has published meanwhile, the
            settings are inherited again from `latest`; ConflictError is raised if it counts symbols
            differently.
            """
            check_same_counting(recipe, known.fingerprint, latest)
            now = recipe
            if latest != last:
                now = replace(
                    job.with_prior(inherited_recipe(options, latest, True)), sample=given_sample
                )
                now = with_kept_files(now, store.model(latest) if latest else None)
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

        return publish(work, run, plan, refit=replacing)


def _warn_if_repeated(batch: Batch, last: Version | None) -> None:
    """Warn if a new batch has the very counts of one that the corpus has under another id."""
    known = {each.id: each.fingerprint for each in last.batches} if last else {}
    same = [name for name, mark in known.items() if mark == batch.fingerprint]
    if same and batch.id not in same:
        warn(
            f"Batch {batch.id!r} has exactly the counts of batch {same[0]!r}. If that is the same "
            "input, it is now counted twice: retract one of them."
        )


def retract(job: Job, store: Corpus, batch_id: str) -> JsonObject:
    """Publish a version without a batch, and return its summary."""
    store.require().history.retracting(batch_id)  # A wrong id should not cost an engine's start.

    def plan(last: Version | None, number: int, model: str) -> tuple[Version, Recipe]:
        """Return the log entry for version `number`, without the batch, and its model's settings.

        The settings are those of the `last` version, and `model` is the path for the new model.
        """
        assert last is not None
        version = replace(
            last,
            version=number,
            operation="retract",
            batch_id=batch_id,
            model=model,
            history=last.history.retracting(batch_id),
        )
        return version, with_kept_files(
            job.with_prior(stored_recipe(last.settings)), store.model(last)
        )

    with transaction(store) as run, job.open_engine(run.shared) as work:
        return publish(work, run, plan)


def publish(work: Work, run: Transaction, plan: Planner, refit: bool = False) -> JsonObject:
    """Build and commit a corpus's next version, starting over if another writer was quicker.

    `plan` returns the version that should follow the latest. If its batches are unchanged nothing
    is published, unless `refit` is set and the fitting options changed. Returns the summary of the
    version that holds the change, with `published`: whether it is new. Raises ConflictError after
    losing ten times in a row.
    """
    corpus = run.corpus
    for _ in range(_ATTEMPTS):
        last = corpus.latest()
        number = last.version + 1 if last else 1
        planned, recipe = plan(last, number, f"{run.data}/model-{number}")
        if last and planned.history == last.history and not _should_refit(planned, last, refit):
            return summary_of(corpus.root, number - 1) | {"published": False}
        if run.commit(build_version(work, corpus, last, planned, recipe)):
            return summary_of(corpus.root, number) | {"published": True}
        log.info("Another writer published version %d first: merging again", number)
    raise ConflictError(
        f"Other writers published first {_ATTEMPTS} times in a row, so nothing was published. "
        "Run it again."
    )


def _should_refit(planned: Version, last: Version, allowed: bool) -> bool:
    """Say whether to fit a new version though its batches are unchanged.

    That is so if the fitting options changed and a refit is `allowed`, by --replace. If they
    changed and it is not, this warns that they had no effect.
    """
    changed = changed_fitting(planned, last)
    if changed and not allowed:
        warn(
            f"The batch is already there, so {' and '.join(changed)} changed nothing. To refit the "
            "corpus, add --replace."
        )
    return allowed and bool(changed)


def build_version(
    work: Work, corpus: Corpus, last: Version | None, planned: Version, recipe: Recipe
) -> Version:
    """Merge the planned version's counts, fit and write its model, and return the version.

    It now has its drift: how well the last version predicted the added batch. Raises InputError if
    the stored counts do not add up to the tokens that the corpus's log records.
    """
    recipe = replace(recipe, fitting=replace(recipe.fitting, total=_sum_of_totals(planned.batches)))
    kind = kind_for(recipe.modelling)
    with work.progress.stage("merge", f"Merging into version {planned.version}"):
        counts, drift = kind.merge(
            work, _open_change(work.engine, kind, corpus, last, planned), recipe
        )
    expected, found = sum(batch.tokens for batch in planned.batches), counts.tally.profile.tokens
    if found != expected:
        raise InputError(
            f"{corpus.root} is damaged: its batches hold {expected:,} tokens, but its tables sum "
            f"to {found:,}. Restore the files that are missing or were changed."
        )

    reasons = dict.fromkeys(why for batch in planned.batches for why in batch.skipped)
    fitted = fit_counts(
        work,
        counts,
        recipe,
        format_version=planned.format_version,
        input=planned.batches[-1].input,
        scan=planned.batches[-1].reading.get("scan"),
        skipped={
            why: sum(batch.skipped.get(why, 0) for batch in planned.batches) for why in reasons
        },
    )
    fitted = replace(fitted, files={**fitted.files, **sample_file(recipe)})
    if kind.keeps_counts:
        fitted = replace(fitted, tables={**fitted.tables, COUNTS: counts.table})
    write_fitted(work, fitted, corpus.root / planned.model)
    return replace(planned, drift=drift)


def _open_change(
    engine: Engine, kind: Kind, corpus: Corpus, last: Version | None, planned: Version
) -> Change:
    """Open the tables that are needed to get from a corpus's last version to the planned one.

    They are the last model, the counts of the added batch and of the removed ones, and the symbols
    that must stay listed at a count of zero, such as the vocabulary's.
    """

    def table(batch: Batch) -> Frame:
        """Open a batch's stored counts."""
        return engine.read_table(corpus.root / batch.path, kind.batch)

    before = last.batches if last else []
    is_open = planned.settings["fitting"].get("open_alphabet")
    is_unseen = nw.col(kind.batch.names[-1]) == 0
    listed = [
        table(b).filter(is_unseen).select("symbol")
        for b in planned.batches
        if b.zero_counts and not is_open
    ]
    if planned.vocabulary:
        listed.append(engine.read_table(corpus.root / planned.vocabulary, VOCABULARY))
    return Change(
        open_fitted(engine, corpus.model(last)) if last else None,
        next((table(batch) for batch in planned.batches if batch not in before), None),
        [table(batch) for batch in before if batch not in planned.batches],
        listed,
        lambda: list(map(table, planned.batches)),
    )


def _sum_of_totals(batches: list[Batch]) -> int | None:
    """Return the sum of the batches' --total, or None if any lacks one. Warn if only some do."""
    lacking = [batch.id for batch in batches if batch.total is None]
    if 0 < len(lacking) < len(batches):
        warn(
            f"The unseen mass stays unknown while {len(lacking):,} batch(es), such as "
            f"{lacking[0]!r}, have no --total. Update each again with --total and --replace."
        )
    return None if lacking else sum(batch.total or 0 for batch in batches)
