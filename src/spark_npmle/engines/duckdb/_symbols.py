"""From text to symbols: DuckDB cuts it at spaces, and Python tokenises and spells."""

import uuid
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from spark_npmle.engines.duckdb._arrow_streams import saving_errors
from spark_npmle.engines.duckdb._session import Connection, Relation
from spark_npmle.text import _patterns as patterns
from spark_npmle.text._options import MAX_SYMBOL_CHARACTERS, Tokenizing
from spark_npmle.text._rewrites import DIGITS
from spark_npmle.text._tokenizers import ngrams, plain_symbol, tokenize

LONG_LIST = 1 << 16

_NO_SYMBOL = "[null::varchar]"

# No input holds this.
_EMPTY = uuid.uuid4().hex


def pieces(connection: Connection, rows: Relation, tokenizing: Tokenizing) -> Relation:
    """Split each row's `value` cheaply, usually at spaces, into one row for each `piece`."""
    if tokenizing.splits_rows:
        text = "array_to_string(value, '')" if _is_list(rows) else "value"
        found = _ngrams_sql(connection, "value", tokenizing, _is_list(rows), tokenizing.ngram)
        return _unnest_long(
            connection, rows, f"if({_not_blank_sql(text)}, {found}, {_NO_SYMBOL})", "piece"
        )
    if _is_list(rows):
        rows = _unnest_long(connection, rows, f"if(len(value) > 0, value, {_NO_SYMBOL})", "value")
    if tokenizing.is_whole and tokenizing.tokenizer != "template":
        return rows.select("* rename (value as piece)")
    text = "value"
    if tokenizing.cleans_words or tokenizing.tokenizer == "template":
        suspect = " or ".join(f"contains(value, {_sql_text(s)})" for s in patterns.TERMINAL_STARTS)
        cleaned = f"regexp_replace(value, {_sql_text(patterns.TERMINAL_CODE)}, '', 'g')"
        text = f"if({suspect}, {cleaned}, value)"
    if tokenizing.tokenizer == "template":
        masked = f"regexp_replace({text}, {', '.join(map(_sql_text, DIGITS))}, 'g')"
        return rows.select(f"* replace ({masked} as value)").select("* rename (value as piece)")
    # Choosing between lists would copy every piece, so an empty value is marked as text.
    rows = rows.select(f"* replace (if({_not_blank_sql('value')}, {text}, '{_EMPTY}') as value)")
    # For the same reason, a long value is cut while it is still text.
    parts = "regexp_extract_all(value, '(?s).{1,1000}[^ ]*')"
    rows = _unnest(rows, f"if(strlen(value) > {LONG_LIST}, {parts}, [value])", "value")
    return _unnest(rows, "string_split(value, ' ')", "piece")


def empty_as_null(counts: Relation) -> Relation:
    """Make null the `piece` that marks empty values. Before counting, that would cost a tenth."""
    return counts.select(f"* replace (nullif(piece, '{_EMPTY}') as piece)")


def symbols(connection: Connection, pieces: Relation, tokenizing: Tokenizing) -> Relation:
    """Tokenise each `piece`, and return one row for each `symbol` found in it."""
    if tokenizing.splits_rows:
        return pieces.select("*, piece as symbol")
    found = _ngrams_sql(connection, "piece", tokenizing, False, 1)
    is_ready = f"piece is null or {_is_symbol_sql('piece', tokenizing)}"
    if tokenizing.is_whole:  # A blank value has no first symbol, and so is an empty one.
        return pieces.select(f"*, if({is_ready}, piece, {found}[1]) as symbol")
    lists = pieces.select(f"*, if({is_ready}, [piece], {found}) as value")
    return _unnest_long(connection, lists, "value", "symbol")


def tokenized(connection: Connection, rows: Relation, tokenizing: Tokenizing) -> Relation:
    """Replace each row's `value` by `symbols`, the list of its tokens or n-grams."""
    is_whole = tokenizing.is_whole and not _is_list(rows)  # It is already an n-gram.
    n = 1 if is_whole else tokenizing.ngram
    found = _ngrams_sql(connection, "value", tokenizing, _is_list(rows), n)
    if n == 1 and not _is_list(rows) and not tokenizing.splits_rows:
        found = f"if({_is_symbol_sql('value', tokenizing)}, [value], {found})"
    return rows.select(f"*, {found} as symbols").select("* exclude (value)")


def _ngrams_sql(
    connection: Connection, column: str, tokenizing: Tokenizing, is_list: bool, n: int
) -> str:
    """Register a Python tokeniser, and return SQL that calls it to list a column's n-grams."""

    def find(values: pa.ChunkedArray) -> pa.Array:
        """Return the list of n-grams of each value."""
        with saving_errors():
            return ngrams(tokenize(values.combine_chunks(), tokenizing), n)

    name = _register(connection, find, "varchar[]" if is_list else "varchar", "varchar[]")
    return f"{name}({column})"


def _unnest(rows: Relation, elements: str, name: str) -> Relation:
    """Drop `value`, and give each element of the SQL list `elements` a row, in column `name`."""
    others = "* exclude (value), " if len(rows.columns) > 1 else ""
    return rows.select(f"{others}unnest({elements}) as {name}")


def _unnest_long(connection: Connection, rows: Relation, elements: str, name: str) -> Relation:
    """Do as `_unnest` does, for lists that may be very long."""
    lists = rows.select(f"* replace ({elements} as value)")
    return _unnest(_unnest(lists, in_parts(connection, "value"), "value"), "value", name)


def in_parts(connection: Connection, column: str) -> str:
    """Return SQL that cuts each of a column's lists of text into lists of at most LONG_LIST.

    DuckDB takes time in the square of a list's length to unnest it, and copies all to slice it.
    """

    def cut(lists: pa.ChunkedArray) -> pa.Array:
        """Return each list as a list of its parts."""
        whole = lists.combine_chunks()
        ends = whole.offsets.to_numpy()
        starts = [np.arange(start, end, LONG_LIST, dtype=np.int32) for start, end in pairwise(ends)]
        parts = pa.ListArray.from_arrays(np.concatenate([*starts, ends[-1:]]), whole.values)
        return pa.ListArray.from_arrays(np.cumsum([0, *map(len, starts)], dtype=np.int32), parts)

    name = _register(connection, cut, "varchar[]", "varchar[][]")
    return f"if(len({column}) > {LONG_LIST}, {name}({column}), [{column}])"


def _register(
    connection: Connection, function: Callable[[Any], pa.Array], takes: str, gives: str
) -> str:
    """Make a function of one Arrow column known to DuckDB, by these types; return its name."""
    name, types = (
        f"python_{uuid.uuid4().hex}",
        ([connection.sqltype(takes)], connection.sqltype(gives)),
    )
    connection.create_function(name, function, *types, type="arrow")  # type: ignore[call-overload]
    return name


def _is_list(rows: Relation) -> bool:
    """Return whether the column `value` holds lists."""
    return rows.select("value").types[0].id == "list"


def _is_symbol_sql(column: str, tokenizing: Tokenizing) -> str:
    """Return SQL that says whether text is one symbol as it stands, and so needs no Python."""
    pattern = _sql_text(plain_symbol(tokenizing))
    return f"(strlen({column}) <= {MAX_SYMBOL_CHARACTERS} and regexp_matches({column}, {pattern}))"


def _not_blank_sql(text: str) -> str:
    """Return SQL that says whether the SQL expression `text` holds anything but spaces."""
    return f"({text} != '' and (not starts_with({text}, ' ') or trim({text}, ' ') != ''))"


def _sql_text(constant: str) -> str:
    """Return one of our own constants as a quoted SQL string."""
    return "'" + constant.replace("'", "''") + "'"
