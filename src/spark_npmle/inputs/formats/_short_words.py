"""Counting the short words in a batch of text as integers, before an engine sees the batch.

Here a word is whatever lies between spaces. In prose, nine in ten have at most eight bytes, and so
fit a 64-bit integer. Sorting those is quicker than hashing strings, and leaves an engine about one
row for every ten words.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spark_npmle.inputs.streams._chunks import arrow_integers, cut_at, matches
from spark_npmle.text._patterns import TERMINAL_STARTS

# A batch of fewer bytes is left as it is: too few of its words would repeat.
FEWEST_BYTES = 1 << 15

_WIDTH = 8
_PACKED = np.dtype("<u8")
# By a word's length: the bits of an integer that hold it. A longer word keeps none.
_MASKS = np.array([(1 << 8 * length) - 1 for length in range(_WIDTH + 1)] + [0], _PACKED)

# Text whose words are longer than this on average, such as URLs, has too few short ones.
_MOST_MEAN_BYTES, _SAMPLE_BYTES = 12, 1 << 14

# Larger arrays would leave the processor's cache, and each need fresh pages of memory.
_SLICE_BYTES = 1 << 18

# An integer is padded with NUL, and a terminal's control sequence may span a space.
_UNSAFE = ["".join(f"\\x{byte:02x}" for byte in each.encode()) for each in ("\0", *TERMINAL_STARTS)]


def with_words_merged(batch: pa.RecordBatch, table: bytes) -> pa.RecordBatch:
    """Return a batch of `value` and `weight` with one word a row, and equal ones merged.

    The text is first changed by `bytes.translate` with the `table`. Apart from that, splitting
    either batch at spaces gives the same words equally often, and as many blank values.
    A batch is returned as it is if that would not hold, or would save no time.
    """
    if batch.schema.names != ["value", "weight"] or batch["value"].nbytes < FEWEST_BYTES:
        return batch
    texts, is_list = batch["value"], pa.types.is_list(batch["value"].type)
    if not _is_always_one(batch["weight"]):
        return batch
    if is_list:
        if texts.null_count or not pc.min(pc.list_value_length(texts)).as_py():
            return batch
        texts = texts.flatten()
    texts = pc.ascii_ltrim(texts, " ")
    blanks = len(texts) - np.count_nonzero(np.from_dlpack(pc.binary_length(texts).drop_null()))
    data = _joined(texts.drop_null())
    if any(matches(data, each) for each in _UNSAFE):
        return batch
    data = data.translate(table)
    if min(len(data), _SAMPLE_BYTES) > _MOST_MEAN_BYTES * data.count(b" ", 0, _SAMPLE_BYTES):
        return batch

    packed, long = _split_by_length(data)
    short, counts = _distinct(packed)
    long_words, long_counts = pc.value_counts(pa.chunked_array(long, pa.binary())).flatten()
    blank = cut_at(b"", np.zeros(2 if blanks else 1, np.int32))
    values = pa.concat_arrays([short, long_words, blank]).view(pa.string())
    weights = np.concatenate([counts, np.from_dlpack(long_counts), np.full(len(blank), blanks)])
    if is_list:
        ends = pa.py_buffer(np.arange(len(values) + 1, dtype=np.int32))
        kind = batch["value"].type
        values = pa.Array.from_buffers(kind, len(values), [None, ends], children=[values])
    return pa.RecordBatch.from_arrays([values, arrow_integers(weights)], schema=batch.schema)


def _is_always_one(weights: pa.Array) -> bool:
    """Return whether every weight is the 64-bit integer 1."""
    is_plain = weights.type == pa.int64() and not weights.null_count
    return is_plain and bool((np.from_dlpack(weights) == 1).all())


def _joined(texts: pa.Array) -> bytes:
    """Return the texts with spaces between, and enough at the end to read an integer anywhere."""
    ends = pa.py_buffer(np.array([0, len(texts)], np.int32))
    as_one = pa.Array.from_buffers(pa.list_(texts.type), 1, [None, ends], children=[texts])
    space = cut_at(b" ", np.array([0, 1], np.int32)).view(pa.string())
    return b"".join([pc.binary_join(as_one, space)[0].as_buffer(), b" " * _WIDTH])


def _split_by_length(data: bytes) -> tuple[NDArray[np.uint64], list[pa.Array]]:
    """Return the text's short words as integers, among zeros, and its long ones as Arrow arrays.

    The text must end in eight spaces.
    """
    codes, last = np.frombuffer(data, np.uint8), len(data) - _WIDTH
    # Its item i is the eight bytes from position i on.
    windows: NDArray[np.uint64] = np.ndarray(last + 1, _PACKED, data, strides=(1,))
    packed, long, start = [], [], 0
    while start <= last:
        stop = data.index(b" ", min(start + _SLICE_BYTES, last)) + 1
        ends = np.flatnonzero(codes[start:stop] == ord(" ")) + start
        starts = np.append(start, ends[:-1] + 1)
        lengths = ends - starts
        packed.append(windows[starts] & _MASKS.take(lengths, mode="clip"))
        if (is_long := np.flatnonzero(lengths > _WIDTH)).size:
            edges = np.column_stack([starts[is_long], ends[is_long]]).astype(np.int32).ravel()
            long.append(cut_at(data, edges).take(arrow_integers(np.arange(0, edges.size, 2))))
        start = stop
    return np.concatenate(packed), long


def _distinct(packed: NDArray[np.uint64]) -> tuple[pa.Array, NDArray[np.int64]]:
    """Sort the integers in place. Return the words that those but 0 spell, and their counts."""
    packed.sort()
    packed = packed[packed.searchsorted(_PACKED.type(1)) :]
    firsts = np.flatnonzero(np.append(packed[:1] > 0, packed[1:] != packed[:-1]))
    distinct = packed[firsts]
    codes, offsets = distinct.view(np.uint8), np.zeros(firsts.size + 1, np.int32)
    offsets[1:] = np.cumsum(_MASKS[:-1].searchsorted(distinct))
    return cut_at(codes[codes != 0].tobytes(), offsets), np.diff(firsts, append=packed.size)
