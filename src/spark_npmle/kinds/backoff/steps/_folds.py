"""Naming each document by its content, so that it is held out alike however it was read."""

import narwhals as nw
import numpy as np
import pyarrow as pa
import xxhash

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import places_within
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Mapper
from spark_npmle.kinds.backoff.maths._words import Words, mixed
from spark_npmle.text._tokenizers import as_texts

# A document's name, modulo this, is the fold in which it is held out.
FOLDS = 10

# Without --documents, a run of about this many rows stands in for one.
RUN = 100


def with_content(mapper: Mapper, rows: Frame) -> Frame:
    """Replace `document` by `content`, the sum of the hashes of that document's rows."""

    def hashed(table: pa.Table) -> pa.Table:
        each = pa.table({"document": table["document"], "hash": _hashes(table)})
        return each.group_by("document", use_threads=False).aggregate([("hash", "sum")])

    is_text = rows.collect_schema()["document"] == nw.String
    schema = pa.schema({"document": pa.string() if is_text else pa.int64(), "hash_sum": pa.int64()})
    parts = mapper.map_rows(rows.select("value", "document"), hashed, schema)
    contents = parts.group_by("document").agg(content=nw.col("hash_sum").sum().cast(nw.Int64))
    return rows.join(contents, on="document", how="inner").drop("document")


def dealt(table: pa.Table, weights: Ints, by_row: bool) -> tuple[Ints, Words, Ints]:
    """Return the rows, each with its document's name and its weight there.

    Without documents, a row that stands for many is dealt out over the folds, as its repeats would
    be if each had a row.
    """
    rows = np.arange(table.num_rows)
    if "content" in table.column_names:
        return rows, _names(table["content"].to_numpy()), weights
    hashes = _hashes(table)
    if by_row:
        return rows, _names(hashes), weights
    if weights.max() <= 1:
        run = np.cumsum((hashes > 0) & (hashes % RUN == 0))
        return rows, _names(np.bincount(run, hashes).astype(np.int64))[run], weights
    hands = np.minimum(weights, FOLDS)
    rows, hand = np.repeat(rows, hands), places_within(hands)
    shares = (weights[rows] + FOLDS - 1 - hand) // FOLDS
    return rows, (_names(hashes)[rows] + hand).astype(np.int32), shares


def _hashes(table: pa.Table) -> Ints:
    """Return 32 bits for each row's value, and 0 for a blank one."""
    texts = as_texts(table["value"].combine_chunks()).fill_null("").cast(pa.binary()).to_pylist()
    stripped = map(bytes.strip, texts)
    return np.array([xxhash.xxh32_intdigest(text) if text else 0 for text in stripped], np.int64)


def _names(contents: Ints) -> Words:
    return (mixed(contents.astype(np.uint64)) >> np.uint64(34)).astype(np.int32)
