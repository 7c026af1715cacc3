"""From discounted counts to probabilities, one order at a time."""

from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import Mask, sums
from spark_npmle.kinds.backoff.maths._counts import GramCounts
from spark_npmle.kinds.backoff.maths._discounts import Discounts
from spark_npmle.kinds.backoff.maths._ngrams import Grams


@dataclass(frozen=True)
class Weights:
    """One order's unnormalised probabilities.

    Attributes:
        kept: Each n-gram's own weight: its count after discounting.
        spare: Each context's weight for backing off to the order below.
    """

    kept: Floats
    spare: Floats


def discounted(grams: Grams, counts: GramCounts, discounts: Discounts) -> Weights:
    """Apply Kneser-Ney discounts: return each n-gram's remaining count, and each context's loss.

    The discount depends on whether the n-gram's adjusted count is 1, 2, or more. What a context's
    n-grams lose in all becomes its weight for backing off to the order below.
    """
    taken = np.array([0, *discounts]).take(np.minimum(counts.adjusted, 3).astype(np.int64))
    return Weights(counts.adjusted - taken, sums(grams.context, taken, len(grams.history)))


def pruned(grams: Grams, weights: Weights, dropped: Mask) -> Weights:
    """Move the discounted count of each `dropped` n-gram to its context's back-off weight.

    Returns the new counts and back-off weights, in which each context's total is unchanged.
    """
    freed = weights.kept * dropped
    spare = weights.spare + sums(grams.context, freed, weights.spare.size)
    return Weights(weights.kept - freed, spare)


def interpolated(grams: Grams, weights: Weights, lower: Floats) -> tuple[Floats, Floats]:
    """Return each n-gram's interpolated probability, and each context's back-off weight.

    `lower` is the probability of each n-gram's suffix, one order down.
    """
    spare = np.where(weights.spare > 0, weights.spare, 1.0)  # An unseen context only backs off.
    total = sums(grams.context, weights.kept, spare.size) + spare
    probability = (weights.kept + spare.take(grams.context) * lower) / total.take(grams.context)
    return np.minimum(probability, 1.0), spare / total
