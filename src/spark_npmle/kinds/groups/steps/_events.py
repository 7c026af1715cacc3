"""The count of each period, group and symbol: from rows, or from a corpus's batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import narwhals as nw
import pyarrow as pa

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._native import PartialCount
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Counts, RowsToCount, SizedFrame
from spark_npmle.kinds.groups._options import has_groups
from spark_npmle.kinds.groups._tables import EVENTS
from spark_npmle.kinds.groups.steps._periods import with_periods
from spark_npmle.kinds.groups.steps._scores import drift
from spark_npmle.steps._counts import count_pieces, summed, with_reasons, without_skipped
from spark_npmle.steps._frames import row_count, union
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._tally import Tally, check_tally, tally
from spark_npmle.store._json import JsonObject

# About six million rows of parquet, whose counts fit in memory even if all differ.
_PART_BYTES = 64 << 20

_KEYS = ["period", "group"]
_PIECES = pa.schema(
    {"period": pa.int64(), "group": pa.string(), "piece": pa.string(), "count": pa.float64()}
)


@dataclass(frozen=True)
class EventCounts(Counts):
    """Counts with what the fit reads, which spares it the aggregate that `table` may need."""

    # The batch's columns, where several rows may share a period, group and symbol.
    events: Frame
    # Each `symbol` with its total `count`.
    symbols: Frame


def count(work: Work, rows: RowsToCount, recipe: Recipe) -> Counts:
    """Count each period, group and symbol of the rows, and check the symbols' totals.

    Raw pieces of text are counted, and only the distinct ones are cleaned into symbols.
    """
    engine, tokenizing, count = work.engine, recipe.tokenizing, nw.col("count")
    parts = rows.frames if rows.is_partly_counted else [_count_pieces(engine, rows.frames, recipe)]
    pieces = union(map(engine.cached, parts)).filter(count > 0)
    distinct = pieces.group_by("piece").agg(count.sum(), rows=nw.len())
    spelled = engine.cached(engine.symbols(distinct, tokenizing))
    totals = engine.cached(with_reasons(summed(engine, spelled), tokenizing))
    found = tally(engine, totals)
    check_tally(engine, found, totals, recipe)

    pieces = pieces.with_columns(count.cast(nw.Int64))
    kept = without_skipped(with_reasons(spelled, tokenizing))
    size = row_count(engine, pieces)
    is_changed = (nw.col("symbol") != nw.col("piece")).cast(nw.Int64)
    [sums] = engine.collect(kept.select(changed=is_changed.sum(), rows=nw.col("rows").sum()))
    if sums["changed"] or sums["rows"] != size:
        events = pieces.join(kept.select("piece", "symbol"), on="piece", how="inner")
    else:
        events = pieces.rename({"piece": "symbol"})
    events = events.select(EVENTS.names)
    is_distinct = not sums["changed"] and not rows.is_partly_counted
    table = events if is_distinct else summed(engine, events, _KEYS)
    return _counts(SizedFrame(table, size), found, events, totals)


def partial_count(recipe: Recipe) -> PartialCount:
    """Return what a native scan's task counts: the pieces of text of each period and group."""
    return PartialCount(_PIECES, partial(_count_pieces, recipe=recipe), _PART_BYTES)


def _count_pieces(engine: Engine, inputs: Sequence[Frame], recipe: Recipe) -> Frame:
    """Return the `count` of each `period`, `group` and raw `piece`, as a float, which cannot wrap.

    It is exact up to the largest count that a symbol may have.
    """
    frames = [with_periods(rows, recipe.modelling["period"]) for rows in inputs]
    if not has_groups(recipe.modelling):
        frames = [rows.with_columns(group=nw.lit(None, nw.String)) for rows in frames]
    pieces = count_pieces(engine, frames, recipe.tokenizing, _KEYS)
    return pieces.select(*_KEYS, "piece", nw.col("count").cast(nw.Float64))


def merge(work: Work, change: Change, recipe: Recipe) -> tuple[Counts, JsonObject | None]:
    """Return the counts of all of a version's batches, and the drift if one was added.

    The fit reads every count anyway, so no sum of the batches is kept.
    """
    engine, batches = work.engine, list(change.batches())
    if recipe.modelling["period"] == "batch":
        batches = [b.with_columns(period=nw.lit(n, nw.Int64)) for n, b in enumerate(batches)]
    events = union(batches)
    totals = engine.cached(with_reasons(summed(engine, events), recipe.tokenizing))
    table = SizedFrame(summed(engine, events, _KEYS), row_count(engine, events))
    last, added = change.last, change.added
    measured = drift(engine, last, added) if last and added is not None else None
    return _counts(table, tally(engine, totals), events, totals), measured


def _counts(table: SizedFrame, found: Tally, events: Frame, totals: Frame) -> EventCounts:
    """Return the counts, given the symbols' totals with those that are skipped among them.

    The rows of `table` are only estimated, which is enough to choose its number of files.
    """
    return EventCounts(table, found, events, without_skipped(totals).select("symbol", "count"))
