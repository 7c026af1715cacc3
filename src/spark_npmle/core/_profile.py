"""The profile: how many symbols have each count."""

from __future__ import annotations

import operator
from collections.abc import Mapping, ValuesView
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints

# Past this a float64 cannot place an atom finely enough to certify the fit.
MAX_COUNT = 10**15
MAX_INT64 = 2**63 - 1


class Profile:
    """How many symbols have each count: all that any method sees of the data.

    Rows are sorted by count, rows with the same count are summed, and empty rows are dropped.

    >>> Profile.from_counts([3, 1, 1, 0, 0])
    Profile(counts=[0, 1, 3], symbols=[2, 2, 1])

    Args:
        counts: Whole numbers from 0 to 1e15. A count of 0 makes the alphabet closed.
        symbols: The number of symbols that have each of those counts.
    """

    __slots__ = ("_counts", "_symbols", "_tokens")

    def __init__(self, counts: ArrayLike, symbols: ArrayLike) -> None:
        """Check, sort and merge the rows, or raise InputError. The class lists the arguments."""
        counts = whole_numbers(counts, "counts", MAX_COUNT)
        symbols = whole_numbers(symbols, "numbers of symbols", MAX_INT64)
        if counts.ndim != 1 or counts.shape != symbols.shape:
            raise InputError(
                "counts and symbols must be flat sequences of one length, "
                f"but their shapes are {counts.shape} and {symbols.shape}."
            )
        # Python's integers, because int64 would wrap around in silence.
        self._tokens: int = sum(map(operator.mul, counts.tolist(), symbols.tolist()))
        if max(self._tokens, sum(symbols.tolist())) > MAX_INT64:
            raise InputError(f"The profile holds more than {MAX_INT64:,} tokens or symbols.")
        self._counts, row = np.unique(counts[symbols > 0], return_inverse=True)
        self._symbols = np.zeros_like(self._counts)
        np.add.at(self._symbols, row, symbols[symbols > 0])
        self._counts.flags.writeable = self._symbols.flags.writeable = False

    @classmethod
    def from_counts(cls, counts: ArrayLike | Mapping[Any, int] | ValuesView[int]) -> Profile:
        """Return the profile of the given counts, one for each symbol.

        Args:
            counts: A flat sequence of counts, or a mapping from symbol to count such as a Counter,
                or its values. A count of 0 makes the alphabet closed.
        """
        if isinstance(counts, Mapping):
            counts = counts.values()
        if isinstance(counts, ValuesView):
            counts = list(counts)
        each = whole_numbers(counts, "counts", MAX_COUNT)
        if each.ndim != 1:
            raise InputError(f"counts must be a flat sequence, but its shape is {each.shape}.")
        return cls(*np.unique(each, return_counts=True))

    @property
    def counts(self) -> Ints:
        """The distinct counts, rising."""
        return self._counts

    @property
    def symbols(self) -> Ints:
        """The number of symbols that have each count."""
        return self._symbols

    @property
    def tokens(self) -> int:
        """The sum of all symbols' counts."""
        return self._tokens

    @property
    def symbols_seen(self) -> int:
        """The number of symbols with a count above zero."""
        return int(self._symbols[self._counts > 0].sum())

    def symbols_with(self, counts: ArrayLike) -> Ints:
        """Return the number of symbols that have each of the given counts.

        Args:
            counts: One count, or an array of them. A count that no symbol has gives 0.
        """
        wanted = np.asarray(counts)
        if not self._counts.size:
            return np.zeros(wanted.shape, np.int64)
        row = np.minimum(np.searchsorted(self._counts, wanted), self._counts.size - 1)
        return np.where(self._counts[row] == wanted, self._symbols[row], 0)

    def __eq__(self, other: object) -> bool:
        """Return whether the other is a profile with the same rows."""
        return (
            isinstance(other, Profile)
            and np.array_equal(self._counts, other._counts)
            and np.array_equal(self._symbols, other._symbols)
        )

    def __hash__(self) -> int:
        """Return a hash of the rows."""
        return hash((self._counts.tobytes(), self._symbols.tobytes()))

    def __repr__(self) -> str:
        """Return the rows as text, or only the size if there are more than 12."""
        if self._counts.size > 12:
            return f"<Profile of {self._counts.size:,} rows and {self._tokens:,} tokens>"
        return f"Profile(counts={self._counts.tolist()}, symbols={self._symbols.tolist()})"


def whole_numbers(values: ArrayLike, what: str, limit: int) -> Ints:
    """Return the values as int64, or raise InputError unless all are whole and 0 to `limit`.

    `what` names the values in the message.
    """
    array = np.asarray(values)
    huge = array.dtype.kind == "O" and all(isinstance(value, int) for value in array.flat)
    if array.dtype.kind not in "iuf" and not (huge and array.size):
        raise InputError(f"The {what} must be a sequence of numbers, not {values!r:.60}.")
    wrong = ~((array >= 0) & (array <= limit))
    if array.dtype.kind == "f":
        wrong |= (array != np.floor(array)) | (array >= 2.0**63)
    if wrong.any():
        raise InputError(
            f"The {what} must be whole numbers from 0 to {limit:,}, but one is {array[wrong][0]}."
        )
    return array.astype(np.int64)
