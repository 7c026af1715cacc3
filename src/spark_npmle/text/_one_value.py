"""Tokenising one string, which spares a small call the fixed cost of Arrow's functions."""

import re
from collections.abc import Callable, Sequence
from itertools import chain

from spark_npmle.text import _patterns as patterns
from spark_npmle.text._options import SUBWORDS, Tokenizing
from spark_npmle.text._subwords import encoder_of
from spark_npmle.text._tokenizers import _splitter

_TERMINAL_CODE = re.compile(patterns.TERMINAL_CODE)
_SPACES = re.compile(f"[{patterns.SPACE}]+")


def string_tokenizer(tokenizing: Tokenizing) -> Callable[[str], Sequence[str]]:
    """Return a function that gives the symbols of one string, as `tokenize` and `ngrams` would.

    It does not check the limit on a symbol's length, so it is for short strings.

    >>> string_tokenizer(Tokenizing("words", lowercase=True, ngram=2))("To be, or")
    ['to be', 'be or']
    """
    if tokenizing.is_whole:  # The string is already an n-gram.
        return _splitter(tokenizing)
    split, cleans, n = _splitter(tokenizing), tokenizing.cleans_words, tokenizing.ngram

    def characters(text: str) -> list[str]:
        """Return the normalised characters. A run of white space becomes one mark."""
        marked = _SPACES.sub(patterns.SPACE_MARK, text.strip(patterns.SPACE))
        return list(tokenizing.spelled(marked))

    def words(text: str) -> list[str]:
        """Return the normalised tokens of each piece between spaces."""
        if cleans and not text.isprintable():
            text = _TERMINAL_CODE.sub("", text)
        return list(chain.from_iterable(map(split, text.split(" "))))

    def between_spaces(text: str) -> list[str]:
        """Return the tokens of `whitespace`, which in ASCII are those of Python's own `split`."""
        return tokenizing.spelled(text).split() if text.isascii() else words(text)

    def subwords(text: str) -> list[str]:
        """Return the pieces that --tokenizer-file makes."""
        assert tokenizing.subwords
        return encoder_of(tokenizing.subwords)([text])[0]

    special = {"characters": characters, "whitespace": between_spaces, SUBWORDS: subwords}
    tokens = special.get(tokenizing.tokenizer or "", words)

    def runs(text: str) -> list[str]:
        """Return each run of n tokens, joined by spaces."""
        found = tokens(text)
        return [" ".join(found[start : start + n]) for start in range(len(found) - n + 1)]

    return tokens if n == 1 else runs
