"""Condensing a profile: a few weighted rows that stand for many close ones.

The solver only ever sums smooth functions of the count, weighted by the numbers of symbols. Around
a count of a million, 2,000 counts lie within 1 of each other in sqrt(count), and Gaussian
quadrature gives nearly the same sums from ten. Those ten counts are not whole numbers.
"""

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import ZERO
from spark_npmle.core.solver._tolerances import CONDENSED_ROWS, KERNEL_REACH


def condense(counts: Floats, weights: Floats, cut: int) -> tuple[Floats, Floats]:
    """Return fewer rising counts and positive weights, with the same sums of smooth functions.

    Each crowded stretch of length 1 in sqrt(count) gets CONDENSED_ROWS rows, which give the same
    weighted sum for any polynomial of degree below twice that number. Other rows are kept, and so
    are those near `cut`, the least count that can be observed: a truncated kernel is steep there.
    """
    stretch = np.floor(np.sqrt(counts))
    starts = np.flatnonzero(np.diff(stretch, prepend=-1))
    sizes = np.diff(starts, append=counts.size)
    crowded = (sizes > CONDENSED_ROWS) & (stretch[starts] > np.sqrt(cut) + KERNEL_REACH)
    if not crowded.any():
        return counts, weights
    replaced = np.repeat(crowded, sizes)
    nodes, node_weights = _gauss_rules(counts[replaced], weights[replaced], sizes[crowded])
    counts = np.concatenate([counts[~replaced], nodes[node_weights > 0]])
    weights = np.concatenate([weights[~replaced], node_weights[node_weights > 0]])
    order = np.argsort(counts, kind="stable")
    return counts[order], weights[order]


def _gauss_rules(counts: Floats, weights: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    """Return the nodes and weights of Gaussian quadrature, in one row for each group of counts.

    The groups follow one another, and `sizes` has the number of counts in each. This is Golub and
    Welsch's method: Lanczos's recurrence gives a tridiagonal matrix, whose eigenvalues are the
    nodes.
    """
    starts = np.cumsum(sizes) - sizes
    first, last = counts[starts], counts[starts + sizes - 1]
    offsets = counts - np.repeat(first, sizes)
    totals = np.add.reduceat(weights, starts)

    tridiagonal = np.zeros((sizes.size, CONDENSED_ROWS, CONDENSED_ROWS))
    vector, previous = np.sqrt(weights / np.repeat(totals, sizes)), np.zeros_like(weights)
    for degree in range(CONDENSED_ROWS):
        residual = offsets * vector - previous
        diagonal = np.add.reduceat(residual * vector, starts)
        tridiagonal[:, degree, degree] = diagonal
        if degree + 1 < CONDENSED_ROWS:
            residual -= np.repeat(diagonal, sizes) * vector
            norm = np.maximum(np.sqrt(np.add.reduceat(residual * residual, starts)), ZERO)
            tridiagonal[:, degree + 1, degree] = norm
            norms = np.repeat(norm, sizes)
            vector, previous = residual / norms, vector * norms

    values, vectors = np.linalg.eigh(tridiagonal, UPLO="L")
    nodes = np.clip(first[:, None] + values, first[:, None], last[:, None])
    return nodes, totals[:, None] * vectors[:, 0] ** 2
