"""The model by documents: the plain one, corrected by how each symbol lies in the documents."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import narwhals as nw
import numpy as np
import pyarrow as pa

from spark_npmle._errors import InputError, warn
from spark_npmle._progress import Progress
from spark_npmle.core._forecast import DiscoveryCurve, Spreads
from spark_npmle.core._model import Model
from spark_npmle.core._options import Fitting
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._native import PartialCount
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Counts, Fitted, Kind, RowsToCount, SizedFrame
from spark_npmle.kinds.documents._options import (
    DocumentOptions,
    check_documents,
    document_roles,
    document_unit,
    with_documents,
)
from spark_npmle.kinds.documents._tables import PROFILE_FILES, profile_files, read_document_profile
from spark_npmle.kinds.documents._views import evaluation_remarks, report_sections, summary
from spark_npmle.kinds.documents.maths._evaluation import compare_with_plain
from spark_npmle.kinds.documents.maths._model import DocumentModel
from spark_npmle.kinds.documents.maths._rule import ENOUGH_DOCUMENTS, fit_documents
from spark_npmle.kinds.documents.steps._bursts import (
    BURSTS,
    OF_DOCUMENTS,
    bursts_of,
    count_bursts,
    kept_bursts,
    merge_bursts,
    totals,
    with_unseen,
)
from spark_npmle.kinds.documents.steps._cells import apply_factors, in_cells, lengths_of, profile_of
from spark_npmle.kinds.plain import _kind as plain_kind
from spark_npmle.steps._counts import (
    UNKNOWN,
    against_vocabulary,
    partial_symbol_count,
    with_reasons,
    without_skipped,
)
from spark_npmle.steps._frames import row_count
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._tally import TOP_SYMBOLS, Tally, check_tally, tally, top_symbols
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import COUNTS, PROBABILITIES, RULE, StoredModel

_PLAIN_COLUMNS = plain_kind.PLAIN.tables[PROBABILITIES]


def count(work: Work, rows: RowsToCount, recipe: Recipe) -> Counts:
    """Count in how many documents each symbol occurs how often, and check the symbols' totals."""
    engine, vocabulary = work.engine, rows.vocabulary
    inputs = [with_documents(frame, recipe.modelling) for frame in rows.frames]
    is_whole = rows.is_partly_counted and _tasks_count_bursts(recipe)
    if not rows.is_partly_counted:
        bursts = count_bursts(engine, inputs, recipe.tokenizing, vocabulary)
    elif is_whole:
        bursts = merge_bursts(inputs, [])
    else:
        bursts = bursts_of(engine, inputs[0], recipe.tokenizing, vocabulary)
    bursts = engine.cached(bursts, is_deep=not is_whole)
    sums = totals(engine, bursts.filter(~OF_DOCUMENTS)).select("symbol", "count")
    counts = with_reasons(sums, recipe.tokenizing)
    counts = engine.cached(counts if vocabulary is None else against_vocabulary(counts, vocabulary))
    found = tally(engine, counts)
    check_tally(engine, found, counts, recipe)

    bursts = kept_bursts(bursts, recipe.tokenizing)
    if found.symbols[UNKNOWN]:
        bursts = bursts.join(counts.filter(nw.col("skipped") == UNKNOWN), on="symbol", how="anti")
    return _with_zero_counts(engine, bursts, without_skipped(counts), found)


def partial_count(recipe: Recipe) -> PartialCount:
    """Return what a native scan's task counts: bursts if it can, or else symbols by document."""
    tokenizing, unit = recipe.tokenizing, document_unit(recipe.modelling)
    if _tasks_count_bursts(recipe):
        return PartialCount(BURSTS, partial(count_bursts, tokenizing=tokenizing, allowed=None))
    names = {"document": pa.string() if unit == "column" else pa.int64()}
    return partial_symbol_count(tokenizing, {} if unit == "batch" else names)


def _tasks_count_bursts(recipe: Recipe) -> bool:
    """Return whether a task sees whole documents, and knows which of their symbols are kept."""
    return document_unit(recipe.modelling) in ("file", "row", "block") and not recipe.has_vocabulary


def merge(work: Work, change: Change, recipe: Recipe) -> tuple[Counts, JsonObject | None]:
    """Return a corpus's counts by document after batches are added or removed, and the drift.

    The drift says how well the last version predicted the added batch, or is None if either is
    lacking. It comes from the symbols' total counts, as in a plain model.
    """
    engine, last, added = work.engine, change.last, change.added

    def counts_of(batch: Frame) -> Frame:
        """Return each symbol's total count in a batch."""
        return totals(engine, batch.drop_nulls("symbol"))

    of_totals = replace(
        change,
        added=None if added is None else counts_of(added),
        removed=list(map(counts_of, change.removed)),
    )
    counts, drift = plain_kind.merge(work, of_totals, recipe)
    parts = ([last.tables[COUNTS].frame] if last else []) + ([] if added is None else [added])
    bursts = engine.cached(merge_bursts(parts, change.removed))
    return _with_zero_counts(engine, bursts, counts.table.frame, counts.tally), drift


def fit(work: Work, counts: Counts, recipe: Recipe) -> Fitted:
    """Fit a model that predicts new documents, and return its tables and metadata.

    The plain model, which knows only counts, is fitted first. Leaving out each document in turn
    shows how it errs for symbols that cluster in a few documents, and each probability is
    multiplied by a factor that corrects this. Warns if there are too few documents.
    """
    engine, bursts, rows = work.engine, counts.table.frame, counts.tally.rows
    lengths = lengths_of(engine, bursts)
    documents = int(lengths["documents"].sum())
    symbols = engine.cached(in_cells(totals(engine, bursts.drop_nulls("symbol")), documents))
    plain = plain_kind.fit(work, replace(counts, table=SizedFrame(symbols, rows)), recipe)
    assert plain.model is not None
    labelled = plain.tables[PROBABILITIES].frame
    with work.progress.stage("correct", f"Leaving out each of {documents:,} documents"):
        profile = profile_of(engine, symbols, labelled, bursts, lengths)
        rule = fit_documents(plain.model, profile)
    if rule.trust < 1:
        _warn_of_few_documents(documents, rule.trust)

    probabilities = apply_factors(engine, labelled, profile, rule)
    metadata = plain.metadata | {
        "unseen_mass": rule.unseen_mass,
        "unseen_probability": rule.unseen_probability,
        "top_symbols": top_symbols(engine, probabilities, plain.model.profile),
        "documents": {
            "number": documents,
            "trust": rule.trust,
            "plain_unseen_mass": plain.model.unseen_mass,
            "burstiest": _burstiest(engine, probabilities, documents),
        },
    }
    files = {**plain.files, **profile_files(profile)}
    return Fitted(metadata, {PROBABILITIES: SizedFrame(probabilities, rows)}, files, plain.model)


def check(recipe: Recipe, format: str, is_batch: bool) -> None:
    """Raise InputError for --min-count, or for a sort of document that the input does not have.

    `format` is the input's, and `is_batch` says whether it is being added to a corpus.
    """
    if recipe.fitting.min_count > 1:
        raise InputError(
            "--min-count excludes --documents and --document-column: a cut table omits the rare "
            "symbols, which tell how much of a document is new. Leave one of the flags out."
        )
    check_documents(recipe.modelling, format, is_batch)


def forecast(stored: StoredModel) -> DiscoveryCurve:
    """Return the curve that forecasts how many new symbols more documents would bring.

    It is fitted to how many symbols occur in each number of documents, not to their counts.
    """
    model, profile = stored.metadata, read_document_profile(stored)
    documents, tokens = profile.left_out.documents, profile.left_out.sizes
    # The mean square of a document's length over the mean length.
    square = profile.documents * np.sum(tokens**2 / documents) / tokens.sum() ** 2
    unevenness = float(np.sqrt(max(square - 1, 0)))
    spreads = Spreads(profile.documents, model["tokens"], model["unseen_mass"], unevenness)
    return DiscoveryCurve(profile.of_spreads, model["alphabet_size"], spreads=spreads)


def evaluate(
    progress: Progress, stored: StoredModel, own: Fitting, share: float, seeds: Sequence[Any]
) -> JsonObject:
    """Rank the estimation methods on held-out tokens, and measure the correction by documents.

    The ranking is a plain model's: each seed holds out this `share` of the tokens. The key
    `documents` adds how much the correction lowers the log-loss of documents left out in turn.
    """
    ranking = plain_kind.evaluate(progress, stored, own, share, seeds)
    with progress.stage("documents", "Leaving out each document in turn"):
        plain = Model(stored.rule()[0], own)
        return ranking | {"documents": compare_with_plain(plain, read_document_profile(stored))}


def _with_zero_counts(engine: Engine, bursts: Frame, counts: Frame, found: Tally) -> Counts:
    """Return the counts by document as `Counts`, with a row of zeros for each unseen symbol.

    `bursts` says in how many documents each symbol occurs how often. The unseen symbols are those
    whose total in `counts` is zero, and `found` is the tally of those totals.
    """
    if found.profile.symbols_with(0):
        bursts = with_unseen(bursts, counts)
    return Counts(SizedFrame(bursts, row_count(engine, bursts)), found)


def _burstiest(engine: Engine, probabilities: Frame, documents: int) -> list[JsonObject]:
    """Return the rows of the symbols that are most concentrated in a few documents.

    They rank by their repeats in a document, times the number of documents that lack them.
    """
    count, spread = nw.col("count"), nw.col("documents")
    repeated = probabilities.filter(count > spread, spread < documents)
    ranked = repeated.with_columns(rank=(count / spread - 1) * (documents - spread))
    top = ranked.sort("rank", "symbol", descending=[True, False]).head(TOP_SYMBOLS)
    return engine.collect(top.drop("rank"))


def _warn_of_few_documents(documents: int, trust: float) -> None:
    """Warn that there are too few documents to learn how symbols cluster in them.

    `trust`, from 0 to 1, is how much of that correction is applied; the rest is the plain model.
    """
    why = f"and it takes {ENOUGH_DOCUMENTS} of like length"
    if documents >= ENOUGH_DOCUMENTS:
        why = (
            "but their lengths are so uneven that they count for fewer than the "
            f"{ENOUGH_DOCUMENTS} of like length that it takes"
        )
    warn(
        f"Too few documents to learn from: the input has {documents:,}, {why}. The model fades to "
        f"the plain rule, which has {100 * (1 - trust):.3g}% of the weight."
    )


DOCUMENTS = Kind(
    name="documents",
    title="model by documents",
    flag="--documents",
    options=[DocumentOptions],
    is_chosen=lambda modelling: document_unit(modelling) is not None,
    roles=document_roles,
    check=check,
    count=count,
    checks_text=True,
    partial_count=partial_count,
    merges_rows=True,
    merge=merge,
    fit=fit,
    score=plain_kind.score,
    p_values=plain_kind.p_values,
    batch=BURSTS,
    tables={PROBABILITIES: _PLAIN_COLUMNS.append(pa.field("documents", pa.int64()))},
    files=[RULE, *PROFILE_FILES.values()],
    keeps_counts=True,
    summary=summary,
    report=report_sections,
    remarks=evaluation_remarks,
    forecast=forecast,
    evaluate=evaluate,
    lookup=plain_kind.lookup,
    in_memory=plain_kind.PLAIN.in_memory,
    rule=lambda plain, said: DocumentModel(plain, said["unseen_mass"], said["unseen_probability"]),
)
