"""The layout of a CSV or TSV file, from its first rows."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._format import Layout, LayoutRequest
from spark_npmle.inputs.formats.parsers._csv_first_rows import (
    DELIMITERS,
    SplitRows,
    declared_delimiter,
    split_rows,
)
from spark_npmle.inputs.formats.parsers._csv_grammar import (
    FIELDS_DIRECTIVE,
    DelimitedLayout,
    Dialect,
    Grammar,
)
from spark_npmle.inputs.streams._codecs import stem_and_suffix
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Encoding, Head
from spark_npmle.inputs.streams._limits import WHOLE_FILE_BYTES
from spark_npmle.inputs.streams._warnings import warn_of_file
from spark_npmle.inputs.values._columns import Chosen, folded, matching

if TYPE_CHECKING:
    from spark_npmle.inputs.formats._options import Reading

_ROWS_SEEN = 200
_MAX_TITLE_ROWS = 10

# Above a single column, these are surely a header and neither a title nor the first symbol.
_USUAL_HEADER = re.compile(
    r"((first|last|given|sur)[ _]?)?names?|(word|token|symbol|term|n-?gram|value|line|id)s?"
    r"|query|text|vocab(ulary)?"
)

_COMMENTS = r"(?:#[^\r\n]*+[\r\n]++)"
_W3C = re.compile(rf"{_COMMENTS}*?{FIELDS_DIRECTIVE}([^\r\n,]*+)[\r\n]++{_COMMENTS}*+([^\r\n]*)")
_CONLLU = re.compile(rf"(?=# (?:sent_id|text|newdoc|newpar|global)){_COMMENTS}++1[-\t]")
_CONLLU_NAMES = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_TWO_LINES = re.compile(r"([^\r\n]*)[\r\n]*([^\r\n]*)")


def csv_layout(head: Head, request: LayoutRequest, usual: str) -> Layout | None:
    """Return the layout, or None if there are no rows. The file's name suggests `usual`."""
    encoding, text = head.lines(request.reading.encoding)
    head.check_beyond()
    whole = head.file.text_size <= WHOLE_FILE_BYTES or not head.is_splittable
    whole = whole or request.reading.multiline
    if logged := _with_directives(text, encoding, request, head.file):
        return logged
    deciding = _layout_key(text, request) if request.known is not None and whole else None
    key = deciding and (deciding, usual, encoding, head.file.partitions)
    if request.known is not None and key in request.known:
        return request.known[key]
    layout = _probe(text, encoding, whole, usual, request, head.file)
    if layout is None and not head.is_all:
        raise InputError(f"{head.file} starts with thousands of blank rows. Remove them.")
    if request.known is not None and key and layout and _is_usual(layout, text):
        request.known[key] = layout
    return layout


def _layout_key(text: str, request: LayoutRequest) -> Hashable:
    """Return what decides the layout of an ordinary file, or None for one that needs more care."""
    first, second = _TWO_LINES.match(text).groups()  # type: ignore[union-attr]
    if not second or ("\\" in text and '"' in text) or "#" in (first[:1], second[:1]):
        return None
    if request.reading.header:
        return first, *(
            first.count(each) == second.count(each) for each in DELIMITERS if each in first + second
        )
    lines = text.count("\n") + (not text.endswith("\n"))
    return '"' not in text and tuple(
        (number := first.count(each), text.count(each) == number * lines) for each in DELIMITERS
    )


def _is_usual(layout: DelimitedLayout, text: str) -> bool:
    """Return whether nothing but its first lines can have decided the layout."""
    if not layout.has_header:
        return not layout.preamble and layout.dialect.delimiter != " "
    first, width = layout.preamble[0], len(layout.names)
    is_first = len(layout.preamble) == 1 and text.startswith(first)
    return (
        is_first
        and layout.dialect.delimiter != " "
        and first.count(layout.dialect.delimiter) == width - 1
    )


def _with_directives(
    text: str, encoding: Encoding, request: LayoutRequest, file: InputFile
) -> DelimitedLayout | None:
    """Return the layout of a W3C log or of CoNLL-U, if the file is one."""
    reading = request.reading
    if found := text.startswith("#") and _W3C.match(text):
        names, delimiter = tuple(found[1].split()), "\t" if "\t" in found[2] else " "
        dialect = Dialect(reading.delimiter or delimiter, reading.quotes)
    elif _CONLLU.match(text) or stem_and_suffix(file)[1] == ".conllu":
        names, dialect = _CONLLU_NAMES, Dialect("\t", quotes=False)
    else:
        return None
    is_named = reading.header and not (reading.column or "").isdigit()
    names = names if is_named else _positions(len(names))
    chosen = request.choose([(name,) for name in names], file)
    return DelimitedLayout(chosen, encoding, dialect, is_named, names, (), False, True)


def _probe(
    text: str, encoding: Encoding, whole: bool, usual: str, request: LayoutRequest, file: InputFile
) -> DelimitedLayout | None:
    reading, declared = request.reading, declared_delimiter(text)
    candidates = reading.delimiter or declared or (usual + DELIMITERS.replace(usual, ""))
    sep_line = re.findall(r"\A[\r\n]*([^\r\n]+)", text) if declared else []
    text = text.split(sep_line[0], 1)[1] if sep_line else text
    table = None
    # Lines that start with # are taken for comments only if the file is no table with them.
    for comments in (False, True)[: 1 + ("#" in text)]:
        tables = [t for each in candidates if (t := _split(text, Dialect(each), reading, comments))]
        table = _likeliest(tables, reading, file) if tables else table
        if table is None or _serves(table, reading, wholly=True):
            break
    if table is None:
        return None
    if reading.delimiter in (None, " ") and not declared and not _serves(table, reading):
        ways = (Dialect(" ", is_aligned=each) for each in (False, True))
        spaced = (_split(text, way, reading, comments=True) for way in ways)
        table = next((t for t in spaced if t and _serves(t, reading, wholly=True)), table)

    above = _header_row(table, reading)
    names = _names(table, above, file) if reading.header else _positions(table.width)
    chosen = _chosen(names, request, file)
    broken = next((raw for raw in table.raw if "\n" in raw or "\r" in raw), None)
    if len(names) == 1:
        _doubt_single_column(names[0], broken, reading, file)
    comment = re.compile(Grammar(table.dialect).comment(len(names)) if len(names) > 1 else "(?!)")
    titles = [raw for raw in table.raw[: max(above, 0)] if not comment.fullmatch(raw)]
    if titles:
        skipped = f"Skipped {len(titles)} row(s) above the header of {file}"
        warn_of_file("title", f"{skipped}: {titles[0][:60]!r}.")
    preamble = (*sep_line, *titles, *table.raw[above : above + 1] * reading.header)
    return DelimitedLayout(
        chosen, encoding, table.dialect, reading.header, names, preamble, whole or bool(broken)
    )


def _split(text: str, dialect: Dialect, reading: Reading, comments: bool) -> SplitRows | None:
    """Return the first rows, by the way of escaping that fits more of them, if one does."""
    limit = _ROWS_SEEN + re.match(f"{_COMMENTS}*", text)[0].count("\n")  # type: ignore[index]
    in_doubt = reading.quotes and "\\" in text and '"' in text and not reading.escape
    tables = []
    for escape in ("quote", "backslash") if in_doubt else (reading.escape or "quote",):
        way = replace(dialect, quotes=reading.quotes, escape=escape)
        if not (table := split_rows(text, way, None if in_doubt else limit)).rows:
            return None
        tables.append(table.without_comments() if comments else table)
    faults = [table.faults() for table in tables] if in_doubt else [0]
    table = tables[faults.index(min(faults))]
    if reading.quotes and not reading.escape and len(set(faults)) == 1:
        table = replace(table, dialect=replace(table.dialect, escape=None))
    return table.keeping([True] * min(len(table.rows), limit)) if table.rows else None


def _serves(table: SplitRows, reading: Reading, wholly: bool = False) -> bool:
    """Return whether the split has the columns asked for, and mostly or wholly good rows."""
    above = _header_row(table, reading)
    header = table.rows[above] if reading.header else list(_positions(table.width))
    is_asked = reading.column or reading.count_column
    body = len(table.rows) - above - 1
    if is_asked and not _has_columns(header, reading):
        return False
    if wholly:
        return not table.faults(above + 1) and table.width - len(header) in (0, 1)
    return 2 * table.faults(above + 1) <= body and (
        table.dialect.delimiter != " " or table.width == len(header)
    )


def _names(table: SplitRows, above: int, file: InputFile) -> tuple[str, ...]:
    """Return the header's names, and first a blank one if the rows have names, as in R's tables."""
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


def _positions(width: int) -> tuple[str, ...]:
    return tuple(str(position + 1) for position in range(width))


def _chosen(names: tuple[str, ...], request: LayoutRequest, file: InputFile) -> Chosen:
    """Return the columns. A refusal also suggests --no-header, where numbers hint at that."""
    reading = request.reading
    try:
        return request.choose([(name,) for name in names], file)
    except InputError as error:
        asked = (reading.column, reading.count_column)
        if reading.header and any(name and name.isdigit() for name in (*names, *asked)):
            hint = "If the first row is data, give --no-header and positions, as in --column 1."
            raise InputError(f"{error} {hint}") from None
        raise


def _doubt_single_column(name: str, broken: str | None, reading: Reading, file: InputFile) -> None:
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


def _likeliest(tables: list[SplitRows], reading: Reading, file: InputFile) -> SplitRows:
    """Return the split that has the columns asked for, several, and the most regular rows."""

    def merit(table: SplitRows) -> tuple[bool, float]:
        header = table.rows[max(_header_row(table, reading), 0)]
        regular = sum(len(row) == len(header) for row in table.rows) / len(table.rows)
        # A row or two of a one-column list may hold a delimiter; a header that does is split by it.
        splits = len(header) > 1 and (reading.header or regular > 0.5)
        return reading.header and _has_columns(header, reading), regular if splits else 0.0

    merits = [merit(table) for table in tables]
    best = max(merits)
    rivals = [table for table, each in zip(tables, merits, strict=True) if each == best]
    is_tsv = reading.format == "tsv" or stem_and_suffix(file)[1] == ".tsv"
    if best[1] and len(rivals) > 1 and not is_tsv:
        delimiters = " or ".join(repr(table.dialect.delimiter) for table in rivals)
        raise InputError(f"{file} could be split by {delimiters}. Choose with --delimiter.")
    return rivals[0]  # The usual delimiter comes first.


def _has_columns(row: list[str], reading: Reading) -> bool:
    wanted = [name for name in (reading.column, reading.count_column) if name is not None]
    return bool(wanted) and all(matching([(cell,) for cell in row], name) for name in wanted)


def _header_row(table: SplitRows, reading: Reading) -> int:
    """Return the first row with the columns asked for, or that is more than a title; or -1."""
    if not reading.header:
        return -1
    first = table.rows[: _MAX_TITLE_ROWS + 1]
    named = [index for index, row in enumerate(first) if _has_columns(row, reading)]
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
