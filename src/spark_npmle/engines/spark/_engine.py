"""The engine's protocol, on a Spark session."""

import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

import narwhals as nw
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_npmle.engines._frames import Frame, wrapped
from spark_npmle.engines.spark import _symbols, _tables, _token_rows
from spark_npmle.engines.spark._executors import require_package
from spark_npmle.engines.spark._mapper import SparkMapper
from spark_npmle.engines.spark._refusals import excerpt, refusals, refuse
from spark_npmle.engines.spark._session import is_connect, scoped
from spark_npmle.engines.spark.readers._catalog import TableInput
from spark_npmle.engines.spark.readers._files import read
from spark_npmle.engines.spark.readers._frames import rows_of
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location
from spark_npmle.storage._scratch import scratch_directory
from spark_npmle.storage._table import PathLike, locate, locate_as_spark_does
from spark_npmle.store._tables import copy_table
from spark_npmle.text._options import Tokenizing

_CACHING = {
    # Lets Spark merge small shuffle partitions before it caches them; Spark 4 turns that off.
    "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
    # A job reads a cache only a few times, which does not repay choosing its encodings.
    "spark.sql.inMemoryColumnarStorage.compressed": "false",
}


@contextmanager
def spark_engine(spark: SparkSession, shared: Location) -> Iterator["SparkEngine"]:
    """Yield the engine for one job, and then give the session back as it was."""
    engine = SparkEngine(spark, shared)
    with scoped(spark, _CACHING), engine.caches, refusals():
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
        require_package(self.spark, needed_by)
        return SparkMapper(self.spark, self, partial(self._kept, level=StorageLevel.DISK_ONLY))

    @contextmanager
    def read(self, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
        with (
            source.read(wanted)
            if isinstance(source, TableInput)
            else read(self.spark, source, wanted, self._shared) as rows
        ):
            yield Rows(list(map(wrapped, rows.frames)), rows.bad_characters)

    def rows_of(
        self, data: DataFrame, column: str | None, count_column: str | None, wanted: Wanted
    ) -> Frame:
        return wrapped(rows_of(data, column, count_column, wanted))

    def locate(self, name: PathLike) -> Location:
        """Parse a path as the session will. Spark Connect gives no access to its file systems."""
        if is_connect(self.spark):
            return locate(name, lambda: self.spark)
        return locate_as_spark_does(os.fspath(name), self.spark)

    def read_table(self, location: Location, schema: pa.Schema) -> Frame:
        if not location.storage.is_known_to_spark:
            location = copy_table(location, self._shared / uuid.uuid4().hex)
        return wrapped(_tables.read_table(self.spark, location, schema))

    def write_table(self, frame: Frame, location: Location, rows: int | None = None) -> None:
        written = (
            location if location.storage.is_known_to_spark else self._shared / uuid.uuid4().hex
        )
        _tables.write_table(frame.to_native(), written, rows)
        if written != location:
            copy_table(written, location)

    def from_arrow(self, table: pa.Table) -> Frame:
        return self.broadcast(wrapped(_tables.from_arrow(self.spark, table)))

    def broadcast(self, frame: Frame) -> Frame:
        return wrapped(frame.to_native().hint("broadcast"))

    def collect(self, frame: Frame) -> list[dict[str, Any]]:
        return [row.asDict() for row in frame.to_native().collect()]

    def cached(self, frame: Frame, is_deep: bool = False) -> Frame:
        native = frame.to_native()
        if is_deep and not is_connect(self.spark):
            # A plan prints each cache's own at every use, so it grows exponentially with their
            # depth. An RDD hides that, and can still be computed again if an executor is lost.
            rows, schema = native._jdf.rdd(), native._jdf.schema()
            native = DataFrame(self.spark._jsparkSession.createDataFrame(rows, schema), self.spark)
        return wrapped(self._kept(native, StorageLevel.MEMORY_AND_DISK_DESER))

    def _kept(self, frame: DataFrame, level: StorageLevel) -> DataFrame:
        # Spark would answer an equal plan from an earlier cache, though its files have changed.
        unique = frame.where(F.lit(uuid.uuid4().hex).isNotNull())
        self.caches.callback(unique.unpersist)
        return unique.persist(level)

    def refusing(self, frame: Frame, column: str, wrong: nw.Expr, *message: str | nw.Expr) -> Frame:
        values = {f"part_{i}": part for i, part in enumerate(message) if not isinstance(part, str)}
        parts = (
            part if isinstance(part, str) else excerpt(F.col(f"part_{i}"))
            for i, part in enumerate(message)
        )
        checked = F.when(F.col("wrong"), refuse(*parts)).otherwise(F.col(column))
        native = frame.with_columns(wrong=wrong, **values).to_native()
        return wrapped(native.withColumn(column, checked).drop("wrong", *values))

    def pieces(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        return wrapped(_symbols.pieces(rows.to_native(), tokenizing))

    def symbols(self, pieces: Frame, tokenizing: Tokenizing, by: Sequence[str] = ()) -> Frame:
        found = _symbols.symbols(pieces.to_native(), tokenizing)
        # Few of these rows would meet before the shuffle, so spare Spark its partial aggregate.
        return wrapped(found.repartition(*by, "symbol") if by else found)

    def tokenized(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        return wrapped(_symbols.tokenized(rows.to_native(), tokenizing))

    def exploded(self, rows: Frame) -> Frame:
        return wrapped(_token_rows.exploded(rows.to_native()))

    def gathered(self, frame: Frame, sums: Sequence[str], lists: Sequence[str] = ()) -> Frame:
        return wrapped(_token_rows.gathered(frame.to_native(), sums, lists))

    def unpacked(self, frame: Frame, added: Mapping[str, str]) -> Frame:
        columns = (F.col(ours).alias(name) for name, ours in added.items())
        return wrapped(frame.to_native().select("row.*", *columns))

    def fingerprint(self, frame: Frame) -> tuple[int, int]:
        hashes = F.xxhash64(*frame.columns).cast("decimal(20, 0)")
        rows, total = frame.to_native().select(F.count("*"), F.sum(hashes)).collect()[0]
        return rows, int(total or 0)
