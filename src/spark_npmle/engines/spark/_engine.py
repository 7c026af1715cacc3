"""The engine's protocol, on a Spark session."""

import math
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

import narwhals as nw
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_npmle.engines._frames import Frame, weight_by, wrapped
from spark_npmle.engines.spark import _symbols
from spark_npmle.engines.spark._connect import kept_without_cache, locate_in
from spark_npmle.engines.spark._executors import require_package
from spark_npmle.engines.spark._mapper import SparkMapper
from spark_npmle.engines.spark._refusals import excerpt, refusals, refuse
from spark_npmle.engines.spark._session import is_connect, scoped
from spark_npmle.engines.spark.readers._catalog import TableInput
from spark_npmle.engines.spark.readers._files import read, rows_of
from spark_npmle.engines.spark.readers._scans import (
    confirm_files,
    confirm_shared,
    scan_table,
    spark_uri,
)
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location
from spark_npmle.storage._scratch import scratch_directory
from spark_npmle.storage._table import PathLike
from spark_npmle.store._tables import copy_table, parts_of
from spark_npmle.text._options import Tokenizing

# About 50 to 100 MB of words or n-grams.
_ROWS_A_FILE = 5_000_000

_CACHING = {
    # Lets Spark merge small shuffle partitions before it caches them; Spark 4 turns that off.
    "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
    # A job reads a cache only a few times, which does not repay choosing its encodings.
    "spark.sql.inMemoryColumnarStorage.compressed": "false",
}


@contextmanager
def spark_engine(spark: SparkSession, shared: Location) -> Iterator["SparkEngine"]:
    """Yield a Spark engine for one job, then free its caches and restore the session's settings."""
    engine = SparkEngine(spark, shared)
    with scoped(spark, _CACHING), engine.caches, refusals():
        confirm_shared(spark, shared)
        yield engine


class SparkEngine:
    """Runs the steps on a Spark session. `Engine` says what each method does."""

    name = "spark"

    def __init__(self, spark: SparkSession, shared: Location | None = None) -> None:
        """Use the session. `shared` is a place for temporary files that executors must see."""
        self.spark, self._asked_to_share = spark, shared
        # Closing this frees all that was cached.
        self.caches = ExitStack()

    @cached_property
    def _shared(self) -> Location:
        """The place for files that executors must see; local scratch, if Spark can use no other."""
        if self._asked_to_share and self._asked_to_share.storage.is_known_to_spark:
            return self._asked_to_share
        return self.caches.enter_context(scratch_directory())

    def mapper(self, needed_by: str) -> SparkMapper:
        """Return the object that runs Python functions over rows and shards for this engine."""
        require_package(self.spark, needed_by)
        return SparkMapper(self.spark, self, partial(self._persist, level=StorageLevel.DISK_ONLY))

    @contextmanager
    def read(self, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
        """Yield the rows of the input. Inside the block, a bad row raises InputError."""
        with (
            source.read(wanted)
            if isinstance(source, TableInput)
            else read(self.spark, source, wanted, self._shared) as rows
        ):
            own = rows.frames[0].select("row.*").columns if wanted.keep_rows else []
            yield Rows(list(map(wrapped, rows.frames)), rows.faults, columns=own)

    def confirm_files(self, source: Input) -> None:
        """Refuse input files that a Spark Connect server does not see as they were listed."""
        for each in source.sources:
            confirm_files(self.spark, each, self._shared)

    def input_errors(self) -> AbstractContextManager[None]:
        """Inside the block, raise our own exception for a query that fails, such as InputError."""
        return refusals()

    def rows_of(
        self, data: DataFrame, column: str | None, count_column: str | None, wanted: Wanted
    ) -> Frame:
        """Return a caller's own table as rows with a `value` and a `weight`."""
        return wrapped(rows_of(data, column, count_column, wanted))

    def locate(self, name: PathLike) -> Location:
        """Return the location that a path means to this Spark session."""
        return locate_in(self.spark, name)

    def read_table(self, location: Location, schema: pa.Schema) -> Frame:
        """Return the schema's columns of a directory of parquet that we stored."""
        if not location.storage.is_known_to_spark:
            location = copy_table(location, self._shared / uuid.uuid4().hex)
        reader = self.spark.read.format("parquet").schema(from_arrow_schema(schema))
        return wrapped(scan_table(reader, location))

    def write_table(self, frame: Frame, location: Location, rows: int | None = None) -> None:
        """Write the frame as a directory of parquet, in few files if its `rows` are known."""
        native, is_known = frame.to_native(), location.storage.is_known_to_spark
        written = location if is_known else self._shared / uuid.uuid4().hex
        if rows is not None:  # Few files, but enough for a large table to be written in parallel.
            files = max(math.ceil(rows / _ROWS_A_FILE), min(rows // 250_000, 8), 1)
            native = native.coalesce(files)
        uri = spark_uri(native.sparkSession, written)
        native.write.option("maxRecordsPerFile", 2 * _ROWS_A_FILE).parquet(uri)
        parts_of(written)  # Executors that share no disk or locale with us write somewhere else.
        if written != location:
            copy_table(written, location)

    def from_arrow(self, table: pa.Table) -> Frame:
        """Return a small Arrow table of numbers as a frame marked for broadcast joins.

        It travels as one string, since `createDataFrame` would start Python on the executors. A
        float's repr reads back as exactly that float.
        """
        rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
        packed = F.lit(" ".join(":".join(map(repr, row)) for row in rows))
        lines = self.spark.range(min(table.num_rows, 1), numPartitions=1)
        cells = lines.select(F.explode(F.split(packed, " ")).alias("row"))
        fields = enumerate(from_arrow_schema(table.schema).fields)
        columns = (F.split("row", ":")[i].cast(f.dataType).alias(f.name) for i, f in fields)
        return self.broadcast(wrapped(cells.select(*columns)))

    def broadcast(self, frame: Frame) -> Frame:
        """Mark a frame as small enough to be joined without a shuffle."""
        return wrapped(frame.to_native().hint("broadcast"))

    def collect(self, frame: Frame) -> list[dict[str, Any]]:
        """Run the query, and return its rows as dictionaries."""
        return [row.asDict() for row in frame.to_native().collect()]

    def cached(self, frame: Frame, is_deep: bool = False) -> Frame:
        """Return the frame persisted while the engine is open. `is_deep` also hides its plan."""
        native = frame.to_native()
        if is_deep and not is_connect(self.spark):
            # A plan prints each cache's own at every use, so it grows exponentially with their
            # depth. An RDD hides that, and can still be computed again if an executor is lost.
            rows, schema = native._jdf.rdd(), native._jdf.schema()
            native = DataFrame(self.spark._jsparkSession.createDataFrame(rows, schema), self.spark)
        return wrapped(self._persist(native, StorageLevel.MEMORY_AND_DISK_DESER))

    def _persist(self, frame: DataFrame, level: StorageLevel) -> DataFrame:
        """Return a DataFrame whose rows are computed once, and kept until the caches are closed."""
        if is_connect(self.spark) and self._asked_to_share:
            # Some servers refuse to cache. On any, this keeps the plans that we send short.
            place = self._shared / uuid.uuid4().hex
            frame.write.parquet(place.uri)
            return scan_table(self.spark.read.format("parquet").schema(frame.schema), place)
        # Spark would answer an equal plan from an earlier cache, though its files have changed.
        unique = frame.where(F.lit(uuid.uuid4().hex).isNotNull())
        try:
            unique.persist(level)
        except PySparkException:
            if not is_connect(self.spark):
                raise
            return kept_without_cache(frame)
        self.caches.callback(unique.unpersist)
        return unique

    def refusing(self, frame: Frame, column: str, wrong: nw.Expr, *message: str | nw.Expr) -> Frame:
        """Return the frame with a check: using `column` raises InputError at a `wrong` row."""
        values = {f"part_{i}": part for i, part in enumerate(message) if not isinstance(part, str)}
        parts = (p if isinstance(p, str) else excerpt(f"part_{i}") for i, p in enumerate(message))
        checked = F.when(F.col("wrong"), refuse(*parts)).otherwise(F.col(column))
        native = frame.with_columns(wrong=wrong, **values).to_native()
        return wrapped(native.withColumn(column, checked).drop("wrong", *values))

    def pieces(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Split each row's `value` cheaply, usually at spaces, into one row for each `piece`."""
        return wrapped(_symbols.pieces(rows.to_native(), tokenizing))

    def piece_counts(self, pieces: Frame, by: Sequence[str]) -> Frame:
        """Sum the `weight` of rows from `pieces` as `count`, for each `piece` and value of `by`."""
        return weight_by(pieces, [*by, "piece"])

    def symbols(self, pieces: Frame, tokenizing: Tokenizing, by: Sequence[str] = ()) -> Frame:
        """Tokenise each `piece`, and return one row for each `symbol` found in it."""
        found = _symbols.symbols(pieces.to_native(), tokenizing)
        # Few of these rows would meet before the shuffle, so spare Spark its partial aggregate.
        return wrapped(found.repartition(*by, "symbol") if by else found)

    def tokenized(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Replace each row's `value` by `symbols`, the list of its tokens or n-grams."""
        return wrapped(_symbols.tokenized(rows.to_native(), tokenizing))

    def exploded(self, rows: Frame) -> Frame:
        """Return a row for each of a row's `symbols`, with the row's `id` and the place `at`."""
        carried = F.struct(*(name for name in rows.columns if name != "symbols")).alias("carried")
        selected = rows.to_native().select(carried, "symbols")
        numbered = _with_row_ids(selected, is_repeatable="order" in rows.columns)
        each = numbered.select("id", "carried", F.posexplode_outer("symbols").alias("at", "symbol"))
        # Only a row's first symbol carries the rest of the row through the joins.
        is_first = F.coalesce("at", F.lit(0)) == 0
        return wrapped(each.withColumn("carried", F.when(is_first, F.col("carried"))))

    def gathered(self, frame: Frame, sums: Sequence[str], lists: Sequence[str] = ()) -> Frame:
        """Group rows of symbols back into their original rows, summing or listing columns."""
        aggregates = [F.first("carried", ignorenulls=True).alias("carried")]
        aggregates += [F.sum(name).alias(name) for name in sums]
        for name in lists:
            pairs = F.collect_list(F.when(F.col("count").isNotNull(), F.struct("at", name)))
            aggregates.append(F.sort_array(pairs).getField(name).alias(name))
        rows = frame.to_native().groupBy("id").agg(*aggregates)
        return wrapped(rows.select("carried.*", *sums, *lists))

    def write_rows(
        self, rows: Rows[Frame], scores: Frame, added: Mapping[str, str], location: Location
    ) -> None:
        """Write the rows that have scores, with those. A catalog's table has no order."""
        ordered = scores.sort("order") if "order" in scores.columns else scores
        self.write_table(self.unpacked(ordered, added), location)

    def unpacked(self, frame: Frame, added: Mapping[str, str]) -> Frame:
        """Return the fields of the struct `row` as columns, then the `added` ones, renamed."""
        columns = (F.col(ours).alias(name) for name, ours in added.items())
        return wrapped(frame.to_native().select("row.*", *columns))

    def fingerprint(self, frame: Frame) -> tuple[int, int]:
        """Return the number of rows, and the sum of their `xxhash64` hashes."""
        hashes = F.xxhash64(*frame.columns).cast("decimal(20, 0)")
        rows, total = frame.to_native().select(F.count("*"), F.sum(hashes)).collect()[0]
        return rows, int(total or 0)


def _with_row_ids(rows: DataFrame, is_repeatable: bool) -> DataFrame:
    """Add a unique `id` to each row, which a retried task gives to the same row again.

    Files are read in the same order each time, but a caller's DataFrame need not be. Its rows are
    numbered by their content, and among equal ones it does not matter which is which.
    """
    if is_repeatable:
        return rows.withColumn("id", F.monotonically_increasing_id())
    hashed = rows.withColumn("content", F.xxhash64(F.col("carried").cast("string")))
    copy = F.row_number().over(Window.partitionBy("content").orderBy("content"))
    return hashed.withColumn("id", F.struct("content", copy.alias("copy")))
