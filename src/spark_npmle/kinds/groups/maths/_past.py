"""What is known of each symbol of each group before some period: its decayed counts.

The population is treated as one more group, so the same code serves both levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import AnyInts, sums
from spark_npmle.core._network import Features
from spark_npmle.kinds.groups.maths._timeline import Timeline

# A count is split at these values into terms with weights of their own, which gives it discounts.
_SPLITS, _SPLITS_WITHOUT_TIME = (1,), (1, 2, 4)


@dataclass(frozen=True)
class PeriodCounts:
    """Counts with a row for each symbol of each group, and a cell for each period that has it.

    Attributes:
        starts: Each row's first cell, and then the number of cells.
        period: Each cell's period, rising within its row.
        series: One or more values for each cell. The first is the one that is discounted.
        target: The value of each cell that is to be predicted.
        group: Each row's group, rising from 0 with none left out.
        weight: For how many rows of its group each row stands, in a sample.
    """

    starts: Ints
    period: AnyInts
    series: Sequence[NDArray[Any]]
    target: NDArray[Any]
    group: Ints
    weight: Floats

    @property
    def first(self) -> AnyInts:
        """Each row's first period."""
        return self.period[self.starts[:-1]]

    def targets(self, period: int) -> Floats:
        """Return each row's value to be predicted in this period."""
        cells = np.flatnonzero(self.period == period)
        rows = np.searchsorted(self.starts, cells, side="right") - 1
        return sums(rows, self.target[cells], self.group.size)


@dataclass(frozen=True)
class Past:
    """The sums that a period is predicted from. Rows that begin later have zeros.

    Attributes:
        terms: For each row, blocks of `width` columns, one for each way to weigh the periods. The
            first `pieces` blocks add up to the first series. Then comes a block for each other
            series, and one for the row's first sighting.
        totals: The sums of `terms` in each group.
        group: Each row's group.
    """

    terms: Features
    totals: Features
    group: Ints
    width: int
    pieces: int

    def decayed(self, rows: Features) -> Features:
        """Return rows of `terms` or of `totals` with the first series whole, in its last block."""
        blocks = np.hsplit(rows[:, : self.pieces * self.width], self.pieces)
        result = rows[:, (self.pieces - 1) * self.width :] if self.width > 1 else rows
        result = result.copy()
        result[:, : self.width] = sum(blocks[1:], blocks[0])
        return result


def past_of(counts: PeriodCounts, timeline: Timeline, period: int) -> Past:
    """Return the decayed sums of the counts before this period."""
    weights, rows = timeline.weights(period), counts.group.size
    splits, width = _SPLITS_WITHOUT_TIME if timeline.is_dealt else _SPLITS, weights.shape[1]
    terms = np.empty((rows, (len(splits) + len(counts.series) + 1) * width), np.float32)
    blocks = np.hsplit(terms, terms.shape[1] // width)
    for block, values in zip(blocks[len(splits) : -1], counts.series, strict=True):
        cells = (values.astype(np.float32), counts.period, counts.starts)
        block[:] = scipy.sparse.csr_array(cells, (rows, timeline.size)) @ weights
    blocks[-1][:] = weights.take(counts.first, axis=0)
    rest = blocks[len(splits)]
    for block, size in zip(blocks, np.diff([0, *splits]).tolist(), strict=False):
        np.minimum(rest, size, out=block)
        rest -= block

    edges = np.append(0, np.cumsum(np.bincount(counts.group)))
    members = (counts.weight.astype(np.float32), np.arange(rows), edges)
    totals = scipy.sparse.csr_array(members, (edges.size - 1, rows)) @ terms
    return Past(terms, totals, counts.group, width, len(splits) + 1)


def chance_in_sample(tokens: Floats, size: float, rows: Any, all_tokens: Any) -> Floats:
    """Return each row's chance of being in a sample of about `size` to twice that many.

    All have the same chance, except that one with many `tokens` has more. `rows` and `all_tokens`
    are the totals of what is sampled.
    """
    result: Floats = np.minimum(size * np.maximum(1 / rows, tokens / all_tokens), 1)
    return result
