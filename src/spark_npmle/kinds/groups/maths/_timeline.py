"""The periods of a log in order, and how much each weighs when a later one is predicted."""

from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._network import Features

# In periods. The fit mixes them, which forgets more gently than any one would.
HALF_LIVES = (0.4, 1.5, 5.0, 20.0, np.inf)

# Like periods, such as earlier Mondays, have a half-life of this many cycles.
_CYCLES = 3

# A smaller weight is zero, since the processor is slow with numbers that nearly underflow.
_LEAST_WEIGHT = 1e-12

# A log of one period is dealt at random into parts of these sizes, which stand in for periods.
PARTS = (0.7, 0.1, 0.1, 0.1)

# However long a gap is, it ages what came before by no more than this many periods.
_LONGEST_STEP = 10

# Periods at either end are strays if they hold less than this share of a usual period's tokens, and
# a gap cuts them off that is this many times the usual one. At the start, where they do no harm, it
# must also be longer than all the rest of the log.
_STRAY_GAP, _STRAY_SHARE = 10, 0.1


@dataclass(frozen=True)
class Timeline:
    """The periods that have events. Elsewhere a period is its place in this list.

    Attributes:
        numbers: Each period's number in the calendar, rising.
        tokens: How many it holds.
        cycle: After how many periods the calendar repeats, such as 7 for days; or 0.
    """

    numbers: Ints
    tokens: Floats
    cycle: int

    @property
    def is_dealt(self) -> bool:
        """Whether there is one period, whose events are dealt into PARTS to learn from."""
        return self.numbers.size == 1

    @property
    def size(self) -> int:
        """How many periods, or parts of the only one, there are."""
        return len(PARTS) if self.is_dealt else self.numbers.size

    def places(self, numbers: Ints) -> Ints:
        """Return the place of each of these periods. A stray gets that of the nearer end."""
        return np.minimum(np.searchsorted(self.numbers, numbers), self.numbers.size - 1)

    def weights(self, period: int) -> Features:
        """Return how much each period weighs in predicting this one, which may be the next.

        There is a row for each period, with zeros from `period` on, and a column for each of the
        HALF_LIVES. If the log is long enough, one more weighs only like periods of the cycle.
        A gap counts for its logarithm, so an outage does not erase what came before it.
        """
        if self.is_dealt:
            return (np.arange(self.size) < period).astype(np.float32)[:, None]
        steps = np.minimum(1 + np.log2(np.diff(self.numbers)), _LONGEST_STEP)
        clock = np.append(0, np.cumsum(steps))[:period]
        ages = clock[-1] - clock
        columns = [np.exp2(-ages / half_life) for half_life in HALF_LIVES]
        if self.cycle and self.size > self.cycle + 2:
            is_like = (self._number(period) - self.numbers[:period]) % self.cycle == 0
            columns.append(is_like * np.exp2(-ages / (_CYCLES * self.cycle)))
        result = np.zeros((self.size, len(columns)), np.float32)
        result[:period] = np.column_stack(columns)
        result[result < _LEAST_WEIGHT] = 0
        return result

    def _number(self, period: int) -> int:
        """Return a period's number. After a log of working days, the next one is a Monday."""
        if period < self.size:
            return int(self.numbers[period])
        return int(
            self.numbers[-1] + 1 + ((self.numbers - self.numbers[-1] - 1) % self.cycle).min()
        )


def without_strays(numbers: Ints, tokens: Floats) -> slice:
    """Return which of these rising periods remain without a few events far from all the others.

    >>> without_strays(np.array([0, 900, 901, 902, 99999]), np.array([1, 50, 60, 70, 2]))
    slice(1, 4, None)
    """
    few = max(_STRAY_SHARE * float(tokens @ tokens) / tokens.sum(), 1)
    start = int(np.searchsorted(np.cumsum(tokens), few, side="right"))
    end = numbers.size - 1 - int(np.searchsorted(np.cumsum(tokens[::-1]), few, side="right"))
    if start > end:
        return slice(0, numbers.size)
    gaps = np.diff(numbers)
    far = _STRAY_GAP * (np.median(gaps[start:end]) if end > start else 1)
    before = np.flatnonzero(gaps[:start] > max(far, numbers[end] - numbers[start]))
    after = np.flatnonzero(gaps[end:] > far) + end
    return slice(int(before.max(initial=-1)) + 1, int(after.min(initial=gaps.size)) + 1)


def ends_after_gap(numbers: Ints) -> bool:
    """Say whether the last of these rising periods stands alone, far after all the others."""
    gaps = np.diff(numbers)
    return bool(
        gaps.size and gaps[-1] > _STRAY_GAP * (np.median(gaps[:-1]) if gaps.size > 1 else 1)
    )
