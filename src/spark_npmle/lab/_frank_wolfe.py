"""The paper's own solver, as a reference: fully corrective Frank-Wolfe on an even grid."""

import numpy as np
import scipy

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile

# The grid has ten points for each unit of the largest count, so the paper stops here too.
MAX_COUNT = 20_000

_TINY = 1e-300


def frank_wolfe(profile: Profile, tolerance: float = 1e-6, max_steps: int = 2000) -> Prior:
    """Return the NPMLE prior of a closed alphabet by the paper's solver, Frank-Wolfe on a grid.

    Each step adds one atom and refits all the weights.

    Args:
        profile: How many symbols have each count, including 0. Counts may go up to 20,000.
        tolerance: Stop once the likelihood's gradient is at most 1 + this on the whole grid.
        max_steps: Stop after this many steps in any case.
    """
    counts, shares = profile.counts, profile.symbols / profile.symbols.sum()
    if counts[-1] > MAX_COUNT:
        raise InputError(f"The grid solver takes counts up to {MAX_COUNT:,}, not {counts[-1]:,}.")
    grid = np.linspace(counts[0], counts[-1], max(10 * int(counts[-1]), 1))
    kernel = scipy.stats.poisson.pmf(counts[:, None], grid)

    # Any start will do, but one that explains every count keeps the likelihood finite.
    _, lasts = np.unique(np.sqrt(counts[::-1]) // 2, return_index=True)
    support = np.unique(kernel[::-1][lasts].argmax(axis=1))
    weights = np.full(support.size, 1 / support.size)
    for _ in range(max_steps):
        weights = _refit_weights(kernel[:, support], shares, weights)
        support, weights = support[weights > 0], weights[weights > 0]
        gradient = (shares / (kernel[:, support] @ weights)) @ kernel
        if gradient.max() <= 1 + tolerance:
            break
        if gradient.argmax() not in support:
            support, weights = np.append(support, gradient.argmax()), np.append(weights, 0.0)
    order = np.argsort(support)
    kept = order[weights[order] > 0]
    return Prior(grid[support[kept]], weights[kept], 0, profile.tokens)


def _refit_weights(kernel: Floats, shares: Floats, weights: Floats) -> Floats:
    """Return the mixture weights of greatest likelihood for fixed atoms, starting from `weights`.

    `kernel` is each count's probability at each atom, and `shares` each count's share of the
    symbols. It takes Newton steps, each a non-negative least squares.
    """

    def likelihood(weights: Floats) -> float:
        """Return the mean log-likelihood of a symbol's count under these mixture weights."""
        return float(shares @ np.log(kernel @ weights + _TINY))

    for _ in range(100):
        ratios = kernel / (kernel @ weights)[:, None]
        if (shares @ ratios).max() <= 1 + 1e-9:
            break
        # With weights that sum to 1, Newton's model is |sqrt(shares) (ratios - 2) weights|^2.
        rows = np.vstack([np.sqrt(shares)[:, None] * (ratios - 2), np.ones(weights.size)])
        target, _ = scipy.optimize.nnls(rows, np.eye(len(rows))[-1], maxiter=50 * weights.size)
        steps = (
            weights + (target / target.sum() - weights) / 2**halvings for halvings in range(30)
        )
        better = next((step for step in steps if likelihood(step) > likelihood(weights)), None)
        if better is None:
            break
        weights = better
    return weights
