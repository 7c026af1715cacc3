"""Groups' names as records of fixed width: a hash to go by, and the text in words of 8 bytes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import places_within
from spark_npmle.engines._mapper import Channel, Records
from spark_npmle.kinds.groups.maths._hashes import Keys, scrambled

# A word of a name, its place in the name, and the name's length in bytes: 0 for the null group.
NAMES = Channel("names", np.dtype([("group", "u8"), ("word", "<u8"), ("at", "i4"), ("size", "i4")]))

# So many words of all the names are hashed place by place, which is quicker while most have them.
_FIRST_WORDS = 5

_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)


def name_hashes(names: pa.ChunkedArray, salt: int) -> Keys:
    """Return a 64-bit hash of each name. Another `salt` gives unrelated ones.

    It sums a hash of each word and its place, which is 0 for a word past the name's end.
    """
    windows, starts, sizes = _text_of(names)
    longest = int(sizes.max(initial=0)) // 8 + 1
    places = scrambled(np.arange(longest), salt)
    of_zero, sums = scrambled(places), sizes.astype(np.uint64)
    for at in range(min(longest, _FIRST_WORDS)):
        sums += scrambled(_words(windows, starts, sizes, at) ^ places[at]) - of_zero[at]
    if (long := np.flatnonzero(sizes > 8 * _FIRST_WORDS)).size:
        counts = (sizes[long] + 7) // 8 - _FIRST_WORDS
        rows, rest = np.repeat(long, counts), places_within(counts) + _FIRST_WORDS
        words = _words(windows, starts[rows], sizes[rows], rest)
        terms = scrambled(words ^ places[rest]) - of_zero[rest]
        sums[long] += np.add.reduceat(terms, np.cumsum(counts) - counts)
    return scrambled(sums)


def name_records(names: pa.ChunkedArray, salt: int) -> Records:
    """Return the records that spell these names. Each has at least one."""
    windows, starts, sizes = _text_of(names)
    counts = np.maximum((sizes + 7) // 8, 1)
    rows, at = np.repeat(np.arange(counts.size), counts), places_within(counts)
    words = _words(windows, starts[rows], sizes[rows], at)
    return NAMES.records(group=name_hashes(names, salt)[rows], word=words, at=at, size=sizes[rows])


def names_in(records: Records) -> pa.Array:
    """Return the names that the records spell, in rising order of their hashes."""
    ordered = records.take(np.lexsort([records["at"], records["group"]]))
    is_text = np.arange(8) < (ordered["size"] - 8 * ordered["at"])[:, None]
    text = np.ascontiguousarray(ordered["word"]).view(np.uint8)[is_text.ravel()]
    sizes = ordered["size"][ordered["at"] == 0]
    offsets = np.append(0, np.cumsum(sizes, dtype=np.int64))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    names = pa.Array.from_buffers(pa.large_string(), sizes.size, buffers)
    return pc.if_else(sizes > 0, names, None)


def _text_of(names: pa.ChunkedArray) -> tuple[Keys, Ints, Ints]:
    """Return the eight bytes from each byte of the names on, and each name's start and size.

    A null name is taken as empty, which no other name is.
    """
    array = names.cast(pa.large_string()).fill_null("").combine_chunks()
    offsets = np.frombuffer(array.buffers()[1], np.int64)[array.offset :][: len(array) + 1]
    text = b"".join([array.buffers()[2] or b"", bytes(8 * _FIRST_WORDS)])
    return np.ndarray(len(text) - 7, "<u8", text, strides=(1,)), offsets[:-1], np.diff(offsets)


def _words(windows: Keys, starts: Ints, sizes: Ints, at: Ints | int) -> Keys:
    """Return the word `at` this place of each name, with zeros past the name's end."""
    result: Keys = windows[starts + 8 * at] & _MASKS.take(sizes - 8 * at, mode="clip")
    return result
