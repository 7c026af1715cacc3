"""Building a corpus's next version from its last one."""

import warnings
from dataclasses import replace

import narwhals as nw

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.kinds._kind import Change, Kind
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Corpus, Version
from spark_npmle.store._history import Batch
from spark_npmle.store._models import COUNTS
from spark_npmle.workflows._job import Work
from spark_npmle.workflows._models import fit_counts, open_fitted, write_fitted
from spark_npmle.workflows.corpus._batches import VOCABULARY


def build_version(
    work: Work, corpus: Corpus, last: Version | None, planned: Version, recipe: Recipe
) -> Version:
    """Write the model of a version whose batches are decided, and return it with its drift."""
    recipe = replace(recipe, fitting=replace(recipe.fitting, total=_total(planned.batches)))
    kind = kind_for(recipe)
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
