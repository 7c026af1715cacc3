"""The options that say what a symbol is. A model keeps them, and so does a corpus."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import regex

from spark_npmle._errors import InputError, excerpt
from spark_npmle._options import build, option
from spark_npmle.text._patterns import TERMINAL_CODE
from spark_npmle.text._rewrites import NOT_IN_NAMES, TEMPLATE_RULES, rewritten, without_accents
from spark_npmle.text._subwords import SubwordFile

TOKENIZERS = ("words", "whitespace", "strip-punctuation", "characters", "names", "template", "none")

# The tokenizer of a model that has a --tokenizer-file.
SUBWORDS = "subwords"

MAX_SYMBOL_CHARACTERS = 100_000

# Follows the start of a symbol in a refusal.
TOO_LONG = (
    f"... is longer than the limit of {MAX_SYMBOL_CHARACTERS:,} characters. "
    "Check --tokenizer and --format."
)

# Putting a run of combining marks in order, as NFC does, takes time in the square of its length.
MAX_MARKS = 1000
MANY_MARKS = rf"(?<!\p{{M}})\p{{M}}{{{MAX_MARKS + 1}}}"
TOO_MANY_MARKS = f"... has over {MAX_MARKS:,} combining marks in a row, which is the limit."

_FOLD_CASE = ("words", "strip-punctuation", "names")


@dataclass(frozen=True)
class Tokenizing:
    """Tokenising"""

    tokenizer: str | None = option(
        None, str, "default: words for text, none for tables", choices=TOKENIZERS
    )
    lowercase: bool | None = option(
        None, bool, "fold case (default: for words, strip-punctuation and names)"
    )
    ngram: int = option(1, int, "count runs of N tokens within a row", metavar="N", minimum=1)
    exclude: tuple[str, ...] = option(
        (), str, "leave this symbol out; repeatable", metavar="SYMBOL", repeated=True
    )
    normalize: bool = option(
        True, bool, "put symbols in Unicode NFC; without it they keep their bytes (default: yes)"
    )
    # No option: what is stored keeps the `words` that it was made with.
    words_version: int = 2
    subwords: SubwordFile | None = None

    def __post_init__(self) -> None:
        """Sort the excluded symbols and drop repeats, so that equal options compare equal."""
        object.__setattr__(self, "exclude", tuple(sorted(set(self.exclude))))

    def settled(self, is_text: bool) -> "Tokenizing":
        """Return these options with the defaults that depend on the input filled in."""
        if self.subwords and (self.tokenizer or self.lowercase):
            raise InputError("--tokenizer-file excludes --tokenizer and --lowercase: it decides.")
        if self.subwords:
            return replace(self, tokenizer=SUBWORDS, lowercase=False, normalize=False)
        tokenizer = self.tokenizer or ("words" if is_text else "none")
        if tokenizer in ("names", "template") and (self.ngram > 1 or not self.normalize):
            raise InputError(
                f"--tokenizer {tokenizer} respells each value as one symbol, so it excludes "
                "--ngram and --no-normalize."
            )
        folds = tokenizer in _FOLD_CASE and self.normalize
        lowercase = folds if self.lowercase is None else self.lowercase
        return replace(self, tokenizer=tokenizer, lowercase=lowercase)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Tokenizing":
        """Return the options that a model or a corpus has stored as JSON.

        An open model also has there, as `content`, the bytes of any --tokenizer-file.
        """
        version = stored.get("words_version", 1)
        if "subwords" not in stored:
            return replace(build(cls, stored), words_version=version)
        file = SubwordFile(stored["subwords"], stored.get("content", b""))
        options = build(cls, {**stored, "tokenizer": None})
        return replace(options, tokenizer=SUBWORDS, words_version=version, subwords=file)

    def stored(self) -> dict[str, Any]:
        """Return the options as JSON holds them, without the keys that older formats imply."""
        names = vars(self) | {"exclude": list(self.exclude)}
        names["subwords"] = self.subwords and self.subwords.sha256
        implied = [("words_version", 1), ("normalize", True), ("subwords", None)]
        return {k: v for k, v in names.items() if (k, v) not in implied}

    @property
    def is_whole(self) -> bool:
        """Whether a value, or an array's element, is one symbol and is not split."""
        return self.tokenizer in ("none", "names", "template")

    @property
    def cleans_words(self) -> bool:
        """Whether terminal codes and soft hyphens are removed before the words are found."""
        return self.tokenizer == "words" and self.words_version > 1

    @property
    def splits_rows(self) -> bool:
        """Whether each row must be tokenised before counting, since symbols span its spaces."""
        return self.ngram > 1 or self.tokenizer in ("characters", SUBWORDS)

    @property
    def keeps_bytes(self) -> bool:
        """Whether values are counted byte for byte, so that only distinct ones need checking.

        Checking every row of one token as UTF-8 costs Spark 40% more time.
        """
        return self.tokenizer == "none" and self.ngram == 1

    @property
    def excluded(self) -> list[str]:
        """The symbols given to --exclude, normalised as tokens are."""
        return [self.spelled(each.strip()) for each in self.exclude]

    def spelled(self, token: str) -> str:
        """Return a token normalised: in NFC, with its case and apostrophes as the options say."""
        if self.tokenizer == "words" and self.normalize:
            token = token.replace("\u2019", "'")
        elif self.tokenizer == "names":
            token = rewritten(token, ((NOT_IN_NAMES, ""),))
        elif self.tokenizer == "template":
            token = rewritten(token, ((TERMINAL_CODE, ""), *TEMPLATE_RULES)).strip(" ")
        token = token.lower() if self.lowercase else token
        if token.isascii() or not self.normalize:
            return token
        if len(token) > MAX_MARKS and regex.search(MANY_MARKS, token):
            raise InputError(f"The text {excerpt(token)}{TOO_MANY_MARKS}")
        token = unicodedata.normalize("NFC", token)
        return without_accents(token) if self.tokenizer == "names" else token


@dataclass(frozen=True)
class SubwordOptions:
    """Tokenising"""

    tokenizer_file: str | None = option(
        None,
        str,
        "split by this SentencePiece .model or Hugging Face tokenizer.json",
        metavar="FILE",
    )


@dataclass(frozen=True)
class Vocabulary:
    """Vocabulary"""

    vocabulary: str | None = option(
        None, str, "all the symbols that exist: one a line, or a table", metavar="PATH"
    )
    vocabulary_column: str | None = option(
        None, str, "its column, if it is a table with several", metavar="C"
    )
    drop_unknown: bool = option(
        False, bool, "drop and count the symbols outside it, and do not refuse them"
    )

    def __post_init__(self) -> None:
        """Refuse the options that need --vocabulary, if it is not given."""
        if self.vocabulary is None and (self.vocabulary_column or self.drop_unknown):
            raise InputError("--vocabulary-column and --drop-unknown need --vocabulary.")
