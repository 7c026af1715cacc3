"""The groups: learning their rule from a sample, and making the tables of pairs and of groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts, sums
from spark_npmle.core._network import Features
from spark_npmle.engines._mapper import Channel, Records, Sent, Shard
from spark_npmle.kinds._kind import SizedFrame
from spark_npmle.kinds.groups._tables import GROUPS, PAIRS, TABLES
from spark_npmle.kinds.groups.maths._calibration import calibrate, context_of
from spark_npmle.kinds.groups.maths._hashes import uniform
from spark_npmle.kinds.groups.maths._past import PeriodCounts, chance_in_sample, past_of
from spark_npmle.kinds.groups.maths._rule import WeightRule
from spark_npmle.kinds.groups.maths._timeline import Timeline
from spark_npmle.kinds.groups.steps._names import NAMES, names_in
from spark_npmle.kinds.groups.steps._population import Population
from spark_npmle.kinds.groups.steps._shards import (
    CELLS,
    ShardedCounts,
    pair_keys,
    pair_starts,
    sorted_cells,
)
from spark_npmle.steps._tally import TOP_SYMBOLS
from spark_npmle.store._json import JsonObject

# The rule is learned from about so many pairs, or fewer if they have more than so many cells.
_SAMPLE_PAIRS, _SAMPLE_CELLS = 150_000, 3_000_000

# One group gives the sample between this many pairs and twice as many at most, if it has rivals.
_PAIRS_A_GROUP = 1000

# So many records are given their names at a time.
_NAMED_AT_ONCE = 1 << 18

# A `place` is that of a group among its shard's, in rising order of their hashes.
_PAIRS = Channel(
    "pairs", np.dtype([("place", "i4"), ("symbol", "i4"), ("count", "i8"), ("probability", "f8")])
)
_REALS = [(name, "f8") for name in ("backoff", "unseen_mass", "divergence")]
_GROUPS = Channel("groups", np.dtype([("place", "i8"), ("tokens", "i8"), *_REALS]))
_SAMPLED = np.dtype([*CELLS.dtype.descr, ("weight", "f8"), ("group_weight", "f8")])


@dataclass(frozen=True)
class GroupTables:
    """The tables of pairs and groups by name, and what `model.json` says of them."""

    tables: dict[str, SizedFrame]
    metadata: JsonObject


def sample_groups(sharded: ShardedCounts, tokens: int) -> Records:
    """Collect the sorted cells of a sample of groups, with the weights of pairs and groups."""
    share = min(_SAMPLE_PAIRS / sharded.pairs, _SAMPLE_CELLS / sharded.cell_count)
    most_pairs = max(_PAIRS_A_GROUP, min(share, 1) * sharded.pairs / sharded.groups / 2)
    choose = partial(_sample_shard, share, most_pairs, tokens)
    cells = np.concatenate(list(sharded.mapper.gather(sharded.cells, sharded.shards, choose)))
    return cells.take(np.argsort(cells["group"], kind="stable"))


def _sample_shard(share: float, most_pairs: float, all_tokens: int, shard: Shard) -> Records:
    """Return the cells of a sample of a shard's groups, which holds about this share of the pairs.

    A group with many tokens is likelier to be in it, and one with many pairs gives only some.
    """
    cells = sorted_cells(shard.read(CELLS))
    starts = np.flatnonzero(pair_starts(cells))
    counts = np.add.reduceat(cells["count"], starts).astype(float)
    firsts = cells.take(starts)
    begins = run_starts(firsts["group"])
    group = np.cumsum(begins) - 1
    pairs, tokens = np.bincount(group), sums(group, counts, 0)
    given = np.minimum(pairs, most_pairs)
    of_group = np.minimum(
        np.maximum(share * pairs, _SAMPLE_PAIRS / 4 * tokens / all_tokens) / given, 1
    )
    rows = np.flatnonzero((uniform(firsts["group"][begins], 0) < of_group)[group])
    group = group[rows]
    of_pair = chance_in_sample(counts[rows], most_pairs, pairs[group], tokens[group])
    is_kept = uniform(pair_keys(firsts[rows]), 0) < of_pair
    rows, sizes = rows[is_kept], np.diff(starts, append=cells.size)
    is_chosen = np.zeros(starts.size, bool)
    is_chosen[rows] = True
    chosen = cells[np.repeat(is_chosen, sizes)]
    result = np.empty(chosen.size, _SAMPLED)
    result[list(CELLS.dtype.names or ())] = chosen
    result["weight"] = np.repeat(1 / of_pair[is_kept], sizes[rows])
    result["group_weight"] = np.repeat(1 / of_group[group[is_kept]], sizes[rows])
    return result


def fit_groups(sample: Records, timeline: Timeline, earlier: dict[int, Features]) -> WeightRule:
    """Return the groups' rule, given the population's shares of the sample's symbols by period."""
    counts = _period_counts(sample, timeline)
    pairs = sample.take(counts.starts[:-1])
    places = np.unique(pairs["symbol"], return_inverse=True)[1]
    return calibrate(
        replace(counts, weight=pairs["weight"]),
        pairs["group_weight"][run_starts(pairs["group"])],
        timeline,
        lambda period: earlier[period].take(places, axis=0),
    )


def group_tables(
    sharded: ShardedCounts,
    timeline: Timeline,
    rule: WeightRule,
    population: Population,
    symbols: pa.Array,
) -> GroupTables:
    """Apply the rule to every group. `symbols` has the name of each symbol."""
    mapper, shards, names = sharded.mapper, sharded.shards, sharded.names
    predict = partial(_predict_shard, timeline, rule, replace(population, earlier_shares={}))
    done = mapper.exchange(sharded.cells, shards, predict, [_PAIRS, _GROUPS])
    of_pairs, of_groups = {**names, _PAIRS: done[_PAIRS]}, {**names, _GROUPS: done[_GROUPS]}
    pairs = mapper.frame(
        of_pairs, shards, partial(_pair_table, symbols), TABLES[PAIRS], (_PAIRS, _NAMED_AT_ONCE)
    )
    groups = mapper.frame(
        of_groups,
        shards,
        lambda shard: _group_table(shard).drop("divergence"),
        TABLES[GROUPS],
        (_GROUPS, _NAMED_AT_ONCE),
    )
    leaders = pa.concat_tables(
        mapper.gather(of_groups, shards, lambda shard: _least_alike(_group_table(shard)))
    )
    return GroupTables(
        {PAIRS: SizedFrame(pairs, sharded.pairs), GROUPS: SizedFrame(groups, sharded.groups)},
        {
            "number": sharded.groups,
            "pairs": sharded.pairs,
            "trust": rule.trust,
            "least_alike": _least_alike(leaders).to_pylist(),
        },
    )


def _period_counts(cells: Records, timeline: Timeline) -> PeriodCounts:
    """Return sorted cells as counts with a row for each pair."""
    starts, count = np.flatnonzero(pair_starts(cells)), cells["count"]
    group: Ints = np.cumsum(run_starts(cells["group"][starts])) - 1
    series: list[NDArray[Any]] = [count]
    if not timeline.is_dealt:  # Presence and square roots are less swayed by one burst.
        series += [np.ones(cells.size, np.float32), np.sqrt(count, dtype=np.float32)]
    edges = np.append(starts, cells.size)
    return PeriodCounts(edges, cells["period"], series, count, group, np.ones(starts.size))


def _predict_shard(
    timeline: Timeline, rule: WeightRule, population: Population, shard: Shard
) -> Iterator[Sent]:
    """Work out the records of a shard's pairs and groups, which stay in it."""
    cells = sorted_cells(shard.read(CELLS))
    counts = _period_counts(cells, timeline)
    group, symbols = counts.group, cells["symbol"][counts.starts[:-1]]
    context = context_of(counts, population.shares.take(symbols, axis=0), timeline.size)
    own, spare = rule.weights(past_of(counts, timeline, timeline.size), context)

    shared: Floats = population.probabilities.take(symbols)
    whole = sums(group, own, 0) + spare
    backoff = spare / whole
    probability = own / whole[group] + backoff[group] * shared
    unseen_mass = backoff * np.maximum(1 - sums(group, shared, 0), population.unseen_mass)
    divergence = sums(group, probability * np.log(probability / shared), 0)
    count = np.add.reduceat(cells["count"], counts.starts[:-1])
    pairs = _PAIRS.records(place=group, symbol=symbols, count=count, probability=probability)
    groups = _GROUPS.records(
        place=np.arange(spare.size),
        tokens=np.add.reduceat(count, np.flatnonzero(run_starts(group))),
        backoff=backoff,
        unseen_mass=unseen_mass,
        divergence=divergence + unseen_mass * np.log(backoff),
    )
    yield _PAIRS, pairs, shard.number
    yield _GROUPS, groups, shard.number


def _pair_table(symbols: pa.Array, shard: Shard) -> pa.Table:
    """Return a shard's pairs, with the names of their groups and symbols."""
    pairs = shard.read(_PAIRS)
    names = names_in(shard.read(NAMES)).take(pairs["place"]), symbols.take(pairs["symbol"])
    return pa.table([*names, pairs["count"], pairs["probability"]], schema=TABLES[PAIRS])


def _group_table(shard: Shard) -> pa.Table:
    """Return a shard's groups by name, each with its `divergence` from the population in nats."""
    groups = shard.read(_GROUPS)
    names = names_in(shard.read(NAMES)).take(groups["place"]).cast(pa.string())
    return pa.table({"group": names} | {n: groups[n] for n in (groups.dtype.names or ())[1:]})


def _least_alike(groups: pa.Table) -> pa.Table:
    """Return the few groups that diverge most from the population. Ties go by name."""
    ranked = groups.sort_by([("divergence", "descending"), ("group", "ascending")])
    return ranked.take(np.arange(min(TOP_SYMBOLS, len(ranked))))
