"""Grouping rows of whole numbers, which is where most of a language model's time goes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints

Whole = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Groups:
    """The distinct pairs among some rows, numbered in rising order."""

    of_row: Ints
    first_row: Ints
    # The rows by group, and within a group in their own order; and which of those begin a group.
    rows: Ints
    begins: Mask


def grouped(major: Whole, minor: Whole | None = None) -> Groups:
    """Return the groups of rows that agree on one or two columns of 31-bit natural numbers."""
    keys = np.subtract(major, major.min() if major.size else 0, dtype=np.int64)
    if minor is not None:
        keys *= int(minor.max(initial=0)) + 1
        keys += minor
    rows = rising(keys)
    begins = changes(keys.take(rows))
    ranks = np.cumsum(begins, dtype=np.int64)
    ranks -= 1
    of_row = np.empty_like(ranks)
    of_row[rows] = ranks
    return Groups(of_row, rows.compress(begins), rows, begins)


def rising(keys: Whole) -> Ints:
    """Return the stable order of natural numbers.

    NumPy sorts 16 bits in linear time. A few such passes are faster than its other sorts.
    """
    rows = np.argsort(keys.astype(np.uint16), kind="stable")
    for shift in range(16, int(keys.max(initial=0)).bit_length(), 16):
        rows = rows.take(np.argsort((keys >> shift).astype(np.uint16).take(rows), kind="stable"))
    return rows


def changes(values: Whole) -> Mask:
    """Return which values differ from the one before, as the first does."""
    result = np.ones(values.size, bool)
    np.not_equal(values[1:], values[:-1], out=result[1:])
    return result


def sums(groups: Whole, values: NDArray[Any], size: int) -> Floats:
    """Return the sum of the values in each of `size` groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def places_within(sizes: Whole) -> Ints:
    """Return each row's place in its run, for runs of these sizes.

    >>> places_within(np.array([2, 0, 3])).tolist()
    [0, 1, 0, 1, 2]
    """
    result: Ints = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return result
