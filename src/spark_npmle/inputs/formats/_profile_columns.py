"""Which columns of a table hold a profile: the counts, and the numbers of symbols with each."""

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats.parsers._csv_grammar import SplitRows
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values._arrow_values import parse_count
from spark_npmle.inputs.values._columns import folded

SHAPE = "A profile has two columns: a count, and the number of symbols that have it."


# The names of the column of counts, and of the numbers of symbols, wherever they stand.
_HEADERS = [
    *(("count", name) for name in ("symbols", "species", "types", "nr", "n_r")),
    ("abundance", "count"),  # khmer
    ("family_size", "count"),  # fgbio
    ("bin", "all_sets"),  # Picard's MarkDuplicates
    ("set_size", "all_sets"),
    ("f", "n"),  # ntCard's compact table
]


# What a column of row numbers is called, once it has been read into R or pandas and saved again.
_ROW_NUMBERS = ("x", "...1", "unnamed: 0", "index", "row", "id")


def columns_by_header(header: list[str]) -> list[int] | None:
    """Return the positions of the counts and of the numbers of symbols, if the header has both."""
    found = [pair for pair in _HEADERS if set(pair) <= set(header)]
    return [header.index(name) for name in found[0]] if len(found) == 1 else None


def profile_columns(
    table: SplitRows, start: int, header: list[str], reading: Reading, file: InputFile
) -> list[int]:
    """Return the positions of the column of counts and of the column of numbers of symbols.

    With --column alone there is only the first, which has one count a symbol. The data begin in row
    `start`. Flags decide, or else the header, or else there must be just two that could be meant.
    """
    rows = [row for row in table.rows[start:] if len(row) == len(table.rows[start])]
    width = len(rows[0])
    header = ["", *header] if header and len(header) == width - 1 else header
    names = header if len(header) == width else []
    if reading.column is not None:
        flags = {"--column": reading.column, "--count-column": reading.count_column}
        return [
            _position(names, width, v, flag, file) for flag, v in flags.items() if v is not None
        ]
    if reading.count_column is not None:
        raise InputError(
            "For fit, --count-column needs --column, which names the column of counts."
        )
    numeric = [
        at
        for at in range(width)
        if 2 * sum(parse_count(row[at]) is None for row in rows) < len(rows)
    ]
    if (named := columns_by_header(names)) and (set(named) <= set(numeric) or len(rows) < 3):
        return named
    found = [at for at in range(width) if rows[0][at] or width == 2]
    if (
        len(found) > 2 or parse_count(rows[0][0]) is None
    ):  # Shares and names are no part of a profile.
        found = [at for at in found if at in numeric]
    if found[:1] == [0] and _are_row_names([row[0] for row in rows], names, table.raw[start]):
        found = found[1:]
    listed = (
        f" Its columns are: {', '.join(name or '(no name)' for name in names)}." if names else ""
    )
    if len(found) == 1:
        name = (names[found[0]] if names else "") or str(found[0] + 1)
        raise InputError(
            f"{file} has one column of counts. If each is one symbol's, give --column {name}. "
            f"{SHAPE} Name those with --column and --count-column."
        )
    if len(found) != 2:
        raise InputError(
            f"{file} has {width} columns. {SHAPE} Name them with --column and --count-column, or "
            f"one count a symbol with --column alone.{listed}"
        )
    symbols = [index for index, name in enumerate(names) if ("count", name) in _HEADERS]
    return found[::-1] if symbols == found[:1] else found


def _are_row_names(cells: list[str], names: list[str], first_row: str) -> bool:
    """Return whether a table's first column only names or numbers its rows, as R and pandas do."""
    runs_from = [n for n in (0, 1) if cells == [str(n + at) for at in range(len(cells))]]
    is_quoted = first_row.startswith('"')
    if not names:
        return bool(runs_from) and is_quoted and not first_row.endswith('"')
    if names[0]:  # R's table of `x` has that name above the counts.
        return (
            bool(runs_from)
            and names[0] in _ROW_NUMBERS
            and names[1:] not in (["freq"], ["count"], ["n"])
        )
    # pandas writes `value_counts` with no name above the values, which here are counts.
    is_tally = names == ["", "count"] and runs_from == [1]
    return is_quoted or len(names) > 2 or (bool(runs_from) and not is_tally)


def _position(names: list[str], width: int, wanted: str, flag: str, file: InputFile) -> int:
    """Return the place of the column that a flag gives by its name, or by its position from 1."""
    if names.count(folded(wanted)) == 1:
        return names.index(folded(wanted))
    if wanted.isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    known = f"Its columns are: {', '.join(names)}." if names else f"It has {width}, with no names."
    raise InputError(f'{file} has no column "{wanted}". {known} Choose one with {flag}.')
