"""From text to symbols: DuckDB cuts it at spaces, and Python tokenises and spells."""

import uuid
from collections.abc import Callable

import pyarrow as pa
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from spark_npmle.engines.duckdb._arrow_streams import ticketed
from spark_npmle.text import _patterns as patterns
from spark_npmle.text._options import MAX_SYMBOL_CHARACTERS, Tokenizing
from spark_npmle.text._tokenizers import ngrams, plain_symbol, tokenize

_NO_SYMBOL = "[null::varchar]"

# No input holds this.
_EMPTY = uuid.uuid4().hex


def pieces(
    connection: DuckDBPyConnection, rows: DuckDBPyRelation, tokenizing: Tokenizing
) -> DuckDBPyRelation:
    if tokenizing.splits_rows:
        text = "array_to_string(value, '')" if _is_list(rows) else "value"
        found = _symbols_call(connection, "value", tokenizing, _is_list(rows), tokenizing.ngram)
        return _exploded(rows, f"if({_is_filled(text)}, {found}, {_NO_SYMBOL})", "piece")
    if _is_list(rows):
        rows = _exploded(rows, f"if(len(value) > 0, value, {_NO_SYMBOL})", "value")
    if tokenizing.tokenizer == "none":
        return rows.select("* rename (value as piece)")
    text = "value"
    if tokenizing.cleans_words:
        suspect = " or ".join(f"contains(value, {_text(s)})" for s in patterns.TERMINAL_STARTS)
        cleaned = f"regexp_replace(value, {_text(patterns.TERMINAL_CODE)}, '', 'g')"
        text = f"if({suspect}, {cleaned}, value)"
    # Choosing between lists would copy every piece, so an empty value is marked as text.
    split = f"string_split(if({_is_filled('value')}, {text}, '{_EMPTY}'), ' ')"
    return _exploded(rows, split, "piece").select(f"* replace (nullif(piece, '{_EMPTY}') as piece)")


def symbols(
    connection: DuckDBPyConnection, pieces: DuckDBPyRelation, tokenizing: Tokenizing
) -> DuckDBPyRelation:
    if tokenizing.splits_rows:
        return pieces.select("*, piece as symbol")
    found = _symbols_call(connection, "piece", tokenizing, False, 1)
    if tokenizing.tokenizer == "none":  # A blank value is an empty one.
        found = f"[{found}[1]]"
    found = f"if(piece is null or {_is_plain('piece', tokenizing)}, [piece], {found})"
    return pieces.select(f"*, unnest({found}) as symbol")


def tokenized(
    connection: DuckDBPyConnection, rows: DuckDBPyRelation, tokenizing: Tokenizing
) -> DuckDBPyRelation:
    is_whole = tokenizing.tokenizer == "none" and not _is_list(rows)  # It is already an n-gram.
    n = 1 if is_whole else tokenizing.ngram
    found = _symbols_call(connection, "value", tokenizing, _is_list(rows), n)
    if n == 1 and not _is_list(rows) and tokenizing.tokenizer != "characters":
        found = f"if({_is_plain('value', tokenizing)}, [value], {found})"
    return rows.select(f"*, {found} as symbols").select("* exclude (value)")


def _symbols_call(
    connection: DuckDBPyConnection, column: str, tokenizing: Tokenizing, is_list: bool, n: int
) -> str:
    """Return SQL for the list of a column's n-grams, which Python computes."""

    def find(values: pa.ChunkedArray) -> pa.Array:
        with ticketed():
            return ngrams(tokenize(values.combine_chunks(), tokenizing), n)

    return f"{_registered(connection, find, 'varchar[]' if is_list else 'varchar')}({column})"


def _registered(
    connection: DuckDBPyConnection, function: Callable[..., pa.Array], kind: str
) -> str:
    name, kinds = f"tokenize_{uuid.uuid4().hex}", connection.sqltype
    connection.create_function(name, function, [kinds(kind)], kinds("varchar[]"), type="arrow")  # type: ignore[call-overload]
    return name


def _exploded(rows: DuckDBPyRelation, elements: str, name: str) -> DuckDBPyRelation:
    """Replace `value` by one row for each of the elements."""
    others = "* exclude (value), " * (len(rows.columns) > 1)
    return rows.select(f"{others}unnest({elements}) as {name}")


def _is_list(rows: DuckDBPyRelation) -> bool:
    return rows.select("value").types[0].id == "list"


def _is_plain(column: str, tokenizing: Tokenizing) -> str:
    """Return SQL that says whether text is one symbol as it stands, and so needs no Python."""
    pattern = _text(plain_symbol(tokenizing))
    return f"(strlen({column}) <= {MAX_SYMBOL_CHARACTERS} and regexp_matches({column}, {pattern}))"


def _is_filled(text: str) -> str:
    return f"({text} != '' and (not starts_with({text}, ' ') or trim({text}, ' ') != ''))"


def _text(constant: str) -> str:
    """Return one of our own constants as SQL."""
    return "'" + constant.replace("'", "''") + "'"
