"""The layout of a CSV or TSV file, from its first rows."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._format import Layout, LayoutRequest
from spark_npmle.inputs.formats.parsers._csv_grammar import (
    DELIMITERS,
    FIELDS_DIRECTIVE,
    DelimitedLayout,
    Dialect,
    Grammar,
    SplitRows,
    declared_delimiter,
    split_rows,
)
from spark_npmle.inputs.formats.parsers._csv_header import (
    choose_columns,
    column_beside_row_names,
    column_names,
    has_columns,
    header_row,
    position_names,
    warn_of_single_column,
)
from spark_npmle.inputs.streams._codecs import stem_and_suffix
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Encoding, Head
from spark_npmle.inputs.streams._limits import WHOLE_FILE_BYTES, warn_of_file

if TYPE_CHECKING:
    from spark_npmle.inputs.formats._options import Reading

_ROWS_SEEN = 200


_COMMENTS = r"(?:#[^\r\n]*+[\r\n]++)"
_W3C = re.compile(rf"{_COMMENTS}*?{FIELDS_DIRECTIVE}([^\r\n,]*+)[\r\n]++{_COMMENTS}*+([^\r\n]*)")
_CONLLU = re.compile(rf"(?=# (?:sent_id|text|newdoc|newpar|global)){_COMMENTS}++1[-\t]")
_CONLLU_NAMES = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_TWO_LINES = re.compile(r"([^\r\n]*)[\r\n]*([^\r\n]*)")


def csv_layout(head: Head, request: LayoutRequest, usual: str) -> Layout | None:
    """Detect a CSV's delimiter, header and columns from its start; or None if it has no rows.

    `usual` is the delimiter that the file's name suggests.
    """
    encoding, text = head.lines(request.reading.encoding)
    head.check_rest_of_file()
    whole = head.file.text_size <= WHOLE_FILE_BYTES or not head.is_splittable
    whole = whole or request.reading.multiline
    if logged := _w3c_or_conllu_layout(text, encoding, request, head.file):
        return logged
    deciding = _layout_key(text, request) if request.known is not None and whole else None
    key = deciding and (deciding, usual, encoding, head.file.partitions)
    if request.known is not None and key in request.known:
        return request.known[key]
    layout = _infer_layout(text, encoding, whole, usual, request, head.file)
    if layout is None and not head.is_all:
        raise InputError(f"{head.file} starts with thousands of blank rows. Remove them.")
    if request.known is not None and key and layout and _is_reusable(layout, text):
        request.known[key] = layout
    return layout


def _layout_key(text: str, request: LayoutRequest) -> Hashable:
    """Return a cache key that CSV files of one layout share, or a false value if none is safe."""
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


def _is_reusable(layout: DelimitedLayout, text: str) -> bool:
    """Return whether a layout follows from the first lines alone, so that it may be cached."""
    if layout.dialect.delimiter == " ":
        return False
    if not layout.has_header:
        return not layout.preamble
    first, width = layout.preamble[0], len(layout.names)
    is_first = len(layout.preamble) == 1 and text.startswith(first)
    return is_first and first.count(layout.dialect.delimiter) == width - 1


def _w3c_or_conllu_layout(
    text: str, encoding: Encoding, request: LayoutRequest, file: InputFile
) -> DelimitedLayout | None:
    """Return the layout of a W3C log or of a CoNLL-U file, or None if the file is neither."""
    reading = request.reading
    if found := text.startswith("#") and _W3C.match(text):
        names, delimiter = tuple(found[1].split()), "\t" if "\t" in found[2] else " "
        dialect = Dialect(reading.delimiter or delimiter, reading.quotes)
    elif _CONLLU.match(text) or stem_and_suffix(file)[1] == ".conllu":
        names, dialect = _CONLLU_NAMES, Dialect("\t", quotes=False)
    else:
        return None
    is_named = reading.header and not (reading.column or "").isdigit()
    names = names if is_named else position_names(len(names))
    chosen = request.choose([(name,) for name in names], file)
    return DelimitedLayout(chosen, encoding, dialect, is_named, names, (), False, True)


def _infer_layout(
    text: str, encoding: Encoding, whole: bool, usual: str, request: LayoutRequest, file: InputFile
) -> DelimitedLayout | None:
    """Work out a CSV's dialect, header and columns from its first text; None if it has no rows.

    `whole` says whether quotes may hold line breaks, and `usual` is the delimiter to try first.
    """
    reading, declared = request.reading, declared_delimiter(text)
    candidates = reading.delimiter or declared or (usual + DELIMITERS.replace(usual, ""))
    sep_line = re.findall(r"\A[\r\n]*([^\r\n]+)", text) if declared else []
    text = text.split(sep_line[0], 1)[1] if sep_line else text
    table = None
    # Lines that start with # are taken for comments only if the file is no table with them.
    for comments in (False, True) if "#" in text else (False,):
        tables = [
            t
            for each in candidates
            if (t := _split_first_rows(text, Dialect(each), reading, comments))
        ]
        table = _best_split(tables, reading, file) if tables else table
        if table is None or _is_good_split(table, reading, wholly=True):
            break
    if table is None:
        return None
    if reading.delimiter in (None, " ") and not declared and not _is_good_split(table, reading):
        ways = (Dialect(" ", is_aligned=each) for each in (False, True))
        spaced = (_split_first_rows(text, way, reading, comments=True) for way in ways)
        table = next((t for t in spaced if t and _is_good_split(t, reading, wholly=True)), table)

    above = header_row(table, reading)
    names = column_names(table, above, file) if reading.header else position_names(table.width)
    if reading.header and reading.column is None and not reading.wide and names[0] == "":
        column = column_beside_row_names(names, table.rows[above + 1 :], request)
        request = replace(request, reading=replace(reading, column=column))
    chosen = choose_columns(names, request, file)
    broken = next((raw for raw in table.raw if "\n" in raw or "\r" in raw), None)
    if len(names) == 1:
        warn_of_single_column(names[0], broken, reading, file)
    comment = re.compile(Grammar(table.dialect).comment(len(names)) if len(names) > 1 else "(?!)")
    titles = [raw for raw in table.raw[: max(above, 0)] if not comment.fullmatch(raw)]
    if titles:
        skipped = f"Skipped {len(titles)} row(s) above the header of {file}"
        warn_of_file("title", f"{skipped}: {titles[0][:60]!r}.")
    preamble = (*sep_line, *titles, *(table.raw[above : above + 1] if reading.header else []))
    whole = whole or bool(broken)
    return DelimitedLayout(chosen, encoding, table.dialect, reading.header, names, preamble, whole)


def _split_first_rows(
    text: str, dialect: Dialect, reading: Reading, comments: bool
) -> SplitRows | None:
    """Split the first rows by a dialect, with the way of escaping quotes that fits most of them.

    With `comments`, comment lines are dropped. The result is None if no row is left.
    """
    limit = _ROWS_SEEN + re.match(f"{_COMMENTS}*", text)[0].count("\n")  # type: ignore[index]
    is_ambiguous = reading.quotes and "\\" in text and '"' in text and not reading.escape
    tables = []
    for escape in ("quote", "backslash") if is_ambiguous else (reading.escape or "quote",):
        way = replace(dialect, quotes=reading.quotes, escape=escape)
        if not (table := split_rows(text, way, None if is_ambiguous else limit)).rows:
            return None
        tables.append(table.without_comments() if comments else table)
    faults = [table.count_bad_rows() for table in tables] if is_ambiguous else [0]
    table = tables[faults.index(min(faults))]
    if reading.quotes and not reading.escape and len(set(faults)) == 1:
        table = replace(table, dialect=replace(table.dialect, escape=None))
    return table.keeping([True] * min(len(table.rows), limit)) if table.rows else None


def _is_good_split(table: SplitRows, reading: Reading, wholly: bool = False) -> bool:
    """Return whether a split has the columns asked for, and half its rows or more are well-formed.

    With `wholly`, all of them must be.
    """
    above = header_row(table, reading)
    header = table.rows[above] if reading.header else list(position_names(table.width))
    is_asked = reading.column or reading.count_column
    body = len(table.rows) - above - 1
    if is_asked and not has_columns(header, reading):
        return False
    if wholly:
        return not table.count_bad_rows(above + 1) and table.width - len(header) in (0, 1)
    return 2 * table.count_bad_rows(above + 1) <= body and (
        table.dialect.delimiter != " " or table.width == len(header)
    )


def _best_split(tables: list[SplitRows], reading: Reading, file: InputFile) -> SplitRows:
    """Return the best of the splits that different delimiters give. A tie may be refused.

    The best has the columns asked for, more than one column, and the most rows of equal width.
    """

    def rank(table: SplitRows) -> tuple[bool, float]:
        """Return whether a split has the columns asked for, and its share of regular rows."""
        header = table.rows[max(header_row(table, reading), 0)]
        regular = sum(len(row) == len(header) for row in table.rows) / len(table.rows)
        # A row or two of a one-column list may hold a delimiter; a header that does is split by it.
        splits = len(header) > 1 and (reading.header or regular > 0.5)
        return reading.header and has_columns(header, reading), regular if splits else 0.0

    ranks = [rank(table) for table in tables]
    best = max(ranks)
    rivals = [table for table, each in zip(tables, ranks, strict=True) if each == best]
    is_tsv = reading.format == "tsv" or stem_and_suffix(file)[1] == ".tsv"
    if best[1] and len(rivals) > 1 and not is_tsv:
        delimiters = " or ".join(repr(table.dialect.delimiter) for table in rivals)
        raise InputError(f"{file} could be split by {delimiters}. Choose with --delimiter.")
    return rivals[0]  # The usual delimiter comes first.
