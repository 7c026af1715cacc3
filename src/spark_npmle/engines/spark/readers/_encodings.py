"""Decoding bytes on the executors, and noticing those that are not text."""

from functools import cache

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from spark_npmle._errors import InputError
from spark_npmle.engines.spark._refusals import refuse
from spark_npmle.engines.spark._session import is_spark_4
from spark_npmle.inputs.streams._heads import NOT_DECODABLE

# Stands for the file in a refusal made after rows have been aggregated.
SOME_VALUE = "A value of the input"

# Without these Spark 4 knows few encodings, and fails on a bad byte before we can name its file.
ANY_ENCODING = {
    "spark.sql.legacy.javaCharsets": "true",
    "spark.sql.legacy.codingErrorAction": "true",
}

# Where Java knows none of the spellings that follow from Python's name, or means another by it.
_JAVA_NAMES = {"mac-roman": "MacRoman", "cp932": "MS932", "cp949": "MS949", "cp950": "MS950"}

_REPLACEMENT = "\N{REPLACEMENT CHARACTER}"


@cache
def java_name(spark: SparkSession, encoding: str) -> str:
    """Return Java's name for an encoding, or "" if Spark cannot read lines in it."""
    if encoding.startswith(("utf-8", "utf-16", "utf-32")):
        return encoding.upper().replace("-LE", "LE").replace("-BE", "BE")
    names = [_JAVA_NAMES.get(encoding, encoding), encoding.replace("_", "-")]
    names += [encoding.replace("-", "_"), encoding.replace("-", "")]
    charset, test = F.lit("java.nio.charset.Charset"), F.lit("isSupported")
    known = spark.range(1).select(*(F.reflect(charset, test, F.lit(name)) for name in names))
    for name, answer in zip(names, known.collect()[0], strict=True):
        if answer == "true" and "\r\n".encode(encoding) == b"\r\n":
            return name
    return ""


def decoded(
    raw: Column, encoding: str, lenient: bool, where: Column, spark: SparkSession
) -> Column:
    """Decode a column of bytes as text. Bad bytes fail the query, or are U+FFFD if `lenient`.

    `where` names the file in the error message.
    """
    name, data = java_name(spark, encoding), raw.cast("binary")
    if not name:
        raise InputError(f"Spark cannot read --encoding {encoding}. Convert the files to UTF-8.")
    if encoding == "utf-8" and is_spark_4(spark):
        text, valid = F.make_valid_utf8(raw), F.is_valid_utf8(raw)
    else:
        text = F.decode(data, name)
        valid = ~text.contains(_REPLACEMENT) | (F.encode(text, name) == data)
    if lenient:
        return text
    wrong = refuse(where, " ", NOT_DECODABLE.format(encoding.upper()))
    return F.when(valid | raw.isNull(), raw if encoding == "utf-8" else text).otherwise(wrong)


def bad_characters(raw: Column, encoding: str, spark: SparkSession) -> Column:
    """Return how many characters of each value cannot be decoded, and so become U+FFFD."""
    text = decoded(raw, encoding, True, raw, spark)
    number = F.length(text) - F.length(F.replace(text, F.lit(_REPLACEMENT)))
    if not encoding.startswith("utf"):
        return number
    as_bytes = F.decode(raw.cast("binary"), "ISO-8859-1")
    real = _REPLACEMENT.encode(encoding).decode("latin-1")
    length = F.length(as_bytes) - F.length(F.replace(as_bytes, F.lit(real)))
    return F.when(number > 0, number - (length / len(real)).cast("int")).otherwise(0)
