"""One cached count a symbol, without a second aggregate where the first one will do."""

from collections.abc import Sequence

import narwhals as nw

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._counts import (
    against_vocabulary,
    count_pieces,
    summed,
    with_reasons,
    within_limit,
)
from spark_npmle.steps._frames import union
from spark_npmle.steps._tally import Tally, tally
from spark_npmle.text._options import Tokenizing

# Stands in `skipped` for a piece that is not its own symbol, and so must be summed with others.
_RESPELLED = "respelled"

# Up to this many respelled pieces are broadcast, if they are at most this share of all.
_FEW, _FEW_SHARE = 500_000, 0.1

# Below this many bytes of input, a second aggregate costs less than finding out that it is idle.
LARGE_INPUT = 64 << 20


def total_counts(
    engine: Engine,
    inputs: Sequence[Frame],
    tokenizing: Tokenizing,
    vocabulary: Frame | None,
    is_large: bool,
) -> tuple[Frame, Tally]:
    """Return a frame of `symbol`, `count` and `skipped`, and its tally."""
    spelled = engine.symbols(count_pieces(engine, inputs, tokenizing), tokenizing)
    if vocabulary is not None or not is_large:
        return _summed_again(engine, spelled, tokenizing, vocabulary)

    own_reasons = with_reasons(within_limit(engine, spelled), tokenizing)
    is_own = (nw.col("symbol") == nw.col("piece")).fill_null(False)
    reason = nw.when(is_own).then(nw.col("skipped")).otherwise(nw.lit(_RESPELLED))
    first = engine.cached(own_reasons.select("symbol", "count", skipped=reason))
    found = tally(engine, first)
    if not found.symbols[_RESPELLED]:
        return first, found
    if found.symbols[_RESPELLED] > min(_FEW, _FEW_SHARE * found.rows):
        return _summed_again(engine, first, tokenizing, None)
    counts = _with_few_summed(engine, first, tokenizing)
    return counts, tally(engine, counts)


def _summed_again(
    engine: Engine, spelled: Frame, tokenizing: Tokenizing, vocabulary: Frame | None
) -> tuple[Frame, Tally]:
    counts = with_reasons(summed(engine, spelled), tokenizing)
    counts = engine.cached(counts if vocabulary is None else against_vocabulary(counts, vocabulary))
    return counts, tally(engine, counts)


def _with_few_summed(engine: Engine, first: Frame, tokenizing: Tokenizing) -> Frame:
    """Sum the respelled pieces with the symbols that they meet, and leave the rest in place."""
    is_respelled = (nw.col("skipped") == _RESPELLED).fill_null(False)
    moved, settled = first.filter(is_respelled), first.filter(~is_respelled)
    targets = engine.broadcast(moved.select("symbol"))
    met = settled.join(targets, on="symbol", how="semi")
    changed = engine.cached(with_reasons(summed(engine, union([met, moved])), tokenizing))
    untouched = settled.join(engine.broadcast(changed.select("symbol")), on="symbol", how="anti")
    return union([untouched, changed])
