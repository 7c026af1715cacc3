"""Reading a count-of-counts table: a CSV, or a histogram as jellyfish and KMC write them."""

import re
import warnings

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.core._profile import Profile
from spark_npmle.inputs._columns import folded
from spark_npmle.inputs._delimited import DELIMITERS, Table, declared_delimiter, split_rows
from spark_npmle.inputs._heads import read_text
from spark_npmle.inputs._listing import InputFile
from spark_npmle.inputs._numbers import NOT_A_COUNT, parse_count

_SHAPE = "A profile has two columns: a count, and the number of symbols that have it."

# What the column of the numbers of symbols is called, wherever it stands.
_SYMBOLS_HEADERS = {"symbols", "species", "types", "nr", "n_r"}


def read_profile(file: InputFile, encoding: str | None = None) -> Profile:
    text = read_text(file, encoding)
    table = _split(re.sub(r"(?m)^#( .*)?$", "", text.replace("\r\n", "\n").replace("\r", "\n")))
    start = next((i for i, row in enumerate(table.rows) if _numbers_in(row) >= 2), None)
    if start is None:
        raise InputError(f"{file} has no rows of numbers. {_SHAPE}")
    # A title and a header may stand above, but a row with a number in it is data, damaged or not.
    while start and _numbers_in(table.rows[start - 1]):
        start -= 1
    header = [folded(cell) for cell in table.rows[start - 1]] if start else []
    columns = _columns(header, table.rows[start], file)
    pairs = (_pair(table, i, start, columns, file) for i in range(start, len(table.rows)))
    counts, symbols = zip(*pairs, strict=True)
    if len(set(counts)) < len(counts):
        raise InputError(
            f"{file} lists a count twice, so its columns may be swapped. {_SHAPE} For a table of "
            "symbols and their counts, use estimate with --count-column."
        )
    profile = Profile(counts, symbols)
    _warn_of_overflow_bin(profile, file)
    return profile


def _split(text: str) -> Table:
    """By the delimiter that most often gives two numbers, or else by runs of spaces."""
    spaced = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    options = [(text, each) for each in declared_delimiter(text) or DELIMITERS[::-1]]

    def pairs(option: tuple[str, str]) -> int:
        rows = split_rows(*option, limit=200).rows
        return sum(_numbers_in(row) >= 2 for row in rows)

    return split_rows(*max([*options, (spaced, " ")], key=pairs))


def _numbers_in(row: list[str]) -> int:
    return sum(bool(re.fullmatch(r"[-+]?\d[\d.,\s'eE+]*", cell)) for cell in row)


def _columns(header: list[str], first: list[str], file: InputFile) -> list[int]:
    """Where the counts are, and the numbers of symbols: by the header, or else in that order."""
    filled = [index for index, cell in enumerate(first) if cell or len(first) == 2]
    symbols = [index for index, name in enumerate(header) if name in _SYMBOLS_HEADERS]
    if "count" in header and len(symbols) == 1 and len(header) == len(first):
        return [header.index("count"), *symbols]
    if len(filled) != 2:
        raise InputError(f"{file} has {len(filled)} columns. {_SHAPE} Head them count and symbols.")
    return filled[::-1] if symbols == filled[:1] else filled


def _pair(
    table: Table, index: int, start: int, columns: list[int], file: InputFile
) -> tuple[int, int]:
    where = f"In {file}, the row {table.raw[index][:60]!r}"
    if len(table.rows[index]) != len(table.rows[start]):
        raise InputError(f"{where} has {len(table.rows[index])} field(s). {_SHAPE}")
    row = [table.rows[index][column] for column in columns]
    count, symbols = map(parse_count, row)
    if count is None or symbols is None:
        wrong = row[0] if count is None else row[1]
        raise InputError(f"{where} has {wrong[:30]!r}, which {NOT_A_COUNT} {_SHAPE}")
    return count, symbols


def _warn_of_overflow_bin(profile: Profile, file: InputFile) -> None:
    """Counters pile every count past their limit into the last row, far above its neighbours."""
    symbols = profile.symbols
    if symbols.size > 20 and symbols[-1] >= max(20, 10 * symbols[-11:-1].max()):
        warnings.warn(
            f"The last row of {file}, {symbols[-1]:,} symbols at {profile.counts[-1]:,}, looks "
            "like an overflow bin. It is taken at face value, so the total is too low and all "
            "probabilities somewhat high. Raise the counter's limit (jellyfish histo --high).",
            InputWarning,
            stacklevel=2,
        )
