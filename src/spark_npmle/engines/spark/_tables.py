"""The parquet tables that we store, and small ones from the driver, as DataFrames."""

import math

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_npmle.engines.spark._session import is_connect
from spark_npmle.engines.spark.readers._scans import LITERALLY, scan_table, spark_uri
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import parts_of

# About 50 to 100 MB of words or n-grams.
_ROWS_A_FILE = 5_000_000


def read_table(spark: SparkSession, location: Location, schema: pa.Schema) -> DataFrame:
    reader = spark.read.format("parquet").schema(from_arrow_schema(schema))
    if is_connect(spark):  # Named one by one, a file that the server cannot see is an error.
        return reader.options(**LITERALLY).load([part.uri for part in parts_of(location)])
    return scan_table(reader, location)


def write_table(frame: DataFrame, location: Location, rows: int | None) -> None:
    """Write few files, though still enough for a large table to be written in parallel."""
    if rows is not None:
        frame = frame.coalesce(max(math.ceil(rows / _ROWS_A_FILE), min(rows // 250_000, 8), 1))
    uri = spark_uri(frame.sparkSession, location)
    frame.write.option("maxRecordsPerFile", 2 * _ROWS_A_FILE).parquet(uri)
    parts_of(location)  # Executors that share no disk or locale with us write somewhere else.


def from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Return a table of numbers as a DataFrame.

    It travels as one string, since `createDataFrame` would start Python on the executors.
    A float's repr reads back as exactly that float.
    """
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    packed = F.lit(" ".join(":".join(map(repr, row)) for row in rows))
    lines = spark.range(min(table.num_rows, 1), numPartitions=1)
    cells = lines.select(F.explode(F.split(packed, " ")).alias("row"))
    fields = enumerate(from_arrow_schema(table.schema).fields)
    return cells.select(*(F.split("row", ":")[i].cast(f.dataType).alias(f.name) for i, f in fields))
