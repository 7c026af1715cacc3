"""A profile on a grid in log(theta): a problem of a few hundred rows, whatever the counts.

Small counts keep a row each. Large ones, whose kernels are narrower than the grid, share bins
that are centred on its points.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats
from spark_npmle.core._poisson import log_peak, log_poisson
from spark_npmle.core._profile import Profile

# A count's kernel is 1/sqrt(y) wide in log(theta), so this spacing integrates it up to EXACT_UP_TO.
SPACING = 0.1
EXACT_UP_TO = 100

# The grid is even from this far below the least informative scale; further down it spreads out.
_MARGIN = 3.0
_SPREAD = 3.7


@dataclass(frozen=True)
class Binned:
    """A profile with its large counts in bins, a grid of Poisson means, and the kernel between."""

    # The grid in log(theta), the width that each point stands for, and where it starts to be even.
    points: Floats
    widths: Floats
    even_from: float
    # Row i holds the counts from edges[i] up to, and not including, edges[i + 1] or infinity.
    edges: Floats
    symbols: Floats
    # The probability of each row, at each point.
    kernel: Floats

    @property
    def exact(self) -> int:
        """The number of rows that hold a single count and not a range of counts."""
        return int(np.searchsorted(self.edges, EXACT_UP_TO, side="right"))


def binned(profile: Profile, cut: int) -> Binned:
    """Put the profile's large counts in bins, and compute each bin's probability on a grid.

    The grid is of Poisson means, in log(theta). `cut` is the least count that can be observed.
    """
    largest = float(profile.counts[-1])
    top = np.log(largest + 4 * np.sqrt(largest) + 4) + 0.3
    scale = cut or min(profile.tokens / profile.symbols.sum(), 1.0)
    even_from = float(np.log(scale) - _MARGIN)

    # Bins start half a count above the last exact one, and half a step below a point.
    border = np.log(max(EXACT_UP_TO + 1, cut) - 0.5)
    steps = np.arange((even_from - _SPREAD - border) // SPACING, (top - border) / SPACING)
    even = border + SPACING * (steps + 0.5)
    stretch = np.exp(even_from - even)
    points, widths = even - stretch * (stretch > 1e-3), SPACING * (1 + stretch * (stretch > 1e-3))
    theta = np.exp(points)

    singles = np.arange(cut, min(EXACT_UP_TO, np.exp(top)) // 1 + 1)
    starts = np.round(np.exp(border + SPACING * steps[steps >= 0]) + 0.5)
    if not starts.size or (singles.size and singles[-1] < EXACT_UP_TO):
        starts = singles[-1:] + 1
    if not singles.size:
        starts[0] = cut
    edges = np.concatenate([singles, starts])
    at_least = scipy.special.gammainc(starts[:, None], theta)
    of_singles = np.exp(log_poisson(singles[:, None], theta) + log_peak(singles)[:, None])
    kernel = np.vstack([of_singles, np.maximum(-np.diff(at_least, axis=0, append=0.0), 0.0)])
    kernel[kernel < 1e-100] = 0.0
    row = np.searchsorted(edges, profile.counts, side="right") - 1
    symbols = np.bincount(row, profile.symbols.astype(float), edges.size).astype(float)
    return Binned(points, widths, even_from, edges, symbols, kernel)
