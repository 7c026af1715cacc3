"""Parquet and ORC: the two formats, a file's layout from its footer, and its rows as batches."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.core._arrays import Ints
from spark_npmle.inputs.formats._format import Format, Layout, LayoutRequest, Source, TableLayout
from spark_npmle.inputs.formats._row_search import RunReader
from spark_npmle.inputs.formats.parsers._columnar_files import (
    Footer,
    read_footer,
    read_rows,
    unreadable_error,
)
from spark_npmle.inputs.streams._chunks import Piece
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values import _arrow_types
from spark_npmle.inputs.values._arrow_types import portable
from spark_npmle.inputs.values._arrow_values import Decoder, counted_columns, counted_schema
from spark_npmle.inputs.values._conversions import common_row, converted
from spark_npmle.inputs.values._rows import Wanted, fields_of


@dataclass(frozen=True)
class ColumnarLayout(TableLayout):
    """How to read a parquet or ORC file."""

    format: str
    # The stored columns that hold the chosen fields, with their types.
    needed: pa.StructType
    has_rare_types: bool
    rare_codecs: frozenset[str]
    # The columns of a Delta or Iceberg table that only the Python reader gets right.
    altered: frozenset[str]
    # Whether a column has no name, or another's. DuckDB would rename it.
    has_odd_names: bool = False

    def is_altered(self, keep_rows: bool) -> bool:
        """Return whether a plain scan would misread the chosen columns, or any if rows are kept."""
        return bool(self.altered if keep_rows else self.altered.intersection(self.needed.names))


def columnar_layout(format: str, file: InputFile, request: LayoutRequest) -> Layout | None:
    """Return how to read a parquet or ORC file, from its footer; or None if it has no rows."""
    footer = read_footer(file, format)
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
    names = footer.columns.names
    has_odd_names = len({name.lower() for name in names if name}) < len(names)
    return ColumnarLayout(
        chosen,
        format,
        needed,
        footer.has_rare_types,
        footer.rare_codecs,
        footer.altered,
        has_odd_names,
    )


def files_by_footer(source: Source, format: str) -> dict[Footer, list[InputFile]]:
    """Group parquet or ORC files by their footers' columns. Names that clash are refused."""
    groups = defaultdict(list)
    for file in source.files:
        groups[read_footer(file, format)].append(file)
    for footer, files in groups.items():
        _arrow_types.refuse_too_deep(footer.columns, files[0])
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
    if (
        needs_rows
        or source.reading.max_bad_rows
        or not wanted.merges_rows
        or layout.format != "parquet"
    ):
        return None
    if layout.is_altered(keep_rows=False):
        return None
    strings = (field.name for field in layout.needed if field.type in (pa.string(), pa.binary()))
    return next((name for name in strings if (name,) == layout.chosen.symbol), None)


@dataclass(frozen=True)
class _StoredRowsTask:
    """The `DivisibleTask` of a batch of a file's own rows, which `convert` reads."""

    rows: pa.StructArray
    convert: Callable[[pa.StructArray], Piece]
    unit: str = "row"

    def __call__(self) -> Piece:
        """Read all the rows."""
        return self.convert(self.rows)

    def length(self) -> int:
        """Return the number of rows."""
        return len(self.rows)

    def divided(self) -> tuple[Ints, RunReader]:
        """Return each row's place, and the reader of runs of them."""
        # A slice would still hold the other rows' strings, and be checked with them.
        return np.arange(len(self.rows)), lambda start, stop: self.convert(
            pa.concat_arrays([self.rows[start:stop]])
        )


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
        for rows, repeats in read_rows(file, self._layout.format, columns, self._merged):
            read = partial(self._piece, file)
            yield _StoredRowsTask(rows, read) if repeats is None else partial(read, rows, repeats)

    def _piece(
        self, file: InputFile, rows: pa.StructArray, repeats: pa.Array | None = None
    ) -> Piece:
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
