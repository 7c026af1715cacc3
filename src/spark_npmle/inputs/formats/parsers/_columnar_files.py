"""Opening one parquet or ORC file: its footer, and its rows in batches."""

import io
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice, repeat
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import types

from spark_npmle._errors import InputError, raise_unless_files_fault
from spark_npmle.inputs.formats._dictionaries import value_counts
from spark_npmle.inputs.streams._codecs import HALF_WRITTEN, opened
from spark_npmle.inputs.streams._files import InputFile, Member
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.tables._rows import altered_columns, live_rows
from spark_npmle.inputs.tables._snapshot import TableFile, struct_of
from spark_npmle.inputs.values._arrow_types import plain, retyped
from spark_npmle.inputs.values._julian_dates import SPARK_VERSION, as_gregorian, has_julian_dates

_BATCH_BYTES = 8 * MIB
_FIRST_ROWS, _DECODED_ROWS, _MOST_ROWS = 64, 1 << 13, 1 << 17

# The codecs that an engine lacks, as a footer's Thrift spells them after a column's name.
_RARE_CODECS = {b"\x15\x06\x16": "lzo", b"\x15\x08\x16": "brotli", b"\x15\x0a\x16": "hadoop-lz4"}

_RARE_TYPES = re.compile(r"[ <](time32|time64|halffloat|decimal256|extension<arrow\.uuid)\b")


@dataclass(frozen=True)
class Footer:
    """What a parquet or ORC file's footer says of its columns, rows and codecs."""

    # The columns, in plain types.
    columns: pa.StructType
    has_rows: bool
    has_rare_types: bool = False
    rare_codecs: frozenset[str] = frozenset()
    # In a table's file, `columns` are the table's. These are the ones that a plain scan would get
    # wrong: all of them, if rows have been deleted.
    altered: frozenset[str] = frozenset()


def spark_cannot_read(columns: pa.StructType) -> bool:
    """Return whether any column has a type that Spark cannot read from parquet."""
    return bool(_RARE_TYPES.search(str(columns)))


def read_footer(file: InputFile, format: str) -> Footer:
    """Return a parquet or ORC file's columns, whether it has rows, and rare types and codecs."""
    with _open_seekable(file, format) as (stream, wrapper):
        footer = _orc_footer(stream) if format == "orc" else _parquet_footer(stream, file)
    return replace(footer, rare_codecs=frozenset([wrapper])) if wrapper else footer


def read_rows(
    file: InputFile, format: str, columns: pa.StructType, merged: str | None
) -> Iterator[tuple[pa.StructArray, pa.Array | None]]:
    """Yield a parquet or ORC file's rows in batches, with at least the fields of `columns`.

    Equal values of the column `merged` may come as one row. Each batch is paired with the number
    of rows that each of its own stands for, or with None if nothing was merged.
    """
    with _open_seekable(file, format) as (stream, _):
        if format == "orc":
            batches: Iterator[Any] = zip(_orc_batches(stream, columns), repeat(None))
        else:
            batches = _parquet_batches(stream, columns, merged, file)
        for batch, repeats in batches:
            batch.validate()
            rows = batch.to_struct_array()
            yield rows.cast(plain(rows.type)), repeats


@contextmanager
def _open_seekable(file: InputFile, format: str) -> Iterator[tuple[BinaryIO, str | None]]:
    """Open a file for seeking, and give the stream and the name of any codec or archive around it.

    A compressed file is first unpacked to a temporary one.
    """
    with opened(file) as unpacked, ExitStack() as stack:
        stream, wrapper = unpacked.stored, "zip" if isinstance(file, Member) else unpacked.codec
        if wrapper:
            stream = stack.enter_context(tempfile.TemporaryFile())
            stream.writelines(iter(lambda: unpacked.stream.read(MIB), b""))
        try:
            yield stream, wrapper
        except (OSError, UnicodeError, pa.ArrowException) as error:
            raise_unless_files_fault(error)
            raise unreadable_error(file, format, error) from error


def unreadable_error(file: InputFile, format: str, cause: Exception) -> InputError:
    """Return the error that says a parquet or ORC file may be corrupt or half-written."""
    name, reason = "ORC" if format == "orc" else format, " ".join(str(cause).split())[:200]
    return InputError(f"Cannot read {file} as {name}: {HALF_WRITTEN} {reason}")


@lru_cache
def _in_microseconds(kind: pa.DataType, unit: str) -> pa.DataType:
    """Return the simplified type, with timestamps of `unit` as UTC microseconds, as in Spark."""

    def leaf(kind: pa.DataType) -> pa.DataType:
        """Return UTC microseconds for a timestamp type of the unit, and any other type as it is."""
        is_instant = types.is_timestamp(kind) and kind.unit == unit
        return pa.timestamp("us", "UTC") if is_instant else kind

    return retyped(plain(kind), leaf)


def _parquet_footer(stream: BinaryIO, file: InputFile) -> Footer:
    """Read a parquet file's footer, and check that its row counts add up."""
    # Parquet has no timestamps in seconds, so that unit marks the INT96 ones, which Spark writes.
    parquet = pq.ParquetFile(stream, coerce_int96_timestamp_unit="s")
    metadata, stored = parquet.metadata, pa.struct(parquet.schema_arrow)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    if sum(group.num_rows for group in groups) != metadata.num_rows:
        raise OSError("Its footer disagrees with itself on the number of rows.")
    codecs = frozenset(_rare_codecs(stream, parquet))
    columns, altered = _in_microseconds(stored, "s"), frozenset[str]()
    if isinstance(file, TableFile):
        if stream.seek(0, io.SEEK_END) != file.size:
            raise OSError(f"Its table's log says that it has {file.size:,} bytes.")
        altered = altered_columns(file, parquet.schema_arrow, columns)
        columns = struct_of(file.snapshot.columns)
    return Footer(columns, metadata.num_rows > 0, spark_cannot_read(stored), codecs, altered)


def _rare_codecs(stream: BinaryIO, parquet: pq.ParquetFile) -> Iterator[str]:
    """Yield the codecs in a parquet file that one of the engines cannot read.

    They are found in the footer's bytes, since asking Arrow about a damaged one aborts the process.
    """
    size = parquet.metadata.serialized_size
    stream.seek(-8 - size, io.SEEK_END)
    footer = stream.read(size)
    for mark, codec in _RARE_CODECS.items():
        if mark in footer and any(name.encode() + mark in footer for name in parquet.schema.names):
            yield codec


def _parquet_batches(
    stream: BinaryIO, columns: pa.StructType, merged: str | None, file: InputFile
) -> Iterator[tuple[pa.RecordBatch, pa.Array | None]]:
    """Yield these columns of a parquet file in batches, as its table has them if it is in one.

    Equal values of the column `merged` come as one row where that is quicker. Such a batch is
    paired with the number of rows that each of its own stands for, and any other with None.
    """
    open_file = partial(
        pq.ParquetFile, stream, coerce_int96_timestamp_unit="us", buffer_size=MIB, pre_buffer=False
    )
    parquet, names = open_file(), list(_dotted_names(columns))
    encoded = open_file(metadata=parquet.metadata, read_dictionary=[merged]) if merged else None
    sizes = [parquet.metadata.row_group(index).num_rows for index in range(parquet.num_row_groups)]
    for index in file.parts_in_span(sizes):
        if merged and (counted := value_counts(encoded, index, merged)):
            yield pa.record_batch({merged: counted[0]}), counted[1]
            continue
        merged = None  # The later row groups are likely to be like this one.
        read = partial(_row_group, parquet, index)
        if isinstance(file, TableFile):
            batches = live_rows(file, columns.names, parquet.schema_arrow, read, sum(sizes[:index]))
        else:
            batches = read(names)
        if has_julian_dates(parquet.metadata.metadata or {}):
            batches = map(as_gregorian, batches)
        yield from zip(batches, repeat(None))


def _row_group(parquet: pq.ParquetFile, index: int, names: list[str]) -> Iterator[pa.RecordBatch]:
    """Yield these columns of one row group in batches of about _BATCH_BYTES, and check its length.

    The footer has only the size of the encoded values, which a dictionary can make tiny. So the
    first rows are measured, and in case the later ones are longer, few are decoded at once.
    """
    group, rows = parquet.metadata.row_group(index), 0
    read = partial(parquet.iter_batches, row_groups=[index], columns=names, use_threads=False)
    row_bytes = group.total_byte_size / max(group.num_rows, 1)
    if group.num_rows > _FIRST_ROWS:
        row_bytes = max(
            row_bytes, sum(b.nbytes for b in islice(read(_FIRST_ROWS), 1)) / _FIRST_ROWS
        )
    held, size = [], 0
    for batch in read(int(min(_BATCH_BYTES / max(row_bytes, 1) + 1, _DECODED_ROWS))):
        held.append(batch)
        rows, size = rows + batch.num_rows, size + batch.nbytes
        if (
            size >= _BATCH_BYTES
            or len(held) * _DECODED_ROWS >= _MOST_ROWS
            or rows == group.num_rows
        ):
            yield from pa.Table.from_batches(held).combine_chunks().to_batches()
            held, size = [], 0
    if rows != group.num_rows:
        raise OSError(f"A row group has {rows:,} of its {group.num_rows:,} rows.")


def _dotted_names(fields: Sequence[pa.Field]) -> Iterator[str]:
    """Yield the dotted names by which Arrow selects these nested fields, and few others."""
    for field in fields:
        if types.is_struct(field.type) and field.type.num_fields:
            yield from (f"{field.name}.{inner}" for inner in _dotted_names(field.type))
        else:
            yield field.name


def _orc_footer(stream: BinaryIO) -> Footer:
    """Read an ORC file's columns, and whether it has rows."""
    from pyarrow.orc import ORCFile

    orc = ORCFile(stream)
    return Footer(_in_microseconds(pa.struct(orc.schema), "ns"), orc.nrows > 0)


def _orc_batches(stream: BinaryIO, columns: pa.StructType) -> Iterator[pa.RecordBatch]:
    """Yield these columns of an ORC file in batches, and check the number of rows."""
    from pyarrow.orc import ORCFile

    orc, rows = ORCFile(stream), 0
    places = [place for place, name in enumerate(orc.schema.names) if name in columns.names]
    for index in range(orc.nstripes):
        stripe = orc.read_stripe(index, places)
        rows += stripe.num_rows
        if SPARK_VERSION in orc.metadata:  # Its ORC is always so.
            stripe = as_gregorian(stripe)
        yield from (stripe.slice(at, _MOST_ROWS) for at in range(0, stripe.num_rows, _MOST_ROWS))
    if rows != orc.nrows:
        raise OSError(f"It has {rows:,} of its {orc.nrows:,} rows.")
