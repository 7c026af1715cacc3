"""Parsing JSON Lines with Arrow, which is fast but lets through some things that we refuse."""

import numpy as np
import pyarrow as pa
import pyarrow.json

from spark_npmle.inputs.formats.parsers._json_objects import is_too_deep
from spark_npmle.inputs.streams._chunks import matches, places_of
from spark_npmle.inputs.streams._limits import MAX_JSON_DEPTH

# Arrow alone takes this for Infinity.
_NOT_A_NUMBER = r"[:,\[]\s*-?Inf\s*[,}\]]"


def parsed(data: bytes, kind: pa.StructType | None) -> pa.StructArray | None:
    """Return the lines' objects, of this type or an inferred one; or None if in any doubt."""
    lines = _objects_alone(data)
    if lines is None or (b"Inf" in data and matches(data, _NOT_A_NUMBER)):
        return None
    fields = pyarrow.json.ParseOptions()
    if kind is not None:
        fields.explicit_schema, fields.unexpected_field_behavior = pa.schema(kind), "ignore"
    try:
        blocks = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
        table = pyarrow.json.read_json(pa.BufferReader(data), blocks, fields)
        table.validate(full=b"\\u" in data)  # Older versions let half a character through.
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if table.num_rows != lines or not table.num_columns:
        return None
    return table.combine_chunks().to_batches()[0].to_struct_array()


def _objects_alone(data: bytes) -> int | None:
    """Return the number of filled lines, if each starts and ends with a brace and is not too deep.

    No object can span two such lines, so if there are as many objects, each line is one.
    """
    codes = np.frombuffer(data, np.uint8)
    ends = places_of(data.replace(b"\r", b"\n"), lambda part: part == ord("\n"))
    edges = np.concatenate([[-1], ends, [codes.size]])
    filled = np.flatnonzero(np.diff(edges) > 1)
    starts, ends = edges[filled] + 1, edges[filled + 1]
    if not filled.size or (codes[starts] != ord("{")).any() or (codes[ends - 1] != ord("}")).any():
        return None
    if (ends - starts).max() > MAX_JSON_DEPTH:
        openings = places_of(data, lambda part: part | 0x20 == ord("{"))  # "[" lacks only that bit.
        numbers = np.searchsorted(openings, ends) - np.searchsorted(openings, starts)
        for line in np.flatnonzero(numbers > MAX_JSON_DEPTH):
            if is_too_deep(data[starts[line] : ends[line]].decode()):
                return None
    return filled.size
