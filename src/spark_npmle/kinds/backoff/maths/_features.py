"""What calibration knows of an n-gram and of a context, all of it from the discounts alone."""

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
class Description:
    """One order's probabilities before calibration, and the features that it passes up."""

    probability: Floats
    of_grams: Features
    of_contexts: Features


@dataclass(frozen=True)
class Level:
    """One order, with the descriptions of itself, of the order below, and of the unigrams."""

    grams: Grams
    own: Description
    below: Description | None
    unigrams: Description | None

    def gram_features(self, rows: Ints | slice) -> Features:
        """Return the features of these n-grams, their contexts, suffixes and last words."""
        grams = self.grams
        parts = [self.own.of_grams[rows], self.own.of_contexts.take(grams.context[rows], axis=0)]
        if self.below is not None:
            parts.append(self.below.of_grams.take(grams.suffix[rows], axis=0))
        if self.unigrams is not None and grams.order > 2:
            parts.append(self.unigrams.of_grams.take(grams.word[rows], axis=0))
        return np.hstack(parts)

    def context_features(self, rows: Ints | slice) -> Features:
        """Return the features of these contexts, their parents, and their first and last words."""
        grams, parts = self.grams, [self.own.of_contexts[rows]]
        if self.unigrams is not None:
            parts.append(self.unigrams.of_grams.take(grams.history[rows, -1], axis=0))
        if self.unigrams is not None and self.below is not None and grams.order > 2:
            parts.append(self.unigrams.of_grams.take(grams.history[rows, 0], axis=0))
            parts.append(self.below.of_contexts.take(grams.parent[rows], axis=0))
        return np.hstack(parts)


def describe(grams: Grams, counts: GramCounts, weights: Weights, lower: Floats) -> Description:
    """Return an order's description, given the probability of each n-gram's suffix."""
    probability, _ = interpolated(grams, weights, lower)
    seen = counts.adjusted > 0
    raw, adjusted, spread = (np.maximum(each, 1, dtype=np.float32) for each in counts)
    log_lower, log_raw = _log(lower), np.log(raw)

    def over_followers(values: NDArray[Any]) -> Features:
        return sums(grams.context, values * seen, len(grams.history)).astype(np.float32)

    total = np.maximum(over_followers(counts.adjusted), 1)
    followers = np.maximum(over_followers(seen), 1)
    of_grams = [
        np.log(adjusted),
        1 / adjusted,
        log_raw,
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
        over_followers(adjusted == 1) / followers,
        _log(over_followers(counts.raw) / total + 1e-3),
        _log(over_followers(counts.spread) / total + 1e-3),
        over_followers(spread == 1) / followers,
        _log(over_followers(lower)),
        over_followers(log_lower) / followers,
    ]
    return Description(probability, _columns(of_grams), _columns(of_contexts))


def _log(values: NDArray[Any]) -> Features:
    logs: Features = np.log(np.maximum(values, 1e-20, dtype=np.float32))
    return logs


def _columns(features: list[Any]) -> Features:
    return np.ascontiguousarray(np.array(features, np.float32).T)
