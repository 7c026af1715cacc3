"""CSV and TSV: the two formats, and their rows as Arrow batches."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa

from spark_npmle.inputs.formats._format import Format, Source, Task
from spark_npmle.inputs.formats.parsers._csv_fields import Splitter
from spark_npmle.inputs.formats.parsers._csv_grammar import DelimitedLayout
from spark_npmle.inputs.formats.parsers._csv_layout import csv_layout
from spark_npmle.inputs.streams._chunks import Chunk, Piece, chunks
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values._arrow_values import Decoder, counted_columns, counted_schema
from spark_npmle.inputs.values._columns import carried_names
from spark_npmle.inputs.values._rows import Wanted, row_column


class DelimitedReader:
    """Reads CSV or TSV files as batches of `schema`. Every column is read as strings."""

    def __init__(self, source: Source, wanted: Wanted) -> None:
        assert isinstance(source.layout, DelimitedLayout)
        layout = self._layout = source.layout
        self._lenient = source.reading.encoding is not None
        chosen = {path[0] for path in layout.chosen.paths}
        used = [i for i, name in enumerate(layout.names) if wanted.keep_rows or name in chosen]
        self._names = [layout.names[place] for place in used or [0]]
        self._splitter = Splitter(layout, used or [0], source.reading.multiline)
        self.schema = counted_schema(pa.struct([]), layout.chosen)
        self._kept_names = (
            carried_names(layout.names, layout.has_header) if wanted.keep_rows else []
        )
        if wanted.keep_rows:
            keys = [key for key in source.files[0].partitions if key not in self._kept_names]
            row = pa.struct(dict.fromkeys([*self._kept_names, *keys], pa.string()))
            self.schema = self.schema.append(pa.field("row", row))

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield, for each chunk of the file in turn, a function that parses it."""
        cut = self._splitter.end_of_rows
        for chunk in chunks(file, self._layout.encoding, self._lenient, cut):
            yield partial(self._piece, file, chunk)

    def _piece(self, file: InputFile, chunk: Chunk) -> Piece:
        """Parse a chunk of whole rows into a batch of `schema`."""
        own = self._splitter.columns(chunk, file)
        keys = file.partition_columns(len(own[0]))
        by_name = keys | dict(zip(self._names, own, strict=True))
        columns = counted_columns(by_name, self._layout.chosen, Decoder(file))
        if self._kept_names:
            columns.append(row_column(self.schema, own, keys))
        return chunk.piece(columns, self.schema)


_OPTIONS = ("column", "count_column", "delimiter", "header", "quotes", "escape", "multiline")
CSV = Format("csv", (".csv",), DelimitedReader, partial(csv_layout, usual=","), options=_OPTIONS)
TSV = replace(
    CSV, name="tsv", suffixes=(".tsv", ".tab"), layout_from_head=partial(csv_layout, usual="\t")
)
