"""Each n-gram's raw count, adjusted count and spread."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._groups import sums
from spark_npmle.kinds.backoff.maths._ngrams import Grams
from spark_npmle.kinds.backoff.maths._words import START


class GramCounts(NamedTuple):
    """What is counted of the n-grams of one order. All are 0 for one that is held out."""

    raw: Floats
    # The number of distinct words before it; or at the top order and after <s>, the raw count.
    adjusted: Floats
    # The number of documents that hold it, or 0 if they are not told apart.
    spread: Floats


def count_grams(orders: Sequence[Grams], weights: Floats) -> list[GramCounts]:
    """Return the n-grams' raw counts, adjusted counts and spreads, at each order from 2 up.

    The adjusted count is Kneser-Ney's: the number of distinct words seen before the n-gram, or the
    raw count at the top order and after <s>. The spread is the number of documents that hold it.
    `weights` says how often each input record, an n-gram of the top order, occurs.
    """
    result: list[GramCounts] = []
    present, above = weights > 0, None
    for grams in reversed(orders):
        size = grams.word.size
        if above is None:
            raw = adjusted = sums(grams.of_record[: weights.size], weights, size)
        else:
            raw = sums(above.suffix, result[-1].raw, size)
            adjusted = sums(above.suffix, result[-1].raw > 0, size)
            adjusted = np.where((grams.history[:, 0] == START)[grams.context], raw, adjusted)
        if grams.order > 2:  # What has <s> twice is only a shorter n-gram, padded.
            adjusted = adjusted * (grams.history[:, 1] != START)[grams.context]
        spread = np.zeros(size)
        if grams.is_new is not None:
            spread = sums(grams.of_record, grams.is_new & present, size)
        result.append(GramCounts(raw, adjusted, spread))
        above = grams
    return result[::-1]
