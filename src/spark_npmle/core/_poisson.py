"""The Poisson kernel, whole or truncated below a cut, accurate at any count.

`cut` is the smallest count that can be observed: 0 for a closed alphabet, 1 for an open one.
The kernel is Poisson(y; theta) / P(N >= cut; theta). It is always divided by Poisson(y; y), which
keeps it near 1 and spares us `y log(theta) - theta - lgamma(y + 1)`, a sum that cancels.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spark_npmle.core._arrays import Floats

# Stands in for theta = 0, so that logarithms stay finite.
ZERO = 1e-200

# Below this, P(N >= cut) is taken from its series, since the probability itself may underflow.
_SMALL_TAIL = 1e-4


def log_peak(counts: ArrayLike) -> Floats:
    """Return the log probability of each count y under a Poisson distribution of mean y."""
    y = np.asarray(counts, dtype=float)
    large = np.maximum(y, 100.0)
    stirling = -0.5 * np.log(2 * np.pi * large) - (1 - 1 / (30 * large**2)) / (12 * large)
    exact: Floats = scipy.special.xlogy(y, y) - y - scipy.special.gammaln(y + 1)
    return np.where(y < 100, exact, stirling)


def log_ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """Return log(top / bottom), to full precision when the two are close too."""
    ratio = np.divide(top, bottom)
    excess = np.subtract(top, bottom) / bottom
    return np.where(ratio < 0.5, np.log(ratio), np.log1p(np.maximum(excess, -0.5)))


def log_poisson(counts: ArrayLike, theta: ArrayLike) -> Floats:
    """Return the Poisson log probability of each count at mean `theta`, relative to its peak.

    That is log(Poisson(y; theta) / Poisson(y; y)), for theta > 0.
    """
    y = np.asarray(counts, dtype=float)
    result: Floats = y * log_ratio(theta, np.maximum(y, 1.0)) - (theta - y)
    return result


def log_kernel_at_cut(theta: Floats, cut: int) -> Floats:
    """Return the log probability that a Poisson count equals `cut`, given that it is no less.

    The probability is divided by Poisson(cut; cut). `theta` holds the means, and `cut` is 1 or
    more.
    """
    tail = scipy.special.gammainc(cut, theta)
    small = tail < _SMALL_TAIL
    result = log_poisson(cut, theta) - np.log(np.where(small, 1.0, tail))
    if small.any():
        result[small] = -np.log(_tail_over_first_term(theta[small], cut)) - log_peak(cut)
    return result


def log_tail(theta: Floats, cut: int) -> Floats:
    """Return the log probability that a Poisson count of mean `theta` is at least `cut`."""
    if cut == 0:
        return np.zeros_like(theta)
    return log_poisson(cut, theta) - log_kernel_at_cut(theta, cut)


def moments(theta: Floats, cut: int) -> tuple[Floats, Floats]:
    """Return the mean and variance of a Poisson(theta) count, given that it is at least `cut`."""
    if cut == 0:
        return theta, theta
    lift = cut * np.exp(log_kernel_at_cut(theta, cut) + log_peak(cut))
    mean = theta + lift
    return mean, theta - lift * (mean - cut)


def _tail_over_first_term(theta: Floats, cut: int) -> Floats:
    """Return P(N >= cut) / P(N = cut) for a Poisson count N whose mean is well below `cut`.

    This is the incomplete gamma function's continued fraction, summed from the inside out.
    SciPy's `hyp1f1(1, cut + 1, theta)` is the same function, but needs sqrt(cut) terms.
    """
    below = cut - theta
    fraction = np.zeros_like(theta)
    for term in range(60, 0, -1):
        fraction = term * theta / (below + term + fraction)
    result: Floats = cut / (below + fraction)
    return result
