"""Taking fields out of JSON lines, as they were typed."""

from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_npmle.engines.spark._refusals import excerpt, refuse
from spark_npmle.engines.spark._symbols import trimmed
from spark_npmle.inputs.formats.parsers import _json_objects as messages
from spark_npmle.inputs.formats.parsers._json_layout import spellings
from spark_npmle.inputs.streams._limits import MAX_JSON_DEPTH
from spark_npmle.inputs.values._columns import FieldPath

# Spark would otherwise treat a user's own `_corrupt_record` key specially.
CORRUPT = "spark-npmle has no such column"
LENIENT = {
    "columnNameOfCorruptRecord": CORRUPT,
    "mode": "PERMISSIVE",
    "allowUnquotedControlChars": "true",
}

# All up to the next number outside a string, and that number, unless it stands as a key.
_NUMBER = (
    r'\G((?:"(?:[^"\\]++|\\.)*+"|[^"0-9NI-]++)*+)'
    r"(-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?|NaN|-?Infinity)(?!\s*+:)"
)

# All up to the next escape that is half of a surrogate pair, as where a logger cut an emoji in two.
_HALF_CHARACTER = (
    r"(?i)\G((?:[^\\]++|\\ud[89ab]..\\ud[c-f]..|\\(?!ud[89a-f]).)*+)\\ud[89a-f][0-9a-f]{2}"
)

_TEXTS = T.ArrayType(T.StringType())

# Spark's parser gives up past this depth.
_PARSER_DEPTH = 1000


def checked_records(lines: DataFrame) -> DataFrame:
    """Drop blank lines, and fail the query at any other line that is not one JSON object.

    In `line`, half a character is U+FFFD, where Spark would make it "?"; such a line is `mended`.
    In `text` the numbers are quoted too, or Spark would respell 1.10 as 1.1.
    """
    line, text = F.col("line"), F.col("text")
    lines = lines.withColumn("line", trimmed(text)).where(line != "")
    lines = lines.withColumn("mended", half_characters(line) > 0)
    mended = F.regexp_replace(line, _HALF_CHARACTER, r"$1\\ufffd")
    lines = lines.withColumn("line", F.when(F.col("mended"), mended).otherwise(line))
    lines = lines.withColumn("text", F.regexp_replace(line, _NUMBER, '$1"$2"'))
    # Spark's parser stops after the first object, so brackets make it read to the line's end.
    # It would also take ' for a quote.
    strict = F.replace(text, F.lit("'"), F.lit("_"))
    alone = F.json_array_length(F.concat(F.lit("["), strict, F.lit("]"))) == 1
    wrong = refuse("In ", F.col("file"), ", the line ", excerpt(line), " ", messages.NOT_JSON)
    is_object = text.startswith("{") & text.endswith("}") & alone
    deep = refuse(F.col("file"), " ", messages.TOO_DEEP)
    checked = F.when(_is_too_deep(text, alone), deep).when(is_object, text).otherwise(wrong)
    return lines.withColumn("text", checked)


def _is_too_deep(text: Column, is_valid: Column) -> Column:
    """Return whether a line of JSON is nested more deeply than we allow.

    The test is whether it exceeds the parser's own limit once wrapped in enough brackets.
    `is_valid` is null where the line does not parse as it stands.
    """
    without = F.replace(F.replace(text, F.lit("[")), F.lit("{"))
    brackets = F.octet_length(text) - F.octet_length(without)
    spare = _PARSER_DEPTH - MAX_JSON_DEPTH
    wrapped = F.json_array_length(F.concat(F.lit("[" * spare), text, F.lit("]" * spare)))
    # A line that fails unwrapped too is taken as too deep, and not malformed, if it opens so.
    opens = text.rlike(rf"(?:[\[{{][^\[\]{{}}]*+){{{MAX_JSON_DEPTH}}}+")
    suspect = (F.octet_length(text) > MAX_JSON_DEPTH) & (brackets > MAX_JSON_DEPTH)
    return suspect & wrapped.isNull() & (is_valid.isNotNull() | opens)


def half_characters(line: Column) -> Column:
    """Return how many of a JSON line's escapes are half of a surrogate pair, without the other."""
    possible = line.contains("\\ud") | line.contains("\\uD")
    return F.when(possible, F.regexp_count(line, F.lit(_HALF_CHARACTER))).otherwise(0)


def parsed(text: Column, schema: T.StructType) -> Column:
    """Parse JSON text into a struct of this schema, with nulls for what does not fit."""
    return F.from_json(text, schema, LENIENT)


def scalar(text: Column, path: FieldPath) -> Column:
    """Return the JSON field at this path as text: a string's content, or any other value's JSON."""
    return _extract(text, path, T.StringType())


def texts(
    records: DataFrame, path: FieldPath, expect_array: bool, lenient: bool
) -> tuple[DataFrame, Column]:
    """Return the records, and a column of the JSON field at `path` as a string or array of them.

    It is an array if `expect_array`. A nested value fails the query, and so does half of a
    surrogate pair unless `lenient`.
    """
    text, value, name = F.col("text"), F.col("spelling"), ".".join(path)
    # Asked for a string, Spark spells out arrays and objects. A second parse tells them apart.
    elements = _extract(text, path, _TEXTS)
    is_list = value.startswith("[") & elements.isNotNull()
    members = _extract(text, path, T.MapType(T.StringType(), T.StringType()))
    is_object = value.startswith("{") & members.isNotNull()
    nested = refuse(
        "In ", F.col("file"), f', "{name}" holds ', excerpt(value), messages.NOT_A_SYMBOL
    )
    if expect_array:
        # In what Spark spells out, a bracket outside quotes after the first means nesting.
        deeper = value.rlike(r'\A\[(?:"(?:[^"\\]++|\\.)*+"|[^"\[{]++)*+[\[{]')
        result = F.when(is_object | (is_list & deeper), nested).when(is_list, elements)
        result = result.otherwise(F.array(value))
    else:
        result = F.when(is_object | is_list, nested).otherwise(value)
    for end in range(1, len(path)):
        first = F.get(_extract(text, path[:end], _TEXTS), 0)
        above = F.when(value.isNull() & text.contains("["), first)
        late = refuse("In ", F.col("file"), f', "{name}" ', messages.LATE_ARRAY)
        result = F.when(above.startswith("{"), late).otherwise(result)
    if not lenient:
        halved = refuse("In ", F.col("file"), ", ", excerpt(value), f" {messages.HALVED}")
        result = F.when(F.col("mended") & value.contains("\ufffd"), halved).otherwise(result)
    return records.withColumn("spelling", scalar(text, path)), result


def _extract(text: Column, path: FieldPath, kind: T.DataType) -> Column:
    """Parse just one field out of JSON text, as the Spark type `kind`, however it is nested."""

    def at(path: FieldPath) -> Column:
        """Parse the field at exactly this path."""
        schema = kind
        for name in reversed(path):
            schema = T.StructType([T.StructField(name, schema)])
        assert isinstance(schema, T.StructType)
        return reduce(lambda value, name: value.getField(name), path, parsed(text, schema))

    own, *others = spellings(path)
    # A search for a key costs far less than a parse.
    rare = (F.when(text.contains(f'"{max(each, key=len)}"'), at(each)) for each in others)
    return F.coalesce(at(own), *rare) if others else at(own)
