"""Calibration: fitting factors on a model's weights that make held-out tokens most likely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import places_within, stable_order
from spark_npmle.core._network import Features, Network, fit_networks, whitening
from spark_npmle.kinds.backoff.maths._examples import GROUP, Examples, in_batches
from spark_npmle.kinds.backoff.maths._features import Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights
from spark_npmle.kinds.backoff.maths._likelihood import log_likelihood

# The fit takes a step for each batch of about this many tokens.
BATCH = 512

# The features' mean and covariance are measured on this many batches.
_WHITENING_BATCHES = 40


@dataclass(frozen=True)
class Calibration:
    """One order's two networks, which scale its n-grams' weights and its back-off weights."""

    of_grams: Network
    of_contexts: Network

    def apply(self, level: Level, weights: Weights) -> Weights:
        """Return one order's unnormalised probabilities, corrected by the two fitted networks.

        Each n-gram's discounted count and each context's back-off weight is multiplied by the
        factor that a network computes from its features. For unigrams, the back-off weight is
        instead scaled to keep its share of the total.
        """
        kept = weights.kept * self.of_grams.apply(level.gram_features, weights.kept.size)
        if level.grams.order == 1:
            return Weights(kept, weights.spare * kept.sum() / weights.kept.sum())
        factors = self.of_contexts.apply(level.context_features, weights.spare.size)
        return Weights(kept, weights.spare * factors)


@dataclass(frozen=True)
class HeldOut:
    """Some held-out tokens, with all that is needed to compute their probabilities.

    Attributes:
        weights: How much each token counts in the likelihood.
        tables: For each order from the lowest up, a table of n-grams and then one of contexts.
    """

    weights: Floats
    tables: list[Examples]


def calibrate(parts: Sequence[HeldOut], uniform: float) -> list[Calibration]:
    """Fit small networks that correct the smoothed counts so that held-out tokens are likeliest.

    Returns a pair for each order: one scales its n-grams' discounted counts, and the other its
    contexts' back-off weights.

    `uniform` is every word's probability in the distribution that the unigrams back off to. The
    parts' lists of tables are emptied, to save memory.
    """
    random = np.random.default_rng(0)
    batches, scalings = _whitened_batches(parts, random)

    def gradient(networks: Sequence[Network], batch: int) -> Features:
        """Return the gradient of one batch's mean log-likelihood in the networks' parameters."""
        return log_likelihood(networks, batches[batch].tables, batches[batch].weights, uniform)[1]

    widths = [table.features.shape[1] for table in batches[0].tables]
    tokens = sum(batch.weights.size for batch in batches)
    networks = fit_networks(widths, gradient, len(batches), tokens, random)
    fitted = [each.for_raw(*scaling) for each, scaling in zip(networks, scalings, strict=True)]
    return [Calibration(*fitted[at : at + 2]) for at in range(0, len(fitted), 2)]


def _whitened_batches(
    parts: Sequence[HeldOut], random: np.random.Generator
) -> tuple[list[HeldOut], list[tuple[Features, Features]]]:
    """Split the held-out tokens into random training batches, and whiten their features.

    Whitening centres, scales and decorrelates them. Neighbouring tokens stay in one batch, since
    they share sampled n-grams.

    Returns the batches, and the mean and matrix that whitened each table. The parts' lists of
    tables are emptied, to save memory.
    """
    weights = np.concatenate([part.weights for part in parts])
    sizes = np.array([part.weights.size for part in parts])
    group, count = np.cumsum(places_within(sizes) % GROUP == 0) - 1, -(-weights.size // BATCH)
    batch_of, place = random.permutation(group[-1] + 1)[group] % count, np.empty_like(group)
    place[stable_order(batch_of)] = places_within(np.bincount(batch_of))
    shares, starts = weights * count / weights.sum(), np.cumsum(sizes) - sizes
    batches, scalings = [HeldOut(shares[batch_of == at], []) for at in range(count)], []
    while parts[0].tables:
        each = in_batches([part.tables.pop(0) for part in parts], starts, batch_of, place)
        mean, scale = whitening(np.vstack([rows.features for rows in each[:_WHITENING_BATCHES]]))
        scalings.append((mean, scale))
        for batch, rows in zip(batches, each, strict=True):
            batch.tables.append(replace(rows, features=(rows.features - mean) @ scale))
    return batches, scalings
