"""Finding the column that a user means."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from spark_npmle._errors import InputError

# A column, and then the fields nested in it.
FieldPath = tuple[str, ...]

_COUNT_NAMES = {"count", "counts", "freq", "frequency", "occurrences"}
_MOST_LISTED = 40


class Chosen(NamedTuple):
    symbol: FieldPath
    count: FieldPath | None  # type: ignore[assignment]
    # A column that looks as if it holds counts, though none was named.
    unused_counts: str | None
    document: FieldPath | None


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def matching(paths: Sequence[FieldPath], wanted: str) -> list[FieldPath]:
    """Return the exact matches or, failing that, those that differ only in case and spacing."""
    exact = [path for path in paths if ".".join(path) == wanted]
    return exact or [path for path in paths if folded(".".join(path)) == folded(wanted)]


def find(paths: Sequence[FieldPath], wanted: str, flag: str, owner: object) -> FieldPath:
    matches = matching(paths, wanted)
    if len(matches) != 1:
        problem = "more than one column" if matches else "no column"
        raise InputError(
            f'{owner} has {problem} "{wanted}". {_listed(paths)} Choose one with {flag}.'
        )
    return matches[0]


def choose(
    paths: Sequence[FieldPath],
    column: str | None,
    count_column: str | None,
    owner: object,
    partitions: Sequence[str] = (),
    document_column: str | None = None,
) -> Chosen:
    """Return the columns that the flags name. The symbols' needs no name if it is the only one."""
    everything = [*paths, *((key,) for key in partitions if (key,) not in paths)]
    count, document = (
        None if name is None else find(everything, name, flag, owner)
        for name, flag in ((count_column, "--count-column"), (document_column, "--document-column"))
    )
    others = [path for path in paths if path not in (count, document)]
    if column is None and len(others) != 1:
        raise InputError(
            f"Which column of {owner} holds the symbols? {_listed(everything)} "
            "Choose one with --column."
        )
    symbol = others[0] if column is None else find(everything, column, "--column", owner)
    if symbol == count:
        raise InputError("--column and --count-column name the same column.")
    unused = (path[0] for path in others if folded(path[0]) in _COUNT_NAMES and path != symbol)
    return Chosen(symbol, count, None if count else next(unused, None), document)


def carried_names(names: Sequence[str], has_header: bool) -> list[str]:
    """Return the names that a CSV's columns have in the output: their own, where those serve."""
    found: dict[str, str] = {}
    for position, name in enumerate(names, 1):
        usable = name if has_header and name and name.lower() not in found else f"column_{position}"
        while usable.lower() in found:
            usable += "_"
        found[usable.lower()] = usable
    return list(found.values())


def _listed(paths: Sequence[FieldPath]) -> str:
    names = [".".join(path)[:60] for path in paths]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Its columns are: {', '.join(names[:_MOST_LISTED])}{more}."
