"""The rows of a delimited file, as patterns that mean the same to Python and to Java.

Spark's reader and Arrow's accept a quote that is never closed, and cannot skip a title. So both
engines hold rows to this grammar, which is RFC 4180's with a backslash as a second way to escape.
The first rows are also split by a looser form of it, however malformed, to detect the layout.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from spark_npmle.inputs.formats._format import TableLayout
from spark_npmle.inputs.streams._heads import Encoding

END = r"(?![\s\S])"
LINE_END = r"(?:\r\n?|\n)"
FIELDS_DIRECTIVE = r"#[Ff]ields[:\t]"

PLAIN_QUOTES = "If quotes are plain text, give --no-quotes."
REORDERED = "is a header with the columns in another order. Keep such tables in files of their own."
SWALLOWED = (
    "is several whole rows inside quotes. If the quotes are plain text, give --no-quotes; if they "
    "hold line breaks, give --multiline."
)
TWO_WAYS = (
    "has a backslash inside quotes that may be an escape or not. Give --escape backslash if it is, "
    "as in what Spark writes, or else --escape quote."
)
BAD_ESCAPE = (
    'has a backslash before a quote, and does not fit the file\'s way of escaping: "" throughout, '
    'or else \\" and \\\\ and nothing more. Check --escape and --multiline.'
)

_INSIDE = {"quote": '(?:[^"]++|"")*+', "backslash": r'(?:[^"\\]++|\\["\\])*+'}

# In these a row's text seldom holds the delimiter, so whole rows inside quotes are an accident.
_RARE_DELIMITERS = "\t| "


DELIMITERS = ",;\t|"

_SEP_LINE = re.compile(r'[\r\n]*"?sep=(.)"?[,;\t| ]*(?![^\r\n])', re.IGNORECASE)
_ESCAPED = re.compile(r'\\(["\\])')


@dataclass(frozen=True)
class Dialect:
    """How a file separates and quotes its fields."""

    delimiter: str
    quotes: bool = True
    # How a quote is written inside quotes: after a "quote" or a "backslash". If the head does not
    # tell, each row is read in the one way that fits it.
    escape: str | None = "quote"
    # Whether a run of spaces is one delimiter.
    is_aligned: bool = False


@dataclass(frozen=True)
class DelimitedLayout(TableLayout):
    """How to read a CSV or TSV file."""

    encoding: Encoding
    dialect: Dialect
    has_header: bool
    names: tuple[str, ...]
    # The rows above the data, as they are spelled: a `sep=` line, a title, the header.
    preamble: tuple[str, ...]
    # Whether quotes may hold line breaks, so that the file is not split line by line.
    whole: bool
    # Whether it is a W3C log, in which no line that starts with # is data.
    has_directives: bool = False


@dataclass(frozen=True)
class Grammar:
    """Builds the regular expressions for the fields and rows of one dialect of CSV."""

    dialect: Dialect

    @property
    def char(self) -> str:
        """The delimiter, escaped so that a pattern can have it inside brackets."""
        return literal(self.dialect.delimiter)

    @property
    def mark(self) -> str:
        """The pattern between two fields: the delimiter, or a run of it in aligned columns."""
        return f"{self.char}++" if self.dialect.is_aligned else self.char

    @property
    def pad(self) -> str:
        """The pattern of the spaces that may stand around a quoted field."""
        return "" if self.dialect.delimiter == " " else " *+"

    @property
    def escapes(self) -> list[str]:
        """The ways in which a row may escape its quotes."""
        return [self.dialect.escape] if self.dialect.escape else list(_INSIDE)

    def field(self, escape: str) -> str:
        """Return the pattern of a well-formed field."""
        if not self.dialect.quotes:
            return rf"[^{self.char}\r\n]*+"
        # Whatever escapes with a backslash also quotes every field that holds a quote.
        plain = (
            rf'(?!{self.pad}")[^{self.char}\r\n]' if escape == "quote" else rf'[^"{self.char}\r\n]'
        )
        return f'(?:{self.pad}"{_INSIDE[escape]}"{self.pad}|{plain}*+)'

    def row(self, escape: str, width: int | None = None) -> str:
        """Return the pattern of a well-formed row, of this many fields or of any number."""
        times = "*" if width is None else f"{{{width - 1}}}"
        return f"{self.field(escape)}(?:{self.mark}{self.field(escape)}){times}+"

    def loose_field(self, closed: bool = False) -> str:
        """Return the pattern of any field, even malformed. If `closed`, no quote stays open."""
        rest = rf"[^{self.char}\r\n]*+"
        if not self.dialect.quotes:
            return rest
        otherwise = f'(?!{self.pad}")' if closed else ""
        return f'(?:{self.pad}"{_INSIDE[self.escapes[0]]}"|{otherwise})' + rest

    def record(self, width: int | None = None, closed: bool = False) -> str:
        """Return the pattern of one row's text, even a malformed one's, without its line end.

        `width` is the expected number of fields. If `closed`, no quote may stay open.
        """
        field = self.loose_field(closed)
        rows = [self.row(each, width) for each in self.escapes] if len(self.escapes) > 1 else []
        ways = [rf"{row}(?![^\r\n])" for row in rows] + [f"{field}(?:{self.mark}{field})*+"]
        return f"(?>{'|'.join(ways)})"

    def plain_row(self, width: int) -> str:
        """Return the pattern of a line that has this many fields if its quotes are plain text."""
        field = rf"[^{self.char}\r\n]*+"
        return f"{field}(?:{self.mark}{field}){{{width - 1}}}+"

    def comment(self, width: int) -> str:
        """Return the pattern of a line that starts with # and lacks a row's number of fields."""
        rows = [self.plain_row(width), *(self.row(each, width) for each in self.escapes)]
        return rf"(?=#)(?!(?:{'|'.join(rows)}){END})[^\r\n]*+"

    def row_of(self, cells: Iterable[Iterable[str]]) -> str:
        """Return the pattern of a row whose nth field is any text in `cells[n]`, quoted or not."""
        pad, choices = self.pad, ("|".join(map(literal, texts)) for texts in cells)
        return self.mark.join(f'{pad}(?:"{pad}(?:{each}){pad}"|{each}){pad}' for each in choices)


def literal(text: str) -> str:
    """Return the pattern of exactly this text."""
    return "".join(c if c.isalnum() or not c.isascii() else rf"\x{ord(c):02x}" for c in text)


def non_data_row(layout: DelimitedLayout) -> str:
    """Return the pattern of blank rows, comments, and headers that recur where files were joined.

    In a single column none of these can be told from a value.
    """
    grammar, width = Grammar(layout.dialect), len(layout.names)
    ways = []
    if layout.has_directives:
        names = r"[ \t]++".join(map(literal, layout.names))
        ways += [rf"(?!{FIELDS_DIRECTIVE})#[^\r\n]*+", rf"{FIELDS_DIRECTIVE}[ \t]*+{names}[ \t]*+"]
    if width > 1:
        ways += [rf"[ \t{grammar.char}]*+", grammar.row_of([[""]] * width)]
        ways += map(literal, layout.preamble)
        ways += [grammar.row_of([name] for name in layout.names)] if layout.has_header else []
        ways += [] if layout.has_directives else [grammar.comment(width)]
    return rf"\A\ufeff?(?:{'|'.join(ways) or '(?!)'}){END}"


def preamble_of(layout: DelimitedLayout) -> str:
    """Return the pattern of the lines above the data: a `sep=` line, titles and the header."""
    blanks = rf"(?:[ \t{literal(layout.dialect.delimiter)}]*+{LINE_END})*+"
    rows = (f"{blanks}{literal(row)}(?:{LINE_END}|{END})" for row in layout.preamble)
    return r"\A" + "".join(rows)


def header_start(layout: DelimitedLayout) -> str:
    """Return the pattern of a row's first fields if each is a column's name, in any order.

    It covers at most four fields, to keep it small.
    """
    return Grammar(layout.dialect).row_of([layout.names] * min(len(layout.names), 4))


def swallowed_rows(layout: DelimitedLayout) -> str:
    """Return the pattern of whole rows that two stray quotes have joined into one."""
    grammar, width = Grammar(layout.dialect), len(layout.names)
    line, edge = grammar.plain_row(width), rf"[{grammar.char}\r\n]"
    whole = rf"(?={line}(?:[\r\n]++{line})++{END})" if width > 1 else ""
    if has_rare_delimiter(layout):
        return rf"\A{whole}"
    lone = rf'"(?={edge})(?=[^"]*?[\r\n]){_INSIDE["quote"]}(?<={edge})"'
    return rf"\A{whole}(?:[\s\S]*?{grammar.char})??{lone}"


def has_rare_delimiter(layout: DelimitedLayout) -> bool:
    """Return whether there are several columns, split by a tab, bar or space (rare in values)."""
    return len(layout.names) > 1 and layout.dialect.delimiter in _RARE_DELIMITERS


def stray_quote_message(layout: DelimitedLayout) -> str:
    """Return the end of the error message for a row whose quotes are malformed."""
    cure = "" if layout.whole else "If a field holds line breaks, give --multiline. "
    return f"has a stray quote. {cure}{PLAIN_QUOTES}"


def wrong_width_message(layout: DelimitedLayout) -> str:
    """Return the end of the error message for a row with the wrong number of fields."""
    return (
        f"field(s), not {len(layout.names)}. Quote fields that hold {layout.dialect.delimiter!r}, "
        "or check --delimiter."
    )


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
