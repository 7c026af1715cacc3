"""The mapper on Spark: records travel as bytes, many to a row, and Python runs in `mapInArrow`."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_npmle._errors import InputError
from spark_npmle.engines._frames import Frame, wrapped
from spark_npmle.engines._mapper import (
    SHARD,
    Channel,
    Records,
    Result,
    Sent,
    Shard,
    Shards,
    by_shard,
    chunks,
)
from spark_npmle.engines._protocol import Engine
from spark_npmle.engines.spark._refusals import marked
from spark_npmle.engines.spark._session import scoped
from spark_npmle.storage._location import Location

Batches = Iterator[pa.RecordBatch]

_PACKED = pa.schema({"channel": pa.string(), "shard": pa.int32(), "records": pa.binary()})
_PICKLED = pa.schema({"result": pa.binary()})

# Spark caches rows, and hands them to Python, 10,000 at a time: that is then at most 40 MB.
_ROW_BYTES = 4 << 10


class SparkMapper:
    """A channel of shards is a DataFrame of _PACKED rows, which may have other channels' too."""

    def __init__(
        self, spark: SparkSession, engine: Engine, keep: Callable[[DataFrame], DataFrame]
    ) -> None:
        """`keep` gives the same rows, held on the executors' disks while the engine is open."""
        self._spark, self._engine, self._kept = spark, engine, keep

    def numbered(self, frame: Frame) -> Frame:
        # Sorted, a partition that is lost and made again gives its values the same ids.
        ordered = frame.to_native().sortWithinPartitions("value")
        return wrapped(self._kept(ordered.withColumn("id", F.monotonically_increasing_id())))

    def map_rows(
        self, frame: Frame, function: Callable[[pa.Table], pa.Table], schema: pa.Schema
    ) -> Frame:
        return wrapped(_mapped(frame.to_native(), lambda b: map(function, chunks(b)), schema))

    def table(self, frame: Frame, schema: pa.Schema) -> pa.Table:
        rows = frame.select(schema.names).to_native()
        parts = _mapped(rows, lambda batches: map(_pickled, chunks(batches)), _PICKLED).collect()
        tables = [pickle.loads(row[0]).cast(schema) for row in parts]
        return pa.concat_tables([schema.empty_table(), *tables])

    def from_table(self, table: pa.Table) -> Frame:
        with scoped(self._spark, {"spark.sql.execution.arrow.pyspark.enabled": "true"}):
            schema = from_arrow_schema(table.schema)
            return wrapped(self._spark.createDataFrame(table.to_pandas(), schema))

    def scatter(
        self,
        frame: Frame,
        function: Callable[[pa.Table], Iterable[Sent]],
        channels: Sequence[Channel],
    ) -> Shards:
        sent = _mapped(frame.to_native(), lambda b: _packed(map(function, chunks(b))), _PACKED)
        return dict.fromkeys(channels, self._kept(sent))

    def exchange(
        self,
        shards: Shards,
        count: int,
        function: Callable[[Shard], Iterable[Sent]],
        channels: Sequence[Channel],
    ) -> Shards:
        if not shards:
            return {}
        rows = _together(shards, count)
        sent = _mapped(rows, lambda batches: _packed(map(function, _opened(batches))), _PACKED)
        return dict.fromkeys(channels, self._kept(sent))

    def gather(
        self, shards: Shards, count: int, function: Callable[[Shard], Result]
    ) -> Iterator[Result]:
        if not shards:
            return

        def results(batches: Batches) -> Iterator[pa.Table]:
            return (_pickled(function(shard)) for shard in _opened(batches))

        # All are made at once and kept, since the driver then asks for one partition at a time.
        rows = _mapped(_together(shards, count), results, _PICKLED).persist(StorageLevel.DISK_ONLY)
        try:
            rows.count()
            yield from (pickle.loads(row[0]) for row in rows.toLocalIterator(True))
        finally:
            rows.unpersist()

    def frame(
        self, shards: Shards, count: int, function: Callable[[Shard], pa.Table], schema: pa.Schema
    ) -> Frame:
        rows = _together(shards, count)
        return wrapped(_mapped(rows, lambda batches: map(function, _opened(batches)), schema))

    def store(self, shards: Shards, location: Location) -> None:
        for channel, rows in shards.items():
            own = rows.where(F.col("channel") == channel.name)
            table = _mapped(own, partial(_unpacked, channel), channel.schema)
            self._engine.write_table(wrapped(table), location / channel.name)

    def load(self, location: Location, channels: Sequence[Channel]) -> Shards:
        def packed(channel: Channel) -> DataFrame:
            def send(table: pa.Table) -> list[Sent]:
                return [(channel, channel.records_of(table), table[SHARD].to_numpy())]

            rows = self._engine.read_table(location / channel.name, channel.schema).to_native()
            return _mapped(rows, lambda batches: _packed(map(send, chunks(batches))), _PACKED)

        return {channel: packed(channel) for channel in channels}


def _mapped(
    frame: DataFrame, function: Callable[[Batches], Iterable[pa.Table]], schema: pa.Schema
) -> DataFrame:
    """Return the tables that a function makes of each partition. It may raise InputError."""

    def run(batches: Any) -> Batches:
        try:
            for table in function(batches):
                yield from table.cast(schema).to_batches(max_chunksize=1 << 16)
        except InputError as error:
            raise RuntimeError(marked(str(error))) from None

    return frame.mapInArrow(run, from_arrow_schema(schema))


def _together(shards: Shards, count: int) -> DataFrame:
    """Return the channels' rows, with each shard's next to each other in one partition."""
    frames = {id(frame): frame for frame in shards.values()}.values()
    parts = (
        frame.where(F.col("channel").isin([c.name for c in shards if shards[c] is frame]))
        for frame in frames
    )
    rows: DataFrame = reduce(lambda one, other: one.union(other), parts)
    return rows.repartition(count, "shard").sortWithinPartitions("shard")


def _packed(tasks: Iterable[Iterable[Sent]]) -> Iterator[pa.Table]:
    """Yield what is sent as _PACKED rows, each of which holds whole records."""
    for sent in (sent for task in tasks for sent in task):
        parts = list(by_shard(sent))
        if not parts:
            continue
        channel = sent[0]
        step = max(_ROW_BYTES // channel.dtype.itemsize, 1)
        ends = np.cumsum([records.size for _, records in parts])
        starts = [
            np.arange(end - r.size, end, step) for end, (_, r) in zip(ends, parts, strict=True)
        ]
        offsets = np.concatenate([*starts, ends[-1:]]) * channel.dtype.itemsize
        content = b"".join(records.view(np.uint8).data for _, records in parts)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
        rows = pa.Array.from_buffers(pa.large_binary(), offsets.size - 1, buffers)
        shards = np.repeat([number for number, _ in parts], [each.size for each in starts])
        yield pa.table([pa.repeat(channel.name, len(rows)), shards, rows], names=_PACKED.names)


def _opened(batches: Batches) -> Iterator[Shard]:
    """Yield each shard of a partition of _PACKED rows, in which a shard's rows are together."""
    held: defaultdict[str, bytearray] = defaultdict(bytearray)
    current = None
    for batch in batches:
        for channel, number, records in zip(*(c.to_pylist() for c in batch.columns), strict=True):
            if current not in (None, number):
                yield Shard(current, partial(_read, held))
                held = defaultdict(bytearray)
            current = number
            held[channel] += records
    if current is not None:
        yield Shard(current, partial(_read, held))


def _read(held: defaultdict[str, bytearray], channel: Channel) -> Records:
    return np.frombuffer(held[channel.name], channel.dtype)


def _unpacked(channel: Channel, batches: Batches) -> Iterator[pa.Table]:
    return (channel.table_of(shard.read(channel), shard.number) for shard in _opened(batches))


def _pickled(result: object) -> pa.Table:
    return pa.table([[pickle.dumps(result)]], schema=_PICKLED)
