"""Counting a parquet column of strings by its dictionaries, without making a string for each row.

A row group usually stores each distinct value once, and for each row only its index among them.
"""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle._errors import raise_unless_files_fault
from spark_npmle.inputs.streams._chunks import arrow_integers
from spark_npmle.inputs.streams._limits import MIB

_BATCH_ROWS = 1 << 18

# Writers stop a dictionary at 1 MiB by default. Arrow then adds the later values to it by hashing,
# and copies it for each batch, which soon costs more than it saves.
_MOST_DICTIONARY_BYTES = 4 * MIB

# A dictionary is measured only after a batch has been read, so long rows come in smaller batches.
_MOST_BATCH_BYTES = 64 * MIB


def value_counts(
    parquet: pq.ParquetFile, index: int, column: str
) -> tuple[pa.Array, pa.Array] | None:
    """Return the distinct values of a column in row group `index`, and how many rows have each.

    The file must be open with `read_dictionary` for the column. Null is a value like any other.
    The result is None if the rows must be read one by one: because few values repeat, because
    Arrow makes no dictionary of their encoding, or because they are damaged.
    """
    group = parquet.metadata.row_group(index)
    size = min(group.num_rows * _MOST_BATCH_BYTES // max(group.total_byte_size, 1), _BATCH_ROWS)
    values, counts, nulls = pa.nulls(0), np.zeros(0, np.int64), 0
    try:
        for batch in parquet.iter_batches(max(size, 1), [index], [column], use_threads=False):
            encoded = batch[column]
            if not _extends(encoded, values):
                return None
            values, earlier = encoded.dictionary, counts
            indices = np.from_dlpack(encoded.indices.drop_null())
            if indices.size and not 0 <= indices.min() <= indices.max() < len(values):
                return None
            counts = np.bincount(indices, minlength=len(values))
            counts[: earlier.size] += earlier
            nulls += encoded.null_count
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise_unless_files_fault(error)
        return None
    used = np.flatnonzero(counts)  # A dictionary may list values that no row has.
    if counts.sum() + nulls != group.num_rows or 2 * used.size >= group.num_rows:
        return None
    values, counts = values.take(arrow_integers(used)), counts[used]
    if nulls:
        values = pa.concat_arrays([values, pa.nulls(1, values.type)])
        counts = np.append(counts, nulls)
    return values, arrow_integers(counts)


def _extends(encoded: pa.Array, earlier: pa.Array) -> bool:
    """Return whether an array has a small dictionary that starts with the `earlier` values."""
    return (
        isinstance(encoded, pa.DictionaryArray)
        and encoded.dictionary.nbytes <= _MOST_DICTIONARY_BYTES
        and (not len(earlier) or encoded.dictionary[: len(earlier)].equals(earlier))
    )
