"""Building a corpus's next version from its last one, and publishing it beside other writers."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import narwhals as nw

from spark_npmle._errors import ConflictError, InputError, InputWarning
from spark_npmle._progress import log
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Kind
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Corpus, Version
from spark_npmle.store._history import Batch
from spark_npmle.store._models import COUNTS
from spark_npmle.store._transaction import Transaction
from spark_npmle.workflows._models import fit_counts, open_fitted, write_fitted
from spark_npmle.workflows.corpus._batches import VOCABULARY
from spark_npmle.workflows.corpus._settings import (
    changed_fitting,
)

# From the latest version, the next one's number and its model's path: that version, and its recipe.
Planner = Callable[[Version | None, int, str], tuple[Version, Recipe]]

# Each lost race means that another writer has landed, so this many writers can run at once.
_ATTEMPTS = 10


def publish(work: Work, turn: Transaction, plan: Planner, refit: bool = False) -> tuple[int, bool]:
    """Plan on the latest version, build and commit; start over if another writer was quicker.

    Return the number of the version that holds the change, and whether it is new.
    """
    corpus = turn.corpus
    for _ in range(_ATTEMPTS):
        last = corpus.latest()
        number = last.version + 1 if last else 1
        planned, recipe = plan(last, number, f"{turn.data}/model-{number}")
        if last and planned.history == last.history and not _refits(planned, last, refit):
            return number - 1, False
        if turn.commit(build_version(work, corpus, last, planned, recipe)):
            return number, True
        log.info("Another writer published version %d first: merging again", number)
    raise ConflictError(
        f"Other writers published first {_ATTEMPTS} times in a row, so nothing was published. "
        "Run it again."
    )


def _refits(planned: Version, last: Version, allowed: bool) -> bool:
    """Say whether new fitting options alone make a version. A plain retry never does."""
    changed = changed_fitting(planned, last)
    if changed and not allowed:
        warnings.warn(
            f"The batch is already there, so {' and '.join(changed)} changed nothing. To refit the "
            "corpus, add --replace.",
            InputWarning,
            stacklevel=2,
        )
    return allowed and bool(changed)


def build_version(
    work: Work, corpus: Corpus, last: Version | None, planned: Version, recipe: Recipe
) -> Version:
    """Write the model of a version whose batches are decided, and return it with its drift."""
    recipe = replace(recipe, fitting=replace(recipe.fitting, total=_total(planned.batches)))
    kind = kind_for(recipe.modelling)
    with work.progress.stage("merge", f"Merging into version {planned.version}"):
        counts, drift = kind.merge(work, _change(work.engine, kind, corpus, last, planned), recipe)
    expected, found = sum(batch.tokens for batch in planned.batches), counts.tally.profile.tokens
    if found != expected:
        raise InputError(
            f"{corpus.root} is damaged: its batches hold {expected:,} tokens, but its tables sum "
            f"to {found:,}. Restore the files that are missing or were changed."
        )

    reasons = planned.batches[0].skipped
    fitted = fit_counts(
        work,
        counts,
        recipe,
        format_version=planned.format_version,
        input=planned.batches[-1].input,
        skipped={why: sum(batch.skipped[why] for batch in planned.batches) for why in reasons},
    )
    if kind.keeps_counts:
        fitted = replace(fitted, tables={**fitted.tables, COUNTS: counts.table})
    write_fitted(work, fitted, corpus.root / planned.model)
    return replace(planned, drift=drift)


def _change(
    engine: Engine, kind: Kind, corpus: Corpus, last: Version | None, planned: Version
) -> Change:
    def table(batch: Batch) -> Frame:
        return engine.read_table(corpus.root / batch.path, kind.batch)

    before = last.batches if last else []
    is_unseen = nw.col(kind.batch.names[-1]) == 0
    listed = [table(b).filter(is_unseen).select("symbol") for b in planned.batches if b.zero_counts]
    if planned.vocabulary:
        listed.append(engine.read_table(corpus.root / planned.vocabulary, VOCABULARY))
    return Change(
        open_fitted(engine, corpus.model(last)) if last else None,
        next((table(batch) for batch in planned.batches if batch not in before), None),
        [table(batch) for batch in before if batch not in planned.batches],
        listed,
    )


def _total(batches: list[Batch]) -> int | None:
    """Return the tokens before the cut, which are known only if every batch's are."""
    lacking = [batch.id for batch in batches if batch.total is None]
    if 0 < len(lacking) < len(batches):
        warnings.warn(
            f"The unseen mass stays unknown while {len(lacking):,} batch(es), such as "
            f"{lacking[0]!r}, have no --total. Update each again with --total and --replace.",
            InputWarning,
            stacklevel=2,
        )
    return None if lacking else sum(batch.total or 0 for batch in batches)
