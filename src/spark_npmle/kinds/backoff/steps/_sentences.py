"""Rows of text as sentences of words, respecting any <s>, </s> and <unk> already in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN, Words
from spark_npmle.text._options import Tokenizing
from spark_npmle.text._tokenizers import as_texts, token_places

# Patterns that find each of MARKERS in a text, for the tokenizers that would take it apart.
_MARKER_PATTERNS = (r"<unk>", r"^\s*<s>\s*|\s<s>\s", r"\s*</s>\s*$|\s</s>\s")

# What stands in for each while the text is tokenised: no text has it, and it stays whole.
_AS_WORDS = (" qzxjunknownqzxj ", " qzxjstartqzxj ", " qzxjendqzxj ")
_STAND_INS = {
    "words": _AS_WORDS,
    "strip-punctuation": _AS_WORDS,
    "characters": "\ufdd0\ufdd1\ufdd2",
}


@dataclass(frozen=True)
class Sentences:
    """Each row's number of tokens, and all the tokens as places in `symbols`."""

    symbols: pa.Array
    tokens: Words
    lengths: Ints


def sentences_of(values: pa.Array, tokenizing: Tokenizing, *, lenient: bool = False) -> Sentences:
    """Tokenize each row as a sentence, and drop any <s> and </s> around it.

    The result's symbols begin with MARKERS. An <s> or </s> inside a row, or an overlong token,
    raises InputError, or if `lenient` becomes <unk>.
    """
    texts = values
    if stand_ins := _STAND_INS.get(tokenizing.tokenizer or ""):
        texts = as_texts(values)
        if pc.any(pc.match_substring(texts, "<")).as_py():
            for place, stand_in in zip(_MARKER_PATTERNS, stand_ins, strict=True):
                texts = pc.replace_substring_regex(texts, place, stand_in)
    spellings = marker_spellings(tokenizing)
    too_long = spellings[UNKNOWN] if lenient else None
    found, places, lengths = token_places(texts, tokenizing, too_long=too_long)
    symbols, distinct = dictionary_encode(found, spellings)
    tokens = distinct.take(places)

    marked = np.flatnonzero((tokens == START) | (tokens == END))
    if marked.size:
        ends = np.cumsum(lengths)
        rows = np.searchsorted(ends, marked, side="right")
        inside = marked != np.where(tokens[marked] == START, (ends - lengths)[rows], ends[rows] - 1)
        if inside.any() and not lenient:
            line = as_texts(values)[rows[inside][0]].as_py()
            raise InputError(
                f"The row {line[:60]!r} has {MARKERS[tokens[marked[inside][0]]]} inside it. That "
                "marks the edge of a sentence: give each sentence a row, or remove the marker."
            )
        tokens[marked[inside]] = UNKNOWN
        tokens = np.delete(tokens, marked[~inside])
        lengths = lengths - np.bincount(rows[~inside], minlength=lengths.size)
    return Sentences(symbols, tokens, lengths)


def marker_spellings(tokenizing: Tokenizing) -> list[str]:
    """Return the token that stands for each of MARKERS while a text is tokenised."""
    return [each.strip() for each in _STAND_INS.get(tokenizing.tokenizer or "", MARKERS)]


def dictionary_encode(strings: pa.Array, markers: Sequence[str]) -> tuple[pa.Array, Words]:
    """Dictionary-encode the strings: return the distinct ones, and each string's index in them.

    The distinct ones begin with MARKERS. `markers` is how those are spelled in `strings`.
    """
    found = pc.dictionary_encode(pa.concat_arrays([pa.array(markers), strings.cast(pa.string())]))
    symbols = pa.concat_arrays([pa.array(MARKERS), found.dictionary[len(MARKERS) :]])
    return symbols, found.indices.to_numpy()[len(MARKERS) :]
