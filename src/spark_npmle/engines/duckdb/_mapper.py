"""The mapper on one machine: a pool of threads, and a file for each channel of each shard."""

import threading
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

import narwhals as nw
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from duckdb import DuckDBPyConnection

from spark_npmle.engines._frames import Frame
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
from spark_npmle.engines.duckdb._arrow_streams import relation_of
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import parts_of, write_parquet

Task = TypeVar("Task")

_BATCH_ROWS = 1 << 13

# Beyond this, threads wait for Python's lock, and each holds a shard in memory.
_MOST_THREADS = 8

_QUICKLY = {"use_dictionary": [SHARD], "write_statistics": [SHARD]}


# One channel: how to read each shard that has records.
_Readers: TypeAlias = Mapping[int, Callable[[], Records]]


class LocalMapper:
    def __init__(self, connection: DuckDBPyConnection, scratch: Location) -> None:
        self._connection, self._scratch = connection, Path(scratch.path)

    def numbered(self, frame: Frame) -> Frame:
        name = f"numbered_{uuid.uuid4().hex}"
        frame.to_native().to_table(name)
        result: Frame = nw.from_native(self._connection.sql(f"select *, rowid as id from {name}"))
        return result

    def map_rows(
        self, frame: Frame, function: Callable[[pa.Table], pa.Table], schema: pa.Schema
    ) -> Frame:
        # The rows wait in a file, since a connection cannot scan while it is being scanned.
        path = self._directory() / "rows.arrow"
        with path.open("wb") as file, pa.ipc.new_stream(file, schema) as writer:
            for table in self._each(lambda rows: function(rows).cast(schema), _chunks_of(frame)):
                writer.write_table(table)

        def batches() -> Iterator[pa.RecordBatch]:
            with path.open("rb") as file:
                yield from pa.ipc.open_stream(file)

        result: Frame = nw.from_native(relation_of(self._connection, schema, batches))
        return result

    def table(self, frame: Frame, schema: pa.Schema) -> pa.Table:
        return frame.select(schema.names).to_native().to_arrow_reader().read_all().cast(schema)

    def from_table(self, table: pa.Table) -> Frame:
        result: Frame = nw.from_native(self._connection.from_arrow(table))
        return result

    def scatter(
        self,
        frame: Frame,
        function: Callable[[pa.Table], Iterable[Sent]],
        channels: Sequence[Channel],
    ) -> Shards:
        return self._sent(function, _chunks_of(frame), channels)

    def exchange(
        self,
        shards: Shards,
        count: int,
        function: Callable[[Shard], Iterable[Sent]],
        channels: Sequence[Channel],
    ) -> Shards:
        return self._sent(function, _opened(shards), channels)

    def gather(
        self, shards: Shards, count: int, function: Callable[[Shard], Result]
    ) -> Iterator[Result]:
        return self._each(function, _opened(shards))

    def frame(
        self, shards: Shards, count: int, function: Callable[[Shard], pa.Table], schema: pa.Schema
    ) -> Frame:
        threads = self._threads()

        def batches() -> Iterator[pa.RecordBatch]:
            for table in _pooled(function, _opened(shards), threads):
                yield from table.to_batches()

        result: Frame = nw.from_native(relation_of(self._connection, schema, batches))
        return result

    def store(self, shards: Shards, location: Location) -> None:
        def write(shard: Shard) -> None:
            for channel in shards:
                if (records := shard.read(channel)).size:
                    file = location / channel.name / f"part-{shard.number:05}.parquet"
                    table = channel.table_of(records, shard.number)
                    write_parquet(file, table.schema, [table], **_QUICKLY)

        deque(self._each(write, _opened(shards)), maxlen=0)

    def load(self, location: Location, channels: Sequence[Channel]) -> Shards:
        return {channel: _stored(channel, location / channel.name) for channel in channels}

    def _sent(
        self,
        function: Callable[[Task], Iterable[Sent]],
        tasks: Iterable[Task],
        channels: Sequence[Channel],
    ) -> Shards:
        directories, lock = {channel: self._directory() for channel in channels}, threading.Lock()

        def send(task: Task) -> None:
            for sent in function(task):
                for number, records in by_shard(sent):
                    with lock, (directories[sent[0]] / str(number)).open("ab") as file:
                        file.write(records.view(np.uint8).data)

        deque(self._each(send, tasks), maxlen=0)
        return {
            channel: {int(p.name): partial(np.fromfile, p, channel.dtype) for p in held.iterdir()}
            for channel, held in directories.items()
        }

    def _each(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return _pooled(function, tasks, self._threads())

    def _threads(self) -> int:
        [(threads,)] = self._connection.sql("select current_setting('threads')").fetchall()
        return min(int(threads), _MOST_THREADS)

    def _directory(self) -> Path:
        directory = self._scratch / uuid.uuid4().hex
        directory.mkdir(parents=True)
        return directory


def _pooled(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Yield each task's result in turn, with only a few tasks begun ahead."""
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
    yield from chunks(frame.to_native().to_arrow_reader(_BATCH_ROWS))


def _opened(shards: Mapping[Channel, _Readers]) -> list[Shard]:
    def read(number: int, channel: Channel) -> Records:
        reader = shards.get(channel, {}).get(number)
        return reader() if reader else np.empty(0, channel.dtype)

    return [
        Shard(number, partial(read, number)) for number in sorted(set().union(*shards.values()))
    ]


def _stored(channel: Channel, table: Location) -> _Readers:
    """Return the readers of a stored table. Spark may have put several shards in one file."""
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
        tables = []
        for part in held[number]:
            with part.open() as stream:
                rows = pq.ParquetFile(stream).read(use_threads=False)
            is_own = rows[SHARD].to_numpy() == number
            tables.append(rows if is_own.all() else rows.filter(is_own))
        return channel.records_of(pa.concat_tables(tables))

    return {number: partial(read, number) for number in held}
