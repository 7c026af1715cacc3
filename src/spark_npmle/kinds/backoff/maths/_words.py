"""Words as ids: the three markers, sentences as windows of n-grams, and n-grams' hashes."""

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Ints

# One n-gram a row, oldest word first. Before the start of its sentence, every word is START.
Words = NDArray[np.int32]
Hashes = NDArray[np.uint64]

MARKERS = ("<unk>", "<s>", "</s>")
UNKNOWN, START, END = range(3)

# 2^64 over the golden ratio, which is odd and has no pattern in its bits.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def windows(tokens: Words, lengths: Ints, order: int) -> Words:
    """Return the n-gram that ends at each token, and at each sentence's end marker.

    `tokens` holds all the sentences end to end, and `lengths` the number of tokens in each.

    >>> windows(np.array([7, 8, 9], np.int32), np.array([2, 1]), 2).tolist()
    [[1, 7], [7, 8], [8, 2], [1, 9], [9, 2]]
    """
    if not lengths.size:
        return np.empty((0, order), np.int32)
    # Each sentence is laid out as order - 1 STARTs, its tokens, and END.
    sentences = np.arange(lengths.size)
    padded = np.full(tokens.size + order * lengths.size, START, np.int32)
    padded[np.arange(tokens.size) + np.repeat(sentences * order + order - 1, lengths)] = tokens
    padded[np.cumsum(lengths + order) - 1] = END
    starts = np.repeat(sentences * (order - 1), lengths + 1)
    starts += np.arange(starts.size)
    return np.lib.stride_tricks.sliding_window_view(padded, order)[starts]


def hashes(words: Words) -> Hashes:
    """Return a 64-bit hash of each row of word ids, to compare n-grams by in place of words."""
    result = np.zeros(len(words), np.uint64)
    for column in words.T:
        result = mix_bits(result + column.view(np.uint32) + _MIXER)
    return result


def mix_bits(values: Hashes) -> Hashes:
    """Return the 64-bit values with their bits scrambled. Distinct values stay distinct."""
    result = values * _MIXER
    result ^= result >> np.uint64(32)
    result *= _MIXER
    return result
