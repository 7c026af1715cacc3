"""Fitting a `WeightRule`, by predicting each of the last periods from those before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import places_within, sums
from spark_npmle.core._network import Features, Network, Schedule, fit_networks, whitening
from spark_npmle.kinds.groups.maths._likelihood import Outcomes, log_likelihood
from spark_npmle.kinds.groups.maths._past import Past, PeriodCounts, past_of
from spark_npmle.kinds.groups.maths._rule import Context, WeightRule
from spark_npmle.kinds.groups.maths._timeline import Timeline

# At most so many periods are predicted, and no more once they have this many rows together.
MOST_PERIODS, _MOST_ROWS = 16, 500_000

# In periods: a period that was longer ago says less of the next.
_HALF_LIFE = 6.0

# The standard deviation of the prior on the logarithm of each coefficient.
_PRIOR_DEVIATION = 2.0

# With fewer cells than this to predict, no correction is tried.
_FEWEST_CELLS = 300

# The penalty is firm, since events come in bursts and so say less than their number suggests.
_SCHEDULE = Schedule(passes=5, rate=0.02, ridge=10.0)
_BATCH_ROWS, _FEWEST_BATCHES = 4096, 40
_ROWS_TO_WHITEN = 20_000

# The correction is judged on a quarter of the periods, and on no more than this many.
_MOST_JUDGES = 4
_TRUSTS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class HeldOutPeriods:
    """Some periods and what preceded each. A group has a number of its own in each period."""

    past: Past
    context: Context | None
    outcomes: Outcomes
    # For each group: its period, and in how many cells of it it had events.
    period: Ints
    cells: Floats


def held_out_periods(timeline: Timeline) -> range:
    """Return the periods that a rule may learn from, the latest first."""
    return range(timeline.size - 1, max(timeline.size - 1 - MOST_PERIODS, 0), -1)


def calibrate(
    counts: PeriodCounts,
    group_weight: Floats,
    timeline: Timeline,
    symbols: Callable[[int], Features] | None = None,
) -> WeightRule:
    """Return the rule that best predicts each of the last periods from those before it.

    The correction is first learned without the last few periods, and is trusted only as far as
    they reward it.

    Args:
        counts: A sample of groups, or of the population's symbols.
        group_weight: For how many groups each stands.
        timeline: The periods.
        symbols: Gives `Context.symbols` before a period. The population has none.
    """
    held = _hold_out(counts, group_weight, timeline, symbols)
    rule = _fit_base(held)
    periods = np.unique(held.period)
    judges = periods[-min(max(periods.size // 4, 1), _MOST_JUDGES) :]
    earlier = np.flatnonzero(~np.isin(held.period, judges))
    if held.cells[earlier].sum() < _FEWEST_CELLS:
        return rule
    examples = CorrectionExamples(held, rule)
    trial = examples.learn(earlier)
    gains = np.array([examples.gains(trial, np.flatnonzero(held.period == p)) for p in judges])
    # The population is one example a period, so its gain must also exceed its standard error.
    error = gains.std(axis=0) * judges.size / max(judges.size - 1, 1) ** 0.5
    trust = _TRUSTS[np.argmax(gains.sum(axis=0) - (error if symbols is None else 0))]
    if not trust:
        return rule
    networks = examples.for_raw(examples.learn(np.arange(held.period.size)))
    scaled = tuple(replace(each, outer=each.outer * np.float32(trust)) for each in networks)
    return replace(rule, networks=scaled, trust=trust)


def context_of(counts: PeriodCounts, symbols: Features, period: int) -> Context:
    """Return the context of the rows before a period, given the population's shares of each."""
    inside = sums(counts.group, symbols[:, 0] * counts.weight * (counts.first < period), 0)
    return Context(symbols, np.maximum(1 - inside, 0))


def _hold_out(
    counts: PeriodCounts,
    group_weight: Floats,
    timeline: Timeline,
    symbols: Callable[[int], Features] | None,
) -> HeldOutPeriods:
    """Return the last periods with their pasts, for the groups that had events before and in each.

    Periods weigh alike whatever their size, except that small and old ones weigh less.
    """
    parts, rows_so_far, groups_so_far = [], 0, 0
    group, size = counts.group, group_weight.size
    for period in held_out_periods(timeline):
        past, is_known = past_of(counts, timeline, period), counts.first < period
        found = counts.targets(period) * counts.weight * group_weight[group]
        is_kept = (sums(group, found, size) > 0) & (sums(group, is_known, size) > 0)
        rows = is_known & is_kept[group]
        importance = 1.0
        if not timeline.is_dealt:
            usual = np.median(timeline.tokens[-MOST_PERIODS:])
            importance = min(timeline.tokens[period] / usual, 1) ** 0.5
            importance *= 2 ** ((period - timeline.size) / _HALF_LIFE)
        found *= importance / (found.sum() or 1)
        part = {
            "terms": past.terms[rows],
            "group": (np.cumsum(is_kept) - 1)[group[rows]] + groups_so_far,
            "weight": counts.weight[rows],
            "repeated": found[rows],
            "totals": past.totals[is_kept],
            "new": sums(group, found * ~is_known, size)[is_kept],
            "cells": sums(group, found > 0, size)[is_kept],
            "period": np.full(is_kept.sum(), period),
        }
        if symbols is not None:
            known = context_of(counts, symbols(period), period)
            part |= {"symbols": known.symbols[rows], "outside": known.outside[is_kept]}
        parts.append(part)
        rows_so_far, groups_so_far = rows_so_far + rows.sum(), groups_so_far + is_kept.sum()
        if rows_so_far > _MOST_ROWS and len(parts) > 2:
            break

    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    context = None if symbols is None else Context(whole["symbols"], whole["outside"])
    shared = np.zeros(rows_so_far) if context is None else context.symbols[:, 0].astype(float)
    return HeldOutPeriods(
        replace(past, terms=whole["terms"], totals=whole["totals"], group=whole["group"]),
        context,
        Outcomes(whole["group"], whole["weight"], shared, whole["repeated"], whole["new"]),
        whole["period"],
        whole["cells"],
    )


def _prior_rule(past: Past) -> WeightRule:
    """Return the rule to use without evidence: Pitman-Yor's, averaged over the half-lives.

    The other terms start small, whatever their units.
    """
    width, main = past.width, past.width * past.pieces
    sizes = past.totals.sum(axis=0, dtype=float) + 1
    own = 0.02 * sizes[:main].sum() / sizes / width**2
    own[:main] = 1 / width
    own[:width] /= 2
    spare = 0.02 * sizes[:width].sum() / sizes / width**2
    spare[:width] = 0.4 / width
    return WeightRule(own, np.append(spare, 1.0))


def _fit_base(held: HeldOutPeriods) -> WeightRule:
    """Return the rule without a correction whose coefficients are likeliest, given the prior."""
    prior, whole = _prior_rule(held.past), held.outcomes
    if not held.cells.size:
        return prior
    rows = whole.repeated > 0
    terms, totals = held.past.terms[rows].astype(float), held.past.totals.astype(float)
    outcomes = Outcomes(
        whole.group[rows], whole.weight[rows], whole.shared[rows], whole.repeated[rows], whole.new
    )
    start = np.log(np.append(prior.own, prior.spare))
    scale, ridge = 1 / outcomes.totals.sum(), 1 / (held.cells.sum() * _PRIOR_DEVIATION**2)

    def loss(logs: Floats) -> tuple[float, Floats]:
        """Return the penalised mean log-loss of these logs of coefficients, and its gradient."""
        own, spare = np.split(np.exp(logs), [prior.own.size])
        value, by_own, by_total, by_spare = log_likelihood(
            outcomes, terms @ own, totals @ spare[:-1] + spare[-1], totals @ own
        )
        slope = np.r_[by_own @ terms + by_total @ totals, by_spare @ totals, by_spare.sum()]
        away = logs - start
        return ridge * (away @ away) / 2 - scale * value, ridge * away - scale * slope * np.exp(
            logs
        )

    bounds = np.column_stack([start - 20, start + 20])
    limits = {"maxiter": 100, "ftol": 1e-8, "gtol": 1e-6}
    best = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options=limits).x
    return WeightRule(np.exp(best[: prior.own.size]), np.exp(best[prior.own.size :]))


@dataclass(frozen=True)
class CorrectionBatch:
    """Some groups' outcomes, with the base weights and whitened features of rows and of groups."""

    outcomes: Outcomes
    bases: tuple[Floats, Floats]
    features: tuple[Features, Features]


class CorrectionExamples:
    """The held-out periods as the correction sees them, given the rule that it corrects."""

    def __init__(self, held: HeldOutPeriods, rule: WeightRule) -> None:
        """Work out the base weights and the features, and how to whiten those."""
        past, self._held = held.past, held
        self._bases = past.terms @ rule.own, rule.base_spare(past)
        of_groups = rule.group_features(past, held.context)
        of_rows = rule.row_features(past, held.context, of_groups, slice(None), self._bases[0])
        raw = of_rows, of_groups
        self._whitenings = [whitening(each[:: len(each) // _ROWS_TO_WHITEN + 1]) for each in raw]
        if held.context is None:  # A few periods cannot teach how the spare weight varies.
            self._whitenings[1][1][:] = 0
        self._features = [
            (each - mean) @ scale for each, (mean, scale) in zip(raw, self._whitenings, strict=True)
        ]
        self._sizes = np.bincount(past.group)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def learn(self, groups: Ints) -> list[Network]:
        """Return the networks, of whitened features, that best predict these groups' outcomes."""
        random = np.random.default_rng(0)
        shuffled = random.permutation(groups)
        numbers = (np.cumsum(self._sizes[shuffled]) - self._sizes[shuffled]) // _BATCH_ROWS
        batches = list(map(self._batch, np.split(shuffled, np.flatnonzero(np.diff(numbers)) + 1)))
        scale = len(batches) / sum(batch.outcomes.totals.sum() for batch in batches)

        def gradient(networks: Sequence[Network], number: int) -> Features:
            """Return the gradient of one batch's share of the mean log-likelihood."""
            batch = batches[number % len(batches)]
            outcomes, features = batch.outcomes, batch.features
            units = [network.units(each) for network, each in zip(networks, features, strict=True)]
            own, spare = (batch.bases[i] * networks[i].factors(units[i]) for i in range(2))
            _, by_own, by_total, by_spare = log_likelihood(outcomes, own, spare)
            slopes = (by_own + by_total[outcomes.group] * outcomes.weight) * own, by_spare * spare
            return np.concatenate(
                [networks[i].gradient(features[i], units[i], scale * slopes[i]) for i in range(2)]
            )

        widths = [each.shape[1] for each in self._features]
        steps = len(batches) * -(-_FEWEST_BATCHES // len(batches))
        cells = int(self._held.cells[groups].sum())
        return fit_networks(widths, gradient, steps, cells, random, schedule=_SCHEDULE)

    def gains(self, networks: Sequence[Network], groups: Ints) -> Floats:
        """Return what the networks add to these groups' log-likelihood, at each of the _TRUSTS."""
        batch = self._batch(groups)
        own, spare = (n.factors(n.units(x)) for n, x in zip(networks, batch.features, strict=True))
        weights = ((batch.bases[0] * own**t, batch.bases[1] * spare**t) for t in _TRUSTS)
        values = [log_likelihood(batch.outcomes, *each)[0] for each in weights]
        return np.array([value - values[0] for value in values])

    def for_raw(self, networks: Sequence[Network]) -> list[Network]:
        """Return the equivalent networks of features that are not whitened."""
        return [n.for_raw(*each) for n, each in zip(networks, self._whitenings, strict=True)]

    def _batch(self, groups: Ints) -> CorrectionBatch:
        """Return the examples of these groups."""
        sizes, whole = self._sizes[groups], self._held.outcomes
        rows = np.repeat(self._starts[groups], sizes) + places_within(sizes)
        group = np.repeat(np.arange(groups.size), sizes)
        columns = whole.weight[rows], whole.shared[rows], whole.repeated[rows]
        return CorrectionBatch(
            Outcomes(group, *columns, whole.new[groups]),
            (self._bases[0][rows], self._bases[1][groups]),
            (self._features[0][rows], self._features[1][groups]),
        )
