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

_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)


def name_hashes(names: pa.ChunkedArray, salt: int) -> Keys:
    """Return a 64-bit hash of each name. Another `salt` gives unrelated ones."""
    sizes, counts, at, words = _words(names)
    of_places = scrambled(np.arange(counts.max(initial=0)), salt)
    sums = np.add.reduceat(scrambled(words ^ of_places.take(at)), np.cumsum(counts) - counts)
    return scrambled(sums + sizes.astype(np.uint64))


def name_records(names: pa.ChunkedArray, salt: int) -> Records:
    """Return the records that spell these names."""
    sizes, counts, at, words = _words(names)
    group, size = np.repeat(name_hashes(names, salt), counts), np.repeat(sizes, counts)
    return NAMES.records(group=group, word=words, at=at, size=size)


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


def _words(names: pa.ChunkedArray) -> tuple[Ints, Ints, Ints, Keys]:
    """Return each name's bytes and words in number, and each word's place in its name and value.

    A null name is one empty word, since no other name is empty.
    """
    array = names.cast(pa.large_string()).fill_null("").combine_chunks()
    offsets = np.frombuffer(array.buffers()[1], np.int64)[array.offset :][: len(array) + 1]
    text = b"".join([array.buffers()[2] or b"", bytes(8)])
    # The eight bytes from each byte on.
    windows = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
    sizes = np.diff(offsets)
    counts = np.maximum((sizes + 7) >> 3, 1)
    at = places_within(counts)
    starts = np.repeat(offsets[:-1], counts) + 8 * at
    left = np.repeat(offsets[1:], counts) - starts
    return sizes, counts, at, windows[starts] & _MASKS.take(left, mode="clip")
