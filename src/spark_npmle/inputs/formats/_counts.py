"""Lists of a symbol and its count on each line: their layout, and their rows as Arrow batches."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError, excerpt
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
from spark_npmle.inputs.streams._limits import SEARCH_BYTES
from spark_npmle.inputs.values._arrow_values import parse_count, weights
from spark_npmle.inputs.values._rows import Wanted, row_column
from spark_npmle.text._patterns import SPACE

_BLANKS = " \t\v\f\ufeff"


@dataclass(frozen=True)
class CountsLayout:
    """A symbol and its count on each line."""

    encoding: Encoding
    count_first: bool
    # Whether a tab stands between them, so that the count too may hold spaces.
    by_tab: bool


def counts_layout(head: Head, request: LayoutRequest) -> CountsLayout | None:
    """Detect which end of a line has the count, and its separator; None if there are no lines."""
    asked = request.reading.count_column
    if asked not in (None, "1", "2"):
        raise InputError("With --format counts, --count-column is 1 if counts come first, or 2.")
    for size in (0, SEARCH_BYTES):
        encoding, text = head.lines(request.reading.encoding, size)
        numbered = enumerate((line.strip(_BLANKS) for line in re.split("\r\n?|\n", text)), 1)
        lines = {number: line for number, line in numbered if line}
        ends = [first for first in (True, False) if asked != ("2" if first else "1")]
        ways = [(first, by_tab) for first in ends for by_tab in (True, False)]
        for number, line in lines.items():
            fitting = [way for way in ways if parse_count(_count_of(line, *way)) is not None]
            if not fitting and not request.reading.max_bad_rows:
                raise InputError(
                    f"In {head.file}, the line {excerpt(line)} is not a symbol and a count, in the "
                    f"order of the others. It is line {number}. For a table with a header, give "
                    "--format csv."
                )
            ways = fitting or ways
        if lines and len({first for first, _ in ways}) == 1:
            return CountsLayout(encoding, ways[0][0], ways[0][1] and "\t" in text)
    if not lines and head.is_all:
        return None
    raise InputError(
        f"In {head.file}, either end of each line could be the count. Give --count-column 1 if it "
        "comes first, or --count-column 2."
    )


def _count_of(line: str, first: bool, by_tab: bool) -> str:
    """Return the text of a line's first or last field, split at tabs or at any white space."""
    if by_tab and "\t" not in line:
        return ""
    return re.split("\t" if by_tab else "[ \t\v\f]+", line)[0 if first else -1]


class CountsReader:
    """Reads each line that is not blank as a row. One with a count alone has no symbol."""

    def __init__(self, source: Source, wanted: Wanted) -> None:
        """Work out the schema in which the source's rows will have the `wanted` columns."""
        assert isinstance(source.layout, CountsLayout)
        self._layout, self._lenient = source.layout, source.reading.encoding is not None
        row = pa.struct({"symbol": pa.string(), "occurrences": pa.int64()})
        self.schema = pa.schema(COUNTED | ({"row": row} if wanted.keep_rows else {}))

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield, for each chunk of the file in turn, a function that parses it."""
        return line_tasks(file, self._layout.encoding, self._lenient, self._piece)

    def _piece(self, file: InputFile, chunk: Chunk) -> Piece:
        """Parse a chunk's lines into a batch of symbols and their counts."""
        layout, lines = self._layout, pc.utf8_trim(lines_of(chunk.data), _BLANKS)
        lines = lines.filter(pc.binary_length(lines).cast(pa.bool_()))
        at_tab = partial(pc.split_pattern, pattern="\t")
        split = at_tab if layout.by_tab else pc.ascii_split_whitespace
        pairs = split(lines, max_splits=1, reverse=not layout.count_first)
        first, last = pairs.offsets[:-1], pc.subtract(pairs.offsets[1:], 1)
        counts, symbols = (first, last) if layout.count_first else (last, first)
        symbols = pc.if_else(pc.equal(first, last), None, symbols)
        columns = [
            pc.utf8_trim(pairs.values.take(symbols), SPACE),
            weights(pairs.values.take(counts), (), file),
        ]
        if "row" in self.schema.names:
            columns.append(row_column(self.schema, columns, {}))
        return chunk.piece(columns, self.schema)


COUNTS = Format(
    "counts",
    (),
    CountsReader,
    counts_layout,
    options=("count_column",),
    first_cut=cut_between_lines,
)
