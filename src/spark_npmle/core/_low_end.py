"""The prior's low end, where the unseen symbols are: many smooth fits and their uncertainty.

In t = log(theta), the log of the number of symbols per unit of t is a quadratic spline, which may
end abruptly at its low side. The data fix it only down to about theta = 0.1. Below that it goes on
as the fits' own prior expects, which is a power law that slowly flattens.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._profile import Profile

# Higher counts say nothing more about the unseen, and forecasts that used them measured worse.
_HIGHEST_COUNT = 20

# A profile of more symbols is scaled down to this, as no model of real data holds to more digits.
_MOST_SYMBOLS = 2e6

# The grid in t is even down to -5, and then spreads out to -45.
_SPACING = 0.125
_EVEN = np.arange(-8.6, 4.7, _SPACING)
_STRETCH = np.exp(-5 - _EVEN)
_POINTS, _WIDTHS = _EVEN - _STRETCH, _SPACING * (1 + _STRETCH)
THETA = np.exp(_POINTS)

# The spline's curvature is constant between these knots, and zero outside them.
_KNOTS = np.concatenate([[-14, -10, -8], np.arange(-6, -1), np.arange(-1, 4, 0.5), [5]])

# The effect on each point of the coefficients: the level, the slope, and each stretch's curvature.
_INSIDE, _ORIGIN = (np.clip(t, _KNOTS[:-1], _KNOTS[1:]) for t in (_POINTS[:, None], 0))
_BENDS = (_INSIDE - _ORIGIN) * (_POINTS[:, None] - (_INSIDE + _ORIGIN) / 2)
_BASIS = np.column_stack([np.ones_like(_POINTS), _POINTS, _BENDS])

# What words, bigrams and names have in common: the slope at theta = 1, and the curvature, which
# drifts by this much over this distance in t.
_SLOPE, _CURVATURE = -0.6, -0.09
_DRIFT, _DRIFT_LENGTH = 0.06, 3.0
_CENTRE = np.array([0, _SLOPE, *[_CURVATURE] * (_KNOTS.size - 1)])

# The curvature's noise on top of that, from a power law's to a spike's. Each is half as likely as
# the one before, and is not tried once the evidence has fallen this far below its best.
_ROUGHNESSES = (0.05, 0.15, 0.5, 1.5, 5.0, 15.0, 50.0)
_EVIDENCE_DROP = 4.0

# A finite list has a rarest symbol. A third of the prior weight is spread over these places for it.
_ENDS = np.concatenate([[-np.inf], np.arange(-8, 3, 0.25)])
_END_WEIGHTS = np.where(np.isinf(_ENDS), 2.0, 1 / (_ENDS.size - 1))
_END_SHARPNESS = 8.0
_OFFSETS = np.log(_WIDTHS) - np.exp(np.minimum(_END_SHARPNESS * (_ENDS[:, None] - _POINTS), 6))

_MAX_STEPS = 50
_MAX_HALVINGS = 12
_CONVERGED = 1e-3
_NEGLIGIBLE = 1e-4
_TINY = 1e-100
_HUGE = 250.0


@dataclass(frozen=True)
class LowEnd:
    """What the data say of how many symbols have each small expected count.

    It is a posterior over priors: a mixture of normal distributions on the spline's coefficients.
    """

    # The posterior probability of each fit.
    weights: Floats
    # For each fit, the number of symbols at each THETA, and its coefficients' covariance.
    masses: Floats
    covariances: Floats

    def quantiles(self, terms: Floats, levels: Floats) -> Floats:
        """Return posterior quantiles of quantities that are sums over all symbols.

        The uncertainty is that of how many symbols have each expected count in the grid THETA.

        The result has a row for each level and a column for each quantity. Within a fit, a sum is
        taken as log-normal.

        Args:
            terms: What one symbol at each THETA (a row) adds to each quantity (a column).
            levels: The probabilities of the quantiles.
        """
        sums = self.masses @ terms + _TINY
        slopes = (self.masses[:, None] * _BASIS.T) @ terms / sums[:, None]
        spreads = np.sqrt(np.maximum((self.covariances @ slopes * slopes).sum(axis=1), 1e-12))
        centres = np.log(sums)
        # The mixture's quantile lies between its parts' quantiles.
        own = centres + scipy.special.ndtri(levels)[:, None, None] * spreads
        low, high = own.min(axis=1), own.max(axis=1)
        while (high - low).max() > 1e-5:
            middle = (low + high) / 2
            below = self.weights @ scipy.special.ndtr((middle[:, None] - centres) / spreads)
            short = below < levels[:, None]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        result: Floats = np.exp(np.clip(low, -_HUGE, _HUGE))
        return result


def count_chances(counts: Ints, documents: int | None) -> Floats:
    """Return the probability of each count (a row) at each expected count in THETA (a column).

    It is Poisson or, given a number of `documents`, binomial: the chance of occurring in so many.
    """
    y = counts[:, None]
    if documents is None:
        logs = y * _POINTS - THETA - scipy.special.gammaln(y + 1)
    else:
        ways = -scipy.special.betaln(documents - y + 1, y + 1) - np.log(documents + 1)
        logs = ways + y * np.log(np.expm1(THETA / documents)) - THETA
    return np.where(logs > -140, np.exp(logs), 0.0)


def fit_low_end(profile: Profile, documents: int | None, unseen: int | None) -> LowEnd:
    """Estimate how many symbols have each small expected count, from the low counts.

    The result is a weighted set of smooth curves over the grid THETA, with their uncertainty. They
    are splines that differ in roughness and in the least expected count that they allow, and are
    weighted by their marginal likelihood.

    Args:
        profile: How many symbols have each count, or each spread.
        documents: The number of documents, if the profile is of spreads.
        unseen: The most symbols that can be unseen, if the alphabet is closed.
    """
    counts = np.arange(int(unseen is None), min(documents or _HIGHEST_COUNT, _HIGHEST_COUNT) + 1)
    symbols = profile.symbols_with(counts).astype(float)
    scale = max(symbols[counts > 0].sum() / _MOST_SYMBOLS, 1.0)
    symbols[counts == 0] = unseen or 0
    rows = _LowCounts(count_chances(counts, documents), symbols / scale, bounds=counts == 0)

    fits: list[tuple[Floats, Floats, Floats]] = []
    coefficients, best = _first_coefficients(rows), -np.inf
    for step, roughness in enumerate(_ROUGHNESSES):
        coefficients, evidence, covariances = _fit_ends(rows, _precision(roughness), coefficients)
        fits.append((evidence + np.log(_END_WEIGHTS / 2**step), _masses(coefficients), covariances))
        best = max(best, evidence.max())
        if evidence.max() < best - _EVIDENCE_DROP:
            break

    scores, masses, covariances = (np.concatenate(each) for each in zip(*fits, strict=True))
    kept = scores > scores.max() + np.log(_NEGLIGIBLE)
    masses = masses[kept] * scale
    if unseen is not None:  # The likelihood holds the bound only to within its noise.
        masses *= np.minimum(unseen / (masses @ np.exp(-THETA)), 1)[:, None]
    return LowEnd(scipy.special.softmax(scores[kept]), masses, covariances[kept])


@dataclass(frozen=True)
class _LowCounts:
    """The low counts: each one's probability at each THETA, and its number of symbols."""

    kernel: Floats
    symbols: Floats
    # A closed alphabet's zeros only bound the unseen, since some of its symbols may never occur.
    bounds: NDArray[np.bool_]

    def expected_and_observed(self, masses: Floats) -> tuple[Floats, Floats]:
        """Return the expected and the observed number of symbols with each low count.

        `masses` is the number of symbols at each THETA. Where the observed number is only an upper
        bound, and the expected one is below it, the two are returned as equal.
        """
        expected = masses @ self.kernel.T + _TINY
        return expected, np.where(self.bounds, np.minimum(self.symbols, expected), self.symbols)


def _fit_ends(rows: _LowCounts, precision: Floats, start: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit a spline for the number of symbols at each expected count, once for each lower end.

    A lower end, from _ENDS, is the log expected count below which there are next to no symbols.
    `rows` has how many symbols were seen with each low count.

    Returns each end's coefficients, and Laplace's log evidence and covariance for them. This is
    Fisher scoring, for all ends at once, from the coefficients `start`. `precision` is the inverse
    covariance of the coefficients' prior.
    """
    design = (rows.kernel.T[:, :, None] * _BASIS[:, None]).reshape(THETA.size, -1)

    def loss(coefficients: Floats, ends: Ints) -> Floats:
        """Return the penalised negative log-likelihood of each row of spline coefficients.

        `ends` gives each row's index in _ENDS, the log expected count below which it vanishes.
        """
        expected, observed = rows.expected_and_observed(_masses(coefficients, ends))
        offset = coefficients - _CENTRE
        penalty = (offset @ precision * offset).sum(axis=1) / 2
        result: Floats = scipy.special.kl_div(observed, expected).sum(axis=1) + penalty
        return result

    def derivatives(coefficients: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """Return the log posterior's gradient and information matrix for each row of coefficients.

        `ends` gives each row's index in _ENDS, the log expected count below which it vanishes.
        """
        masses = _masses(coefficients, ends)
        expected, observed = rows.expected_and_observed(masses)
        slopes = (masses @ design).reshape(*expected.shape, -1) / expected[..., None]
        # Weighing a row by its symbols too keeps a step toward an outlier from overshooting.
        weights = np.maximum(expected, (expected + observed) / 2)
        weights[rows.bounds & (observed == expected)] = 0
        gradient = np.einsum("er,erc->ec", observed - expected, slopes)
        information = slopes.transpose(0, 2, 1) * weights[:, None] @ slopes
        return gradient - (coefficients - _CENTRE) @ precision, information + precision

    every = moving = np.arange(_ENDS.size)
    coefficients, losses = start.copy(), loss(start, every)
    for _ in range(_MAX_STEPS):
        gradient, information = derivatives(coefficients[moving], moving)
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        before, trying = losses.copy(), moving
        for _ in range(_MAX_HALVINGS):
            trial = loss(coefficients[trying] + step, trying)
            better = trial <= losses[trying]
            coefficients[trying[better]] += step[better]
            losses[trying[better]] = trial[better]
            trying, step = trying[~better], step[~better] / 2
            if not trying.size:
                break
        moving = every[before - losses > _CONVERGED]
        if not moving.size:
            break

    _, information = derivatives(coefficients, every)
    volume = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1]
    return coefficients, volume / 2 - losses, np.linalg.inv(information).astype(float)


def _first_coefficients(rows: _LowCounts) -> Floats:
    """Return the spline coefficients that the fits start from, a row for each lower end in _ENDS.

    They have the slope and curvature that are typical of words and names, and a height that matches
    the number of symbols seen with low counts.
    """
    coefficients = np.tile(_CENTRE, (_ENDS.size, 1))
    expected = _masses(coefficients) @ rows.kernel[~rows.bounds].sum(axis=0)
    coefficients[:, 0] += np.log((rows.symbols[~rows.bounds].sum() + 1) / expected)
    return coefficients


def _masses(coefficients: Floats, ends: Ints | slice = slice(None)) -> Floats:
    """Return the number of symbols at each expected count in THETA, for each row of coefficients.

    A row is a spline for the log density. `ends` gives its index in _ENDS, the log expected count
    below which the density falls to nothing.
    """
    result: Floats = np.exp(np.clip(coefficients @ _BASIS.T + _OFFSETS[ends], -200, 60))
    return result


def _precision(roughness: float) -> Floats:
    """Return the inverse covariance of the normal prior on a spline's coefficients.

    A greater `roughness` lets the curvature vary more. The spline's height and slope are left
    nearly free.
    """
    middles = (_KNOTS[1:] + _KNOTS[:-1]) / 2
    noise = [(10 + 3 * roughness) ** 2, 1 + roughness**2, *(roughness**2 / np.diff(_KNOTS))]
    covariance = np.diag(noise)
    covariance[2:, 2:] += _DRIFT**2 * np.exp(-np.abs(middles[:, None] - middles) / _DRIFT_LENGTH)
    return np.linalg.inv(covariance)
