"""The log-likelihood of held-out tokens under each order's networks, and its gradient."""

from collections.abc import Sequence

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import sums
from spark_npmle.core._network import Features, Network
from spark_npmle.kinds.backoff.maths._examples import DRAWS, Examples


def log_likelihood(
    networks: Sequence[Network], tables: Sequence[Examples], shares: Floats, uniform: float
) -> tuple[float, Features]:
    """Return the held-out tokens' weighted log-likelihood, and its gradient in the networks.

    Args:
        networks: Two for each order, from the lowest up: of its n-grams, and of its contexts.
        tables: The examples for each of those networks.
        shares: Each token's weight in the sum.
        uniform: Every word's probability in the distribution that the unigrams back off to.
    """
    scaled = [_Scaled(*pair) for pair in zip(networks, tables, strict=True)]
    probability = np.full(shares.size, uniform)
    steps: list[_Interpolation] = []
    for grams, contexts in zip(scaled[::2], scaled[1::2], strict=True):
        steps.append(_Interpolation(grams, contexts, probability, is_lowest=not steps))
        probability = steps[-1].probability
    slopes, gradients = shares / probability, []
    for step in reversed(steps):
        slopes, gradient = step.backward(slopes)
        gradients.append(gradient)
    return float(shares @ np.log(probability)), np.concatenate(gradients[::-1])


class _Scaled:
    """Examples' weights, multiplied by the factors that a network gives them."""

    def __init__(self, network: Network, rows: Examples) -> None:
        """Run the network on the examples, and keep its hidden layer for the gradient."""
        self._network, self.rows, self._units = network, rows, network.units(rows.features)
        self.weights = rows.weight * network.factors(self._units)

    def gradient(self, by_weights: Floats) -> Features:
        """Return the gradient in the network's parameters, from that in the scaled weights."""
        return self._network.gradient(self.rows.features, self._units, by_weights * self.weights)


class _Interpolation:
    """One order's interpolation of held-out tokens' probabilities, and its back-propagation.

    Tokens whose context this order lacks keep their lower probability.

    The unigrams are one pool. Their back-off weight is held as the discounts gave it: to raise the
    unknown word by it, the fit would have to raise every rare word as much.
    """

    def __init__(self, grams: _Scaled, contexts: _Scaled, lower: Floats, is_lowest: bool) -> None:
        """Compute each token's `probability` at this order, from `lower`, that one order down."""
        self._grams, self._contexts = grams, contexts
        self._tokens, rows = contexts.rows.token, grams.rows
        self._lower, mass = lower[self._tokens], 1 - contexts.rows.weight
        self._pool = (np.cumsum(contexts.rows.leads) - 1) * (not is_lowest)
        self._sizes = np.bincount(self._pool)[self._pool]

        # A token's own n-gram counts in the sum as at least one draw. Otherwise the fit could
        # raise those that are seldom drawn, at no cost that it would see.
        own = self._token_sums(grams.weights * rows.leads)
        before = self._token_sums(rows.weight * rows.leads)
        extra = np.maximum(mass / np.maximum(self._sizes, DRAWS) - before, 0) * (before > 0)
        self._share = mass / (mass + extra)
        self._own_share = self._share * extra / np.maximum(before, 1e-300)
        pooled = self._pool_means(self._token_sums(grams.weights))
        kept = self._share * pooled + self._own_share * own

        self._odds = contexts.rows.weight / mass if is_lowest else None
        self._spare = contexts.weights if self._odds is None else self._odds * kept
        self._total = kept + self._spare
        self.probability = lower.copy()
        self.probability[self._tokens] = (own + self._spare * self._lower) / self._total

    def backward(self, slopes: Floats) -> tuple[Floats, Features]:
        """Back-propagate the derivatives in this order's probabilities.

        Returns the derivatives in the lower order's probabilities, and the gradient in the
        parameters of this order's two networks.
        """
        tokens, rows = self._tokens, self._grams.rows
        by_top = slopes[tokens] / self._total
        by_kept = -by_top * self.probability[tokens]
        by_spare = by_top * self._lower + by_kept
        if self._odds is not None:
            by_kept, by_spare = by_kept + self._odds * by_spare, np.zeros_like(by_spare)
        by_own, by_any = np.zeros((2, slopes.size))
        by_own[tokens] = by_top + self._own_share * by_kept
        by_any[tokens] = self._pool_means(self._share * by_kept)
        gradients = [
            self._grams.gradient(by_any[rows.token] + by_own[rows.token] * rows.leads),
            self._contexts.gradient(by_spare),
        ]
        by_lower = slopes.copy()
        by_lower[tokens] = by_top * self._spare
        return by_lower, np.concatenate(gradients)

    def _token_sums(self, values: Floats) -> Floats:
        """Return, for each token, the sum of the values over its rows of n-grams."""
        size = self._tokens.max(initial=0) + 1
        return sums(self._grams.rows.token, values, size)[self._tokens]

    def _pool_means(self, values: Floats) -> Floats:
        """Return, for each token, the mean of the values over the tokens that share its draws."""
        return sums(self._pool, values, 0)[self._pool] / self._sizes
