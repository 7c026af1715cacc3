"""A table as one file that opens without Spark: CSV, JSON Lines or parquet."""

import gzip
import io
import json
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv, types

from spark_npmle._errors import raise_unless_files_fault, warn
from spark_npmle.inputs.streams._limits import MAX_LINE_BYTES, MIB
from spark_npmle.inputs.values._conversions import as_plain, each_distinct, spelled
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import parquet_chunks, parts_of

_FORMATS = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
}

# What a spreadsheet would take for a formula. A plain number is none.
_FORMULA = r"\A\s*[-=+@]|\A[\t\r]"
_PLAIN_NUMBER = r"\A[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?\z"

# A column that every table of ours has, as a header or a key spells it.
_OUR_COLUMN = re.compile(rb'probability"')
_OUR_PARQUET = {b"written_by": b"spark-npmle"}

# Python makes an object of each value of this many bytes of rows at once.
_BATCH_BYTES = 4 * MIB


def file_format_of(name: str) -> str | None:
    """Return the format of table that a file's name asks for, if any. Text may end in `.gz` too."""
    found = re.search(r"(\.\w+?)(\.gz)?\Z", name.lower())
    return _FORMATS.get(found[1]) if found and found[0] != ".parquet.gz" else None


def is_our_table(file: Location) -> bool:
    """Say whether a file is a table that `export` or `score` wrote, and so may be replaced."""
    try:
        with file.open() as stream:
            if file_format_of(file.name) == "parquet":
                return bool(pq.read_schema(stream).metadata == _OUR_PARQUET)
            text = gzip.GzipFile(fileobj=stream) if file.name.endswith(".gz") else stream
            first = text.readline(2 * MAX_LINE_BYTES)
    except (OSError, EOFError, pa.ArrowException) as error:
        raise_unless_files_fault(error)
        return False
    return not first or bool(_OUR_COLUMN.search(first))


def table_content(table: Location, name: str) -> Iterator[bytes]:
    """Yield a stored table, in order, as the bytes of a file of this name, or JSON Lines."""
    batches, format = _batches(table), file_format_of(name)
    if format == "parquet":
        first = next(batches)
        schema = first.schema.with_metadata(_OUR_PARQUET)
        return parquet_chunks(schema, chain([first], batches))
    pack: Callable[[bytes], bytes] = partial(gzip.compress, compresslevel=3, mtime=0)
    chunks = _csv_chunks(batches) if format == "csv" else map(_json_lines, batches)
    return map(pack, chunks) if name.lower().endswith(".gz") else chunks


def _batches(table: Location) -> Iterator[pa.RecordBatch]:
    """Yield an empty batch with a stored table's columns, and then its rows in order."""
    for place, part in enumerate(sorted(parts_of(table))):
        with part.open() as stream:
            file = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
            if not place:
                yield pa.RecordBatch.from_pylist([], file.schema_arrow.remove_metadata())
            for index in range(file.num_row_groups):
                for batch in file.read_row_group(index).combine_chunks().to_batches():
                    step = max(len(batch) * _BATCH_BYTES // max(batch.nbytes, 1), 1)
                    yield from (batch.slice(at, step) for at in range(0, len(batch), step))


def _csv_chunks(batches: Iterator[pa.RecordBatch]) -> Iterator[bytes]:
    """Yield batches as CSV, with an apostrophe before any text that a spreadsheet would run."""
    guarded = 0

    def as_cells(column: pa.Array) -> pa.Array:
        """Return numbers as they are, and anything else as text that is no formula."""
        nonlocal guarded
        if _is_number(column.type):
            return column
        texts = _as_text(column)
        is_formula = pc.and_not(
            *(pc.match_substring_regex(texts, p) for p in (_FORMULA, _PLAIN_NUMBER))
        )
        guarded += is_formula.true_count
        return pc.if_else(is_formula, pc.binary_join_element_wise("'", texts, ""), texts)

    for place, batch in enumerate(batches):
        names = batch.column_names if place else as_cells(pa.array(batch.column_names)).to_pylist()
        buffer, cells = io.BytesIO(), pa.record_batch(list(map(as_cells, batch.columns)), names)
        csv.write_csv(cells, buffer, csv.WriteOptions(include_header=not place))
        yield buffer.getvalue()
    if guarded:
        warn(
            f"{guarded:,} value(s) start like a formula, so the CSV has an apostrophe before each, "
            "which keeps a spreadsheet from running it. JSON Lines and parquet keep them unchanged."
        )


def _json_lines(batch: pa.RecordBatch) -> bytes:
    """Return a batch as JSON Lines, with every column in every row."""

    def as_json(column: pa.Array) -> pa.Array:
        """Return each value as JSON, which has no number for NaN or an infinity."""
        if types.is_nested(column.type):
            return spelled(column).fill_null("null")
        if not _is_number(column.type):
            return each_distinct(_as_text(column), quote).fill_null("null")
        if types.is_floating(column.type):
            return each_distinct(
                column, lambda n: repr(n) if math.isfinite(n) else f'"{n}"'
            ).fill_null("null")
        return spelled(column).fill_null("null")

    quote = partial(json.dumps, ensure_ascii=False)
    keys = (
        f"{',' if place else '{'}{quote(name)}:" for place, name in enumerate(batch.column_names)
    )
    parts = chain.from_iterable(zip(keys, map(as_json, batch.columns), strict=True))
    return "".join(pc.binary_join_element_wise(*parts, "}\n", "").to_pylist()).encode()


def _is_number(kind: pa.DataType) -> bool:
    """Return whether values of a type need no quotes: numbers, and true and false."""
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    return any(test(kind) for test in tests)


def _as_text(column: pa.Array) -> pa.Array:
    """Return values as valid text. Bytes that are not UTF-8 are spelled like `\\xe9`."""
    raw = spelled(as_plain(column)).view(pa.binary())
    try:
        return raw.cast(pa.string())
    except pa.ArrowInvalid:
        return each_distinct(raw, lambda data: data.decode(errors="backslashreplace"))
