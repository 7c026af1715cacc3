"""The numbers behind the report's charts: a few hundred points, however large the profile."""

from dataclasses import dataclass

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import ZERO, log_peak, log_tail
from spark_npmle.core._prior import Prior, log_density
from spark_npmle.core._profile import Profile
from spark_npmle.core.solver._kernel import Kernel

# Counts are drawn one by one this far above the smallest, and then in bins of equal ratio.
_SINGLE_COUNTS = 30
_BINS = 60

_GRADIENT_POINTS = 1500


@dataclass(frozen=True)
class Histogram:
    """Bin i holds the counts from edges[i] up to, and not including, edges[i + 1]."""

    edges: Ints
    observed: Floats
    fitted: Floats | None

    @property
    def middles(self) -> Floats:
        result: Floats = (self.edges[:-1] + self.edges[1:] - 1) / 2
        return result


def histogram(profile: Profile, prior: Prior | None) -> Histogram:
    """Return the profile in bins, and what the prior expects in each."""
    first, end = int(profile.counts[0]), int(profile.counts[-1]) + 1
    singles = np.arange(first, min(first + _SINGLE_COUNTS, end))
    wider = np.geomspace(singles[-1] + 1, end, _BINS).astype(np.int64)
    edges = np.unique(np.concatenate([singles, wider[wider > singles[-1]], [end]]))
    bins = np.searchsorted(edges, profile.counts, side="right") - 1
    observed = np.bincount(bins, profile.symbols.astype(float), edges.size - 1).astype(float)
    if prior is None:
        return Histogram(edges, observed, None)

    # Atoms far below a cut explain only the first counts, where this ratio would be 0 / 0.
    theta = np.maximum(prior.atoms, ZERO)
    listed = np.exp(log_tail(theta, prior.min_count))
    weights = prior.weights / np.maximum(listed, 1e-250)
    shares = -np.diff(scipy.special.gammainc(edges[singles.size :, None], theta) @ weights)
    fitted = np.concatenate([np.exp(log_density(prior, singles)), np.maximum(shares, 0)])
    return Histogram(edges, observed, fitted * float(profile.symbols.sum()))


def gradient(profile: Profile, prior: Prior) -> tuple[Floats, Floats]:
    """Return D(theta) as far up as its ripples can be drawn: 30 units of sqrt(theta)."""
    start = 0.0 if prior.min_count <= 1 else max(np.sqrt(prior.min_count) - 10, 0.0)
    start = max(start, np.sqrt(profile.counts[0]) - 10)
    stop = min(start + 30, np.sqrt(profile.counts[-1]) + 1)
    theta = np.maximum(np.linspace(start, stop, _GRADIENT_POINTS) ** 2, ZERO)
    near = profile.counts <= (stop + 10) ** 2
    counts = profile.counts[near]
    scaled = np.exp(np.maximum(log_density(prior, counts) - log_peak(counts), -600))
    weights = profile.symbols[near] / float(profile.symbols.sum()) / scaled
    return theta, Kernel(counts, prior.min_count).at(theta).weigh(weights)
