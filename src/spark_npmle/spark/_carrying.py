"""Carrying the input's own columns to the output, when its files disagree about their types."""

from collections import defaultdict
from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T


def aligned(frames: Sequence[DataFrame]) -> list[DataFrame]:
    """Give each frame's `row` the same fields, changing no value.

    Left to itself, a union would read the text `007` as the number 7, or fail.
    """
    if len(frames) == 1:
        return list(frames)
    own = [{f.name.lower(): f for f in frame.select("row.*").schema.fields} for frame in frames]
    alike = defaultdict(list)
    for fields in own:
        for key, field in fields.items():
            alike[key].append(field)

    def row(fields: dict[str, T.StructField]) -> Column:
        return F.struct(
            *(
                _cast(fields.get(key), _common(same)).alias(same[0].name)
                for key, same in alike.items()
            )
        )

    return [frame.withColumn("row", row(fields)) for frame, fields in zip(frames, own, strict=True)]


def _common(fields: list[T.StructField]) -> T.DataType:
    kinds = [field.dataType for field in fields]
    if len({kind.simpleString() for kind in kinds}) == 1:
        return kinds[0]
    return T.LongType() if all(isinstance(k, T.IntegralType) for k in kinds) else T.StringType()


def _cast(field: T.StructField | None, kind: T.DataType) -> Column:
    if field is None:
        return F.lit(None).cast(kind)
    value = F.col("row").getField(field.name)
    if field.dataType.simpleString() == kind.simpleString():
        return value
    nested = isinstance(field.dataType, T.ArrayType | T.MapType | T.StructType)
    return F.to_json(value) if nested else value.cast(kind)
