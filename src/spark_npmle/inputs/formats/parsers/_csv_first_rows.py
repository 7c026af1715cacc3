"""The first rows of a delimited file, split in one way, however malformed they are."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from spark_npmle.inputs.formats.parsers._csv_grammar import LINE_END, Dialect, Grammar

DELIMITERS = ",;\t|"

_SEP_LINE = re.compile(r'[\r\n]*"?sep=(.)"?[,;\t| ]*(?![^\r\n])', re.IGNORECASE)
_ESCAPED = re.compile(r'\\(["\\])')


@dataclass(frozen=True)
class SplitRows:
    """Some rows of a delimited file: as they are written (`raw`), and split into fields."""

    dialect: Dialect
    raw: list[str]
    rows: list[list[str]]

    @cached_property
    def width(self) -> int:
        """The commonest number of fields. Titles come first, so a tie goes to the later rows."""
        return _commonest_width(self.rows)

    def keeping(self, kept: list[bool]) -> "SplitRows":
        """Return the table with only the rows for which `kept` is true."""
        places = [place for place, keep in enumerate(kept) if keep]
        return replace(self, raw=[self.raw[i] for i in places], rows=[self.rows[i] for i in places])

    def without_comments(self) -> "SplitRows":
        """Return the table without the lines that start with # and lack a row's fields."""
        pairs = zip(self.raw, self.rows, strict=True)
        data = [row for raw, row in pairs if not raw.startswith("# " if len(row) > 1 else "#")]
        if (width := _commonest_width(data or self.rows)) == 1:
            return self
        comment = re.compile(Grammar(self.dialect).comment(width))
        return self.keeping([not comment.fullmatch(raw) for raw in self.raw])

    def count_bad_rows(self, start: int = 0) -> int:
        """Count the rows from `start` on that are malformed, or not of the usual width."""
        grammar = Grammar(self.dialect)
        good = re.compile("|".join(grammar.row(each, self.width) for each in grammar.escapes))
        return sum(not good.fullmatch(raw) for raw in self.raw[start:])


def _commonest_width(rows: list[list[str]]) -> int:
    """Return the commonest number of fields in a row. A tie goes to the later rows."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def split_rows(text: str, dialect: Dialect | str, limit: int | None = None) -> SplitRows:
    """Split text into its rows that are not blank, at most `limit`, and those into fields."""
    dialect = Dialect(dialect) if isinstance(dialect, str) else dialect
    grammar, delimiter = Grammar(dialect), dialect.delimiter
    records = (each[1] for each in re.finditer(rf"({grammar.record()})(?:{LINE_END}|\Z)", text))
    filled = islice((raw for raw in records if raw.strip(" \t" + delimiter)), limit)
    raw = [each.strip(" ") if dialect.is_aligned else each for each in filled]
    field = re.compile(f"{grammar.mark}({grammar.loose_field()})")
    escape = dialect.escape if dialect.quotes else None
    rows = [[unquoted(cell, escape).strip() for cell in field.findall(delimiter + r)] for r in raw]
    return SplitRows(dialect, raw, rows)


def unquoted(field: str, escape: str | None) -> str:
    """Return a field without its quotes and escapes. If `escape` is None, quotes are plain text."""
    text = field.strip(" ")
    if escape is None or len(text) < 2 or text[0] != '"' or text[-1] != '"':
        return field
    return text[1:-1].replace('""', '"') if escape == "quote" else _ESCAPED.sub(r"\1", text[1:-1])


def declared_delimiter(text: str) -> str | None:
    """Return the delimiter that Excel's `sep=;` line names, if the text starts with one."""
    found = _SEP_LINE.match(text)
    return found[1] if found else None
