"""The fitted model: a probability for each count."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._forecast import DiscoveryCurve, Forecast
from spark_npmle.core._options import Fitting, sample_of
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import MAX_COUNT, Profile, whole_numbers
from spark_npmle.core.methods._table import METHODS


class Model:
    """A probability for a symbol of any count. `fit` makes one.

    Args:
        profile: How many symbols have each count.
        fitting: The method and its options, as `fit` gathers them.

    Attributes:
        method: The estimator's name.
        profile: What was fitted; for a closed alphabet, with the unseen symbols at count 0.
        alphabet_size: The number of symbols that exist, or None for an open or cut alphabet.
        unseen_mass: The probability of all unseen (or unlisted) symbols together.
        unseen_probability: The probability of one of them, or None if there is no unseen mass.
            Unless the alphabet is closed, this is an upper bound.
        prior: The fitted prior, or None for a classical method.
        gap: A bound (sup D - 1) on how far the NPMLE's mean log-likelihood is below the maximum.
            It is at most 1e-6, or None for a method that solves no NPMLE.
        log_likelihood: The profile's, under the prior, for the methods that fit one to all of it.
    """

    def __init__(self, profile: Profile, fitting: Fitting) -> None:
        """Fit the method that `fitting` names to the profile.

        Its results are normalised, so that the probabilities of all symbols, seen and unseen, sum
        to 1. Raises InputError if the options do not suit the profile.
        """
        sample, method = sample_of(profile, fitting), METHODS[fitting.method]
        chosen = {name: getattr(fitting, name) for name in method.takes}
        rule = method.rule(sample, **{k: v for k, v in chosen.items() if v is not None})
        self._cut, self._weigh = sample.cut, rule.weigh
        self._monotone = method.bayes

        self.method: str = fitting.method
        self.profile: Profile = sample.profile
        self.alphabet_size: int | None = None if sample.cut else int(self.profile.symbols.sum())
        self.prior: Prior | None = rule.prior
        self.gap: float | None = rule.gap
        self.log_likelihood: float | None = rule.log_likelihood

        self._weights = self._weights_at(self.profile.counts)
        listed = float(self.profile.symbols @ self._weights)
        unlisted = rule.unlisted if sample.cut == 1 else 0.0
        if fitting.total is not None:
            unlisted = listed * (fitting.total - profile.tokens) / profile.tokens
        self._total = listed + unlisted
        self._unlisted_weight = self._unlisted_weight_bound(unlisted) if sample.cut else 0.0

        unseen = unlisted + sample.zeros * float(self._weights[0])
        self.unseen_mass: float = unseen / self._total
        self.unseen_probability: float | None = float(self.probability(0)) if unseen else None

    def probability(self, counts: ArrayLike) -> Floats:
        """Return the probability of one symbol with each of these counts.

        For a count that the data could not list, it is an upper bound. Such counts are 0 when the
        alphabet's size is unknown, and those below `min_count` in a table that omits rare symbols.

        Args:
            counts: One count, or an array of counts of any shape, which the result has too.
        """
        asked = whole_numbers(counts, "counts", MAX_COUNT)
        distinct, where = np.unique(asked.ravel(), return_inverse=True)
        row = np.searchsorted(self.profile.counts, distinct)
        weights = np.append(self._weights, np.inf)[row]
        new = (self.profile.symbols_with(distinct) == 0) & (distinct >= self._cut)
        if new.any():
            between = self._weights_at(distinct[new])
            if self._monotone:
                below = np.append(0.0, self._weights * (self.profile.counts > 0))[row[new]]
                above = np.where(distinct[new] > 0, weights[new], np.inf)
                between = np.clip(between, below, above)
            weights[new] = between
        weights[distinct < self._cut] = self._unlisted_weight
        result: Floats = (weights / self._total)[where].reshape(asked.shape)
        return result

    def forecast(
        self, times: ArrayLike | None = None, *, unseen_mass: float | None = None
    ) -> list[Forecast]:
        """Return what a sample of each of these multiples of today's size would hold.

        Each is a dict of `times`, `tokens`, `symbols`, `new_symbols`, the ends of its 90% interval
        `new_symbols_low` and `new_symbols_high`, and `unseen_mass`. Giving `unseen_mass` adds one
        for the size that has it, if any up to 1e12 times does. With neither, times are 2, 10, 100.

        >>> from spark_npmle import fit
        >>> fit(Profile([1, 2], [2, 1])).forecast(0.5)[0]["symbols"]
        1.75

        Args:
            times: One multiple of today's sample or several, above 0 and up to 1e12.
            unseen_mass: A target for the unseen mass, between 0 and 1, such as 0.01.

        Raises:
            InputError: The table is cut, or an argument is out of range.
        """
        return self._curve.forecasts(times, unseen_mass)

    @cached_property
    def _curve(self) -> DiscoveryCurve:
        """The curve of new symbols against sample size, fitted on first use, for forecasts."""
        return DiscoveryCurve(self.profile, self.alphabet_size, self._cut)

    def _weights_at(self, counts: Ints) -> Floats:
        """Return the unnormalised probability of a symbol with each of the rising counts.

        A Bayes rule never falls as the count rises, so any dips that rounding leaves are removed.
        """
        weights = np.array(self._weigh(counts), dtype=float)
        if self._monotone:
            weights[counts > 0] = np.maximum.accumulate(weights[counts > 0])
        return weights

    def _unlisted_weight_bound(self, unlisted: float) -> float:
        """Return an upper bound on the mean unnormalised probability of a symbol not in the data.

        `unlisted` is that of all of them together. Their number is unknown, so Chao's lower bound
        stands in for it; in a table that omits rare symbols, the highest omitted count is used
        instead. The result is at most what the rarest listed symbol has, unless that is zero.
        """
        if self._cut > 1:
            bound = self._cut - 1.0
        else:
            once, twice = self.profile.symbols_with([1, 2]).tolist()
            chao = once * (once - 1) / (2 * (twice + 1))
            bound = unlisted / max(chao, 1.0)
        if not self._monotone:  # A classical rule may be zero or undefined at the cut.
            return min(bound, float(self._weights[0]) or bound)
        return min(bound, float(self._weights[0]), float(self._weigh(np.array([self._cut]))[0]))

    def __repr__(self) -> str:
        """Return a one-line summary: the method, tokens, symbols and unseen mass."""
        return (
            f"<Model {self.method}: {self.profile.tokens:,} tokens, "
            f"{self.profile.symbols_seen:,} symbols, unseen mass {self.unseen_mass:.3g}>"
        )
