"""Fitting the factors that make held-out tokens most likely, and applying them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import places_within, rising
from spark_npmle.core._network import Network, initial
from spark_npmle.kinds.backoff.maths._examples import GROUP, Examples, dealt
from spark_npmle.kinds.backoff.maths._features import Features, Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights
from spark_npmle.kinds.backoff.maths._likelihood import log_likelihood

# Adam takes a step for each batch of about this many tokens, and sees each token so many times.
BATCH = 512
PASSES = 5

# Its first step's length, from which they shrink evenly to nothing. With fewer tokens than
# _PLENTY the steps are shorter, so that less is learned of their accidents.
RATE = 0.02
_PLENTY = 100_000

# Half of this times the parameters' sum of squares is taken from the log-likelihood.
RIDGE = 1.0

# Adam's memory of the gradient and of its square.
_MEMORY = (0.9, 0.99)

# Features are decorrelated, except along directions with less variance than this.
_FLAT = 0.05

# So many batches show how the features vary.
_SOME = 40


@dataclass(frozen=True)
class Calibration:
    """One order's networks: for what n-grams keep, and for what contexts have spare."""

    of_grams: Network
    of_contexts: Network

    def apply(self, level: Level, weights: Weights) -> Weights:
        """Return the weights times their factors."""
        kept = weights.kept * self.of_grams.apply(level.gram_features, weights.kept.size)
        if level.grams.order == 1:
            return Weights(kept, weights.spare * kept.sum() / weights.kept.sum())
        factors = self.of_contexts.apply(level.context_features, weights.spare.size)
        return Weights(kept, weights.spare * factors)


@dataclass(frozen=True)
class HeldOut:
    """Some held-out tokens' weights, and each order's n-grams and contexts from the lowest up."""

    weights: Floats
    tables: list[Examples]


def calibrate(parts: Sequence[HeldOut], uniform: float) -> list[Calibration]:
    """Return each order's calibration. The parts' tables are used up.

    Under the unigrams, every word has the probability `uniform`.
    """
    random = np.random.default_rng(0)
    batches, scalings = _batched(parts, random)
    networks = _climbed(batches, uniform, random)
    fitted = [each.for_raw(*scaling) for each, scaling in zip(networks, scalings, strict=True)]
    return [Calibration(*fitted[at : at + 2]) for at in range(0, len(fitted), 2)]


def _batched(
    parts: Sequence[HeldOut], random: np.random.Generator
) -> tuple[list[HeldOut], list[tuple[Features, Features]]]:
    """Return the tokens in random batches with whitened features, and each table's scaling."""
    weights = np.concatenate([part.weights for part in parts])
    sizes = np.array([part.weights.size for part in parts])
    group, hands = np.cumsum(places_within(sizes) % GROUP == 0) - 1, -(-weights.size // BATCH)
    hand, place = random.permutation(group[-1] + 1)[group] % hands, np.empty_like(group)
    place[rising(hand)] = places_within(np.bincount(hand))
    shares = weights * hands / weights.sum()
    batches, scalings = [HeldOut(shares[hand == at], []) for at in range(hands)], []
    while parts[0].tables:
        each = dealt([part.tables.pop(0) for part in parts], np.cumsum(sizes) - sizes, hand, place)
        mean, scale = _scaling(np.concatenate([rows.features for rows in each[:_SOME]]))
        scalings.append((mean, scale))
        for batch, rows in zip(batches, each, strict=True):
            batch.tables.append(replace(rows, features=(rows.features - mean) @ scale))
    return batches, scalings


def _climbed(batches: list[HeldOut], uniform: float, random: np.random.Generator) -> list[Network]:
    """Return a network for each table, fitted by Adam."""
    starts = [initial(table.features.shape[1], random) for table in batches[0].tables]
    parameters = np.concatenate(starts)
    views = np.split(parameters, np.cumsum([start.size for start in starts])[:-1])
    networks = list(map(Network.of, views))
    tokens = sum(batch.weights.size for batch in batches)
    turns = np.concatenate([random.permutation(len(batches)) for _ in range(PASSES)])
    rate = RATE * min(tokens / _PLENTY, 1) ** 0.5
    first, second = np.zeros((2, parameters.size), np.float32)
    for step, turn in enumerate(turns, 1):
        _, gradient = log_likelihood(networks, batches[turn].tables, batches[turn].weights, uniform)
        gradient -= RIDGE / tokens * parameters
        first += (1 - _MEMORY[0]) * (gradient - first)
        second += (1 - _MEMORY[1]) * (gradient * gradient - second)
        length = rate * (1 - step / turns.size) * (1 - _MEMORY[1] ** step) ** 0.5
        parameters += length * first / (np.sqrt(second) + 1e-8)
    return networks


def _scaling(features: Features) -> tuple[Features, Features]:
    """Return the features' mean, and a matrix that whitens them and drops those that never vary."""
    some = features.astype(np.float64)
    mean = some.sum(axis=0) / max(len(some), 1)
    covariance = (some - mean).T @ (some - mean) / max(len(some), 1)
    deviation = np.sqrt(np.diag(covariance))
    scale = (deviation > 1e-4) / np.maximum(deviation, 0.1)
    variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
    whitening = scale[:, None] * (axes / np.sqrt(variances + _FLAT)) @ axes.T
    return mean.astype(np.float32), whitening.astype(np.float32)
