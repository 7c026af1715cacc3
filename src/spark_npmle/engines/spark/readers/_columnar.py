"""Reading parquet and ORC in the JVM, each file by its own types."""

from dataclasses import replace

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_npmle.engines.spark._symbols import is_array
from spark_npmle.engines.spark.readers._common_types import converted, spark_type
from spark_npmle.engines.spark.readers._encodings import bad_characters, decoded
from spark_npmle.engines.spark.readers._scans import file_id, file_name, partition_values, scan
from spark_npmle.engines.spark.readers._values import counted_columns, exact_column, texts
from spark_npmle.inputs.formats._columnar import ColumnarLayout, files_by_footer, row_type
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats.parsers._columnar_files import spark_cannot_read
from spark_npmle.inputs.values._arrow_types import portable
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._location import Location

# Spark has no type for the timestamps that pandas writes, and would otherwise refuse the file.
SETTINGS = {"spark.sql.legacy.parquet.nanosAsLong": "true"}

# Whatever the session says, old dates are read as they are stored, and columns go by name.
_OPTIONS = {
    "datetimeRebaseMode": "CORRECTED",
    "int96RebaseMode": "CORRECTED",
    "orc.force.positional.evolution": "false",
}

Columns = dict[str, tuple[Column, T.DataType]]


def needs_python(source: Source, wanted: Wanted) -> bool:
    """Return whether the files have a codec, a type or a table's changes that need Python."""
    layout = source.layout
    assert isinstance(layout, ColumnarLayout)
    is_typed = layout.has_rare_types if wanted.keep_rows else spark_cannot_read(layout.needed)
    # Spark reads nanoseconds as plain numbers, whose unit would have to be guessed.
    is_typed = is_typed or (bool(layout.chosen.time_paths) and "timestamp[ns" in str(layout.needed))
    return (
        is_typed or layout.is_altered(wanted.keep_rows) or bool(layout.rare_codecs - {"hadoop-lz4"})
    )


def read_columnar(
    spark: SparkSession, source: Source, wanted: Wanted, shared: Location
) -> list[DataFrame]:
    """Scan parquet or ORC files as frames of `value`, `weight`, `file_id` and what is wanted."""
    layout, reading = source.layout, source.reading
    assert isinstance(layout, ColumnarLayout)
    file = file_name(source)

    def checked(raw: Column, kind: T.DataType) -> Column:
        """Return a column's bytes as valid text, or unchanged if the caller checks it later."""
        if wanted.checks_text and not (reading.encoding or layout.chosen.roles):
            return raw
        return decoded(raw, _encoding(kind, reading), bool(reading.encoding), file, spark)

    def counted(columns: Columns) -> list[Column]:
        """Return the expressions for `value`, `weight`, any roles and `file_id`."""
        return [*counted_columns(columns, layout.chosen, checked, file), file_id()]

    if not wanted.keep_rows:
        frame, columns = _scan_columns(spark, source, layout.needed, shared)
        return [frame.select(*counted(columns))]
    groups, frames = files_by_footer(source, layout.format), []
    common = row_type(groups)
    for footer, files in groups.items():
        frame, columns = _scan_columns(spark, replace(source, files=files), footer.columns, shared)
        keys = dict.fromkeys(files[0].partitions, pa.string())
        own = pa.struct(keys | {field.name: field.type for field in portable(footer.columns)})
        row = converted(
            F.struct(*(columns[name][0].alias(name) for name in own.names)), own, common
        )
        order = F.struct(
            file.alias("file"),
            F.col("_metadata.file_block_start").alias("offset"),
            F.monotonically_increasing_id().alias("position"),
        )
        frames.append(frame.select(*counted(columns), row.alias("row"), order.alias("order")))
    return frames


def count_bad_characters(spark: SparkSession, source: Source, shared: Location) -> int:
    """Return how many characters of the symbols --encoding replaces. It takes a pass of its own."""
    layout, reading = source.layout, source.reading
    assert isinstance(layout, ColumnarLayout)
    frame, columns = _scan_columns(spark, source, layout.needed, shared)
    encodings = []

    def unchecked(raw: Column, kind: T.DataType) -> Column:
        """Append the encoding of a column of type `kind` to `encodings`, and return the column."""
        encodings.append(_encoding(kind, reading))
        return raw

    value = texts(*columns[layout.chosen.symbol[0]], layout.chosen.symbol, unchecked)
    if not encodings:
        return 0
    values = frame.select(value.alias("value"))
    if is_array(values):
        values = values.select(F.explode("value").alias("value"))
    number = bad_characters(F.col("value"), encodings[0], spark)
    return int(values.select(F.sum(number)).collect()[0][0] or 0)


def _encoding(kind: T.DataType, reading: Reading) -> str:
    """Return the encoding of a column. Strings are UTF-8, so --encoding applies only to bytes."""
    return (isinstance(kind, T.BinaryType) and reading.encoding) or "utf-8"


def _scan_columns(
    spark: SparkSession, source: Source, stored: pa.StructType, shared: Location
) -> tuple[DataFrame, Columns]:
    """Scan the `stored` columns of the files. Return the frame, and its typed columns by name.

    The partition columns are among them.
    """
    assert isinstance(source.layout, ColumnarLayout)
    schema = spark_type(portable(stored))
    assert isinstance(schema, T.StructType)
    reader = spark.read.format(source.layout.format).options(**_OPTIONS).schema(schema)
    metadata = "_metadata"
    while metadata in map(str.lower, schema.names):  # Spark's own gives way to the file's.
        metadata = "_" + metadata
    own = (exact_column(name).alias(f"column_{place}") for place, name in enumerate(schema.names))
    frame = scan(reader, source, shared).select(*own, F.col(metadata).alias("_metadata"))
    keys = partition_values(source, file_name(source))
    columns: Columns = {key: (value, T.StringType()) for key, value in keys.items()}
    for place, field in enumerate(schema.fields):
        columns[field.name] = F.col(f"column_{place}"), field.dataType
    return frame, columns
