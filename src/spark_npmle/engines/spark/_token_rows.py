"""Taking rows apart into their symbols, and putting them together again."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F


def exploded(rows: DataFrame) -> DataFrame:
    carried = F.struct(*(name for name in rows.columns if name != "symbols")).alias("carried")
    numbered = _numbered(rows.select(carried, "symbols"), is_repeatable="order" in rows.columns)
    each = numbered.select("id", "carried", F.posexplode_outer("symbols").alias("at", "symbol"))
    # Only a row's first symbol carries the rest of the row through the joins.
    return each.withColumn("carried", F.when(F.coalesce("at", F.lit(0)) == 0, F.col("carried")))


def gathered(frame: DataFrame, sums: Sequence[str], lists: Sequence[str]) -> DataFrame:
    aggregates = [F.first("carried", ignorenulls=True).alias("carried")]
    aggregates += [F.sum(name).alias(name) for name in sums]
    for name in lists:
        pairs = F.collect_list(F.when(F.col("count").isNotNull(), F.struct("at", name)))
        aggregates.append(F.sort_array(pairs).getField(name).alias(name))
    return frame.groupBy("id").agg(*aggregates).select("carried.*", *sums, *lists)


def _numbered(rows: DataFrame, is_repeatable: bool) -> DataFrame:
    """Add an `id` that a retried task gives to the same row again.

    Files are read in the same order each time, but a caller's DataFrame need not be. Its rows are
    numbered by their content, and among equal ones it does not matter which is which.
    """
    if is_repeatable:
        return rows.withColumn("id", F.monotonically_increasing_id())
    hashed = rows.withColumn("content", F.xxhash64(F.col("carried").cast("string")))
    copy = F.row_number().over(Window.partitionBy("content").orderBy("content"))
    return hashed.withColumn("id", F.struct("content", copy.alias("copy")))
