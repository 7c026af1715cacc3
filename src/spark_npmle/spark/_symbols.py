"""From text to symbols: splitting it into tokens, and giving each token its one spelling."""

import string
import unicodedata

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from spark_npmle.inputs._limits import MAX_SYMBOL_CHARACTERS
from spark_npmle.inputs._tokenizing import Tokenizing
from spark_npmle.spark._refusals import excerpt, refuse
from spark_npmle.spark._session import is_spark_4

# What Python's str.split splits on, and the byte-order mark that joining files leaves behind.
SPACE = r"\t-\r\x1c-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff"

# No word starts with the marks that turn "=" into "≠" or a sign into an emoji.
_LETTERS = r"[\p{L}\p{M}\p{N}]++"
_WORD = rf"(?![\u0338\ufe0e\ufe0f]){_LETTERS}(?:['\u2019]{_LETTERS})*+"

# The Greek question mark and varia are ";" and "`" in NFC.
_PUNCTUATION = "[" + "".join("\\" + mark for mark in string.punctuation) + r"\u037e\u1fef]"

# The capitals that Java lowers differently in a Turkish, Azeri or Lithuanian locale.
_LOCALE_SENSITIVE = "IJĮÌÍĨ"


def trimmed(text: Column) -> Column:
    # The lookbehind keeps a long run of inner spaces from taking quadratic time.
    return F.regexp_replace(text, rf"\A[{SPACE}]++|(?<![{SPACE}])[{SPACE}]++\z", "")


def tokens(text: Column, tokenizer: str | None) -> Column:
    """The array of a text's tokens, as they are spelled there."""
    if tokenizer == "words":
        return F.regexp_extract_all(text, F.lit(_WORD), 0)
    if tokenizer == "none":
        return F.array_remove(F.array(F.coalesce(trimmed(text), F.lit(""))), "")
    if tokenizer == "strip-punctuation":
        text = F.regexp_replace(text, _PUNCTUATION, "")
    return F.regexp_extract_all(text, F.lit(f"[^{SPACE}]++"), 0)


def row_tokens(value: Column, is_array: bool, tokenizer: str | None) -> Column:
    """The tokens of one row, whose value is a text or an array of texts."""
    if not is_array:
        return tokens(value, tokenizer)
    if tokenizer == "none":
        return F.filter(F.transform(value, trimmed), lambda token: token != "")
    return tokens(F.array_join(value, " "), tokenizer)


def ngram_starts(row: Column, n: int) -> Column:
    """The positions, from 1, at which an n-gram starts in an array of tokens; null if none does."""
    return F.when(F.size(row) >= n, F.sequence(F.lit(1), F.size(row) - (n - 1)))


def ngrams(row: Column, n: int) -> Column:
    """`row` should be a plain column, or it is computed again for every n-gram."""
    if n == 1:
        return row
    return F.transform(
        ngram_starts(row, n), lambda start: F.array_join(F.slice(row, start, n), " ")
    )


def spelled(token: Column, tokenizing: Tokenizing, spark: SparkSession) -> Column:
    """The symbol for a token or an n-gram. For distinct values only: Spark 3.5 runs Python."""
    is_ascii = F.length(token) == F.octet_length(token)
    other = (
        F.replace(token, F.lit("\u2019"), F.lit("'")) if tokenizing.tokenizer == "words" else token
    )
    if tokenizing.lowercase:
        other = F.translate(other, _LOCALE_SENSITIVE, _LOCALE_SENSITIVE.lower())
        other = F.lower(F.replace(other, F.lit("İ"), F.lit("İ".lower())))
    too_long = refuse(
        "The symbol ",
        excerpt(token),
        f"... is longer than the limit of {MAX_SYMBOL_CHARACTERS:,} characters. "
        "Check --tokenizer and --format.",
    )
    return (
        F.when(F.length(token) > MAX_SYMBOL_CHARACTERS, too_long)
        .when(is_ascii, F.lower(token) if tokenizing.lowercase else token)
        .when(~is_ascii, _composed(F.when(~is_ascii, other), spark))
    )


def _composed(text: Column, spark: SparkSession) -> Column:
    """NFC. Spark has no function for it, but Spark 4 ships ICU."""
    if is_spark_4(spark):
        return F.reflect(F.lit("com.ibm.icu.text.Normalizer"), F.lit("compose"), text, F.lit(False))
    compose = F.udf(lambda value: value and unicodedata.normalize("NFC", value), "string")
    return compose(text)


def spelled_in_python(symbol: str, tokenizing: Tokenizing) -> str:
    """What `spelled` gives, for the few symbols that are typed as options."""
    symbol = symbol.strip()
    if tokenizing.tokenizer == "words":
        symbol = symbol.replace("\u2019", "'")
    return unicodedata.normalize("NFC", symbol.lower() if tokenizing.lowercase else symbol)
