"""Spark's `xxhash64`, so that either engine knows a batch that the other has stored."""

from collections.abc import Iterable

import pyarrow as pa
from xxhash import xxh64_intdigest

_SEED = 42


def hashes(batch: pa.RecordBatch) -> Iterable[int]:
    """Return each row's hash, unsigned. Each column's is the seed of the next; nulls pass it on."""
    seeds = [_SEED] * batch.num_rows
    for column in batch.columns:
        if pa.types.is_int64(column.type):  # Its eight bytes, lowest first.
            column = column.view(pa.binary(8))  # noqa: PLW2901
        else:
            column = column.cast(pa.large_binary())  # noqa: PLW2901
        pairs = zip(column.to_pylist(), seeds, strict=True)
        seeds = [seed if value is None else xxh64_intdigest(value, seed) for value, seed in pairs]
    return seeds
