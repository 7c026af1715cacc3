"""The discovery curve: how many symbols a sample of another size would hold."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._low_end import THETA, count_chances, fit_low_end
from spark_npmle.core._profile import Profile

Forecast = dict[str, float]

DEFAULT_TIMES = (2.0, 10.0, 100.0)
MOST_TIMES = 1e12

# The interval's lower end, the forecast, and the interval's upper end.
_LEVELS = np.array([0.05, 0.5, 0.95])
_LOW, _MIDDLE, _HIGH = range(3)

# The curve is tabulated at these values of times - 1. Lines between them are within 0.05% of it.
_GROWTH = np.concatenate([[0], np.geomspace(1e-3, MOST_TIMES, 350)])

# Plays or novels of one length still differ in their numbers of new symbols by about this share.
_VARIATION = 0.35


@dataclass(frozen=True)
class Spreads:
    """The facts about a set of documents that a forecast from its spreads needs.

    A symbol's spread is the number of documents that hold it.
    """

    documents: int
    tokens: int
    unseen_mass: float
    # The standard deviation of the documents' lengths, over their mean.
    unevenness: float

    def relative_error(self, documents: Floats | int) -> Floats:
        """Return the relative standard error of the rate of new symbols in so many documents.

        It grows with how unequal their lengths are, and falls as the root of their number.
        """
        error: Floats = np.hypot(self.unevenness, _VARIATION) / np.sqrt(np.maximum(documents, 1))
        return error


class DiscoveryCurve:
    """Forecasts of the distinct symbols and the unseen mass in a larger or smaller sample."""

    def __init__(
        self,
        profile: Profile,
        alphabet_size: int | None = None,
        min_count: int = 1,
        spreads: Spreads | None = None,
    ) -> None:
        """Fit the curve, or raise InputError if the data allow no forecast.

        Args:
            profile: How many symbols have each count or, with `spreads`, each spread.
            alphabet_size: The number of symbols that exist, if it is known.
            min_count: The least count that the data list. Above 1 there is no forecast.
            spreads: For a model by documents, the facts about its documents.
        """
        if min_count > 1:
            raise InputError(
                f"There is no forecast from a table that omits counts below {min_count:,}: new "
                "symbols are foretold by the rarest ones. Estimate from the whole table."
            )
        self._documents = spreads.documents if spreads else None
        if self._documents == 1:
            raise InputError(
                "There is no forecast from one document, which cannot show how documents differ. "
                "Add documents, or estimate without --documents."
            )
        seen, singletons = profile.counts > 0, int(profile.symbols_with(1))
        self._counts, self._symbols = profile.counts[seen], profile.symbols[seen]
        self._tokens = float((spreads or profile).tokens)
        # The share of the tokens that one occurrence of a rare symbol holds.
        self._share = 1 / self._tokens
        if spreads and singletons:
            self._share = spreads.unseen_mass / singletons
        self._seen = profile.symbols_seen
        unseen = None if alphabet_size is None else alphabet_size - self._seen
        self._most = np.inf if unseen is None else float(unseen)

        self._new, rates = _tabulate_curve(profile, unseen, spreads)
        self._masses = np.minimum(rates * self._share, min(self._most, 1))

    def forecasts(
        self, times: ArrayLike | None = None, unseen_mass: float | None = None
    ) -> list[Forecast]:
        """Return a forecast for each multiple of the sample's size in `times`.

        With `unseen_mass`, a last one is added for the size at which the unseen mass falls to that,
        unless no size up to MOST_TIMES does.
        """
        if times is None:
            times = DEFAULT_TIMES if unseen_mass is None else ()
        needed = None if unseen_mass is None else self.needed(unseen_mass)["times"]
        return [self._at_size(each) for each in _valid_times(times) + ([needed] if needed else [])]

    def needed(self, unseen_mass: float) -> dict[str, float | None]:
        """Return how many times the data it takes to reach this unseen mass, with an interval.

        None stands for more than MOST_TIMES.
        """
        if not (isinstance(unseen_mass, float | np.floating) and 0 < unseen_mass < 1):
            raise InputError(
                f"--unseen-mass must lie between 0 and 1, but is {unseen_mass!r}. "
                "For 99% coverage, give 0.01."
            )
        low, times, high = map(partial(self._times_for, unseen_mass), (_LOW, _MIDDLE, _HIGH))
        return {"unseen_mass": unseen_mass, "times": times, "times_low": low, "times_high": high}

    def _at_size(self, times: float) -> Forecast:
        """Return the forecast for a sample of `times` the present size.

        It has the tokens, distinct symbols, new symbols with a 90% interval, and unseen mass. Below
        1, it describes a random subsample of the data.
        """
        most = min(self._most, max(times - 1, 0) * self._tokens)
        low, new, high = (min(float(np.interp(times - 1, _GROWTH, q)), most) for q in self._new)
        kept = float(self._seen)
        if times < 1:
            chance = -np.expm1(self._log_missed(self._counts, times, 0))
            kept = min(float(self._symbols @ chance), times * self._tokens)
        return {
            "times": times,
            **({"documents": times * self._documents} if self._documents else {}),
            "tokens": times * self._tokens,
            "symbols": kept + new,
            "new_symbols": new,
            "new_symbols_low": float(np.floor(low)),
            "new_symbols_high": float(np.ceil(high)),
            "unseen_mass": self._unseen_mass(times, _MIDDLE),
        }

    def _unseen_mass(self, times: float, level: int) -> float:
        """Return the unseen mass of a sample of `times` the present size.

        `level` chooses the interval's lower end, the median, or the upper end.
        """
        mass = float(np.interp(times - 1, _GROWTH, self._masses[level]))
        if times >= 1:
            return mass
        # A token is new to a smaller sample if that misses all its symbol's other occurrences.
        alone = self._counts * np.exp(self._log_missed(self._counts - 1, times, 1))
        thinned = float(self._symbols @ alone) * self._share
        return min(max(mass, thinned), 1.0)

    def _log_missed(self, counts: Ints, share: float, set_aside: int) -> Floats:
        """Return the log probability that a subsample misses a symbol, for each of its counts.

        The subsample is a random `share` of the data. Documents are drawn without replacement,
        after `set_aside` of them have been removed.
        """
        if self._documents is None:
            logs: Floats = counts * np.log1p(-share)
            return logs
        whole = self._documents - set_aside
        left = min(self._documents * (1 - share), whole)
        fits = counts < left + 1
        held = np.where(fits, counts, 0)
        ways = scipy.special.betaln(whole - held + 1, held + 1) - scipy.special.betaln(
            left - held + 1, held + 1
        )
        return np.where(fits, ways + np.log((whole + 1) / (left + 1)), -np.inf)

    def _times_for(self, unseen_mass: float, level: int) -> float | None:
        """Return the least multiple of the sample that has no more than this unseen mass.

        It is None if even MOST_TIMES is too little. `level` chooses the quantile of the forecast.
        """
        low, high = 1 / self._tokens, MOST_TIMES
        if self._unseen_mass(high, level) > unseen_mass:
            return None
        while high > low * (1 + 1e-9):
            middle = (low * high) ** 0.5
            reached = self._unseen_mass(middle, level) <= unseen_mass
            low, high = (low, middle) if reached else (middle, high)
        return high


def _tabulate_curve(
    profile: Profile, unseen: int | None, spreads: Spreads | None
) -> tuple[Floats, Floats]:
    """Return tables of the number of new symbols, and of their rate, as the sample grows.

    Each has a row for the 5%, 50% and 95% quantiles, and a column for each size in _GROWTH. Along a
    row the first never falls, and the second never rises. `unseen` is the most symbols that can
    still appear, if that is known. `spreads` is given if the profile counts documents, not tokens.
    """
    documents = spreads.documents if spreads else None
    low_end, reach = fit_low_end(profile, documents, unseen), np.outer(THETA, _GROWTH)
    new = low_end.quantiles(np.exp(-THETA)[:, None] * -np.expm1(-reach), _LEVELS)
    rates = low_end.quantiles(count_chances(np.array([1]), documents).T * np.exp(-reach), _LEVELS)

    # Whatever the prior, discovery only slows down, and today's rate is about the singletons.
    fastest = max((np.sqrt(profile.symbols_with(1)) + 2) ** 2, rates[_MIDDLE, 0])
    new, rates = np.minimum(new, fastest * _GROWTH), np.minimum(rates, fastest)
    if spreads:
        today, to_come = (spreads.relative_error(spreads.documents * each) for each in (1, _GROWTH))
        new[:, 1:] = np.exp(_add_noise(np.log(new[:, 1:]), np.hypot(today, to_come[1:])))
        rates = np.exp(_add_noise(np.log(rates), today))
    # The number that does come has Poisson noise, which is 1/2 on the scale of square roots.
    new = np.maximum(_add_noise(np.sqrt(new), 0.5), 0) ** 2
    return np.maximum.accumulate(new, axis=1), np.minimum.accumulate(rates, axis=1)


def _add_noise(quantiles: Floats, noise: Floats | float) -> Floats:
    """Return the 5%, 50% and 95% quantiles, widened to allow for independent normal noise.

    `noise` is its standard deviation, and is added in quadrature. The median does not move.
    """
    reach = scipy.special.ndtri(_LEVELS)[:, None] * noise
    middle = quantiles[_MIDDLE]
    result: Floats = middle + np.sign(reach) * np.hypot(quantiles - middle, reach)
    return result


def _valid_times(times: ArrayLike) -> list[float]:
    """Return `times` as a list of floats, or raise InputError if one is not in range."""
    array = np.ravel(times)
    if array.dtype.kind not in "iuf" or not np.all((array > 0) & (array <= MOST_TIMES)):
        raise InputError(
            f"--times takes multiples of today's sample, above 0 and up to {MOST_TIMES:.0e}, "
            f"not {times!r:.60}. For ten times the data in all, give 10."
        )
    return [float(each) for each in array]
