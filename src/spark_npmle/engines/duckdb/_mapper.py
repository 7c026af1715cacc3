"""The mapper on one machine: a pool of threads, and a file for each channel of each shard."""

import threading
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle.engines._frames import Frame, wrapped
from spark_npmle.engines._mapper import (
    SHARD,
    Channel,
    PerShard,
    Records,
    Result,
    RowFunction,
    RowSender,
    Shard,
    Shards,
    ShardSender,
    Task,
    TaskSender,
    by_shard,
    chunks,
)
from spark_npmle.engines.duckdb._arrow_streams import relation_of
from spark_npmle.engines.duckdb._session import Connection
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import parts_of, write_parquet

# DuckDB sizes its batches by rows, and a row that has a `value` may be a long document.
_BATCH_ROWS, _BATCH_VALUES = 1 << 13, 1 << 8

# Beyond this, threads wait for Python's lock, and each holds a shard in memory.
_MOST_THREADS = 8

_PARQUET_OPTIONS = {"use_dictionary": [SHARD], "write_statistics": [SHARD]}

# One channel: how to read each shard that has records.
_Readers: TypeAlias = Mapping[int, Callable[[], Records]]


@dataclass(frozen=True)
class _RecordFile:
    """A scratch file of one shard's records on a channel. Calling it reads them."""

    path: Path
    channel: Channel

    def __call__(self, start: int = 0, size: int = -1) -> Records:
        """Return `size` records from the `start`-th on, or by default all."""
        return np.fromfile(self.path, self.channel.dtype, size, offset=start * self._width)

    @property
    def _width(self) -> int:
        """The bytes in a record."""
        return self.channel.dtype.itemsize

    def parts(self, size: int) -> list[Callable[[], Records]]:
        """Return a function that reads each run of at most `size` records."""
        starts = range(0, self.path.stat().st_size // self._width, size)
        return [partial(self, start, size) for start in starts]


class LocalMapper:
    """Runs Python functions in threads of this process, with shards as files in scratch space."""

    def __init__(self, connection: Connection, scratch: Location) -> None:
        """Use this connection, and keep the shards' files in `scratch`."""
        self._connection, self._scratch = connection, Path(scratch.path)

    @property
    def cores(self) -> int:
        """How many tasks can run at once: one, since DuckDB draws their rows in turn."""
        return 1

    def memory_problem(self, needed: int) -> str:
        """Return nothing, since tasks share this process's memory."""
        return ""

    def map_tasks(
        self,
        tasks: Sequence[Task],
        function: Callable[[Task], Iterable[pa.Table]],
        schema: pa.Schema,
    ) -> Frame:
        """Return the rows that the function makes of each task, one task after another."""

        def batches() -> Iterator[pa.RecordBatch]:
            """Yield the batches of every task."""
            return (b for task in tasks for table in function(task) for b in table.to_batches())

        return wrapped(relation_of(self._connection, schema, batches))

    def map_rows(self, frame: Frame, function: RowFunction, schema: pa.Schema) -> Frame:
        """Apply the function to the rows a chunk at a time, and return its results as a frame."""
        # The rows wait in a file, since a connection cannot scan while it is being scanned.
        path = self._new_directory() / "rows.arrow"
        with path.open("wb") as file, pa.ipc.new_stream(file, schema) as writer:
            for table in self._map(lambda rows: function(rows).cast(schema), _chunks_of(frame)):
                writer.write_table(table)

        return self._frame_of_file(path, schema)

    def table(self, frame: Frame, schema: pa.Schema) -> pa.Table:
        """Run the query, and return the schema's columns as one Arrow table in memory."""
        return frame.select(schema.names).to_native().to_arrow_reader().read_all().cast(schema)

    def from_table(self, table: pa.Table) -> Frame:
        """Return an Arrow table in memory as a frame."""
        return wrapped(self._connection.from_arrow(table))

    def scatter(self, frame: Frame, function: RowSender, channels: Sequence[Channel]) -> Shards:
        """Apply the function to each chunk of rows, and return the records it sends, by shard."""
        return self.scatter_tasks(_chunks_of(frame), function, channels)

    def scatter_values(
        self, frame: Frame, function: RowSender, channels: Sequence[Channel]
    ) -> tuple[Shards, Frame]:
        """Scatter each row's `id` and `value`, and return its other columns and `id` too."""
        path = self._new_directory() / "rows.arrow"
        schema = frame.drop("value").head(0).to_native().to_arrow_reader().schema
        schema = schema.append(pa.field("id", pa.int64()))

        def values() -> Iterator[pa.Table]:
            """Yield chunks of ids and values, and write the other columns to the scratch file."""
            first = 0
            with path.open("wb") as file, pa.ipc.new_stream(file, schema) as writer:
                for table in _chunks_of(frame):
                    ids = pa.array(np.arange(first, first := first + table.num_rows))
                    others = table.drop_columns("value").append_column("id", ids)
                    writer.write_table(others.combine_chunks())
                    yield pa.table({"id": ids, "value": table["value"]})

        return self.scatter_tasks(values(), function, channels), self._frame_of_file(path, schema)

    def exchange(
        self, shards: Shards, count: int, function: ShardSender, channels: Sequence[Channel]
    ) -> Shards:
        """Apply the function to each shard, and return the records it sends, by their new shard."""
        return self.scatter_tasks(_list_shards(shards), function, channels)

    def gather(self, shards: Shards, count: int, function: PerShard[Result]) -> Iterator[Result]:
        """Apply the function to each shard, and yield its results in this process."""
        return self._map(function, _list_shards(shards))

    def frame(
        self,
        shards: Shards,
        count: int,
        function: PerShard[pa.Table],
        schema: pa.Schema,
        divided: tuple[Channel, int],
    ) -> Frame:
        """Apply the function to each shard, a part of one channel at a time, to make a frame."""
        threads, (channel, size) = self._thread_count(), divided
        parts = [
            Shard(number, partial(_read, {**shards, channel: {number: part}}, number))
            for number, file in sorted(shards[channel].items())
            for part in file.parts(size)
        ]

        def batches() -> Iterator[pa.RecordBatch]:
            """Run the function over the shards in threads, and yield its tables as batches."""
            for table in _map_in_threads(function, parts, threads):
                yield from table.to_batches()

        return wrapped(relation_of(self._connection, schema, batches))

    def store(self, shards: Shards, location: Location) -> None:
        """Write each channel's records as a directory of parquet under the channel's name."""

        def write(shard: Shard) -> None:
            """Write a parquet file for each channel that has records in this shard."""
            for channel in shards:
                if (records := shard.read(channel)).size:
                    file = location / channel.name / f"part-{shard.number:05}.parquet"
                    table = channel.table_of(records, shard.number)
                    write_parquet(file, table.schema, [table], **_PARQUET_OPTIONS)

        deque(self._map(write, _list_shards(shards)), maxlen=0)

    def load(self, location: Location, channels: Sequence[Channel]) -> Shards:
        """Return the records of these channels, by shard, from their directories of parquet."""
        return {channel: _stored_readers(channel, location / channel.name) for channel in channels}

    def scatter_tasks(
        self, tasks: Iterable[Task], function: TaskSender[Task], channels: Sequence[Channel]
    ) -> Shards:
        """Run the function on each task, and return the records it sends, in a file per shard."""
        directories = {channel: self._new_directory() for channel in channels}
        lock = threading.Lock()

        def send(task: Task) -> None:
            """Run the function on a task, and append the records it sends to the shards' files."""
            for sent in function(task):
                for number, records in by_shard(sent):
                    with lock, (directories[sent[0]] / str(number)).open("ab") as file:
                        file.write(records.view(np.uint8).data)

        deque(self._map(send, tasks), maxlen=0)
        return {
            channel: {int(p.name): _RecordFile(p, channel) for p in held.iterdir()}
            for channel, held in directories.items()
        }

    def _frame_of_file(self, path: Path, schema: pa.Schema) -> Frame:
        """Return a frame that reads a scratch file of Arrow batches."""

        def batches() -> Iterator[pa.RecordBatch]:
            """Yield the file's batches."""
            with path.open("rb") as file:
                yield from pa.ipc.open_stream(file)

        return wrapped(relation_of(self._connection, schema, batches))

    def _map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Yield the function's result for each task, in order, computed in a pool of threads."""
        return _map_in_threads(function, tasks, self._thread_count())

    def _thread_count(self) -> int:
        """Return how many threads to use: as many as DuckDB does, up to a limit."""
        [(threads,)] = self._connection.sql("select current_setting('threads')").fetchall()
        return min(int(threads), _MOST_THREADS)

    def _new_directory(self) -> Path:
        """Create an empty directory in scratch space, and return its path."""
        directory = self._scratch / uuid.uuid4().hex
        directory.mkdir(parents=True)
        return directory


def _map_in_threads(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Yield the function's result for each task in order, with only a few tasks begun ahead."""
    pool = ThreadPoolExecutor(threads)
    begun: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            begun.append(pool.submit(function, task))
            if len(begun) > 2 * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _chunks_of(frame: Frame) -> Iterator[pa.Table]:
    """Run the frame's query, and yield its rows as Arrow tables of a few megabytes."""
    rows = _BATCH_VALUES if "value" in frame.columns else _BATCH_ROWS
    yield from chunks(frame.to_native().to_arrow_reader(rows))


def _list_shards(shards: Mapping[Channel, _Readers]) -> list[Shard]:
    """Return a `Shard` for each number that has records on any channel, in order."""
    numbers = sorted(set().union(*shards.values()))
    return [Shard(number, partial(_read, shards, number)) for number in numbers]


def _read(shards: Mapping[Channel, _Readers], number: int, channel: Channel) -> Records:
    """Return one shard's records on a channel, or an empty array if it has none."""
    reader = shards.get(channel, {}).get(number)
    return reader() if reader else np.empty(0, channel.dtype)


def _stored_readers(channel: Channel, table: Location) -> _Readers:
    """Return, for each shard of a channel stored as parquet, a function that reads its records.

    Spark may have put several shards in one file.
    """
    held: defaultdict[int, list[Location]] = defaultdict(list)
    for part in parts_of(table):
        with part.open() as stream:
            file = pq.ParquetFile(stream)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            ranges = [group.column(group.num_columns - 1).statistics for group in groups]
            numbers = {end for each in ranges for end in (each.min, each.max)}
            for number in numbers if len(numbers) < 2 else file.read([SHARD])[0].unique().tolist():
                held[number].append(part)

    def read(number: int) -> Records:
        """Return one shard's records, from all the parquet files that hold some."""
        tables = []
        for part in held[number]:
            with part.open() as stream:
                rows = pq.ParquetFile(stream).read(use_threads=False)
            is_own = rows[SHARD].to_numpy() == number
            tables.append(rows if is_own.all() else rows.filter(is_own))
        return channel.records_of(pa.concat_tables(tables))

    return {number: partial(read, number) for number in held}
