"""Giving each document an id from its content, so that its fold is the same however it is read."""

import narwhals as nw
import numpy as np
import pyarrow as pa
import xxhash

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import places_within
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Mapper
from spark_npmle.kinds.backoff.maths._words import Words, mix_bits
from spark_npmle.kinds.backoff.steps._lines import lines_of
from spark_npmle.text._options import Tokenizing
from spark_npmle.text._tokenizers import as_texts

# A document's id, modulo this, is the fold in which it is held out.
FOLDS = 10

# Without --documents, a run of about this many rows stands in for one.
RUN = 100


def with_content_hash(mapper: Mapper, rows: Frame) -> Frame:
    """Replace the column `document` by `content`, a hash of all that document's text.

    It is the sum of the hashes of the document's rows, so their order does not matter.
    """

    def hash_sums(table: pa.Table) -> pa.Table:
        """Return the sum of the rows' hashes for each document in a chunk of rows."""
        each = pa.table({"document": table["document"], "hash": _hashes(table)})
        return each.group_by("document", use_threads=False).aggregate([("hash", "sum")])

    is_text = rows.collect_schema()["document"] == nw.String
    schema = pa.schema({"document": pa.string() if is_text else pa.int64(), "hash_sum": pa.int64()})
    parts = mapper.map_rows(rows.select("value", "document"), hash_sums, schema)
    contents = parts.group_by("document").agg(content=nw.col("hash_sum").sum().cast(nw.Int64))
    return rows.join(contents, on="document", how="inner").drop("document")


def by_line(table: pa.Table, tokenizing: Tokenizing, by_row: bool) -> pa.Table:
    """Return a row for each line of `value`. With `by_row`, a row's lines stay one document."""
    lines, rows = lines_of(table["value"].combine_chunks(), tokenizing)
    if by_row:
        table = table.append_column("content", pa.array(_hashes(table)))
    return table.drop_columns("value").take(rows).append_column("value", lines)


def assign_documents(table: pa.Table, weights: Ints, by_row: bool) -> tuple[Ints, Words, Ints]:
    """Give each row of text a document id, and return row indices, their ids and their weights.

    The id decides the row's fold: which of ten parts of the text it is held out with. A weight is
    how many times the row occurs.

    The id comes from the column `content` if there is one, or with `by_row` from the row's own
    text. Otherwise runs of rows stand in for documents or, if any row has a weight above 1, each
    row is repeated and its weight divided over the folds, as its repeats would be if each had a
    row. So the rows, which are indices into `table`, may repeat.
    """
    rows = np.arange(table.num_rows)
    if "content" in table.column_names:
        return rows, _document_ids(table["content"].to_numpy()), weights
    hashes = _hashes(table)
    if by_row:
        return rows, _document_ids(hashes), weights
    if weights.max() <= 1:
        run = np.cumsum((hashes > 0) & (hashes % RUN == 0))
        return rows, _document_ids(np.bincount(run, hashes).astype(np.int64))[run], weights
    copies = np.minimum(weights, FOLDS)
    rows, copy = np.repeat(rows, copies), places_within(copies)
    shares = (weights[rows] + FOLDS - 1 - copy) // FOLDS
    return rows, (_document_ids(hashes)[rows] + copy).astype(np.int32), shares


def _hashes(table: pa.Table) -> Ints:
    """Return a 32-bit hash of each row's text without surrounding spaces, or 0 if it is blank."""
    texts = as_texts(table["value"].combine_chunks()).fill_null("").cast(pa.binary()).to_pylist()
    stripped = map(bytes.strip, texts)
    return np.array([xxhash.xxh32_intdigest(text) if text else 0 for text in stripped], np.int64)


def _document_ids(contents: Ints) -> Words:
    """Return a 30-bit document id for each hash of a document's content."""
    return (mix_bits(contents.astype(np.uint64)) >> np.uint64(34)).astype(np.int32)
