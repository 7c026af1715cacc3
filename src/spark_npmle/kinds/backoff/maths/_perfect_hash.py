"""A perfect hash: each of a fixed set of 64-bit keys gets a slot of its own.

Keys fall into small buckets by their top bits. Each bucket has a multiplier, found by trial, that
sends its keys to free slots. So a lookup never probes, and suits whole arrays of keys.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Ints
from spark_npmle.kinds.backoff.maths._words import Hashes

# A fuller table is smaller, but takes more trials to fill.
_SLOTS_A_KEY = 1.25

# 2^32 over the golden ratio. Its odd multiples are the multipliers that are tried.
_STRIDE = 0x9E3779B9


@dataclass(frozen=True)
class PerfectHash:
    """Each bucket's multiplier, the shift that gives a key's bucket, and the number of slots."""

    multipliers: NDArray[np.uint32]
    # Arrays of no dimensions, which numpy takes faster than scalars.
    shift: Hashes
    size: Hashes

    def slots(self, keys: Hashes) -> Ints:
        """Return each key's slot. A key outside the set gets some other key's, or an empty one."""
        mixed = keys * self.multipliers.take((keys >> self.shift).view(np.int64))
        mixed %= self.size
        return mixed.view(np.int64)


def perfect_hash(keys: Hashes) -> PerfectHash:
    """Return a perfect hash of these keys, which must be sorted, distinct and well scrambled."""
    bits = max(keys.size.bit_length() - 1, 1)
    shift = np.array(64 - bits, np.uint64)
    size = np.array(int(keys.size * _SLOTS_A_KEY) + 64 | 1, np.uint64)
    sizes = np.bincount((keys >> shift).view(np.int64), minlength=1 << bits)
    starts, multipliers = np.cumsum(sizes) - sizes, np.ones(1 << bits, np.uint32)
    is_taken, claims = np.zeros(int(size), bool), np.empty(int(size), np.uint32)
    # The largest buckets are the hardest to place, so they go first.
    for members in range(sizes.max(), 0, -1):
        buckets = np.flatnonzero(sizes == members)
        waiting = keys.take(starts.take(buckets) + np.arange(members)[:, None])
        for odd in count(1, 2):
            if not buckets.size:
                break
            multiplier = odd * _STRIDE % 2**32
            slots = (waiting * np.uint64(multiplier) % size).view(np.int64)
            placed = _claim(slots, is_taken, claims)
            multipliers[buckets.compress(placed)] = multiplier
            buckets, waiting = buckets.compress(~placed), waiting.compress(~placed, axis=1)
    return PerfectHash(multipliers, shift, size)


def _claim(
    slots: Ints, is_taken: NDArray[np.bool_], claims: NDArray[np.uint32]
) -> NDArray[np.bool_]:
    """Take the slots of each column that can have all of its own, and return which those are.

    `claims` is scratch space, with a place for each slot.
    """
    placed = np.asarray(~is_taken.take(slots).any(axis=0))
    wanted = slots.compress(placed, axis=1)
    # Of the keys that want one slot, only one reads its own number back.
    numbers = np.arange(wanted.size, dtype=np.uint32).reshape(wanted.shape)
    claims[wanted] = numbers
    has_won = (claims.take(wanted) == numbers).all(axis=0)
    is_taken[wanted.compress(has_won, axis=1)] = True
    placed[np.flatnonzero(placed)] = has_won
    return placed
