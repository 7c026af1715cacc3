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

    The networks scale the model's discounted counts and back-off weights. Each context's total is
    estimated from a sample of its n-grams, so the result is an estimate too.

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
        """Multiply each example's weight by the factor that the network gives its features.

        An example is an n-gram or a context, and its weight is its unnormalised probability. The
        products become `weights`, and the hidden layer is kept for the gradient.
        """
        self._network, self.rows, self._units = network, rows, network.units(rows.features)
        self.weights = rows.weight * network.factors(self._units)

    def gradient(self, by_weights: Floats) -> Features:
        """Return an objective's gradient in the network's parameters, by back-propagation.

        `by_weights` is its derivative in each example's weight, as the network has scaled it.
        """
        return self._network.gradient(self.rows.features, self._units, by_weights * self.weights)


class _Interpolation:
    """One order's interpolation of held-out tokens' probabilities, and its back-propagation.

    A token whose context this order lacks keeps its probability from the order below.

    At the lowest order all tokens share one sample of words. The back-off weight there is held as
    the discounts gave it: to raise the unknown word by it, the fit would have to raise every rare
    word as much.
    """

    def __init__(self, grams: _Scaled, contexts: _Scaled, lower: Floats, is_lowest: bool) -> None:
        """Compute each held-out token's interpolated `probability` at one n-gram order.

        It is (its n-gram's weight + its context's back-off weight * `lower`) / the context's total
        weight, where `lower` is its probability one order down. The total is not summed exactly: it
        is estimated from sampled n-grams, which neighbouring tokens with the same context share.

        `grams` and `contexts` hold the weights, as the networks scaled them. `is_lowest` marks the
        unigrams, where all tokens share one sample and the back-off weight keeps a fixed share of
        the total. The intermediate values are stored for `backward`.
        """
        self._grams, self._contexts, self._size = grams, contexts, lower.size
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
        """Back-propagate an objective's derivatives through one order's interpolation.

        `slopes` is its derivative in each token's probability at this order. Returns its
        derivatives in the probabilities one order down, and its gradient in the parameters of this
        order's two networks, which scale the n-grams' and the contexts' weights.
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
        """Add up `values`, one for each row of n-grams, by the held-out token that owns the row.

        A token's rows are its own n-gram and those sampled from its context. The result has a sum
        for each token whose context this order has.
        """
        return sums(self._grams.rows.token, values, self._size).take(self._tokens)

    def _pool_means(self, values: Floats) -> Floats:
        """Replace each token's value by the mean of the values in its pool.

        A pool is a run of neighbouring held-out tokens with the same context, which share one
        random sample of that context's n-grams. At the lowest order all tokens are one pool.
        """
        return sums(self._pool, values, 0)[self._pool] / self._sizes
