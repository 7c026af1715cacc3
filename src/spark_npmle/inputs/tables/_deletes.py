"""Deleted rows: decoding a deletion vector, holding positions compactly, and matching keys."""

import struct
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spark_npmle.inputs.tables._snapshot import UnreadableTable

Positions = NDArray[np.int64]

_VECTOR_MAGIC = struct.pack("<I", 1681511377)


def checked_vector(data: bytes) -> bytes:
    """Return a stored deletion vector without the length before it and the checksum after it."""
    vector = data[4:-4]
    if data[:4] + data[-4:] != struct.pack(">II", len(vector), zlib.crc32(vector)):
        raise UnreadableTable("a deletion vector is damaged")
    return vector


def vector_positions(vector: bytes) -> Positions:
    """Return the rows that a deletion vector marks. Delta and Iceberg share its format."""
    from pyroaring import BitMap64

    if not vector.startswith(_VECTOR_MAGIC):
        raise UnreadableTable("a deletion vector has an unknown format")
    return np.array(BitMap64.deserialize(vector[4:]).to_array(), np.int64)


def packed_positions(positions: Positions) -> bytes:
    """Return row positions as their compressed gaps, since those of all files are held at once."""
    gaps = np.diff(np.unique(positions), prepend=0)
    return zlib.compress(gaps.astype("<i8").tobytes(), 1) if gaps.size else b""


def unpacked_positions(packed: bytes) -> Positions:
    """Return the positions that `packed_positions` was given, in order."""
    return np.cumsum(np.frombuffer(packed and zlib.decompress(packed), "<i8"))


def is_among(rows: list[pa.Array], keys: pa.Table) -> NDArray[np.bool_]:
    """Return, for each row of these columns, whether `keys` has an equal row. Nulls are equal."""
    size = len(rows[0])
    # Rows have the same code as long as they have agreed in every column.
    codes = np.zeros(size + keys.num_rows, np.int64)
    for own, listed in zip(rows, keys.columns, strict=True):
        both = pa.concat_arrays([own, *listed.chunks])
        values = pc.dictionary_encode(both, null_encoding="encode")
        pairs = codes * len(values.dictionary) + values.indices.to_numpy()
        codes = np.unique(pairs, return_inverse=True)[1]
    return np.isin(codes[:size], codes[size:])
