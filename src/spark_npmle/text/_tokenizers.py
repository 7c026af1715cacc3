"""Tokenising in Python, a batch at a time: for the embedded engine and for language models.

Texts are cut at spaces by Arrow, and only the distinct pieces that are not yet symbols reach
Python's regular expressions.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import regex

from spark_npmle._errors import InputError, excerpt
from spark_npmle.core._arrays import Ints
from spark_npmle.text import _patterns as patterns
from spark_npmle.text._options import MAX_MARKS, MAX_SYMBOL_CHARACTERS, TOO_LONG, Tokenizing
from spark_npmle.text._rewrites import DIGITS
from spark_npmle.text._subwords import encoder_of

# How many pieces' symbols are remembered between batches: about 50 MB of them.
_REMEMBERED, _LONGEST_REMEMBERED = 1 << 18, 100

# Each byte itself, or a space if it is ASCII and can be no part of a word.
_WORD_BYTES = bytes(b if b > 127 or chr(b).isalnum() or b == ord("'") else 32 for b in range(256))
_COMMON_SIGNS = [sign.encode() for sign in "“”‘—"]


def tokenize(values: pa.Array, tokenizing: Tokenizing, too_long: str | None = None) -> pa.ListArray:
    """Split each string, or list of strings, into normalised tokens. N-grams are not formed.

    A token that is past the limits is refused, or else becomes the string `too_long`.
    """
    if tokenizing.tokenizer == "characters":
        return _characters(as_texts(values), tokenizing, too_long)
    if tokenizing.subwords:
        texts = as_texts(values).to_pylist()
        lists = pa.array(encoder_of(tokenizing.subwords)(texts), pa.list_(pa.string()))
        return _lists(_offsets(lists), _within_limit(lists.flatten(), too_long))
    pieces, distinct, symbols = _by_distinct_piece(values, tokenizing, too_long)
    found = symbols.take(distinct)
    return _lists(_offsets(found)[_offsets(pieces)], found.flatten())


def refuse_past_limits(values: pa.Array, tokenizing: Tokenizing) -> None:
    """Refuse the values that `tokenize` would. Only long ones can be, so it costs far less."""
    texts = values.flatten() if _is_list(values) else values
    tokenize(texts.filter(pc.greater(pc.binary_length(texts), MAX_MARKS)), tokenizing)


def token_places(
    values: pa.Array, tokenizing: Tokenizing, too_long: str | None = None
) -> tuple[pa.Array, Ints, Ints]:
    """Return the tokens of `tokenize` without copying a string for each.

    The result is some symbols, which may repeat; each token's place among them; and the number of
    tokens in each row.
    """
    if tokenizing.tokenizer == "characters" or tokenizing.subwords:
        lists = tokenize(values, tokenizing, too_long)
        flat = lists.flatten()
        return flat, np.arange(len(flat)), np.diff(_offsets(lists))
    pieces, distinct, symbols = _by_distinct_piece(values, tokenizing, too_long)
    firsts, chosen = _offsets(symbols), distinct.to_numpy().astype(np.int64)
    sizes = np.diff(firsts)
    if (sizes == 1).all():
        return symbols.flatten(), chosen, np.diff(_offsets(pieces))
    sizes = sizes.take(chosen)
    starts = np.append(0, np.cumsum(sizes))
    places = np.repeat(firsts.take(chosen) - starts[:-1], sizes) + np.arange(starts[-1])
    return symbols.flatten(), places, np.diff(starts[_offsets(pieces)])


def _by_distinct_piece(
    values: pa.Array, tokenizing: Tokenizing, too_long: str | None
) -> tuple[pa.ListArray, pa.Array, pa.ListArray]:
    """Return each row's pieces, each piece's index among the distinct ones, and their tokens."""
    if tokenizing.is_whole:
        pieces = values if _is_list(values) else _lists(np.arange(len(values) + 1), values)
    else:
        pieces = pc.split_pattern(_simplified(as_texts(values), tokenizing), " ")
    flat = pieces.flatten().cast(pa.string()).fill_null("")
    if tokenizing.tokenizer == "template":
        flat = pc.replace_substring_regex(flat, patterns.TERMINAL_CODE, "")
        flat = pc.replace_substring_regex(flat, *DIGITS)
    distinct = pc.dictionary_encode(flat)
    return pieces, distinct.indices, _symbols_of(distinct.dictionary, tokenizing, too_long)


def ngrams(tokens: pa.ListArray, n: int) -> pa.ListArray:
    """Return each row's runs of n tokens, joined by spaces."""
    if n == 1:
        return tokens
    offsets, flat = _offsets(tokens), tokens.flatten()
    sizes = np.maximum(np.diff(offsets) - (n - 1), 0)
    ends = np.append(0, np.cumsum(sizes))
    starts = np.arange(ends[-1]) + np.repeat(offsets[:-1] - ends[:-1], sizes)
    joined = pc.binary_join_element_wise(*(flat.take(starts + step) for step in range(n)), " ")
    return _lists(ends, _within_limit(joined))


def plain_symbol(tokenizing: Tokenizing) -> str:
    """Return an RE2 pattern for common strings that tokenising would leave as they are."""
    capitals = "" if tokenizing.lowercase else "A-Z"
    if tokenizing.tokenizer == "template":
        return rf"\A[g-z{capitals}]+\z"
    if tokenizing.tokenizer in ("words", "strip-punctuation", "names"):
        return rf"\A[0-9a-z{capitals}]+\z"
    # Latin letters and common punctuation, which NFC leaves alone where no mark follows them.
    latin = "\u00df-\u00ff" if tokenizing.lowercase else "\u00a1-\u02ff"
    visible = f"[!-@\\[-~{capitals}{latin}\u2010-\u2027]"
    further = f"(?: +{visible}+)*" if tokenizing.tokenizer == "none" else ""
    return rf"\A{visible}+{further}\z"


def _symbols_of(pieces: pa.Array, tokenizing: Tokenizing, too_long: str | None) -> pa.ListArray:
    """Return the normalised tokens in each string. Only unusual strings go through Python."""
    folded = pc.ascii_lower(pieces) if tokenizing.lowercase else pieces
    is_plain = pc.match_substring_regex(folded, plain_symbol(tokenizing))
    others = np.flatnonzero(~is_plain.to_numpy(zero_copy_only=False))
    split = list(map(_splitter(tokenizing, too_long), pieces.take(others).to_pylist()))
    sizes = np.ones(len(pieces), np.int64)
    sizes[others] = np.fromiter(map(len, split), np.int64, len(split))
    spelled = pa.array(list(chain.from_iterable(split)), pa.string())

    # Plain pieces are taken from `folded`, and the others' symbols from behind it.
    source = np.repeat(np.arange(len(pieces)), sizes)
    source[np.isin(source, others, kind="table")] = len(pieces) + np.arange(len(spelled))
    symbols = pa.concat_arrays([folded, spelled]).take(source)
    return _lists(np.append(0, np.cumsum(sizes)), _within_limit(symbols, too_long))


@lru_cache(maxsize=2)
def _splitter(
    tokenizing: Tokenizing, too_long: str | None = None
) -> Callable[[str], tuple[str, ...]]:
    """Return a function that splits one string into its normalised tokens."""
    spelled = _speller(tokenizing, too_long)
    if tokenizing.is_whole:
        return lambda piece: tuple(filter(None, [spelled(piece.strip(patterns.SPACE))]))
    word = patterns.word(tokenizing.words_version, knows_newer_letters=True)
    find = regex.compile(word if tokenizing.tokenizer == "words" else patterns.NOT_SPACE).findall
    dropped = patterns.PUNCTUATION if tokenizing.tokenizer == "strip-punctuation" else None
    dropped = patterns.INVISIBLE if tokenizing.cleans_words else dropped
    drop = regex.compile(dropped or "(?!)").sub

    def split(piece: str) -> tuple[str, ...]:
        """Return the normalised tokens in one string."""
        return tuple(map(spelled, find(drop("", piece))))

    remembered = lru_cache(maxsize=_REMEMBERED)(split)
    return lambda piece: remembered(piece) if len(piece) <= _LONGEST_REMEMBERED else split(piece)


def _speller(tokenizing: Tokenizing, too_long: str | None) -> Callable[[str], str]:
    """Return `tokenizing.spelled`, changed to give any `too_long` in place of a refusal."""

    def lenient(token: str) -> str:
        """Return the token normalised, or else `too_long`."""
        try:
            return tokenizing.spelled(token)
        except InputError:
            return too_long or ""

    return tokenizing.spelled if too_long is None else lenient


def _characters(texts: pa.Array, tokenizing: Tokenizing, too_long: str | None) -> pa.ListArray:
    """Split each text into its normalised characters. A run of white space becomes one mark."""
    trimmed = pc.utf8_trim(texts.fill_null(""), patterns.SPACE)
    marked = pc.replace_substring_regex(trimmed, f"[{patterns.SPACE}]+", patterns.SPACE_MARK)
    # No character is too long, so a text that cannot be normalised may stay as it is.
    spell = _speller(tokenizing, too_long and "")
    spelled = [spell(text) or text for text in marked.to_pylist()]
    data = np.frombuffer("".join(spelled).encode(), np.uint8)
    starts = np.append(np.flatnonzero(data >> 6 != 2), data.size).astype(np.int32)
    flat = pa.StringArray.from_buffers(starts.size - 1, pa.py_buffer(starts), pa.py_buffer(data))
    return _lists(np.cumsum([0, *map(len, spelled)]), flat)


def byte_table(tokenizing: Tokenizing) -> bytes:
    """Return a table for `bytes.translate` that changes no token of a text without terminal codes.

    For `words` it turns ASCII's signs into spaces and folds its capitals, so that far fewer of the
    pieces between spaces are distinct. For any other tokenizer it changes nothing.
    """
    if tokenizing.tokenizer != "words":
        return bytes(range(256))
    return _WORD_BYTES.lower() if tokenizing.lowercase else _WORD_BYTES


def _simplified(texts: pa.Array, tokenizing: Tokenizing) -> pa.Array:
    """Return texts with the same words, in which fewer pieces need Python.

    Common signs become spaces, and ASCII capitals are folded, a byte at a time.
    """
    if tokenizing.tokenizer != "words":
        return texts
    texts = pa.concat_arrays([texts])  # A slice's buffer would hold the other rows too.
    valid, offsets, data = texts.buffers()
    content = data.to_pybytes() if data else b""
    if tokenizing.cleans_words and any(s.encode() in content for s in patterns.TERMINAL_STARTS):
        cleaned = pc.replace_substring_regex(texts, patterns.TERMINAL_CODE, "")
        valid, offsets, data = cleaned.buffers()
        content = data.to_pybytes()
    for sign in _COMMON_SIGNS:
        content = content.replace(sign, b" " * len(sign))
    content = content.translate(byte_table(tokenizing))
    return pa.StringArray.from_buffers(len(texts), offsets, pa.py_buffer(content), valid)


def _within_limit(symbols: pa.Array, too_long: str | None = None) -> pa.Array:
    """Return the symbols, refusing any that is longer than the limit, or making it `too_long`."""
    if symbols.nbytes > MAX_SYMBOL_CHARACTERS:
        is_long = pc.greater(pc.utf8_length(symbols), MAX_SYMBOL_CHARACTERS)
        if len(long := symbols.filter(is_long)):
            if too_long is None:
                raise InputError(f"The symbol {excerpt(long[0].as_py())}{TOO_LONG}")
            return pc.if_else(is_long, too_long, symbols)
    return symbols


def _is_list(values: pa.Array) -> bool:
    """Return whether the array's values are lists."""
    return hasattr(values.type, "value_type")


def as_texts(values: pa.Array) -> pa.Array:
    """Return one text a row: the string itself, or the list's strings with spaces between."""
    if not _is_list(values):
        return values.cast(pa.string())
    elements = values.flatten().cast(pa.string()).fill_null("")
    return pc.binary_join(_lists(_offsets(values), elements), " ")


def _offsets(lists: pa.Array) -> Ints:
    """Return where each list starts in `lists.flatten()`, and where the last one ends."""
    sizes = pc.list_value_length(lists).fill_null(0).to_numpy()
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


def _lists(offsets: Ints, elements: pa.Array) -> pa.ListArray:
    """Return a list array that cuts `elements` at these offsets."""
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), elements)
