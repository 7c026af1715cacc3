"""Finding the column that a user means."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from spark_npmle._errors import InputError

# A column, and then the fields nested in it.
FieldPath = tuple[str, ...]

_COUNT_NAMES = {"count", "counts", "freq", "frequency", "occurrences", "abundance", "individuals"}
_MOST_LISTED = 40


@dataclass(frozen=True)
class Role:
    """A column that a kind of model needs beside the symbols, such as each row's document.

    Its values come either from a column of the input, as trimmed text or as times, or from where
    the row lies, as 64-bit integers.
    """

    # What the column is called in the rows that the kind gets.
    name: str
    # The flag that messages about it name.
    flag: str
    # The input's column that gives the values; or else what they number: each `file`, each `row`,
    # each `block` of lines between blank ones, or each `line` of a file from 1.
    column: str | None = None
    numbers: str | None = None
    # Whether the rows that are scored need it too, and not only those that are counted.
    is_scored: bool = False
    # Whether a null or blank value is null, and not refused.
    may_be_null: bool = False
    # Whether the column holds times. They are read as whole seconds since 1970, in UTC.
    is_time: bool = False

    @property
    def when_blank(self) -> str:
        """The error message, to follow a file's name, for a row with no value in the column."""
        return f"has a row with no value for {self.flag}. Fill those in, or leave them out."


@dataclass(frozen=True)
class Chosen:
    """The columns of a table that are to be read."""

    symbol: FieldPath
    count: FieldPath | None
    roles: tuple[tuple[Role, FieldPath], ...]
    # A column that looks as if it holds counts, though none was named.
    unused_counts: str | None = field(compare=False)

    @property
    def role_paths(self) -> list[FieldPath]:
        """The columns that were chosen for roles."""
        return [path for _, path in self.roles]

    @property
    def time_paths(self) -> list[FieldPath]:
        """The columns that were chosen for roles that hold times."""
        return [path for role, path in self.roles if role.is_time]

    @property
    def paths(self) -> list[FieldPath]:
        """All the columns that were chosen."""
        return [path for path in (self.symbol, self.count, *self.role_paths) if path]


def folded(name: str) -> str:
    """Return a name in NFC, with its case folded and its spaces collapsed, for comparing."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def matching(paths: Sequence[FieldPath], wanted: str) -> list[FieldPath]:
    """Return the columns with the wanted name: exactly, or else in any case and spacing."""
    exact = [path for path in paths if ".".join(path) == wanted]
    return exact or [path for path in paths if folded(".".join(path)) == folded(wanted)]


def _find_column(paths: Sequence[FieldPath], wanted: str, flag: str, owner: object) -> FieldPath:
    """Return the one column with the wanted name, or raise an error that suggests `flag`."""
    matches = matching(paths, wanted)
    if len(matches) != 1:
        problem = "more than one column" if matches else "no column"
        is_twin = len({".".join(path) for path in matches}) == 1
        cure = "Rename all but one." if is_twin else f"Choose one with {flag}."
        raise InputError(f'{owner} has {problem} "{wanted}". {_columns_sentence(paths)} {cure}')
    return matches[0]


def choose(
    paths: Sequence[FieldPath],
    column: str | None,
    count_column: str | None,
    owner: object,
    roles: Sequence[Role] = (),
    partitions: Sequence[str] = (),
) -> Chosen:
    """Return the columns that the flags name. The symbols' needs no name if it is the only one.

    Args:
        paths: The columns that the table stores.
        column: What --column says, if anything.
        count_column: What --count-column says, if anything.
        owner: The file or table, for messages.
        roles: The further columns to find. Those that name none are passed over.
        partitions: The keys of the directories above the file, which count as columns too.
    """
    everything = [*paths, *((key,) for key in partitions if (key,) not in paths)]
    count = None
    if count_column is not None:
        count = _find_column(everything, count_column, "--count-column", owner)
    named = (role for role in roles if role.column is not None)
    found = tuple(
        (role, _find_column(everything, role.column or "", role.flag, owner)) for role in named
    )
    others = [path for path in paths if path not in (count, *dict(found).values())]
    if column is None and len(others) != 1:
        raise InputError(
            f"Which column of {owner} holds the symbols? {_columns_sentence(everything)} "
            "Choose one with --column."
        )
    symbol = others[0] if column is None else _find_column(everything, column, "--column", owner)
    if symbol == count:
        raise InputError("--column and --count-column name the same column.")
    unused = (path[0] for path in others if folded(path[0]) in _COUNT_NAMES and path != symbol)
    return Chosen(symbol, count, found, None if count else next(unused, None))


def output_names(names: Sequence[str], has_header: bool) -> list[str]:
    """Return unique output names for a CSV's columns: their own, or else `column_1` and so on."""
    found: dict[str, str] = {}
    for position, name in enumerate(names, 1):
        usable = name if has_header and name and name.lower() not in found else f"column_{position}"
        while usable.lower() in found:
            usable += "_"
        found[usable.lower()] = usable
    return list(found.values())


def _columns_sentence(paths: Sequence[FieldPath]) -> str:
    """Return a sentence that lists the first columns, for an error message."""
    times = Counter(".".join(path) for path in paths)
    names = [(name[:60] or '""') + (f" ({n} times)" if n > 1 else "") for name, n in times.items()]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Its columns are: {', '.join(names[:_MOST_LISTED])}{more}."
