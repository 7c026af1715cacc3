"""Kneser-Ney discounts: what an order takes from adjusted counts of 1, 2, and 3 or more."""

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._prior import log_density
from spark_npmle.core._profile import Profile
from spark_npmle.core.solver._solver import solve

Discounts = tuple[float, float, float]

# What lmplz uses with --discount_fallback.
FALLBACK: Discounts = (0.5, 1.0, 1.5)

# Larger counts say nothing of how many n-grams to expect with counts of 1 to 4.
LARGEST_COUNT = 24

# A fitted discount takes at least this share of its count, and leaves at least as much.
_MARGIN = 0.05

# With this many n-grams of each count from 1 to 4, smoothing their numbers changes little.
_PLENTY = 100


def small_counts(adjusted: Floats) -> Ints:
    """Return how many n-grams have each adjusted count from 1 to LARGEST_COUNT."""
    capped = np.minimum(adjusted, LARGEST_COUNT + 1).astype(np.int64)
    return np.bincount(capped, minlength=LARGEST_COUNT + 2)[1:-1]


def observed_discounts(profile: Ints) -> Discounts | None:
    """Return Chen and Goodman's Kneser-Ney discounts, or None if they are out of range.

    `profile` is the number of n-grams with each adjusted count from 1 up.
    """
    if not profile[:3].all():
        return None
    one, two, more = _chen_goodman(profile[:4].astype(float)).tolist()
    return (one, two, more) if min(two, more) > 0 else None


def fitted_discounts(profile: Ints) -> Discounts:
    """Return the Kneser-Ney discounts for counts of 1, 2, and 3 or more, from smoothed data.

    `profile` is the number of n-grams with each adjusted count from 1 up. The usual formula is
    applied to the numbers that an NPMLE fit to it expects, or to the observed ones if those are
    large. Each discount is clipped to between 5% and 95% of its count. With fewer than two distinct
    counts, fixed discounts are returned.
    """
    if np.count_nonzero(profile) < 2:
        return FALLBACK
    counts = np.arange(1, LARGEST_COUNT + 1)
    numbers = profile[:4].astype(float)
    if numbers.min() < _PLENTY:
        prior = solve(Profile(counts, profile), cut=1, tolerance=1e-4).prior
        numbers = np.exp(log_density(prior, counts[:4]))
    found = _chen_goodman(numbers)
    one, two, more = np.clip(found, _MARGIN * counts[:3], (1 - _MARGIN) * counts[:3]).tolist()
    return one, two, more


def _chen_goodman(n: Floats) -> Floats:
    """Return the three Kneser-Ney discounts, from the numbers of n-grams with counts 1 to 4."""
    counts = np.arange(1, 4)
    discounts: Floats = counts - (counts + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
    return discounts
