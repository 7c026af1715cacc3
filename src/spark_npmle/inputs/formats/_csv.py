"""CSV and TSV: the two formats, and their rows as Arrow batches, split by Arrow if that is safe."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import pyarrow as pa
from pyarrow import csv

from spark_npmle._errors import InputError, excerpt
from spark_npmle.inputs.formats._format import Format, Source, Task, cut_between_lines
from spark_npmle.inputs.formats._row_search import line_tasks
from spark_npmle.inputs.formats.parsers import _csv_grammar
from spark_npmle.inputs.formats.parsers._csv_grammar import END, LINE_END, DelimitedLayout, Grammar
from spark_npmle.inputs.formats.parsers._csv_layout import csv_layout
from spark_npmle.inputs.streams._chunks import FEW_BYTES, Chunk, Piece, matches
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import HEAD_BYTES
from spark_npmle.inputs.streams._limits import MAX_LINE_BYTES
from spark_npmle.inputs.values._arrow_values import Decoder, counted_columns, counted_schema
from spark_npmle.inputs.values._columns import output_names
from spark_npmle.inputs.values._rows import Wanted, row_column

_LINE = re.compile(rb"([^\r\n\"]*+(?:\"[^\r\n]*+)?)(?:\r\n?|\n)")

# How many lines back from a chunk's end the start of a row is sought by counting quotes.
_LINES_BACK = 1000


class Splitter:
    """Splits CSV text into the columns at the positions `used`, by the patterns used on Spark."""

    def __init__(self, layout: DelimitedLayout, used: Sequence[int], multiline: bool) -> None:
        """Compile the layout's patterns. `multiline` says whether --multiline was given."""
        self._layout, self._used, self._multiline = layout, used, multiline
        self._grammar = grammar = Grammar(layout.dialect)
        self._width = width = len(layout.names)
        self._no_row = re.compile(_csv_grammar.non_data_row(layout))
        self._rows = {each: re.compile(grammar.row(each, width)) for each in grammar.escapes}
        self._fields = {e: re.compile(f"{grammar.mark}({grammar.field(e)})") for e in self._rows}
        self._record = re.compile(rf"(?!\Z)({grammar.record(width)})(?:{LINE_END}|\Z)")
        names = _csv_grammar.header_start(layout)
        self._header = re.compile(rf"\ufeff?{names}(?:{grammar.mark}|{END})")
        self._swallowed = re.compile(_csv_grammar.swallowed_rows(layout))

    def end_of_rows(self, data: bytes) -> int:
        """Return where the last complete row ends, given whole lines that begin with a row."""
        end = len(data)
        if not (self._layout.whole and self._layout.dialect.quotes and b'"' in data):
            return end
        guess, quotes = end, self._count_quotes(data)
        for _ in range(_LINES_BACK):
            if quotes % 2 == 0 or not guess:
                break
            guess, later = data.rfind(b"\n", 0, guess - 1) + 1, guess
            quotes -= self._count_quotes(data[guess:later])
        if guess and self._has_plain_quoting(data[:guess]):
            return guess
        text = data.decode(errors="surrogateescape")
        closed = re.match(f"(?:{self._grammar.record(self._width, True)}{LINE_END})*+", text)
        whole = len(closed[0].encode(errors="surrogateescape")) if closed else 0
        return whole if end - whole <= MAX_LINE_BYTES else end  # A quote that long is a stray one.

    def columns(self, chunk: Chunk, file: object) -> list[pa.Array]:
        """Return the used columns of the chunk's rows. A malformed row is refused."""
        data = self._without_preamble(chunk.data) if chunk.is_first else chunk.data
        if len(data) > FEW_BYTES and (found := self._columns_by_arrow(data)) is not None:
            return found
        rows = [self._split_row(text, file) for text in self._data_rows(data.decode())]
        return [pa.array([row[i] for row in rows], pa.string()) for i in range(len(self._used))]

    def rows_of(self, chunk: Chunk) -> list[bytes]:
        """Cut a chunk into its rows, with their line ends. The lines above the data count as one.

        A malformed row is one line, so that a stray quote takes no good rows with it.
        """
        data = self._without_preamble(chunk.data) if chunk.is_first else chunk.data
        rows = [chunk.data[: len(chunk.data) - len(data)]] if len(data) < len(chunk.data) else []
        if not (self._layout.whole and self._layout.dialect.quotes and b'"' in data):
            return rows + data.splitlines(keepends=True)
        text, at = data.decode(errors="surrogateescape"), 0
        while found := self._record.match(text, at):
            is_formed = any(row.fullmatch(found[1]) for row in self._rows.values())
            row = found[0].encode(errors="surrogateescape")
            rows.append(row if is_formed else row.splitlines(keepends=True)[0])
            at += len(rows[-1].decode(errors="surrogateescape"))
        return rows

    def _count_quotes(self, data: bytes) -> int:
        """Count the quote characters that no backslash escapes."""
        escaped = self._layout.dialect.escape == "backslash"
        return data.count(b'"') - (data.replace(b"\\\\", b"").count(b'\\"') if escaped else 0)

    def _without_preamble(self, data: bytes) -> bytes:
        """Return a file's first chunk without the title, header and other lines above the data."""
        if self._width == 1:
            return self._preamble.sub(b"", data, 1)
        start = 0
        while (line := _LINE.match(data, start)) and self._no_row.match(
            line[1].decode(errors="replace")
        ):
            start = line.end()
        return data[start:]

    @cached_property
    def _preamble(self) -> re.Pattern[bytes]:
        """The compiled pattern of the lines above the data."""
        return re.compile(_csv_grammar.preamble_of(self._layout).encode())

    def _columns_by_arrow(self, data: bytes) -> list[pa.Array] | None:
        """Parse the used columns with Arrow, or return None if it might differ from our grammar."""
        dialect = self._layout.dialect
        quotes = dialect.quotes and b'"' in data
        has_mark = data.startswith(codecs.BOM_UTF8)
        if dialect.is_aligned or not dialect.delimiter.isascii() or has_mark:
            return None
        names = [str(place) for place in range(self._width)]
        used = [names[place] for place in self._used]
        backslash = quotes and dialect.escape == "backslash"
        try:
            if (quotes and not self._has_plain_quoting(data)) or self._may_hold_other_rows(data):
                return None
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(
                    delimiter=dialect.delimiter,
                    quote_char=quotes and '"',
                    double_quote=not backslash,
                    escape_char=backslash and "\\",
                    newlines_in_values=quotes,
                    ignore_empty_lines=self._width > 1,
                    invalid_row_handler=lambda row: (
                        "skip" if self._no_row.match(row.text) else "error"
                    ),
                ),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(used, pa.string()),
                    include_columns=used or names[:1],
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [each.chunk(0) if each.num_chunks == 1 else each.combine_chunks() for each in table]

    def _has_plain_quoting(self, data: bytes) -> bool:
        """Return whether every quoted field is closed, unpadded, and has only one reading."""
        layout, char = self._layout, self._grammar.char
        if not char.isascii():
            return False

        def quoted_character(barred: str) -> str:
            """Return the pattern of one character or escape inside quotes, other than `barred`."""
            if layout.dialect.escape == "backslash":
                return rf'(?:[^"\\{barred}]|\\["\\])'
            if layout.dialect.escape:
                return rf'(?:[^"{barred}]|"")'
            return rf'(?:[^"\\{barred}]|""|\\[^"\\{barred}])'

        quoted = quoted_character(r"\r\n") + "*"
        if layout.whole and self._multiline:
            quoted = quoted_character("") + "*"
        elif layout.whole and not _csv_grammar.has_rare_delimiter(layout):
            quoted += (
                "|" + quoted_character(rf"{char}\r\n") + quoted_character("") + "*"
            )  # No lone quote opens it.
        plain = rf' *(?:[^" {char}\r\n][^{char}\r\n]*)?'
        if layout.dialect.escape == "backslash":  # Arrow would unescape outside quotes too.
            plain = rf'[^"\\{char}\r\n]*'
        plain = plain.removeprefix(" *") if layout.dialect.delimiter == " " else plain
        field = f'(?:"(?:{quoted})"|{plain})'
        return matches(data, rf"\A{field}(?:[{char}\r\n]{field})*\z")

    def _may_hold_other_rows(self, data: bytes) -> bool:
        """Return whether some line with a row's number of fields may be blank, or a header."""
        layout, grammar = self._layout, self._grammar
        directive = grammar.plain_row(self._width).replace("[", "#[", 1)
        starts = [directive] if layout.has_directives else []
        if self._width > 1:
            starts += [rf'[ \t"{grammar.char}]+', *map(_csv_grammar.literal, layout.preamble)]
            if layout.has_header:
                starts.append(rf"{_csv_grammar.header_start(layout)}(?:{grammar.mark}[^\r\n]*)?")
        pattern = "|".join(starts).replace("*+", "*").replace("}+", "}")  # RE2 never backtracks.
        line = rf"(?:\A|[\r\n])(?:\xef\xbb\xbf)?(?:{pattern})(?:[\r\n]|\z)"
        return bool(starts) and matches(data, line)

    def _data_rows(self, text: str) -> Iterator[str]:
        """Yield the text of each row, leaving out blank rows, comments and repeated headers."""
        if self._layout.whole and '"' in text:
            records = self._record.findall(text)
        else:
            records = re.split(LINE_END, text)
            records = records if records[-1] else records[:-1]
        if self._layout.dialect.is_aligned:
            records = [record.strip(" ") for record in records]
        return (record for record in records if not self._no_row.match(record))

    def _split_row(self, text: str, file: object) -> list[str]:
        """Return the used fields of one row, unquoted. A malformed row is refused."""
        layout, dialect = self._layout, self._layout.dialect

        def malformed(problem: str) -> InputError:
            """Return an error that names the file, quotes the row and states the problem."""
            return InputError(f"In {file}, the row {excerpt(text)} {problem}")

        fields = text.split(dialect.delimiter)
        if dialect.is_aligned:
            fields = list(filter(None, fields))
        if layout.has_header and 1 < self._width == len(set(fields)) and self._header.match(text):
            raise malformed(_csv_grammar.REORDERED)
        if layout.has_directives and text.startswith("#"):
            raise malformed(_csv_grammar.REORDERED)
        if not dialect.quotes or '"' not in text:
            if len(fields) != self._width:
                raise malformed(f"has {len(fields)} {_csv_grammar.wrong_width_message(layout)}")
            return [fields[place] for place in self._used]

        if ("\n" in text or "\r" in text) and not self._multiline and self._swallowed.match(text):
            raise malformed(_csv_grammar.SWALLOWED)
        ways = list(self._rows)[: None if "\\" in text else 1]
        fitting = [escape for escape in ways if self._rows[escape].fullmatch(text)]
        fields = self._fields[(fitting or ways)[0]].findall(dialect.delimiter + text)
        if not fitting:
            if '\\"' in text:
                raise malformed(_csv_grammar.BAD_ESCAPE)
            if not re.fullmatch(self._grammar.row(ways[0]), text):
                raise malformed(_csv_grammar.stray_quote_message(layout))
            problem = f"has {len(fields)} {_csv_grammar.wrong_width_message(layout)}"
            raise malformed(f"{problem} {_csv_grammar.PLAIN_QUOTES}")
        used = [fields[place] for place in self._used]
        if len(fitting) > 1 and ('\\"' in text or any('"' in f and "\\" in f for f in used)):
            raise malformed(_csv_grammar.TWO_WAYS)
        return [_csv_grammar.unquoted(field, fitting[0]) for field in used]


class DelimitedReader:
    """Reads CSV or TSV files as batches of `schema`. Every column is read as strings."""

    def __init__(self, source: Source, wanted: Wanted) -> None:
        """Work out the schema in which the source's rows will have the `wanted` columns."""
        assert isinstance(source.layout, DelimitedLayout)
        layout = self._layout = source.layout
        self._lenient = source.reading.encoding is not None
        chosen = {path[0] for path in layout.chosen.paths}
        used = [i for i, name in enumerate(layout.names) if wanted.keep_rows or name in chosen]
        self._names = [layout.names[place] for place in used or [0]]
        self._splitter = Splitter(layout, used or [0], source.reading.multiline)
        self.schema = counted_schema(pa.struct([]), layout.chosen)
        self._kept_names = output_names(layout.names, layout.has_header) if wanted.keep_rows else []
        if wanted.keep_rows:
            keys = [key for key in source.files[0].partitions if key not in self._kept_names]
            row = pa.struct(dict.fromkeys([*self._kept_names, *keys], pa.string()))
            self.schema = self.schema.append(pa.field("row", row))

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield, for each chunk of the file in turn, a function that parses it."""
        cut, split = self._splitter.end_of_rows, self._splitter.rows_of
        return line_tasks(file, self._layout.encoding, self._lenient, self._piece, cut, split)

    def _piece(self, file: InputFile, chunk: Chunk) -> Piece:
        """Parse a chunk of whole rows into a batch of `schema`."""
        own = self._splitter.columns(chunk, file)
        keys = file.partition_columns(len(own[0]))
        by_name = keys | dict(zip(self._names, own, strict=True))
        columns = counted_columns(by_name, self._layout.chosen, Decoder(file))
        if self._kept_names:
            columns.append(row_column(self.schema, own, keys))
        return chunk.piece(columns, self.schema)


def _first_cut(layout: DelimitedLayout) -> int | None:
    """Return where tasks may begin to share a file, or None if a row may span several lines."""
    if layout.whole or cut_between_lines(layout) is None:
        return None
    # Above a single column only its place tells the header from a value, so the head stays whole.
    return 2 * HEAD_BYTES if len(layout.names) == 1 and layout.preamble else 1


_OPTIONS = (
    "column",
    "count_column",
    "wide",
    "delimiter",
    "header",
    "quotes",
    "escape",
    "multiline",
)
CSV = Format(
    "csv",
    (".csv",),
    DelimitedReader,
    partial(csv_layout, usual=","),
    options=_OPTIONS,
    first_cut=_first_cut,
)
TSV = replace(
    CSV, name="tsv", suffixes=(".tsv", ".tab"), layout_from_head=partial(csv_layout, usual="\t")
)
