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
    """What each n-gram has `kept` for itself, and what each context has `spare` to back off."""

    kept: Floats
    spare: Floats


def discounted(grams: Grams, counts: GramCounts, discounts: Discounts) -> Weights:
    """Return the adjusted counts less their discounts, and each context's sum of discounts."""
    taken = np.array([0, *discounts]).take(np.minimum(counts.adjusted, 3).astype(np.int64))
    return Weights(counts.adjusted - taken, sums(grams.context, taken, len(grams.history)))


def pruned(grams: Grams, weights: Weights, dropped: Mask) -> Weights:
    """Return the weights with those of the dropped n-grams made spare."""
    freed = weights.kept * dropped
    spare = weights.spare + sums(grams.context, freed, weights.spare.size)
    return Weights(weights.kept - freed, spare)


def interpolated(grams: Grams, weights: Weights, lower: Floats) -> tuple[Floats, Floats]:
    """Return each n-gram's probability, given its suffix's, and each context's back-off weight."""
    spare = np.where(weights.spare > 0, weights.spare, 1.0)  # An unseen context only backs off.
    total = sums(grams.context, weights.kept, spare.size) + spare
    probability = (weights.kept + spare.take(grams.context) * lower) / total.take(grams.context)
    return np.minimum(probability, 1.0), spare / total
