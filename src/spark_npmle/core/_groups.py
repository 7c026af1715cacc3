"""Grouping rows of whole numbers, which is where most of a language model's time goes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints

AnyInts = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_SORTS_BY_VECTORS = int(np.__version__.split(".")[0]) >= 2


@dataclass(frozen=True)
class Groups:
    """Rows grouped by equal keys. The groups are numbered in rising order of their keys."""

    # Each row's group, and each group's first row.
    of_row: Ints
    first_row: Ints
    # The row numbers, sorted stably by group; and which of those are the first of a group.
    rows: Ints
    begins: Mask


def group_rows(major: AnyInts, minor: AnyInts | None = None) -> Groups:
    """Group the rows that have equal values in one or two columns of integers.

    The values must lie from 0 to 2^31 - 1. Groups are ordered by `major`, and then by `minor`.
    """
    keys = np.subtract(major, major.min() if major.size else 0, dtype=np.int64)
    if minor is not None:
        keys *= int(minor.max(initial=0)) + 1
        keys += minor
    rows = stable_order(keys)
    begins = run_starts(keys.take(rows))
    ranks = np.cumsum(begins, dtype=np.int64)
    ranks -= 1
    of_row = np.empty_like(ranks)
    of_row[rows] = ranks
    return Groups(of_row, rows.compress(begins), rows, begins)


def stable_order(keys: AnyInts) -> Ints:
    """Return the indices that sort non-negative integers, keeping equal ones in their order.

    NumPy sorts 16 bits in linear time, and a few such passes are faster than its other stable
    sorts. From version 2 on, it is faster still to sort each key with its index in the low bits.
    """
    bits, index_bits = int(keys.max(initial=0)).bit_length(), keys.size.bit_length()
    if _SORTS_BY_VECTORS and 16 < bits < 64 - index_bits:
        packed = np.left_shift(keys, index_bits, dtype=np.int64, casting="unsafe")
        packed |= np.arange(keys.size)
        packed.sort()
        packed &= (1 << index_bits) - 1
        return packed
    rows = np.argsort(keys.astype(np.uint16), kind="stable")
    for shift in range(16, bits, 16):
        rows = rows.take(np.argsort((keys >> shift).astype(np.uint16).take(rows), kind="stable"))
    return rows


def run_starts(values: AnyInts) -> Mask:
    """Return a mask of the values that differ from the one before. The first is always marked."""
    result = np.ones(values.size, bool)
    np.not_equal(values[1:], values[:-1], out=result[1:])
    return result


def sums(groups: AnyInts, values: NDArray[Any], size: int) -> Floats:
    """Return the sum of `values` in each of at least `size` groups, given each value's group."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def places_within(sizes: AnyInts) -> Ints:
    """Return 0, 1, 2, ... within each of several consecutive runs of these lengths.

    >>> places_within(np.array([2, 0, 3])).tolist()
    [0, 1, 0, 1, 2]
    """
    result: Ints = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return result
