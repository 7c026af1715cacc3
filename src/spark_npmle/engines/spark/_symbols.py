"""From text to symbols, in Spark's expressions: splitting it into tokens, and spelling each."""

import string
import unicodedata
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_npmle.engines.spark._executors import require_package
from spark_npmle.engines.spark._refusals import excerpt, refuse
from spark_npmle.engines.spark._session import is_spark_4
from spark_npmle.engines.spark.readers._encodings import SOME_VALUE, decoded
from spark_npmle.text import _patterns as patterns
from spark_npmle.text._options import (
    MANY_MARKS,
    MAX_MARKS,
    MAX_SYMBOL_CHARACTERS,
    TOO_LONG,
    TOO_MANY_MARKS,
    Tokenizing,
)
from spark_npmle.text._rewrites import (
    DIGITS,
    NAME_RULES,
    NOT_IN_NAMES,
    TEMPLATE_RULES,
    Rules,
    plain_letters,
)
from spark_npmle.text._subwords import encoder_of

# The capitals that Java lowers differently in a Turkish, Azeri or Lithuanian locale.
_LOCALE_SENSITIVE = "IJĮÌÍĨ"

# Most pieces are one ASCII word between signs, which this finds far sooner than the full pattern.
_SIGNS = r"[!-/:-@\[-`{-~\u2010-\u2027]*+"
_ONE_PLAIN_WORD = rf"\A{_SIGNS}([0-9A-Za-z]++){_SIGNS}\z"


def pieces(rows: DataFrame, tokenizing: Tokenizing) -> DataFrame:
    """Split each row's `value` cheaply, usually at spaces, into one row for each `piece`."""
    value = F.col("value")
    if tokenizing.splits_rows:
        blank = F.coalesce(F.trim(F.concat_ws("", value)), F.lit("")) == ""
        rows = _with_tokens(rows.withColumn("blank", blank), tokenizing)
        grams = _ngrams(F.col("symbols"), tokenizing.ngram)
        found = F.when(F.col("blank"), F.array(F.lit(None).cast("string"))).otherwise(grams)
        return rows.withColumn("piece", F.explode(found)).drop("blank", "symbols")
    if is_array(rows):
        rows = rows.withColumn("value", F.explode_outer(value))
    if tokenizing.tokenizer == "template":
        masked = F.regexp_replace(_without_terminal_codes(value, tokenizing), *DIGITS)
        rows = rows.withColumn("value", masked)
    if tokenizing.is_whole:
        return rows.withColumnRenamed("value", "piece")
    # Java splits on one plain character without its regex engine.
    words = F.when(F.trim(value) != "", F.split(_without_terminal_codes(value, tokenizing), " "))
    return rows.withColumn("piece", F.explode_outer(words)).drop("value")


def symbols(pieces: DataFrame, tokenizing: Tokenizing) -> DataFrame:
    """Tokenise each `piece`, and return one row for each normalised `symbol` found in it."""
    piece, symbol, spark = F.col("piece"), F.col("symbol"), pieces.sparkSession
    if tokenizing.subwords:
        return pieces.withColumn("symbol", _checked(piece, tokenizing))
    if tokenizing.is_whole or tokenizing.splits_rows:
        if tokenizing.keeps_bytes:
            piece = decoded(piece, "utf-8", False, F.lit(SOME_VALUE), spark)
        split = pieces.withColumn("symbol", _whole_token(piece, tokenizing))
        split = split.withColumn("symbol", F.when(symbol != "", symbol))
    else:  # A piece such as "--" holds no token, but was no empty value.
        tokens = _tokens(piece, tokenizing)
        if tokenizing.tokenizer == "words":
            word = F.col("word")
            pieces = pieces.withColumn("word", F.regexp_extract(piece, _ONE_PLAIN_WORD, 1))
            tokens = F.when(word != "", F.array(word)).otherwise(tokens)
        split = pieces.withColumn("symbol", F.explode_outer(tokens)).drop("word")
        split = split.where(symbol.isNotNull() | piece.isNull())
    split = split.withColumn("symbol", _normalise(_checked(symbol, tokenizing), tokenizing, spark))
    return split.withColumn("symbol", _without_accents(symbol, tokenizing))


def tokenized(rows: DataFrame, tokenizing: Tokenizing) -> DataFrame:
    """Replace each row's `value` by `symbols`, the list of its normalised tokens or n-grams."""
    found, spark = F.col("symbols"), rows.sparkSession
    split = _with_tokens(rows, tokenizing)
    if not tokenizing.is_whole or is_array(rows):  # Or the value is already an n-gram.
        split = split.withColumn("symbols", _ngrams(found, tokenizing.ngram))
    if is_spark_4(spark) or not (tokenizing.normalize or tokenizing.lowercase):
        spelled = F.transform(
            found, lambda one: _normalise(_checked(one, tokenizing), tokenizing, spark)
        )
    else:
        checked = F.transform(found, lambda one: _checked(one, tokenizing))
        spelled = _normalise_in_python(checked, tokenizing, "array<string>")
    split = split.withColumn("symbols", spelled)
    if tokenizing.tokenizer != "names":
        return split
    plain = F.transform(found, lambda one: _without_accents(one, tokenizing))
    return split.withColumn("symbols", plain)


def trimmed(text: Column) -> Column:
    """Return the text without Unicode white space at either end."""
    return F.btrim(text, F.lit(patterns.SPACE))


def is_array(rows: DataFrame) -> bool:
    """Return whether the column `value` holds arrays."""
    return isinstance(rows.schema["value"].dataType, T.ArrayType)


def _with_tokens(rows: DataFrame, tokenizing: Tokenizing) -> DataFrame:
    """Replace `value` by `symbols`, the array of its tokens, which may not be normalised yet."""
    value = F.col("value")
    text = F.array_join(value, " ") if is_array(rows) else value
    if tokenizing.is_whole:
        elements = value if is_array(rows) else F.array(value)
        tokens = F.transform(elements, lambda each: _whole_token(each, tokenizing))
        found = F.filter(tokens, lambda token: token != "")
    elif file := tokenizing.subwords:
        require_package(rows.sparkSession, "--tokenizer-file")
        encode = F.udf(lambda text: encoder_of(file)([text])[0], "array<string>")
        # Or Spark may copy the call into each of its uses.
        found = encode.asNondeterministic()(text)
    elif tokenizing.tokenizer == "characters":
        marked = F.regexp_replace(trimmed(text), f"[{patterns.SPACE}]++", patterns.SPACE_MARK)
        rows = rows.withColumn("value", marked)
        spelled = _normalise(
            _checked(value, tokenizing, is_token=False), tokenizing, rows.sparkSession
        )
        found = F.regexp_extract_all(spelled, F.lit("(?s)."), 0)
    else:
        found = _tokens(_without_terminal_codes(text, tokenizing), tokenizing)
    return rows.withColumn("symbols", found).drop("value")


def _whole_token(value: Column, tokenizing: Tokenizing) -> Column:
    """Return a value that is one token, trimmed, and rewritten if the tokenizer does that."""
    if tokenizing.tokenizer == "names":
        return F.regexp_replace(value, NOT_IN_NAMES, "")
    if tokenizing.tokenizer == "template":
        value = _rewritten(trimmed(value), ((patterns.TERMINAL_CODE, ""), *TEMPLATE_RULES))
    return trimmed(value)


def _without_accents(symbol: Column, tokenizing: Tokenizing) -> Column:
    """Return a symbol without the accents on its Latin letters, if the tokenizer is `names`."""
    if tokenizing.tokenizer != "names":
        return symbol
    return _rewritten(F.translate(symbol, *plain_letters()), NAME_RULES)


def _rewritten(text: Column, rules: Rules) -> Column:
    """Return the text with each rule's replacement in place of every match of its pattern."""
    for pattern, replacement in rules:
        text = F.regexp_replace(text, pattern, replacement)
    return text


def _without_terminal_codes(text: Column, tokenizing: Tokenizing) -> Column:
    """Remove terminal escape codes, such as colours, from text, if the tokenizer does that."""
    if not tokenizing.cleans_words and tokenizing.tokenizer != "template":
        return text
    escape, introducer = map(text.contains, patterns.TERMINAL_STARTS)
    cleaned = F.regexp_replace(text, patterns.TERMINAL_CODE, "")
    return F.when(escape | introducer, cleaned).otherwise(text)


def _tokens(text: Column, tokenizing: Tokenizing) -> Column:
    """Return the array of a text's words, or of its runs of anything but white space."""
    pattern = patterns.NOT_SPACE
    if tokenizing.tokenizer == "words":
        pattern = patterns.word(tokenizing.words_version, knows_newer_letters=False)
    if tokenizing.cleans_words:
        text = F.regexp_replace(text, patterns.INVISIBLE, "")
    if tokenizing.tokenizer == "strip-punctuation":
        text = F.regexp_replace(text, patterns.PUNCTUATION, "")
    return F.regexp_extract_all(text, F.lit(pattern), 0)


def _ngrams(row: Column, n: int) -> Column:
    """Return the n-grams of an array of tokens, each joined by spaces.

    `row` should be a plain column, or each n-gram computes it again.
    """
    if n == 1:
        return row
    starts = F.when(F.size(row) >= n, F.sequence(F.lit(1), F.size(row) - (n - 1)))
    return F.transform(starts, lambda start: F.array_join(F.slice(row, start, n), " "))


def _checked(text: Column, tokenizing: Tokenizing, is_token: bool = True) -> Column:
    """Return the text unchanged, or fail the query if it has too many combining marks in a row.

    A token also fails it if it is longer than a symbol may be.
    """
    limit, size = MAX_SYMBOL_CHARACTERS, F.octet_length(text)
    is_long = (size > limit) & (F.length(text) > limit) & F.lit(is_token)
    has_marks = (size > MAX_MARKS) & text.rlike(MANY_MARKS) & F.lit(tokenizing.normalize)
    wrong = F.when(has_marks, refuse("The text ", excerpt(text), TOO_MANY_MARKS))
    return wrong.when(is_long, refuse("The symbol ", excerpt(text), TOO_LONG)).otherwise(text)


def _normalise(token: Column, tokenizing: Tokenizing, spark: SparkSession) -> Column:
    """Return a token in Unicode NFC, and lower case if asked, as `Tokenizing.spelled` does.

    Spark 3.5 runs Python for tokens that are not ASCII.
    """
    if not (tokenizing.normalize or tokenizing.lowercase):
        return token
    is_ascii, plain = F.length(token) == F.octet_length(token), token
    if tokenizing.lowercase:
        # Spark 4's `lower` spends two seconds on tables at its first call, in every JVM.
        lowered = F.translate(token, string.ascii_uppercase, string.ascii_lowercase)
        plain = F.when(token.rlike("[A-Z]"), lowered).otherwise(token)
    if is_spark_4(spark):
        other = _normalise_in_icu(token, tokenizing)
    else:
        other = _normalise_in_python(F.when(~is_ascii, token), tokenizing, "string")
    return F.when(is_ascii, plain).when(~is_ascii, other)


def _normalise_in_icu(text: Column, tokenizing: Tokenizing) -> Column:
    """Return text in NFC, and lower case if asked, by Spark 4's ICU: Spark has no NFC function."""
    if tokenizing.tokenizer == "words" and tokenizing.normalize:
        text = F.replace(text, F.lit("\u2019"), F.lit("'"))
    if tokenizing.lowercase:
        text = F.translate(text, _LOCALE_SENSITIVE, _LOCALE_SENSITIVE.lower())
        text = F.replace(text, F.lit("İ"), F.lit("İ".lower()))
        text = F.reflect(F.lit("com.ibm.icu.lang.UCharacter"), F.lit("toLowerCase"), text)
    if not tokenizing.normalize:
        return text
    return F.reflect(F.lit("com.ibm.icu.text.Normalizer"), F.lit("compose"), text, F.lit(False))


def _normalise_in_python(texts: Column, tokenizing: Tokenizing, kind: str) -> Column:
    """Return strings or arrays of them in NFC, and lower case if asked, by a Python function.

    `kind` is the column's Spark type. The function is a closure, so executors need not have this
    package.
    """
    lowercase, normalize = tokenizing.lowercase, tokenizing.normalize
    apostrophe = normalize and tokenizing.tokenizer == "words"

    def spell(value: Any) -> Any:
        """Return a string, or each of a list, in NFC, with case and apostrophes as asked."""
        if not isinstance(value, str):
            return value and list(map(spell, value))
        value = value.replace("\u2019", "'") if apostrophe else value
        value = value.lower() if lowercase else value
        return unicodedata.normalize("NFC", value) if normalize else value

    return F.udf(spell, kind)(texts)
