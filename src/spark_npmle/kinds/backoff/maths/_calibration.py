"""Calibration: fitting factors on a model's weights that make held-out tokens most likely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import places_within, stable_order
from spark_npmle.core._network import (
    AlgebraicNetwork,
    Features,
    Network,
    Schedule,
    fit_networks,
    initial_parameters,
    whitening,
)
from spark_npmle.kinds.backoff.maths._examples import GROUP, Examples, in_batches
from spark_npmle.kinds.backoff.maths._features import Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights
from spark_npmle.kinds.backoff.maths._likelihood import log_likelihood

# The fit takes a step for each batch of about this many tokens.
BATCH = 1024

# The features' mean and covariance are measured on this many batches.
_WHITENING_BATCHES = 20

# The fit to the model's own held-out text.
OWN_TEXT = Schedule(passes=3, rate=0.05, ridge=1.0)

# The mean and the matrix that whiten one table's features.
_Scaling: TypeAlias = tuple[Features, Features]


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


def calibrate(
    parts: Sequence[HeldOut], sample: Sequence[HeldOut], uniform: float
) -> list[Calibration]:
    """Fit small networks that correct the smoothed counts so that held-out tokens are likeliest.

    Returns a pair for each order: one scales its n-grams' discounted counts, and the other its
    contexts' back-off weights.

    Args:
        parts: Tokens of the model's own text, or none.
        sample: Tokens of the text that it will meet, or none. The networks go on from what they
            learned of `parts`, and move away from that only as far as the sample shows cause.
        uniform: Every word's probability in the distribution that the unigrams back off to.
    """
    random, scalings = np.random.default_rng(0), list[_Scaling]()
    networks: list[Network] = []
    if parts:
        networks = _fitted(_whitened_batches(parts, scalings, random), uniform, random, OWN_TEXT)
    if sample:
        batches = _whitened_batches(sample, scalings, random)
        networks = networks or [Network.of(initial_parameters(m.size, random)) for m, _ in scalings]
        networks = _fitted(batches, uniform, random, _sample_schedule(batches), networks)
    fitted = [each.for_raw(*scaling) for each, scaling in zip(networks, scalings, strict=True)]
    return [Calibration(*fitted[at : at + 2]) for at in range(0, len(fitted), 2)]


def _sample_schedule(batches: Sequence[HeldOut]) -> Schedule:
    """Return how to fit a sample. A small one gets fewer steps and a stronger penalty.

    Otherwise the networks would learn its particular words, which other text does not repeat.
    """
    tokens = sum(batch.weights.size for batch in batches)
    steps = min(max(tokens // 50, 100), 400)
    return Schedule(max(steps // len(batches), 3), rate=0.1, ridge=max(60_000 / tokens, 8.0))


def _fitted(
    batches: Sequence[HeldOut],
    uniform: float,
    random: np.random.Generator,
    schedule: Schedule,
    start: Sequence[Network] = (),
) -> list[Network]:
    """Return a network for each of the batches' tables, fitted afresh or from a `start`."""

    def gradient(networks: Sequence[Network], batch: int) -> Features:
        """Return the gradient of one batch's mean log-likelihood in the networks' parameters."""
        return log_likelihood(networks, batches[batch].tables, batches[batch].weights, uniform)[1]

    widths = [table.features.shape[1] for table in batches[0].tables]
    tokens = sum(batch.weights.size for batch in batches)
    return fit_networks(
        widths,
        gradient,
        len(batches),
        tokens,
        random,
        schedule=schedule,
        start=start,
        family=AlgebraicNetwork,
    )


def _whitened_batches(
    parts: Sequence[HeldOut], scalings: list[_Scaling], random: np.random.Generator
) -> list[HeldOut]:
    """Split the held-out tokens into random training batches, and whiten their features.

    Whitening centres, scales and decorrelates them, by each table's entry in `scalings`. If that
    list is empty, it is filled from these tokens. Neighbouring tokens stay in one batch, since
    they share sampled n-grams. The parts' lists of tables are emptied, to save memory.
    """
    weights = np.concatenate([part.weights for part in parts])
    sizes = np.array([part.weights.size for part in parts])
    group, count = np.cumsum(places_within(sizes) % GROUP == 0) - 1, -(-weights.size // BATCH)
    batch_of, place = random.permutation(group[-1] + 1)[group] % count, np.empty_like(group)
    place[stable_order(batch_of)] = places_within(np.bincount(batch_of))
    shares, starts = weights * count / weights.sum(), np.cumsum(sizes) - sizes
    batches = [HeldOut(shares[batch_of == at], []) for at in range(count)]
    for table in range(len(parts[0].tables)):
        each = in_batches([part.tables.pop(0) for part in parts], starts, batch_of, place)
        if table == len(scalings):
            scalings.append(whitening(np.vstack([r.features for r in each[:_WHITENING_BATCHES]])))
        mean, scale = scalings[table]
        for batch, rows in zip(batches, each, strict=True):
            batch.tables.append(replace(rows, features=(rows.features - mean) @ scale))
    return batches
