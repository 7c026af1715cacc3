"""The counts as sorted records in shards: by group, and summed over the groups by symbol.

A symbol goes by its place in the sorted list of symbols, and a group by a hash of its name. All
that is computed of a group comes from its own sorted records, so nothing depends on the engine, on
the number of shards, or on the order in which the rows came.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count as salts

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import AnyInts, Mask, run_starts
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Channel, Mapper, Records, Sent, Shard, Shards
from spark_npmle.kinds.groups.maths._hashes import Keys, binomial, scrambled, uniform
from spark_npmle.kinds.groups.maths._timeline import PARTS, Timeline
from spark_npmle.kinds.groups.steps._names import NAMES, name_hashes, name_records

_CELL = [("symbol", "i4"), ("period", "i4"), ("count", "i8")]
CELLS = Channel("cells", np.dtype([("group", "u8"), *_CELL]))
# Of a symbol and a period: in how many groups it occurred, and to how many of those it was new.
SUMS = Channel("sums", np.dtype([*_CELL, ("groups", "i4"), ("new", "i4")]))
# A shard's numbers of groups, pairs and cells.
_SIZES = Channel("sizes", np.dtype([("groups", "i8"), ("pairs", "i8"), ("cells", "i8")]))

# A shard of so many cells takes about 100 MB to work on.
_CELLS_A_SHARD = 600_000


@dataclass(frozen=True)
class ShardedCounts:
    """The records of all the counts, and how many of each thing they hold."""

    mapper: Mapper
    shards: int
    # CELLS and NAMES by group, and SUMS by symbol.
    cells: Shards
    names: Shards
    sums: Shards
    groups: int
    pairs: int
    cell_count: int


def shard_counts(
    mapper: Mapper, events: Frame, rows: int, distinct: Frame | None, timeline: Timeline
) -> ShardedCounts:
    """Send about so many `rows` of `period`, `group`, `id` and `count` to shards, and sort each.

    `distinct` lists each `group`, unless there are none. If two have the same hash, it starts again
    with another.
    """
    by_group = distinct is not None
    shards = -(-rows // _CELLS_A_SHARD)
    shards = max(shards, min(mapper.cores, 10 * rows // _CELLS_A_SHARD))
    for salt in salts():
        send = partial(_send_cells, timeline, shards, salt if by_group else None)
        raw = mapper.scatter(events, send, [CELLS])
        sort = partial(_sort_shard, timeline, shards, by_group)
        done = mapper.exchange(raw, shards, sort, [CELLS, SUMS, _SIZES])
        [sizes] = mapper.gather({_SIZES: done[_SIZES]}, 1, lambda shard: shard.read(_SIZES))
        groups, pairs, cells = (int(sizes[name].sum()) for name in ("groups", "pairs", "cells"))
        names: Shards = {}
        if distinct is None:
            break
        names = mapper.scatter(distinct, partial(_send_names, shards, salt), [NAMES])
        if sum(mapper.gather(names, shards, _count_names)) == groups:
            break
    by_symbol = {SUMS: done[SUMS]}
    return ShardedCounts(
        mapper, shards, {CELLS: done[CELLS]}, names, by_symbol, groups, pairs, cells
    )


def sorted_cells(cells: Records) -> Records:
    """Return records by group, symbol and period, with the counts of equal ones added up."""
    groups, symbols, periods = cells["group"], cells["symbol"], cells["period"]
    is_next = (symbols[1:] > symbols[:-1]) | (symbols[1:] == symbols[:-1]) & (
        periods[1:] > periods[:-1]
    )
    if ((groups[1:] > groups[:-1]) | (groups[1:] == groups[:-1]) & is_next).all():
        return cells
    encoded = pc.dictionary_encode(pa.array(groups))
    ranks = np.argsort(np.argsort(encoded.dictionary.to_numpy()))
    order, begins = _order(ranks.take(encoded.indices.to_numpy()), symbols, periods)
    return _merged(cells.take(order), begins, ["count"])


def sorted_sums(sums: Records) -> Records:
    """Return records of SUMS by symbol and period, with the values of equal ones added up."""
    order, begins = _order(sums["symbol"], sums["period"])
    return _merged(sums.take(order), begins, ["count", "groups", "new"])


def pair_starts(cells: Records) -> Mask:
    """Return which of the sorted cells are the first of their group and symbol."""
    return run_starts(cells["group"]) | run_starts(cells["symbol"])


def pair_keys(cells: Records) -> Keys:
    """Return a hash of each record's group and symbol."""
    result: Keys = cells["group"] ^ scrambled(cells["symbol"])
    return result


def _order(*columns: AnyInts) -> tuple[Ints, Mask]:
    """Return the order that sorts rows of non-negative integers, and where runs of equals begin.

    If a row and its number fit in 63 bits, they are sorted as one value, which is far quicker.
    """
    widths = [int(column.max(initial=0)).bit_length() for column in columns]
    number_width = columns[0].size.bit_length()
    if sum(widths) + number_width > 63:
        order = np.lexsort(columns[::-1])
        return order, np.logical_or.reduce([run_starts(column[order]) for column in columns])
    keys = np.zeros(columns[0].size, np.int64)
    for column, width in zip(
        [*columns, np.arange(keys.size)], [*widths, number_width], strict=True
    ):
        keys <<= width
        keys |= column
    keys.sort()
    return keys & (2**number_width - 1), run_starts(keys >> number_width)


def _merged(records: Records, begins: Mask, summed: list[str]) -> Records:
    """Return one record for each run, which `begins` marks, with the sums of some fields."""
    if begins.all():
        return records
    starts = np.flatnonzero(begins)
    result = records.take(starts)
    for name in summed:
        result[name] = np.add.reduceat(records[name], starts)
    return result


def _send_cells(timeline: Timeline, shards: int, salt: int | None, rows: pa.Table) -> list[Sent]:
    """Send each row to the shard of its group or, if there is no `salt` for groups, its symbol."""
    symbols = rows["id"].to_numpy()
    groups = 0 if salt is None else name_hashes(rows["group"], salt)
    periods = timeline.places(rows["period"].to_numpy())
    cells = CELLS.records(
        symbol=symbols, group=groups, period=periods, count=rows["count"].to_numpy()
    )
    return [(CELLS, cells, symbols % shards if salt is None else _shard_of(cells, shards))]


def _send_names(shards: int, salt: int, rows: pa.Table) -> list[Sent]:
    """Send each distinct name to the shard of its group."""
    records = name_records(rows["group"], salt)
    return [(NAMES, records, _shard_of(records, shards))]


def _shard_of(records: Records, shards: int) -> Ints:
    """Return the shard of each record's group."""
    result: Ints = ((records["group"] >> np.uint64(32)).astype(np.int64) * shards) >> 32
    return result


def _count_names(shard: Shard) -> int:
    """Return how many names a shard has."""
    return int((shard.read(NAMES)["at"] == 0).sum())


def _sort_shard(timeline: Timeline, shards: int, by_group: bool, shard: Shard) -> Iterator[Sent]:
    """Sort a shard's cells, and send their sums over its groups to the shards of their symbols."""
    cells = sorted_cells(shard.read(CELLS))
    if timeline.is_dealt:
        cells = _dealt(cells)
    if by_group:
        yield CELLS, cells, shard.number
    is_new = pair_starts(cells)
    sizes = {"groups": [run_starts(cells["group"]).sum()], "pairs": is_new.sum()}
    yield _SIZES, _SIZES.records(**sizes, cells=cells.size), 0
    own = {name: cells[name] for name, _ in _CELL}
    sums = sorted_sums(SUMS.records(**own, groups=1, new=is_new))
    yield SUMS, sums, sums["symbol"] % shards


def _dealt(pairs: Records) -> Records:
    """Return the cells of one period with their events dealt at random into PARTS, as periods."""
    keys, counts = pair_keys(pairs), np.empty((pairs.size, len(PARTS)), np.int64)
    left = pairs["count"].copy()
    for part in range(len(PARTS) - 1, 0, -1):
        counts[:, part] = binomial(left, PARTS[part] / sum(PARTS[: part + 1]), uniform(keys, part))
        left -= counts[:, part]
    counts[:, 0] = left
    rows, parts = np.nonzero(counts)
    cells = pairs.take(rows)
    cells["period"], cells["count"] = parts, counts[rows, parts]
    return cells
