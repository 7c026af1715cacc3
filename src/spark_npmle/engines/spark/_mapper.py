"""The mapper on Spark: records travel as bytes, many to a row, and Python runs in `mapInArrow`."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel, cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_npmle._errors import InputError
from spark_npmle.engines._frames import Frame, wrapped
from spark_npmle.engines._mapper import (
    SHARD,
    Channel,
    PerShard,
    Records,
    Result,
    RowFunction,
    RowSender,
    Sent,
    Shard,
    Shards,
    ShardSender,
    Task,
    TaskSender,
    by_shard,
    chunks,
)
from spark_npmle.engines._protocol import Engine
from spark_npmle.engines.spark._executors import python_memory_problem
from spark_npmle.engines.spark._refusals import mark_refusal
from spark_npmle.engines.spark._session import cores_of, is_connect, scoped, without_pandas_warning
from spark_npmle.storage._location import Location

Batches = Iterator[pa.RecordBatch]

_PACKED = pa.schema({"channel": pa.string(), "shard": pa.int32(), "records": pa.binary()})
_PICKLED = pa.schema({"result": pa.binary()})

# Spark caches rows, and hands them to Python, 10,000 at a time: that is then at most 40 MB.
_ROW_BYTES = 4 << 10

# A Python worker is sent the descriptions of its task's neighbours too, up to about this size.
_TASKS_BYTES = 32 << 20


class SparkMapper:
    """Runs Python functions on Spark's executors.

    A channel's shards are a DataFrame of _PACKED rows, which may hold other channels' too.
    """

    def __init__(
        self, spark: SparkSession, engine: Engine, persist: Callable[[DataFrame], DataFrame]
    ) -> None:
        """Use the session. `persist` keeps a DataFrame on disk while the engine is open."""
        self._spark, self._engine, self._persist = spark, engine, persist

    @property
    def cores(self) -> int:
        """How many tasks the cluster can run at once, as far as Spark can tell now."""
        return cores_of(self._spark)

    def memory_problem(self, needed: int) -> str:
        """Say why a task's Python may not use this many bytes, or nothing if it may."""
        return python_memory_problem(self._spark, needed)

    def map_tasks(
        self,
        tasks: Sequence[Task],
        function: Callable[[Task], Iterable[pa.Table]],
        schema: pa.Schema,
    ) -> Frame:
        """Return the rows that the function makes of each task, with one of Spark's tasks each."""

        def run(pickled: list[bytes], batches: Batches) -> Iterator[pa.Table]:
            """Yield the tables of the tasks that the batches number, unpickling no other."""
            for index in (index for batch in batches for index in batch["id"].to_pylist()):
                yield from function(pickle.loads(pickled[index]))

        pickled = list(map(cloudpickle.dumps, tasks))
        step = max(_TASKS_BYTES * len(tasks) // sum(map(len, pickled)), 1)
        frames = [
            _map_arrow(
                self._spark.range(len(some), numPartitions=len(some)), partial(run, some), schema
            )
            for some in (pickled[start : start + step] for start in range(0, len(tasks), step))
        ]
        return wrapped(reduce(lambda one, other: one.union(other), frames))

    def map_rows(self, frame: Frame, function: RowFunction, schema: pa.Schema) -> Frame:
        """Apply the function to the rows a chunk at a time, and return its results as a frame."""
        return wrapped(_map_arrow(frame.to_native(), lambda b: map(function, chunks(b)), schema))

    def table(self, frame: Frame, schema: pa.Schema) -> pa.Table:
        """Run the query, and return the schema's columns as one Arrow table in memory."""
        rows = frame.select(schema.names).to_native()
        parts = _map_arrow(rows, lambda b: map(_pickled, chunks(b)), _PICKLED).collect()
        tables = [pickle.loads(row[0]).cast(schema) for row in parts]
        return pa.concat_tables([schema.empty_table(), *tables])

    def from_table(self, table: pa.Table) -> Frame:
        """Return an Arrow table in memory as a frame."""
        by_arrow = {"spark.sql.execution.arrow.pyspark.enabled": "true"}
        with scoped(self._spark, by_arrow), without_pandas_warning():
            schema = from_arrow_schema(table.schema)
            return wrapped(self._spark.createDataFrame(table.to_pandas(), schema))

    def scatter(self, frame: Frame, function: RowSender, channels: Sequence[Channel]) -> Shards:
        """Apply the function to each chunk of rows, and return the records it sends, by shard."""
        sent = _map_arrow(frame.to_native(), lambda b: _pack(map(function, chunks(b))), _PACKED)
        return dict.fromkeys(channels, self._persist(sent))

    def scatter_values(
        self, frame: Frame, function: RowSender, channels: Sequence[Channel]
    ) -> tuple[Shards, Frame]:
        """Scatter each row's `id` and `value`, and return its other columns and `id` too."""
        # Sorted, a partition that is lost and made again gives its values the same ids.
        ordered = frame.to_native().sortWithinPartitions("value")
        rows = wrapped(self._persist(ordered.withColumn("id", F.monotonically_increasing_id())))
        return self.scatter(rows.select("id", "value"), function, channels), rows.drop("value")

    def scatter_tasks(
        self, tasks: Sequence[Task], function: TaskSender[Task], channels: Sequence[Channel]
    ) -> Shards:
        """Run the function on each task, and return the records it sends, by shard."""
        sent = self.map_tasks(tasks, lambda task: _pack([function(task)]), _PACKED)
        return dict.fromkeys(channels, self._persist(sent.to_native()))

    def exchange(
        self, shards: Shards, count: int, function: ShardSender, channels: Sequence[Channel]
    ) -> Shards:
        """Apply the function to each shard, and return the records it sends, by their new shard."""
        if not shards:
            return {}
        rows = _group_shards(shards, count)
        sent = _map_arrow(rows, lambda b: _pack(map(function, _unpack(b))), _PACKED)
        return dict.fromkeys(channels, self._persist(sent))

    def gather(self, shards: Shards, count: int, function: PerShard[Result]) -> Iterator[Result]:
        """Apply the function to each shard, and yield its results in this process."""
        if not shards:
            return

        def results(batches: Batches) -> Iterator[pa.Table]:
            """Yield the function's result for each shard of a partition, pickled in a table."""
            return (_pickled(function(shard)) for shard in _unpack(batches))

        rows = _map_arrow(_group_shards(shards, count), results, _PICKLED)
        if is_connect(self._spark):  # It streams the results of one job.
            yield from (pickle.loads(row[0]) for row in rows.toLocalIterator())
            return
        # All are made at once and kept, since the driver then asks for one partition at a time.
        rows = rows.persist(StorageLevel.DISK_ONLY)
        try:
            rows.count()
            yield from (pickle.loads(row[0]) for row in rows.toLocalIterator(True))
        finally:
            rows.unpersist()

    def frame(
        self,
        shards: Shards,
        count: int,
        function: PerShard[pa.Table],
        schema: pa.Schema,
        divided: tuple[Channel, int],
    ) -> Frame:
        """Apply the function to each shard, a part of one channel at a time, to make a frame.

        If there are fewer shards than cores, several tasks each get a share of that channel, and
        a copy of the others.
        """
        copies, is_divided = -(-self.cores // count), F.col("channel") == divided[0].name
        share = F.array(F.pmod(F.hash("records"), F.lit(copies)))
        wanted = F.when(is_divided, share).otherwise(F.sequence(F.lit(0), F.lit(copies - 1)))
        rows = _rows_of(shards).withColumn("copy", F.explode(wanted))
        rows = rows.repartition(count * copies, "shard", "copy")
        rows = rows.sortWithinPartitions("shard", "copy", is_divided)
        return wrapped(_map_arrow(rows, lambda b: map(function, _parts(b, *divided)), schema))

    def store(self, shards: Shards, location: Location) -> None:
        """Write each channel's records as a directory of parquet under the channel's name."""
        for channel, rows in shards.items():
            own = rows.where(F.col("channel") == channel.name)
            table = _map_arrow(own, partial(_shard_tables, channel), channel.schema)
            self._engine.write_table(wrapped(table), location / channel.name)

    def load(self, location: Location, channels: Sequence[Channel]) -> Shards:
        """Return the records of these channels, by shard, from their directories of parquet."""

        def packed(channel: Channel) -> DataFrame:
            """Read one stored channel as a DataFrame whose rows hold its records as bytes."""

            def send(table: pa.Table) -> list[Sent]:
                """Return a table's records, each addressed to the shard it was stored from."""
                return [(channel, channel.records_of(table), table[SHARD].to_numpy())]

            rows = self._engine.read_table(location / channel.name, channel.schema).to_native()
            return _map_arrow(rows, lambda b: _pack(map(send, chunks(b))), _PACKED)

        return {channel: packed(channel) for channel in channels}


def _map_arrow(
    frame: DataFrame, function: Callable[[Batches], Iterable[pa.Table]], schema: pa.Schema
) -> DataFrame:
    """Apply a function to each partition's Arrow batches, and return its tables as a DataFrame.

    The function may raise InputError.
    """

    def run(batches: Any) -> Batches:
        """Yield the function's tables as batches, marking an InputError for the driver to find."""
        try:
            for table in function(batches):
                yield from table.cast(schema).to_batches(max_chunksize=1 << 16)
        except InputError as error:
            raise RuntimeError(mark_refusal(str(error))) from None

    with without_pandas_warning():
        return frame.mapInArrow(run, from_arrow_schema(schema))


def _group_shards(shards: Shards, count: int) -> DataFrame:
    """Return all channels' rows in `count` partitions, with each shard's rows adjacent in one."""
    return _rows_of(shards).repartition(count, "shard").sortWithinPartitions("shard")


def _rows_of(shards: Shards) -> DataFrame:
    """Return the packed rows of all these channels."""
    frames = {id(frame): frame for frame in shards.values()}.values()
    parts = (
        frame.where(F.col("channel").isin([c.name for c in shards if shards[c] is frame]))
        for frame in frames
    )
    rows: DataFrame = reduce(lambda one, other: one.union(other), parts)
    return rows


def _pack(tasks: Iterable[Iterable[Sent]]) -> Iterator[pa.Table]:
    """Yield the records that tasks send, as rows of channel, shard and whole records' bytes."""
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


def _unpack(batches: Batches) -> Iterator[Shard]:
    """Yield a `Shard` for each run of packed rows that have the same shard number."""
    held: defaultdict[str, bytearray] = defaultdict(bytearray)
    current = None
    for batch in batches:
        for channel, number, records in zip(*(c.to_pylist() for c in batch.columns), strict=True):
            if current not in (None, number):
                yield Shard(current, partial(_records_from_bytes, held))
                held = defaultdict(bytearray)
            current = number
            held[channel] += records
    if current is not None:
        yield Shard(current, partial(_records_from_bytes, held))


def _parts(batches: Batches, divided: Channel, size: int) -> Iterator[Shard]:
    """Yield a `Shard` for about every `size` records of a channel, with its other channels whole.

    The packed rows have a further column `copy`. In each shard and copy, that channel comes last.
    """
    rows = (row for b in batches for row in zip(*(c.to_pylist() for c in b.columns), strict=True))
    for (number, _), own in groupby(rows, itemgetter(1, 3)):
        held: defaultdict[str, bytearray] = defaultdict(bytearray)
        for channel, _, records, _ in own:
            held[channel] += records
            if len(held[divided.name]) >= size * divided.dtype.itemsize:
                yield Shard(number, partial(_records_from_bytes, held.copy()))
                del held[divided.name]
        if held[divided.name]:
            yield Shard(number, partial(_records_from_bytes, held))


def _records_from_bytes(held: defaultdict[str, bytearray], channel: Channel) -> Records:
    """Return one channel's records, from a shard's bytes by channel name."""
    return np.frombuffer(held[channel.name], channel.dtype)


def _shard_tables(channel: Channel, batches: Batches) -> Iterator[pa.Table]:
    """Yield each shard's records on a channel as an Arrow table to store, from packed rows."""
    return (channel.table_of(shard.read(channel), shard.number) for shard in _unpack(batches))


def _pickled(result: object) -> pa.Table:
    """Return an Arrow table whose one cell is the pickled object."""
    return pa.table([[pickle.dumps(result)]], schema=_PICKLED)
