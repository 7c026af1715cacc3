"""From n-grams' counts to a model's probabilities and back-off weights, an order at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import Mask, sums
from spark_npmle.kinds.backoff.maths._calibration import Calibration
from spark_npmle.kinds.backoff.maths._counts import GramCounts
from spark_npmle.kinds.backoff.maths._discounts import Discounts
from spark_npmle.kinds.backoff.maths._features import FeatureSet, Level, features_of
from spark_npmle.kinds.backoff.maths._interpolation import Weights, discounted, interpolated, pruned
from spark_npmle.kinds.backoff.maths._ngrams import Grams, unigrams
from spark_npmle.kinds.backoff.maths._words import START


@dataclass(frozen=True)
class Smoothing:
    """For each order from 1 up: its discounts, its threshold of pruning, and any calibration."""

    discounts: Sequence[Discounts]
    thresholds: Sequence[int]
    # The unigrams back off to a uniform distribution on at least so many words.
    alphabet_size: int = 0
    calibrations: Sequence[Calibration] = ()

    def uniform(self, listed: int) -> float:
        """Return a word's uniform probability if so many are listed. <s> is never predicted."""
        return 1 / max(listed - 1, self.alphabet_size)


@dataclass(frozen=True)
class Estimates:
    """One order of a model: the n-grams and contexts that it lists, and their numbers."""

    grams: Grams
    listed: Mask
    probability: Floats
    listed_contexts: Mask
    backoff: Floats


def unigram_level(counts: GramCounts, smoothing: Smoothing) -> tuple[Level, Weights]:
    """Return the single words' inputs to the calibration networks, and their discounted counts.

    With the counts comes the total that was discounted, which goes to a uniform distribution.
    """
    grams = unigrams(counts.raw.size)
    weights = discounted(grams, counts, smoothing.discounts[0])
    own = features_of(grams, counts, weights, _uniform(smoothing, counts.raw.size, grams))
    return Level(grams, own, None, None), weights


def higher_levels(
    orders: Sequence[Grams],
    counts: Sequence[GramCounts],
    smoothing: Smoothing,
    words: FeatureSet,
) -> Iterator[tuple[Level, Weights]]:
    """Yield, for each order from 2 up, a shard's calibration features and discounted counts.

    The features are the inputs of the networks that correct those counts. With the counts comes
    each context's back-off weight, the sum of its discounts. `words` holds the unigrams' features.
    """
    below = words
    for grams, counted in zip(orders, counts, strict=True):
        weights = discounted(grams, counted, smoothing.discounts[grams.order - 1])
        own = features_of(grams, counted, weights, below.probability.take(grams.suffix))
        yield Level(grams, own, below, words), weights
        below = own


def unigram_probabilities(counts: GramCounts, smoothing: Smoothing, listed: int) -> Floats:
    """Return each word's probability, when all but the first `listed` words are pruned.

    The counts are discounted, and corrected by the calibration if there is one. What the discounts
    and the pruned words give up is shared equally among the listed words, except <s>, and any
    further words of the alphabet.
    """
    level, weights = unigram_level(counts, smoothing)
    if smoothing.calibrations:
        weights = smoothing.calibrations[0].apply(level, weights)
    weights = pruned(level.grams, weights, level.grams.word >= listed)
    return interpolated(level.grams, weights, _uniform(smoothing, listed, level.grams))[0]


def higher_estimates(
    orders: Sequence[Grams],
    counts: Sequence[GramCounts],
    smoothing: Smoothing,
    probability: Floats,
    words: FeatureSet | None,
) -> Iterator[Estimates]:
    """Yield a shard's final probabilities and back-off weights, for each order from 2 up.

    Each result also marks the n-grams and contexts that the model lists after pruning.

    `probability` is each word's unigram probability. `words` holds the unigrams' features if the
    model is calibrated, and is otherwise None.
    """
    levels = words and higher_levels(orders, counts, smoothing, words)
    for grams, counted in zip(orders, counts, strict=True):
        at = grams.order - 1
        if levels:
            weights = smoothing.calibrations[at].apply(*next(levels))
        else:
            weights = discounted(grams, counted, smoothing.discounts[at])
        listed = (counted.adjusted > 0) & (counted.raw > smoothing.thresholds[at])
        if smoothing.thresholds[at]:
            weights = pruned(grams, weights, ~listed)
        probability, backoff = interpolated(grams, weights, probability.take(grams.suffix))
        followed = sums(grams.context, listed, backoff.size) > 0
        yield Estimates(grams, listed, probability, followed, backoff)


def _uniform(smoothing: Smoothing, listed: int, words: Grams) -> Floats:
    """Return each word's uniform probability, which is 0 for <s> and after the first `listed`."""
    return np.where((words.word < listed) & (words.word != START), smoothing.uniform(listed), 0.0)
