"""Reading files as decoded lines, which text, CSV and JSON Lines all begin with."""

from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from spark_npmle.engines.spark._refusals import refuse
from spark_npmle.engines.spark.readers._encodings import decoded, java_name
from spark_npmle.engines.spark.readers._scans import file_name, scan
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.streams._heads import HOLDS_NUL, Encoding
from spark_npmle.inputs.streams._limits import LONG_LINE, MAX_LINE_BYTES
from spark_npmle.storage._location import Location


def line_reader(spark: SparkSession, encoding: Encoding, format: str = "text") -> DataFrameReader:
    """Return a reader that finds the ends of lines in this encoding."""
    reader = spark.read.format(format)
    if encoding.name == "utf-8":
        return reader
    name = java_name(spark, encoding.name)
    if format == "text" and not encoding.line_end:
        return reader
    return reader.options(encoding=name, lineSep=encoding.line_end or "\n")


def read_lines(
    spark: SparkSession,
    source: Source,
    encoding: Encoding,
    lenient: bool,
    shared: Location,
    whole: bool = False,
) -> DataFrame:
    """Return `text`, a line or if whole a file, with `file`, `file_id` and its split's `offset`."""
    reader = line_reader(spark, encoding).option("wholetext", whole)
    raw, file = F.col("value"), file_name(source)
    text = decoded(raw, encoding.name, lenient, file, spark)
    if encoding.line_end:
        text = F.regexp_replace(text, r"\A\ufeff|\r\z", "")
    elif not lenient:
        text = F.when(raw.contains("\0"), refuse(file, " ", HOLDS_NUL)).otherwise(text)
    if whole:
        text = F.regexp_replace(text, r"\A\ufeff", "")
    else:
        too_long = F.octet_length(raw) > MAX_LINE_BYTES
        text = F.when(too_long, refuse(file, " ", LONG_LINE)).otherwise(text)
    if encoding.line_end and not whole:  # Hadoop was told of only one kind of line end.
        text = F.explode(F.split(text, "[\r\n]"))
    return scan(reader, source, shared).select(
        text.alias("text"),
        file.alias("file"),
        file_id(),
        F.col("_metadata.file_block_start").alias("offset"),
    )


def file_id() -> Column:
    """Return a number for each row's file. Two of a million share one once in 40 million runs."""
    return F.xxhash64("_metadata.file_path").alias("file_id")
