"""The population: the probability of each symbol in a group that is new.

It predicts which symbols groups will take up and use, and so no one group can make a symbol likely.
Without groups it predicts the events themselves.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts
from spark_npmle.core._network import Features
from spark_npmle.engines._mapper import Records, Shard
from spark_npmle.kinds.groups.maths._calibration import calibrate, held_out_periods
from spark_npmle.kinds.groups.maths._hashes import uniform
from spark_npmle.kinds.groups.maths._past import Past, PeriodCounts, chance_in_sample, past_of
from spark_npmle.kinds.groups.maths._rule import WeightRule
from spark_npmle.kinds.groups.maths._timeline import Timeline
from spark_npmle.kinds.groups.steps._shards import SUMS, ShardedCounts, sorted_sums

# The rule is learned from between this many symbols and twice as many; or, in a log of very many
# periods, from as many as make up this many cells.
_SAMPLE, _SAMPLE_CELLS = 5000, 3_000_000

# A group that uses a symbol again counts for this much of one that takes it up.
_USED_AGAIN = 0.25

# Added to a decayed count, so that its share has a logarithm.
_FLOOR = 0.1


@dataclass(frozen=True)
class Population:
    """The population's prediction of the next period, and of the periods that are held out.

    A matrix of shares has a row for each symbol: its probability, and then its share of the events
    at each way to weigh the periods.
    """

    probabilities: Floats
    unseen_mass: float
    shares: Features
    # By period, for only the symbols that were asked for.
    earlier_shares: dict[int, Features]
    trust: float


def fit_population(
    sharded: ShardedCounts, timeline: Timeline, totals: Ints, asked: Ints
) -> Population:
    """Learn the population's rule from a sample of the symbols, and apply it to all.

    `totals` is each symbol's count. `asked` lists, in rising order, the symbols whose shares before
    each held-out period are wanted.
    """
    mapper, by_group = sharded.mapper, bool(sharded.names)
    size, roots = min(_SAMPLE, _SAMPLE_CELLS / timeline.size), np.sqrt(totals.astype(float))
    chance = chance_in_sample(roots, size, totals.size, roots.sum())
    is_sampled = uniform(np.arange(totals.size), 0) < chance
    sample = sums_of(sharded, np.flatnonzero(is_sampled))
    counts = replace(_period_counts(sample, timeline, by_group), weight=1 / chance[is_sampled])
    rule = calibrate(counts, np.ones(1), timeline)

    periods = [timeline.size, *(held_out_periods(timeline) if asked.size else ())]
    pasts = [past_of(counts, timeline, period) for period in periods]
    spares = np.array([rule.weights(past, None)[1][0] for past in pasts])
    of_sample = {period: past.totals for period, past in zip(periods, pasts, strict=True)}
    weigh = partial(_weigh_shard, rule, timeline, by_group, of_sample, asked)
    columns = 1 + pasts[0].width
    latest = np.empty((totals.size, columns), np.float32)
    earlier = np.empty((len(periods) - 1, asked.size, columns), np.float32)
    for symbols, now, places, before in mapper.gather(sharded.sums, sharded.shards, weigh):
        latest[symbols], earlier[:, places] = now, before

    sums = latest.sum(axis=0, dtype=float)
    whole = sums[0] + spares[0]
    probabilities = latest[:, 0].astype(float) / whole
    earlier_shares = {}
    for period, past, spare, rows in zip(periods[1:], pasts[1:], spares[1:], earlier, strict=True):
        estimated = counts.weight @ _weights_and_events(rule, past, by_group)
        earlier_shares[period] = _as_shares(rows, estimated, spare)
    shares = _as_shares(latest, sums, spares[0])
    return Population(probabilities, spares[0] / whole, shares, earlier_shares, rule.trust)


def sums_of(sharded: ShardedCounts, symbols: Ints) -> Records:
    """Collect the sorted records of SUMS of a few symbols."""

    def chosen(shard: Shard) -> Records:
        """Return those that a shard has."""
        sums = shard.read(SUMS)
        return sorted_sums(sums[np.isin(sums["symbol"], symbols)])

    parts = sharded.mapper.gather(sharded.sums, sharded.shards, chosen)
    return sorted_sums(np.concatenate(list(parts)))


def _period_counts(sums: Records, timeline: Timeline, by_group: bool) -> PeriodCounts:
    """Return sorted records of SUMS as the counts of one group."""
    starts = np.flatnonzero(run_starts(sums["symbol"]))
    count, groups, new = sums["count"], sums["groups"], sums["new"]
    if by_group:
        series = [new, count] if timeline.is_dealt else [groups, new, np.sqrt(count), count]
        target = new + _USED_AGAIN * (groups - new)
    else:
        series, target = [count] if timeline.is_dealt else [count, groups, np.sqrt(count)], count
    rows = np.zeros(starts.size, np.int64), np.ones(starts.size)
    return PeriodCounts(np.append(starts, sums.size), sums["period"], series, target, *rows)


def _weigh_shard(
    rule: WeightRule,
    timeline: Timeline,
    by_group: bool,
    totals: dict[int, Features],
    asked: Ints,
    shard: Shard,
) -> tuple[Ints, Features, Ints, Features]:
    """Return a shard's symbols, and their weights and decayed counts before the next period.

    Then come the places in `asked` of those that it has, and the same before each held-out period.
    `totals` has the whole population's `Past.totals` before each period, the next one first.
    """

    def weigh(counts: PeriodCounts, period: int) -> Features:
        """Return the weights and decayed counts of some symbols before a period."""
        past = replace(past_of(counts, timeline, period), totals=totals[period])
        return _weights_and_events(rule, past, by_group)

    sums = sorted_sums(shard.read(SUMS))
    next_period, *earlier = totals
    now = weigh(_period_counts(sums, timeline, by_group), next_period)
    few = sums[np.isin(sums["symbol"], asked)]
    places = np.searchsorted(asked, np.unique(few["symbol"]))
    before = np.empty((len(earlier), places.size, now.shape[1]), np.float32)
    if places.size:
        counts = _period_counts(few, timeline, by_group)
        before[:] = [weigh(counts, period) for period in earlier]
    return sums["symbol"][run_starts(sums["symbol"])], now, places, before


def _weights_and_events(rule: WeightRule, past: Past, by_group: bool) -> Features:
    """Return a row for each symbol: its weight, and then its decayed counts of events."""
    width = past.width
    events = past.terms[:, -2 * width : -width] if by_group else past.decayed(past.terms)[:, :width]
    return np.column_stack([rule.weights(past, None)[0].astype(np.float32), events])


def _as_shares(rows: Features, sums: Floats, spare: float) -> Features:
    """Return weights and decayed counts as shares of their `sums`, with none at zero."""
    added = np.append(spare, np.full(sums.size - 1, _FLOOR))
    shares = (rows + np.append(0, added[1:]).astype(np.float32)) / (sums + added).astype(np.float32)
    result: Features = np.maximum(shares, np.float32(1e-30))
    return result
