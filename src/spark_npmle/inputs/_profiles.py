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

# Headers that show the columns to be the other way round when they come first.
_SYMBOLS_HEADERS = {"symbols", "species", "types", "nr", "n_r"}


def read_profile(file: InputFile, encoding: str | None = None) -> Profile:
    text = read_text(file, encoding)
    table = _split(re.sub(r"(?m)^#.*", "", text.replace("\r\n", "\n").replace("\r", "\n")))
    # Above the first row with a number in it stand a title and a header, if anything.
    start = next((i for i, row in enumerate(table.rows) if _is_data(row)), None)
    if start is None:
        raise InputError(f"{file} has no rows of numbers. {_SHAPE}")
    header = [folded(cell) for cell in table.rows[start - 1]] if start else []
    counts, symbols = zip(
        *(_pair(table, i, file) for i in range(start, len(table.rows))), strict=True
    )
    if header and header[0] in _SYMBOLS_HEADERS:
        counts, symbols = symbols, counts
    if len(set(counts)) < len(counts):
        raise InputError(
            f"{file} lists a count twice, so its columns may be swapped. {_SHAPE} For a table of "
            "symbols and their counts, use estimate with --count-column."
        )
    profile = Profile(counts, symbols)
    _warn_of_overflow_bin(profile, file)
    return profile


def _split(text: str) -> Table:
    """By the delimiter that most often gives two fields, or else by runs of spaces."""
    spaced = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    options = [(text, each) for each in declared_delimiter(text) or DELIMITERS[::-1]]

    def pairs(option: tuple[str, str]) -> int:
        rows = split_rows(*option, limit=200).rows
        return sum(len(row) == 2 and None not in map(parse_count, row) for row in rows)

    return split_rows(*max([*options, (spaced, " ")], key=pairs))


def _is_data(row: list[str]) -> bool:
    numeric = [bool(re.fullmatch(r"[-+]?[\d.,\s'e+]*\d", cell)) for cell in row]
    return numeric[0] or (len(row) == 2 and any(numeric) and " " not in row[0])


def _pair(table: Table, index: int, file: InputFile) -> tuple[int, int]:
    row, where = table.rows[index], f"In {file}, the row {table.raw[index][:60]!r}"
    if len(row) != 2:
        raise InputError(f"{where} has {len(row)} field(s). {_SHAPE}")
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
