"""A discrete prior on the Poisson mean, with each count's probability and posterior mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import ZERO, log_peak, log_poisson, log_ratio, log_tail

# Atoms this much further in sqrt(theta) than a count's nearest one are e^-64 times as likely.
_REACH = 8.0

# Counts evaluated together: at most this many, and at most this far apart in sqrt(count).
_CHUNK_ROWS = 1024
_CHUNK_WIDTH = 64.0


@dataclass(frozen=True, eq=False)
class Prior:
    """The distribution of a symbol's expected count, as a finite set of weighted values.

    Args:
        atoms: The values, rising. They are expected counts in a sample of `tokens` tokens.
        weights: The share of the symbols at each atom. They sum to 1, over the symbols whose count
            is `min_count` or more.
        min_count: 0 if the weights describe the whole alphabet, and otherwise the least count of a
            listed symbol.
        tokens: The size of the sample that the prior was fitted to.
    """

    atoms: Floats
    weights: Floats
    min_count: int
    tokens: int


def posterior_mean(prior: Prior, counts: Ints) -> Floats:
    """Return the posterior mean of a symbol's expected count, for each of the rising counts."""
    result = np.empty(counts.size)
    for rows, atoms, _, odds in _posteriors(prior, counts):
        result[rows] = odds @ atoms / odds.sum(axis=1)
    return result


def log_density(prior: Prior, counts: Ints) -> Floats:
    """Return the log probability of each of the rising counts under the prior.

    It is conditional on the count being at least the prior's `min_count`.
    """
    result = log_peak(counts)
    for rows, _, log_scale, odds in _posteriors(prior, counts):
        result[rows] += log_scale + np.log(odds.sum(axis=1))
    return result


def _posteriors(prior: Prior, counts: Ints) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
    """Yield the unnormalised posterior over the prior's atoms, for a chunk of counts at a time.

    Each item is the chunk's slice of `counts`, the atoms near enough to matter, a log scale for
    each count, and a matrix of odds, counts by atoms. Scale times odds is the joint probability of
    count and atom, divided by Poisson(y; y).
    """
    theta = np.maximum(prior.atoms, ZERO)
    log_weights = np.log(np.maximum(prior.weights, 1e-300)) - log_tail(theta, prior.min_count)
    places, roots = np.sqrt(np.maximum(theta, prior.min_count)), np.sqrt(counts)
    start = 0
    while start < counts.size:
        stop = min(int(np.searchsorted(roots, roots[start] + _CHUNK_WIDTH)), start + _CHUNK_ROWS)
        below, above = np.searchsorted(places, [roots[start], roots[stop - 1]])
        lowest, highest = places[max(below - 1, 0)], places[min(above, places.size - 1)]
        near = slice(*np.searchsorted(places, [lowest - _REACH, highest + _REACH]))

        y = counts[start:stop].astype(float)
        centre = max(y[0], 1.0)
        # Stored atom by atom, because NumPy is slow along many short rows.
        joint = np.outer(log_ratio(theta[near], centre), y - centre).T
        joint += log_poisson(centre, theta[near]) + log_weights[near]
        top = joint.max(axis=1)
        joint -= top[:, None]
        odds = np.exp(np.maximum(joint, -700.0, out=joint), out=joint)
        yield slice(start, stop), prior.atoms[near], top + log_poisson(y, centre), odds
        start = stop
