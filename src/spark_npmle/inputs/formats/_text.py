"""Plain text: the layout of a file, and its lines as Arrow batches."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa

from spark_npmle.inputs.formats._format import (
    COUNTED,
    Format,
    LayoutRequest,
    Source,
    Task,
    cut_between_lines,
)
from spark_npmle.inputs.formats._row_search import line_tasks
from spark_npmle.inputs.streams._chunks import Chunk, Piece, lines_of
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Encoding, Head
from spark_npmle.inputs.streams._limits import warn_of_file
from spark_npmle.inputs.values._arrow_values import ONE
from spark_npmle.inputs.values._rows import Wanted, row_column

# What every line looks like in a file that is something else, and the format for that.
# A log's lines may start with a number too, but it is a date or an epoch time.
_LOOKALIKES = (
    (re.compile(r".*[,;|] *\d+|.*\t.*\t *\d+"), "a table", "--format csv"),
    (re.compile(r".*[ \t]\d+ *"), "a list of counts", "--format counts or --format csv"),
    (re.compile(r" *(?!\d{6,8} \d{6} )[1-9]\d{0,8}[ \t].*"), "a list of counts", "--format counts"),
    (re.compile(r'\{".*\}'), "JSON", "--format jsonl"),
)
_LINES_SEEN, _FEWEST_LINES = 50, 4
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:')
_NUMBER = re.compile(r" *(?:[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?|NA) *")
_MOST_SEEN = 10_000

# Below any header, there are only small numbers. Ids, which are symbols, are mostly longer.
_BARE_NUMBERS = re.compile(
    r"(?:[^\r\n]*+[\r\n]++)?(?=[\d\s.]*?(?<![\d.])\d{1,2}(?!\d))"
    r"(?: *+\d{1,9}+(?:\.0++)? *+(?:[\r\n]++|\Z)){3,}+\Z"
)
_LINE = re.compile(r"[^\r\n]+")


@dataclass(frozen=True)
class TextLayout:
    """A text file needs only its encoding."""

    encoding: Encoding


def text_layout(head: Head, request: LayoutRequest) -> TextLayout:
    """Return a text's layout, with a warning if it looks like another format."""
    encoding, text = head.lines(request.reading.encoding)
    head.check_rest_of_file()
    if not request.reading.format and (other := _resembled_format(text)):
        warn_of_file(
            "text",
            f"{head.file} looks like {other[0]}, but is read as text. Give {other[1]} if it is, or "
            "--format text to silence this.",
        )
    return TextLayout(encoding)


def _resembled_format(text: str) -> tuple[str, str] | None:
    """Return what a text resembles (JSON, a table, counts) and the flag to read it so, or None."""
    if _JSON.match(text):
        return "JSON", "--format jsonl"
    if _is_table_of_numbers(text):
        return "a table of numbers", "--format csv or --format tsv, and perhaps --wide,"
    if _BARE_NUMBERS.match(text):
        return "a column of counts", "it to `fit` with --column 1"
    lines = _LINE.finditer(text)
    next(lines, None)  # It may be a header.
    kinds, seen = list(_LOOKALIKES), 0
    for seen, line in enumerate(lines, 1):
        kinds = [kind for kind in kinds if kind[0].fullmatch(line[0][:1000])]
        if not kinds or seen == _LINES_SEEN:
            break
    return kinds[0][1:] if kinds and seen >= _FEWEST_LINES else None


def _is_table_of_numbers(text: str) -> bool:
    """Return whether the lines below any comments and header have like fields, mostly numbers."""
    lines = (line[0] for line in islice(_LINE.finditer(text), _LINES_SEEN) if line[0][0] != "#")
    widths, rows = set(), 0
    for rows, line in enumerate(islice(lines, 1, None), 1):
        fields = line[:_MOST_SEEN].strip().split(next((d for d in "\t,;" if d in line), None))
        numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
        widths.add(len(fields) if len(line) < _MOST_SEEN else 0)
        if (
            numbers < 2
            or 2 * numbers < len(fields)
            or (rows > 1 and len(widths) > 1 and 0 not in widths)
        ):
            return False
    return rows >= 1 and (rows >= _FEWEST_LINES - 1 or numbers >= 4)


class TextReader:
    """Reads each line as a row."""

    def __init__(self, source: Source, wanted: Wanted) -> None:
        """Work out the schema in which the source's rows will have the `wanted` columns."""
        assert isinstance(source.layout, TextLayout)
        self._encoding, self._lenient = source.layout.encoding, source.reading.encoding is not None
        row = pa.struct({"file": pa.string(), "text": pa.string()})
        self.schema = pa.schema(COUNTED | ({"row": row} if wanted.keep_rows else {}))

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield, for each chunk of the file in turn, a function that splits it into lines."""
        return line_tasks(file, self._encoding, self._lenient, self._piece)

    def _piece(self, file: InputFile, chunk: Chunk) -> Piece:
        """Return a chunk's lines as a batch, each with a weight of one."""
        lines = lines_of(chunk.data)
        columns = [lines, pa.repeat(ONE, len(lines))]
        if "row" in self.schema.names:
            names = pa.repeat(str(file), len(lines))
            columns.append(row_column(self.schema, [names, lines], {}))
        return chunk.piece(columns, self.schema)


TEXT = Format("text", (), TextReader, text_layout, options=(), first_cut=cut_between_lines)
