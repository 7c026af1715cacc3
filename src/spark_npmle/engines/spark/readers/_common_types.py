"""Choosing types for the input's own columns, so that they reach the output unchanged."""

from collections.abc import Callable, Sequence

import pyarrow as pa
from pyarrow import types
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type

from spark_npmle.engines.spark.readers._jsonl import parsed
from spark_npmle.engines.spark.readers._values import field_paths, spelled, texts
from spark_npmle.inputs.values._arrow_types import is_list, retyped
from spark_npmle.inputs.values._columns import FieldPath
from spark_npmle.inputs.values._conversions import column_key, common_row

# A double holds every integer of up to 15 digits.
_LONG_INTEGER = r"(?<![\d.])\d{16,}+(?![.eE])"


def with_common_row_type(frames: Sequence[DataFrame]) -> list[DataFrame]:
    """Return the frames with their `row` structs converted to one type, changing no value."""
    if len(frames) == 1:
        return list(frames)
    own = [_arrow_type(frame.schema["row"].dataType) for frame in frames]
    common = common_row(own)
    return [
        frame.withColumn("row", converted(F.col("row"), kind, common))
        for frame, kind in zip(frames, own, strict=True)
    ]


def _arrow_type(kind: T.DataType) -> pa.DataType:
    """Return the Arrow type for a Spark type. Spark's own function differs by version on four."""
    if isinstance(kind, T.StructType):
        return pa.struct([(field.name, _arrow_type(field.dataType)) for field in kind.fields])
    if isinstance(kind, T.ArrayType):
        return pa.list_(_arrow_type(kind.elementType))
    if isinstance(kind, T.MapType):
        return pa.map_(_arrow_type(kind.keyType), _arrow_type(kind.valueType))
    return pa.timestamp("us", "UTC") if isinstance(kind, T.TimestampType) else to_arrow_type(kind)


def spark_type(kind: pa.DataType) -> T.DataType:
    """Return the Spark type for an Arrow type. Arrow's null type is an integer, as in parquet."""
    stored = retyped(kind, lambda leaf: pa.int32() if types.is_null(leaf) else leaf)
    return from_arrow_type(stored, prefer_timestamp_ntz=True)


def converted(value: Column, own: pa.DataType, kind: pa.DataType) -> Column:
    """Convert a column from the Arrow type `own` to the wider `kind`. Missing fields are null."""
    if own == kind:
        return value
    if types.is_null(own):
        return F.lit(None).cast(spark_type(kind))
    if types.is_struct(kind):
        found = {column_key(field.name): (value.getField(field.name), field.type) for field in own}
        fields = (
            converted(*found.get(column_key(f.name), (value, pa.null())), f.type).alias(f.name)
            for f in kind
        )
        return F.when(value.isNotNull(), F.struct(*fields))
    if is_list(kind):
        return F.transform(value, lambda each: converted(each, own.value_type, kind.value_type))
    return spelled(value, spark_type(own)) if types.is_string(kind) else value.cast("long")


def without_rounding(inferred: T.StructType, records: DataFrame) -> T.StructType:
    """Return JSON's schema, with a string for each double that would round a long integer."""
    as_text = _doubles_as_strings(inferred, lambda _: True)
    if as_text == inferred:
        return inferred
    paths, line = list(field_paths(as_text)), F.col("line")
    suspects = records.where(line.rlike(_LONG_INTEGER)).select(parsed(line, as_text).alias("all"))
    values = (texts(F.col("all"), as_text, ("all", *path)) for path in paths)
    long = suspects.select(*(F.bool_or(F.concat_ws(" ", v).rlike(_LONG_INTEGER)) for v in values))
    found = dict(zip(paths, long.collect()[0], strict=True))
    return _doubles_as_strings(inferred, found.__getitem__)


def _doubles_as_strings(
    schema: T.StructType, wanted: Callable[[FieldPath], bool], above: FieldPath = ()
) -> T.StructType:
    """Return the schema with a string in place of each double whose path `wanted` accepts.

    `above` is the path of the schema itself, if it is nested.
    """

    def retyped(kind: T.DataType, path: FieldPath) -> T.DataType:
        """Return one field's type, with the wanted doubles in it changed to strings."""
        if isinstance(kind, T.StructType):
            return _doubles_as_strings(kind, wanted, path)
        if isinstance(kind, T.ArrayType):
            return T.ArrayType(retyped(kind.elementType, path))
        return T.StringType() if isinstance(kind, T.DoubleType) and wanted(path) else kind

    return T.StructType(
        [T.StructField(f.name, retyped(f.dataType, (*above, f.name))) for f in schema.fields]
    )
