"""The header of a CSV or TSV file: which row it is, and the columns that it names."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._format import LayoutRequest
from spark_npmle.inputs.formats.parsers._csv_grammar import SplitRows
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import warn_of_file
from spark_npmle.inputs.values._columns import Chosen, folded, matching

if TYPE_CHECKING:
    from spark_npmle.inputs.formats._options import Reading

_MAX_TITLE_ROWS = 10


# Above a single column, these are surely a header and neither a title nor the first symbol.
_USUAL_HEADER = re.compile(
    r"((first|last|given|sur)[ _]?)?names?|(word|token|symbol|term|n-?gram|value|line|id)s?"
    r"|query|text|vocab(ulary)?"
)


_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?|NA|")


def header_row(table: SplitRows, reading: Reading) -> int:
    """Return the index of the header row, below any titles; or -1 with --no-header."""
    if not reading.header:
        return -1
    first = table.rows[: _MAX_TITLE_ROWS + 1]
    named = [index for index, row in enumerate(first) if has_columns(row, reading)]
    full = [
        index
        for index, row in enumerate(first)
        if len(row) == table.width and sum(map(bool, row)) >= min(2, table.width)
        if index in named or not (named and table.raw[index].startswith("#"))
    ]
    if len(named) > 1 and full and full[0] in named:  # A title may be a column's name.
        return full[0]
    if named and full and table.width > 1 and named[0] > full[0]:
        # A full row stands above it. One name may be a symbol that happens to match; two are not.
        emptier = sum(map(bool, first[full[0]])) < sum(map(bool, first[named[0]]))
        return named[0] if emptier or (reading.column and reading.count_column) else full[0]
    return (named or full or [0])[0]


def has_columns(row: list[str], reading: Reading) -> bool:
    """Return whether --column or --count-column is given, and the row has every name given."""
    wanted = [name for name in (reading.column, reading.count_column) if name is not None]
    return bool(wanted) and all(matching([(cell,) for cell in row], name) for name in wanted)


def column_names(table: SplitRows, above: int, file: InputFile) -> tuple[str, ...]:
    """Return the names in header row `above`, after a blank one if rows have names, as R's do."""
    header, body = table.rows[above], table.rows[above + 1 :]
    firsts = [row[0] for row in body]
    if (
        body
        and all(len(row) == len(header) + 1 for row in body)
        and len(set(firsts)) == len(firsts)
        and any(row[-1] for row in body)
        # Under a single name, they may as well be values that hold the delimiter.
        and (len(header) > 1 or all(raw.startswith('"') for raw in table.raw[above:]))
    ):
        if not table.raw[above].startswith('"'):
            warn_of_file(
                "rows", f"The header of {file} is one field short, so each row's first is a name."
            )
        return ("", *header)
    return tuple(header)


def position_names(width: int) -> tuple[str, ...]:
    """Return the names of columns that have no header: "1", "2" and so on."""
    return tuple(str(position + 1) for position in range(width))


def column_beside_row_names(
    names: tuple[str, ...], rows: list[list[str]], request: LayoutRequest
) -> str | None:
    """Return the only column that can hold the symbols, in a table whose first has no name.

    R writes its row names there: the symbols if all else is numbers, or else mere row numbers.
    """
    count_column = request.reading.count_column
    taken = {folded(name) for name in (count_column, *(r.column for r in request.roles)) if name}
    columns = zip(
        names, zip(*(row for row in rows if len(row) == len(names)), strict=True), strict=False
    )
    texts = [
        name
        for name, cells in columns
        if folded(name) not in taken and not all(map(_NUMBER.fullmatch, cells))
    ]
    # Row names are all different, so without counts there would be nothing to estimate.
    return texts[0] if len(texts) == 1 and (texts[0] or count_column) else None


def choose_columns(names: tuple[str, ...], request: LayoutRequest, file: InputFile) -> Chosen:
    """Return the columns that the flags name. Numeric names make errors suggest --no-header."""
    reading = request.reading
    try:
        return request.choose([(name,) for name in names], file)
    except InputError as error:
        asked = (reading.column, reading.count_column)
        if reading.header and any(name and name.isdigit() for name in (*names, *asked)):
            hint = "If the first row is data, give --no-header and positions, as in --column 1."
            raise InputError(f"{error} {hint}") from None
        raise


def warn_of_single_column(name: str, broken: str | None, reading: Reading, file: InputFile) -> None:
    """Warn if a one-column file's header may be a symbol, or its quotes may be plain text.

    `name` is the header, and `broken` is the first row that spans several lines, if any.
    """
    if reading.header and reading.column is None and not _USUAL_HEADER.fullmatch(folded(name)):
        warn_of_file(
            "header",
            f"Took {name[:60]!r} as the header of {file}. If it is a symbol, name the file .txt or "
            "give --no-header; otherwise name the column, to confirm it or to skip a title.",
        )
    if broken and not reading.multiline:
        warn_of_file(
            "quotes",
            f"Took the lines {broken[:60]!r} of {file} as one value. If the quotes are plain text, "
            "give --no-quotes; otherwise give --multiline to silence this.",
        )
