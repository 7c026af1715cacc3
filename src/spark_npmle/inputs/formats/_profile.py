"""Reading a count-of-counts table: a CSV, or the histogram that a k-mer counter writes."""

import re
import struct
from collections.abc import Sequence

import numpy as np

from spark_npmle._errors import InputError, warn
from spark_npmle.core._profile import Profile
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._profile_columns import SHAPE, columns_by_header, profile_columns
from spark_npmle.inputs.formats.parsers import _csv_grammar
from spark_npmle.inputs.formats.parsers._csv_grammar import DELIMITERS, SplitRows
from spark_npmle.inputs.streams._codecs import opened
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import read_text
from spark_npmle.inputs.values._arrow_values import NOT_A_COUNT, parse_count
from spark_npmle.inputs.values._columns import folded

# A comment, or ntCard's number of symbols (F0) or of tokens (F1).
_NO_ROW = r"(?m)^(#( .*)?|F[01]\t\d+)$"

# What Picard writes above a histogram.
_PICARD_METRICS = r"(?ms)\A.*?^## HISTOGRAM[^\n]*"

_HISTEX_ROW = r"(?m)^ *([<>]=)? *(\d+): +(\d+) +[\d.]+%$"

# ntCard's rows are estimates, so they miss its exact total by a little even when none is left out.
_NTCARD_SLACK = 0.05


def read_profile(file: InputFile, reading: Reading) -> tuple[Profile, bool]:
    """Read a count-of-counts table from a file. Warn if it looks swapped or cut short.

    With --column alone the file has one count a symbol instead. The result says whether it has.
    """
    _refuse_fastk_binary(file)
    text = read_text(file, reading.encoding).replace("\r\n", "\n").replace("\r", "\n")
    if re.search(r"(?m)^ *Freq: +Count +Cum\. %$", text):
        return _parse_histex(text, file), False
    rows = re.sub(
        _NO_ROW, "", re.sub(_PICARD_METRICS, lambda found: "\n" * found[0].count("\n"), text)
    )
    table = _split_profile(rows)
    least = max(min(_numbers_in(row), 2) for row in table.rows or [[]])
    start = next((i for i, row in enumerate(table.rows) if _numbers_in(row) >= max(least, 1)), None)
    if start is None:
        raise InputError(f"{file} has no rows of numbers. {SHAPE}")
    # A title and a header may stand above, but a row with a number in it is data, damaged or not.
    while start and _numbers_in(table.rows[start - 1]):
        start -= 1
    if not start and len(table.rows) > 1 and not table.rows[0][0] and table.rows[1][0]:
        start = 1  # pandas leaves its index unnamed, and may name the other columns by numbers.
    header = [folded(cell) for cell in table.rows[start - 1]] if start else []
    columns = profile_columns(table, start, header, reading, file)
    parsed = [
        _parse_row(table, i, start, columns, file, rows) for i in range(start, len(table.rows))
    ]
    if len(columns) == 1:
        return Profile.from_counts([row[0] for row in parsed]), True
    counts, symbols = zip(*parsed, strict=True)
    if len(set(counts)) < len(counts):
        raise InputError(
            f"{file} lists a count twice, so its columns may be swapped. {SHAPE} For a table of "
            "symbols and their counts, use estimate with --count-column."
        )
    profile = Profile(counts, symbols)
    is_named = reading.column is not None or columns_by_header(header) is not None
    if not is_named and _looks_like_a_list(counts, symbols):
        warn(
            f"The first column of {file} looks like row numbers, but is taken for counts. If each "
            f"row is one symbol, give --column {columns[1] + 1}."
        )
    elif not is_named and _looks_swapped(counts, symbols):
        warn(
            f"The columns of {file} look swapped: the second runs through numbers one by one, as "
            f"counts do. {SHAPE} Head them count and symbols to say which is which."
        )
    if _ends_in_overflow_bin(profile):
        _warn_of_overflow_bin(profile, file, "jellyfish histo --high")
    total = re.search(r"(?m)^F1\t(\d{1,20})$", text)
    if total and profile.tokens < int(total[1]) * (1 - _NTCARD_SLACK):
        warn(
            f"The rows of {file} hold {profile.tokens:,} tokens, but its F1 line says "
            f"{int(total[1]):,}, so all probabilities are too high. Raise ntCard's --cov."
        )
    return profile, False


def _refuse_fastk_binary(file: InputFile) -> None:
    """Refuse FastK's binary histogram, which starts with three 32-bit integers: k and a range."""
    with opened(file) as (stream, _, _):
        k, low, high = struct.unpack("<3i", stream.read(12).ljust(12, b"\0"))
    if 0 < k < 1 << 15 and 0 < low <= high < 1 << 15:
        raise InputError(
            f"{file} is FastK's binary histogram. Turn it into text with Histex -A -h32767."
        )


def _parse_histex(text: str, file: InputFile) -> Profile:
    """Return the profile that FastK's Histex printed. Its first row may pool the high counts."""
    title, body = text.split("Cum. %", 1)
    rows = re.findall(_HISTEX_ROW, body)
    if rest := re.sub(_HISTEX_ROW, "", body).strip():
        raise InputError(f"In {file}, the row {rest.splitlines()[0][:60]!r} is not Histex's.")
    if "-mer instances" in title or any(sign == "<=" for sign, _, _ in rows):
        raise InputError(
            f"{file} counts instances of k-mers, or pools the low counts. Run Histex without -k, "
            "and with a range that starts at 1."
        )
    profile = Profile([int(row[1]) for row in rows], [int(row[2]) for row in rows])
    stated = re.search(r"Input: ([\d,]+) unique", title)
    if not profile.tokens or (stated and stated[1] != f"{profile.symbols_seen:,}"):
        raise InputError(f"The rows of {file} do not add up to its total: it may be half-written.")
    if rows[0][0] == ">=":
        _warn_of_overflow_bin(profile, file, "Histex -h32767")
    return profile


def _split_profile(text: str) -> SplitRows:
    """Split text into rows by the delimiter that most often gives two numbers, or by spaces."""
    spaced = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    options = [(text, each) for each in _csv_grammar.declared_delimiter(text) or DELIMITERS[::-1]]

    def rows_with_numbers(option: tuple[str, str]) -> tuple[int, int]:
        """Count the first rows that have two numbers, and one, given a text and a delimiter."""
        rows = _csv_grammar.split_rows(*option, limit=200).rows
        numbers = list(map(_numbers_in, rows))
        return sum(n >= 2 for n in numbers), sum(n >= 1 for n in numbers)

    return _csv_grammar.split_rows(*max([*options, (spaced, " ")], key=rows_with_numbers))


def _numbers_in(row: list[str]) -> int:
    """Count the cells of a row that look like numbers."""
    return sum(bool(re.fullmatch(r"[-+]?\d[\d.,\s'eE+]*", cell)) for cell in row)


def _parse_row(
    table: SplitRows, index: int, start: int, columns: list[int], file: InputFile, text: str
) -> list[int]:
    """Return the numbers in these columns of row `index`. A malformed row is refused.

    `start` is the first row of data, and `text` is the file's, in which a refusal finds the line.
    """
    row, problem = table.rows[index], ""
    if len(row) != len(table.rows[start]):
        problem = f"has {len(row)} field(s)."
    elif wrong := [row[at] for at in columns if parse_count(row[at]) is None]:
        problem = f"has {wrong[0][:30]!r}, which {NOT_A_COUNT}"
    if problem:
        lines = ["".join(line.split()) for line in text.split("\n")]
        own = "".join(table.raw[index].split())
        line = f" It is line {lines.index(own) + 1}." if own in lines else ""
        raise InputError(f"In {file}, the row {table.raw[index][:60]!r} {problem}{line} {SHAPE}")
    return [parse_count(row[at]) or 0 for at in columns]


def _looks_like_a_list(counts: Sequence[int], symbols: Sequence[int]) -> bool:
    """Return whether a profile's counts seem to be row numbers, beside one count a symbol.

    They do if they run from 0 or 1 without a gap, and the numbers beside them neither fall as a
    profile's do, nor follow a smooth curve as a k-mer histogram's do.
    """
    logs, size = np.log1p(np.array(symbols, float)), len(counts)
    if size < 6 or counts[0] > 1 or list(counts) != list(range(counts[0], counts[0] + size)):
        return False
    is_rough = np.mean(np.diff(logs) ** 2) > logs.var() > 0
    return bool(is_rough and 2 * logs[size // 2 :].mean() > logs[: size // 2].mean())


def _looks_swapped(counts: Sequence[int], symbols: Sequence[int]) -> bool:
    """Return whether a profile's two columns seem to be the wrong way round.

    They do if the numbers of symbols are distinct, and more often consecutive than the counts.
    """

    def consecutive_pairs(column: Sequence[int]) -> int:
        """Count the numbers in a column that are one more than another of them."""
        return len(set(column) & {number + 1 for number in column})

    return 2 < len(set(symbols)) == len(symbols) and consecutive_pairs(symbols) > consecutive_pairs(
        counts
    )


def _ends_in_overflow_bin(profile: Profile) -> bool:
    """Return whether the last row is far above its neighbours, as when it pools higher counts."""
    symbols = profile.symbols
    return bool(symbols.size > 20 and symbols[-1] >= max(20, 10 * symbols[-11:-1].max()))


def _warn_of_overflow_bin(profile: Profile, file: InputFile, cure: str) -> None:
    """Warn that the last row seems to pool all higher counts. `cure` is the command to suggest."""
    warn(
        f"The highest row of {file}, {profile.symbols[-1]:,} symbols at {profile.counts[-1]:,}, "
        "looks like an overflow bin. It is taken at face value, so the total is too low and all "
        f"probabilities somewhat high. Raise the counter's limit ({cure})."
    )
