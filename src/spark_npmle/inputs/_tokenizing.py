"""The options that say what a symbol is. A model keeps them, and so does a corpus."""

from dataclasses import dataclass, replace

from spark_npmle._errors import InputError
from spark_npmle._options import option

TOKENIZERS = ("words", "whitespace", "strip-punctuation", "none")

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "exclude", tuple(sorted(set(self.exclude))))

    def settled(self, is_text: bool) -> "Tokenizing":
        """With the defaults that depend on the input filled in."""
        tokenizer = self.tokenizer or ("words" if is_text else "none")
        lowercase = tokenizer in _FOLD_CASE if self.lowercase is None else self.lowercase
        return replace(self, tokenizer=tokenizer, lowercase=lowercase)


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
        if self.vocabulary is None and (self.vocabulary_column or self.drop_unknown):
            raise InputError("--vocabulary-column and --drop-unknown need --vocabulary.")
