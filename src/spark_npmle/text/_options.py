"""The options that say what a symbol is. A model keeps them, and so does a corpus."""

import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._options import build, option

TOKENIZERS = ("words", "whitespace", "strip-punctuation", "characters", "none")

MAX_SYMBOL_CHARACTERS = 100_000

# Follows the start of a symbol in a refusal.
TOO_LONG = (
    f"... is longer than the limit of {MAX_SYMBOL_CHARACTERS:,} characters. "
    "Check --tokenizer and --format."
)

_FOLD_CASE = ("words", "strip-punctuation")


@dataclass(frozen=True)
class Tokenizing:
    """Tokenising"""

    tokenizer: str | None = option(
        None, str, "default: words for text, none for tables", choices=TOKENIZERS
    )
    lowercase: bool | None = option(
        None, bool, "fold case (default: for words and strip-punctuation)"
    )
    ngram: int = option(1, int, "count runs of N tokens within a row", metavar="N", minimum=1)
    exclude: tuple[str, ...] = option(
        (), str, "leave this symbol out; repeatable", metavar="SYMBOL", repeated=True
    )
    # No option: what is stored keeps the `words` that it was made with.
    words_version: int = 2

    def __post_init__(self) -> None:
        """Sort the excluded symbols and drop repeats, so that equal options compare equal."""
        object.__setattr__(self, "exclude", tuple(sorted(set(self.exclude))))

    def settled(self, is_text: bool) -> "Tokenizing":
        """Return these options with the defaults that depend on the input filled in."""
        tokenizer = self.tokenizer or ("words" if is_text else "none")
        lowercase = tokenizer in _FOLD_CASE if self.lowercase is None else self.lowercase
        return replace(self, tokenizer=tokenizer, lowercase=lowercase)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Tokenizing":
        """Return the options that a model or a corpus has stored as JSON."""
        return replace(build(cls, stored), words_version=stored.get("words_version", 1))

    def stored(self) -> dict[str, Any]:
        """Return the options as JSON holds them. Format 1 has no `words_version`."""
        names = asdict(self) | {"exclude": list(self.exclude)}
        return {k: v for k, v in names.items() if (k, v) != ("words_version", 1)}

    @property
    def cleans_words(self) -> bool:
        """Whether terminal codes and soft hyphens are removed before the words are found."""
        return self.tokenizer == "words" and self.words_version > 1

    @property
    def splits_rows(self) -> bool:
        """Whether each row must be tokenised before counting, since symbols span its spaces."""
        return self.ngram > 1 or self.tokenizer == "characters"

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
        if self.tokenizer == "words":
            token = token.replace("\u2019", "'")
        return unicodedata.normalize("NFC", token.lower() if self.lowercase else token)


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
