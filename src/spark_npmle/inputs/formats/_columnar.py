"""Parquet and ORC: the layout of a file, from its footer, and its rows as Arrow batches."""

import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._dictionaries import value_counts
from spark_npmle.inputs.formats._format import Format, Layout, LayoutRequest, Source, TableLayout
from spark_npmle.inputs.streams._chunks import Piece
from spark_npmle.inputs.streams._codecs import HALF_WRITTEN, opened
from spark_npmle.inputs.streams._files import InputFile, Member
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values import _arrow_types
from spark_npmle.inputs.values._arrow_types import plain, portable, retyped
from spark_npmle.inputs.values._arrow_values import Decoder, counted_columns, counted_schema
from spark_npmle.inputs.values._conversions import common_row, converted
from spark_npmle.inputs.values._rows import Wanted, fields_of

_BATCH_BYTES = 8 * MIB
_MOST_ROWS = 1 << 17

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


def spark_cannot_read(columns: pa.StructType) -> bool:
    """Return whether any column has a type that Spark cannot read from parquet."""
    return bool(_RARE_TYPES.search(str(columns)))


def _read_footer(file: InputFile, format: str) -> Footer:
    """Return a parquet or ORC file's columns, whether it has rows, and rare types and codecs."""
    with _open_seekable(file, format) as (stream, wrapper):
        footer = _orc_footer(stream) if format == "orc" else _parquet_footer(stream)
    return replace(footer, rare_codecs=frozenset([wrapper])) if wrapper else footer


def _read_rows(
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
        except ConnectionError:  # The store is at fault, and not the file.
            raise
        except (OSError, UnicodeError, pa.ArrowException) as error:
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


def _parquet_footer(stream: BinaryIO) -> Footer:
    """Read a parquet file's footer, and check that its row counts add up."""
    # Parquet has no timestamps in seconds, so that unit marks the INT96 ones, which Spark writes.
    parquet = pq.ParquetFile(stream, coerce_int96_timestamp_unit="s")
    metadata, stored = parquet.metadata, pa.struct(parquet.schema_arrow)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    if sum(group.num_rows for group in groups) != metadata.num_rows:
        raise OSError("Its footer disagrees with itself on the number of rows.")
    codecs = frozenset(_rare_codecs(stream, parquet))
    return Footer(
        _in_microseconds(stored, "s"), metadata.num_rows > 0, spark_cannot_read(stored), codecs
    )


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
    """Yield these columns of a parquet file in batches, and check each row group's length.

    Equal values of the column `merged` come as one row where that is quicker. Such a batch is
    paired with the number of rows that each of its own stands for, and any other with None.
    """
    open_file = partial(
        pq.ParquetFile, stream, coerce_int96_timestamp_unit="us", buffer_size=MIB, pre_buffer=False
    )
    parquet, names = open_file(), list(_dotted_names(columns))
    encoded = open_file(metadata=parquet.metadata, read_dictionary=[merged]) if merged else None
    groups = [parquet.metadata.row_group(index) for index in range(parquet.num_row_groups)]
    for index in file.parts_in_span([group.num_rows for group in groups]):
        if merged and (counted := value_counts(encoded, index, merged)):
            yield pa.record_batch({merged: counted[0]}), counted[1]
            continue
        merged = None  # The later row groups are likely to be like this one.
        group, rows = groups[index], 0
        size = group.num_rows * _BATCH_BYTES // max(group.total_byte_size, 1)
        size = min(max(size, 1), _MOST_ROWS)
        for batch in parquet.iter_batches(size, [index], names, use_threads=False):
            rows += batch.num_rows
            yield batch, None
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
        yield from (stripe.slice(at, _MOST_ROWS) for at in range(0, stripe.num_rows, _MOST_ROWS))
    if rows != orc.nrows:
        raise OSError(f"It has {rows:,} of its {orc.nrows:,} rows.")


@dataclass(frozen=True)
class ColumnarLayout(TableLayout):
    """How to read a parquet or ORC file."""

    format: str
    # The stored columns that hold the chosen fields, with their types.
    needed: pa.StructType
    has_rare_types: bool
    rare_codecs: frozenset[str]


def columnar_layout(format: str, file: InputFile, request: LayoutRequest) -> Layout | None:
    """Return how to read a parquet or ORC file, from its footer; or None if it has no rows."""
    footer = _read_footer(file, format)
    if not footer.has_rows:
        return None
    known, key = {} if request.known is None else request.known, (format, footer, file.partitions)
    if (layout := known.get(key)) is None:
        layout = known[key] = _new_layout(file, format, footer, request)
    return layout


def _new_layout(
    file: InputFile, format: str, footer: Footer, request: LayoutRequest
) -> ColumnarLayout:
    """Choose and check the columns of a parquet or ORC file, and return its layout."""
    paths = list(_arrow_types.field_paths(footer.columns))
    chosen = request.choose(paths, file)
    _arrow_types.refuse_unusable(footer.columns, chosen, file)
    # Spark finds Hive's nameless ORC columns by position, so it must be told of them all.
    is_nameless = format == "orc" and all(path[0].startswith("_col") for path in paths)
    needed = footer.columns if is_nameless else _arrow_types.pruned(footer.columns, chosen.paths)
    return ColumnarLayout(chosen, format, needed, footer.has_rare_types, footer.rare_codecs)


def files_by_footer(source: Source, format: str) -> dict[Footer, list[InputFile]]:
    """Group parquet or ORC files by their footers' columns. Names that clash are refused."""
    groups = defaultdict(list)
    for file in source.files:
        groups[_read_footer(file, format)].append(file)
    for footer, files in groups.items():
        _arrow_types.refuse_twin_names(
            footer.columns, _arrow_types.field_paths(footer.columns), files[0]
        )
    return groups


def row_type(groups: dict[Footer, list[InputFile]]) -> pa.StructType:
    """Return one struct type that holds the rows of all these files, partition columns last."""
    own = common_row([portable(footer.columns) for footer in groups])
    keys = next(iter(groups.values()))[0].partitions
    names = {name.lower() for name in own.names}
    added = {key: pa.string() for key in keys if key.lower() not in names}
    return pa.struct([*own, *added.items()])


def mergeable_column(source: Source, wanted: Wanted) -> str | None:
    """Return the name of the symbols' column, if parquet's dictionaries may be used to count it.

    It must hold strings, and be all that is needed of a row. With --encoding it may not be, since
    the replaced characters of every row are counted.
    """
    layout = source.layout
    assert isinstance(layout, ColumnarLayout)
    needs_rows = wanted.keep_rows or wanted.roles or layout.chosen.count or source.reading.encoding
    if needs_rows or not wanted.merges_rows or layout.format != "parquet":
        return None
    strings = (field.name for field in layout.needed if field.type in (pa.string(), pa.binary()))
    return next((name for name in strings if (name,) == layout.chosen.symbol), None)


class ColumnarReader:
    """Reads parquet or ORC files as batches of `schema`, each file by its own types."""

    def __init__(self, source: Source, wanted: Wanted) -> None:
        """Work out the schema in which the source's rows will have the `wanted` columns."""
        assert isinstance(source.layout, ColumnarLayout)
        self._layout, self._encoding = source.layout, source.reading.encoding
        self._merged = mergeable_column(source, wanted)
        self._stored: dict[InputFile, pa.StructType] = {}
        self.schema = counted_schema(self._layout.needed, self._layout.chosen)
        if wanted.keep_rows:
            groups = files_by_footer(source, self._layout.format)
            self._stored = {file: key.columns for key, files in groups.items() for file in files}
            self.schema = self.schema.append(pa.field("row", row_type(groups)))

    def tasks(self, file: InputFile) -> Iterator[Callable[[], Piece]]:
        """Yield, for each batch of the file in turn, a function that converts and returns it."""
        columns = self._stored.get(file, self._layout.needed)
        for rows, repeats in _read_rows(file, self._layout.format, columns, self._merged):
            yield partial(self._piece, file, rows, repeats)

    def _piece(self, file: InputFile, rows: pa.StructArray, repeats: pa.Array | None) -> Piece:
        """Convert a file's stored rows to a batch of `schema`. Any `repeats` are their weights."""
        keys = file.partition_columns(len(rows))
        decoder = Decoder(file, self._encoding)
        try:
            columns = counted_columns(keys | fields_of(rows), self._layout.chosen, decoder)
            if repeats is not None:
                columns[1] = repeats
            if self._stored:
                columns.append(self._whole_rows(rows, self._stored[file], keys))
        except pa.ArrowException as error:
            raise unreadable_error(file, self._layout.format, error) from error
        return Piece(pa.record_batch(columns, schema=self.schema), decoder.bad_characters)

    def _whole_rows(
        self, rows: pa.StructArray, stored: pa.StructType, keys: dict[str, pa.Array]
    ) -> pa.StructArray:
        """Return all the columns of the rows as one struct, of the type that all files share.

        `stored` is this file's own type, and `keys` are its partition columns.
        """
        options = pc.CastOptions(portable(stored), allow_time_truncate=True)
        columns = keys | fields_of(rows.cast(options=options))
        row = pa.StructArray.from_arrays(list(columns.values()), list(columns))
        return converted(row, self.schema.field("row").type)


def _format(name: str, suffixes: tuple[str, ...], signature: bytes) -> Format:
    """Return the `Format` of parquet or of ORC, which share one reader."""
    layout = partial(columnar_layout, name)
    # An ORC file stays whole: only its total of rows, and no stripe's, can be checked.
    cut = 1 if name == "parquet" else None
    return Format(
        name,
        suffixes,
        ColumnarReader,
        None,
        layout,
        signature=signature,
        first_cut=lambda layout: None if layout.rare_codecs else cut,
    )


PARQUET = _format("parquet", (".parquet", ".parq", ".pq"), rb"PAR1\x15")
ORC = _format("orc", (".orc",), rb"ORC.{0,64}?[\x00-\x08]")
