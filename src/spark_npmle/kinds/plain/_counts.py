"""One count a symbol: from rows, or from a corpus's last counts and the batches that change."""

import narwhals as nw

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.kinds._kind import Change, RowsToCount
from spark_npmle.steps._counts import (
    against_vocabulary,
    count_pieces,
    summed,
    with_reasons,
    within_limit,
)
from spark_npmle.steps._frames import union
from spark_npmle.steps._scores import SUMS, logarithm, summarise
from spark_npmle.steps._tally import Tally, tally
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import PROBABILITIES, known_unseen_mass, unlisted_probability
from spark_npmle.text._options import Tokenizing

# Stands in `skipped` for a piece that is not its own symbol, and so must be summed with others.
_RESPELLED = "respelled"

# Up to this many respelled pieces are broadcast, if they are at most this share of all.
_FEW, _FEW_SHARE = 500_000, 0.1


# What `merge_counts` keeps of each symbol besides its count, and stands for where a frame lacks it.
_EXTRAS = {"before": nw.Int64, "probability": nw.Float64, "added": nw.Int64, "listed": nw.Int64}


def total_counts(engine: Engine, rows: RowsToCount, tokenizing: Tokenizing) -> tuple[Frame, Tally]:
    """Count the rows' symbols. Return a frame of `symbol`, `count` and `skipped`, and its tally.

    `skipped` is the reason why a symbol is left out, or null. The tally has how many symbols have
    each count, and the skipped totals.

    Raw pieces of text are counted first, and then cleaned into symbols, for example by lowercasing.
    In large input, those that cleaning leaves unchanged are spared a second aggregate.
    """
    if rows.is_partly_counted:
        return _sum_by_symbol(engine, rows.frames[0], tokenizing, rows.vocabulary)
    spelled = engine.symbols(count_pieces(engine, rows.frames, tokenizing), tokenizing)
    if rows.vocabulary is not None or not rows.is_large:
        return _sum_by_symbol(engine, spelled, tokenizing, rows.vocabulary)

    own_reasons = with_reasons(within_limit(engine, spelled), tokenizing)
    is_own = (nw.col("symbol") == nw.col("piece")).fill_null(False)
    reason = nw.when(is_own).then(nw.col("skipped")).otherwise(nw.lit(_RESPELLED))
    first = engine.cached(own_reasons.select("symbol", "count", skipped=reason))
    found = tally(engine, first)
    if not found.symbols[_RESPELLED]:
        return first, found
    if found.symbols[_RESPELLED] > min(_FEW, _FEW_SHARE * found.rows):
        return _sum_by_symbol(engine, first, tokenizing, None)
    counts = _sum_respelled_only(engine, first, tokenizing)
    return counts, tally(engine, counts)


def _sum_by_symbol(
    engine: Engine, spelled: Frame, tokenizing: Tokenizing, vocabulary: Frame | None
) -> tuple[Frame, Tally]:
    """Add up the counts of rows that have the same symbol, and return them, cached, and a tally.

    The column `skipped` marks symbols that are empty, excluded or outside the `vocabulary`, whose
    unseen symbols are added with a count of zero. The tally has how many symbols have each count,
    and the skipped totals.
    """
    counts = with_reasons(summed(engine, spelled), tokenizing)
    counts = engine.cached(counts if vocabulary is None else against_vocabulary(counts, vocabulary))
    return counts, tally(engine, counts)


def _sum_respelled_only(engine: Engine, first: Frame, tokenizing: Tokenizing) -> Frame:
    """Return one count for each symbol, aggregating only the rows that cleaning has affected.

    `first` has a row for each raw piece of text, marked if cleaning, such as lowercasing, changed
    its spelling. Those rows are summed with any others of the same symbol. The rest are already
    distinct, and pass through without a shuffle.
    """
    is_respelled = (nw.col("skipped") == _RESPELLED).fill_null(False)
    moved, unchanged = first.filter(is_respelled), first.filter(~is_respelled)
    targets = engine.broadcast(moved.select("symbol"))
    met = unchanged.join(targets, on="symbol", how="semi")
    changed = engine.cached(with_reasons(summed(engine, union([met, moved])), tokenizing))
    untouched = unchanged.join(engine.broadcast(changed.select("symbol")), on="symbol", how="anti")
    return union([untouched, changed])


def merge_counts(engine: Engine, change: Change) -> Frame:
    """Add a batch to the last version's counts, and subtract the removed batches.

    Return `symbol`, `count`, the count `before` and its `probability`, and what was `added`.

    It is one shuffle, whatever the number of batches so far. A symbol whose count falls to zero is
    `skipped`, unless it is among the `listed` ones: the vocabulary's, or a batch's zero counts.
    """
    count, zero = nw.col("count"), nw.lit(0, nw.Int64)
    parts = [frame.select("symbol", count=0 - count) for frame in change.removed]
    parts += [frame.select("symbol", count=zero, listed=zero) for frame in change.listed]
    if change.last is not None:
        last = change.last.tables[PROBABILITIES].frame
        parts.append(last.select("symbol", "count", "probability", before=count))
    if change.added is not None:
        parts.append(change.added.select("symbol", "count", added=count))
    rows = union(parts)
    lacking = {
        name: nw.lit(None, kind) for name, kind in _EXTRAS.items() if name not in rows.columns
    }
    merged = (
        rows.select(nw.all(), **lacking).group_by("symbol").agg(count.sum(), nw.col(*_EXTRAS).max())
    )
    gone = nw.when((count == 0) & nw.col("listed").is_null()).then(nw.lit("gone"))
    return within_limit(engine, merged).with_columns(skipped=gone).drop("listed")


def drift(engine: Engine, merged: Frame, last: JsonObject) -> JsonObject:
    """Return how well the last version predicted the added batch: unseen share and perplexity.

    `merged` is the result of `merge_counts`, and `last` is that version's metadata.
    """
    unlisted = nw.lit(unlisted_probability(last), nw.Float64)
    log_probability = logarithm(nw.coalesce("probability", unlisted))
    scored = merged.filter(nw.col("added") > 0).select(
        weight=nw.col("added"),
        tokens=nw.lit(1),
        unseen_tokens=(nw.col("before").fill_null(0) == 0).cast(nw.Int64),
        scored_tokens=(~log_probability.is_null()).cast(nw.Int64),
        log_sum=log_probability,
    )
    [sums] = engine.collect(scored.select(**SUMS, new=nw.col("unseen_tokens").sum()))
    summary = summarise(sums)
    return {
        "new_symbols": int(sums["new"]),
        "observed_unseen_share": summary["unseen_rate"],
        "perplexity": summary["perplexity"],
        "tokens_without_probability": summary["tokens_without_probability"],
        "predicted_unseen_mass": known_unseen_mass(last),
    }
