"""The features of n-grams and contexts that calibration uses, from the uncalibrated model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import sums
from spark_npmle.core._network import Features
from spark_npmle.kinds.backoff.maths._counts import GramCounts
from spark_npmle.kinds.backoff.maths._interpolation import Weights, interpolated
from spark_npmle.kinds.backoff.maths._ngrams import Grams
from spark_npmle.kinds.backoff.maths._words import END, START


@dataclass(frozen=True)
class FeatureSet:
    """One order's uncalibrated probabilities, and the features of its n-grams and contexts."""

    probability: Floats
    of_grams: Features
    of_contexts: Features


@dataclass(frozen=True)
class Level:
    """One order's n-grams, with their own features, the next lower order's and the unigrams'."""

    grams: Grams
    own: FeatureSet
    below: FeatureSet | None
    unigrams: FeatureSet | None

    def gram_features(self, rows: Ints | slice) -> Features:
        """Return the input of the network that corrects n-grams' counts, a row for each in `rows`.

        It joins the features of the n-gram, its context, its suffix (the n-gram without its first
        word) and its last word. Orders 1 and 2 leave out the parts that they lack or would repeat.
        """
        grams = self.grams
        parts = [self.own.of_grams[rows]]
        # The unigrams' one context would only tell the fit which part of the text is held out.
        if self.below is not None:
            parts.append(self.own.of_contexts.take(grams.context[rows], axis=0))
            parts.append(self.below.of_grams.take(grams.suffix[rows], axis=0))
        if self.unigrams is not None and grams.order > 2:
            parts.append(self.unigrams.of_grams.take(grams.word[rows], axis=0))
        return np.hstack(parts)

    def context_features(self, rows: Ints | slice) -> Features:
        """Return the input of the network that corrects back-off weights, a row for each context.

        `rows` selects the contexts. A row joins the features of the context, its last and first
        words, and the shorter context that it backs off to. Orders 1 and 2 leave out the parts that
        they lack or would repeat.
        """
        grams, parts = self.grams, [self.own.of_contexts[rows]]
        if self.unigrams is not None:
            parts.append(self.unigrams.of_grams.take(grams.history[rows, -1], axis=0))
        if self.unigrams is not None and self.below is not None and grams.order > 2:
            parts.append(self.unigrams.of_grams.take(grams.history[rows, 0], axis=0))
            parts.append(self.below.of_contexts.take(grams.parent[rows], axis=0))
        return np.hstack(parts)


def features_of(grams: Grams, counts: GramCounts, weights: Weights, lower: Floats) -> FeatureSet:
    """Return one order's uncalibrated probabilities, and its n-grams' and contexts' features.

    The features are the calibration networks' inputs: logarithms and ratios of counts, of numbers
    of documents, and of probabilities. `weights` holds the discounted counts, and `lower` is the
    probability of each n-gram without its first word, one order down.
    """
    probability, _ = interpolated(grams, weights, lower)
    seen = counts.adjusted > 0
    context = np.where(seen, grams.context, len(grams.history))  # The unseen are summed apart.
    raw, adjusted, spread = (np.maximum(each, 1, dtype=np.float32) for each in counts)
    log_lower, log_adjusted = _log(lower), np.log(adjusted)

    def sum_by_context(values: NDArray[Any]) -> Features:
        """Return, for each context, the sum of the values over its n-grams that were seen."""
        return sums(context, values, len(grams.history) + 1)[:-1].astype(np.float32)

    total = np.maximum(sum_by_context(counts.adjusted), 1)
    followers = np.maximum(sum_by_context(seen), 1)
    of_grams = [
        log_adjusted,
        1 / adjusted,
        np.log(raw),
        np.log(spread),
        1 / spread,
        log_lower,
        _log(probability),
        (grams.word == END) | (grams.word == START),
    ]
    of_contexts = [
        np.log(total),
        1 / total,
        np.log(followers),
        sum_by_context(adjusted == 1) / followers,
        _log(sum_by_context(counts.raw) / total + 1e-3),
        _log(sum_by_context(counts.spread) / total + 1e-3),
        sum_by_context(spread == 1) / followers,
        _log(sum_by_context(lower)),
        sum_by_context(log_lower) / followers,
        sum_by_context(adjusted * log_lower) / total,
        sum_by_context(adjusted * log_adjusted) / total,
    ]
    return FeatureSet(probability, _columns(of_grams), _columns(of_contexts))


def _log(values: NDArray[Any]) -> Features:
    """Return the values' logarithms as float32, raising zeros to 1e-20 first."""
    logs: Features = np.log(np.maximum(values, 1e-20, dtype=np.float32))
    return logs


def _columns(features: list[Any]) -> Features:
    """Return a float32 matrix that has these arrays as its columns."""
    matrix = np.empty((len(features[0]), len(features)), np.float32)
    for column, values in enumerate(features):
        matrix[:, column] = values
    return matrix
