"""Every local maximum of the likelihood's gradient function D(theta), and so its supremum.

D is a sum of kernels of width 1/2 in u = sqrt(theta). On a panel of width 2 a polynomial through
24 Chebyshev nodes matches it to about 1e-12, so the kernel is evaluated once, at the nodes, and
the maxima are those of the polynomials. More than 1 away from every count, each kernel is convex,
and so is D: no maximum lies there, and no panel either.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from spark_npmle.core._arrays import Floats
from spark_npmle.core._poisson import ZERO
from spark_npmle.core.solver._kernel import Kernel

_PANEL_WIDTH = 2.0
_NODES = chebyshev.chebpts1(24)

# The slope's sign is read at these points, at most 0.025 apart in u. They overlap the next panel's
# a little, so that rounding cannot lose a maximum on the border.
_PROBES = chebyshev.chebpts2(128) * (1 + 1e-4)

_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1)).T


def _derivative_at_probes(order: int) -> Floats:
    """Return the matrix that gives a polynomial's Taylor coefficient of this order.

    It maps the polynomial's values at _NODES to that coefficient at each of _PROBES.
    """
    series = chebyshev.chebder(_TO_SERIES, order, axis=1)
    values: Floats = series @ chebyshev.chebvander(_PROBES, series.shape[1] - 1).T
    return values / math.factorial(order)


# Six terms of Taylor's series reach from one probe to the next with an error below 1e-12.
_TAYLOR = np.stack([_derivative_at_probes(order) for order in range(7)])
_TAYLOR_BY_PROBE = np.ascontiguousarray(_TAYLOR.transpose(2, 0, 1))


class PeakFinder:
    """Finds the local maxima of theta -> sum over y of weight(y) kernel(y; theta)."""

    def __init__(self, kernel: Kernel) -> None:
        """Evaluate the kernel once, at the nodes of intervals that cover every maximum."""
        low, high = _panels(kernel.roots, kernel.cut)
        self._middle, self._half = (high + low) / 2, (high - low) / 2
        nodes = self._middle[:, None] + self._half[:, None] * _NODES
        self._matrix = kernel.at(nodes.ravel() ** 2)
        self._starts_at_zero = bool(low[0] == 0)

    def __call__(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the rising places and the heights of the weighted kernel sum's local maxima.

        `weights` has a value for each count. The places are values of theta.
        """
        values = self._matrix.weigh(weights).reshape(-1, _NODES.size)
        slopes = values @ _TAYLOR[1]
        if self._starts_at_zero:
            slopes[0, 0] = abs(slopes[0, 1]) + ZERO  # A fall from u = 0 is a maximum too.
        panel, probe = np.nonzero((slopes[:, :-1] > 0) & (slopes[:, 1:] <= 0))

        taylor = np.einsum("pon,pn->op", _TAYLOR_BY_PROBE[probe], values[panel])
        width = _PROBES[probe + 1] - _PROBES[probe]
        before, after = slopes[panel, probe], slopes[panel, probe + 1]
        offset, height = _polynomial_maxima(taylor, width * before / (before - after), width)

        roots = self._middle[panel] + self._half[panel] * (_PROBES[probe] + offset)
        if self._starts_at_zero:
            roots[(panel == 0) & (probe == 0)] = 0.0
        order = np.argsort(roots)
        return np.maximum(roots[order] ** 2, ZERO), height[order]


def _polynomial_maxima(taylor: Floats, offset: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Return the place and height of each polynomial's maximum on [0, width], by Newton's method.

    `taylor` has a column of coefficients for each polynomial, and `offset` the first guesses.
    """
    order = np.arange(taylor.shape[0])[:, None]
    first = (taylor * order)[1:]
    second = (first * order[:-1])[1:]
    for _ in range(2):
        powers = offset**order
        slope, bend = (first * powers[:-1]).sum(axis=0), (second * powers[:-2]).sum(axis=0)
        offset = np.clip(offset - slope / np.where(bend < 0, bend, -np.inf), 0, width)
    return offset, (taylor * offset**order).sum(axis=0)


def _panels(roots: Floats, cut: int) -> tuple[Floats, Floats]:
    """Return the lower and upper ends of intervals that cover all the gradient's maxima.

    The ends are in sqrt(theta). `roots` holds the counts' square roots, and `cut` is the least
    count that can be observed.
    """
    index = np.unique(np.floor(np.concatenate([roots - 1, roots + 1]) / _PANEL_WIDTH))
    low = index[index >= 0] * _PANEL_WIDTH
    if not cut:
        return low, low + _PANEL_WIDTH
    # A truncated kernel reaches all the way down to theta = 0, but flattens as it leaves the cut,
    # so there each panel can be half as wide as its distance from the cut.
    edges = [np.floor(np.sqrt(cut) / _PANEL_WIDTH + 1) * _PANEL_WIDTH]
    low = low[low >= edges[0]]
    while edges[-1] > 0:
        width = max(_PANEL_WIDTH, (np.sqrt(cut) - edges[-1]) / 2)
        edges.append(max(edges[-1] - width, 0.0))
    edges.reverse()
    return np.concatenate([edges[:-1], low]), np.concatenate([edges[1:], low + _PANEL_WIDTH])
