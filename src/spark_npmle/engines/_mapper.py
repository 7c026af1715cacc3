"""The protocol for running Python functions over rows, and over shards of fixed-width records.

A function may run anywhere, more than once, and beside others. All that it refers to travels with
it, so that is how small tables are shared.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_npmle.core._groups import stable_order

if TYPE_CHECKING:
    from spark_npmle.engines._frames import Frame
    from spark_npmle.storage._location import Location

Task = TypeVar("Task")
Result = TypeVar("Result")
Records: TypeAlias = NDArray[np.void]

# A function gets its rows in tables of about this size.
CHUNK_BYTES = 4 << 20

SHARD = "shard"


@dataclass(frozen=True)
class Channel:
    """A named kind of record, with its NumPy type, that functions send to shards."""

    name: str
    dtype: np.dtype[np.void]

    def records(self, **fields: Any) -> Records:
        """Return a structured array of the channel's type, filled from these field values.

        The first field's length is the number of records.
        """
        result = np.zeros(len(next(iter(fields.values()))), self.dtype)
        for name, values in fields.items():
            result[name] = values
        return result

    @property
    def schema(self) -> pa.Schema:
        """The Arrow schema for storing the records: a column for each field, and then SHARD."""
        fields = {name: pa.from_numpy_dtype(self.dtype[name]) for name in self.dtype.names or ()}
        fields[SHARD] = pa.int32()
        return pa.schema(pa.field(name, kind, nullable=False) for name, kind in fields.items())

    def records_of(self, table: pa.Table) -> Records:
        """Convert a stored Arrow table to a structured array of records, without SHARD."""
        return self.records(**{name: table[name].to_numpy() for name in self.schema.names[:-1]})

    def table_of(self, records: Records, shard: int) -> pa.Table:
        """Convert records to an Arrow table to store, adding a column of the shard's number."""
        columns = [np.ascontiguousarray(records[name]) for name in self.schema.names[:-1]]
        return pa.table([*columns, np.full(records.size, shard, np.int32)], schema=self.schema)


@dataclass(frozen=True)
class Shard:
    """One numbered part of the records. `read` returns its records on a channel, in any order."""

    number: int
    read: Callable[[Channel], Records]


# Records on a channel, and the shard that each goes to, or that all do.
Sent: TypeAlias = tuple[Channel, Records, NDArray[np.integer[Any]] | int]

# The functions that a mapper runs: to rows, to any result, or to records that they send on.
RowFunction: TypeAlias = Callable[[pa.Table], pa.Table]
PerShard: TypeAlias = Callable[[Shard], Result]
RowSender: TypeAlias = Callable[[pa.Table], Iterable[Sent]]
TaskSender: TypeAlias = Callable[[Task], Iterable[Sent]]
ShardSender: TypeAlias = Callable[[Shard], Iterable[Sent]]

# Records by channel and shard. Only the engine that made them knows what they are.
Shards: TypeAlias = Mapping[Channel, Any]


class Mapper(Protocol):
    """Runs Python functions on an engine, and moves the records that they send between shards.

    A function of shards is called once for each shard that has records. `count` is about how many
    shards there are.
    """

    @property
    def cores(self) -> int:
        """How many tasks can run at once."""

    def memory_problem(self, needed: int) -> str:
        """Say why a task's Python may not use this many bytes, or nothing if it may."""

    def map_tasks(
        self,
        tasks: Sequence[Task],
        function: Callable[[Task], Iterable[pa.Table]],
        schema: pa.Schema,
    ) -> Frame:
        """Return the rows that the function makes of each task. The tasks can be pickled."""

    def map_rows(self, frame: Frame, function: RowFunction, schema: pa.Schema) -> Frame:
        """Apply the function to the rows a chunk at a time, and return its results as a frame.

        Rows keep their order within a chunk.
        """

    def table(self, frame: Frame, schema: pa.Schema) -> pa.Table:
        """Run the query, and return the schema's columns as one Arrow table in memory."""

    def from_table(self, table: pa.Table) -> Frame:
        """Return an Arrow table in memory as a frame."""

    def scatter(self, frame: Frame, function: RowSender, channels: Sequence[Channel]) -> Shards:
        """Apply the function to each chunk of rows, and return the records it sends, by shard."""

    def scatter_values(
        self, frame: Frame, function: RowSender, channels: Sequence[Channel]
    ) -> tuple[Shards, Frame]:
        """Give each row a unique `id`, and `scatter` the columns `id` and `value`.

        Also returns the rows with their `id` in place of their `value`. They are scanned once.
        """

    def scatter_tasks(
        self, tasks: Sequence[Task], function: TaskSender[Task], channels: Sequence[Channel]
    ) -> Shards:
        """Run the function on each task, and return the records it sends. Tasks can be pickled."""

    def exchange(
        self, shards: Shards, count: int, function: ShardSender, channels: Sequence[Channel]
    ) -> Shards:
        """Apply the function to each shard, and return the records it sends, by their new shard."""

    def gather(self, shards: Shards, count: int, function: PerShard[Result]) -> Iterator[Result]:
        """Call the function on each of about `count` shards, and yield each result, in any order.

        Only a few results are held in memory at once.
        """

    def frame(
        self,
        shards: Shards,
        count: int,
        function: PerShard[pa.Table],
        schema: pa.Schema,
        divided: tuple[Channel, int],
    ) -> Frame:
        """Apply the function to each shard, and return the tables that it gives as one frame.

        `divided` is a channel that may be of any size, and a number of records. The function is
        called for each part of about that many, and reads the shard's other channels whole.
        """

    def store(self, shards: Shards, location: Location) -> None:
        """Write each channel, whose fields are numbers, as a directory of parquet of its name."""

    def load(self, location: Location, channels: Sequence[Channel]) -> Shards:
        """Return the records of these channels, by shard, from their directories of parquet."""


def by_shard(sent: Sent) -> Iterator[tuple[int, Records]]:
    """Split records by the shard they are sent to, and yield each shard's number and records."""
    _, records, shards = sent
    if isinstance(shards, int):
        if records.size:
            yield shards, records
        return
    sizes = np.bincount(shards)
    ordered, ends = records.take(stable_order(shards)), np.cumsum(sizes)
    for shard in np.flatnonzero(sizes).tolist():
        yield shard, ordered[ends[shard] - sizes[shard] : ends[shard]]


def chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Regroup Arrow batches into tables of about CHUNK_BYTES each, keeping the rows' order."""
    held: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        step = max(batch.num_rows * CHUNK_BYTES // (4 * batch.nbytes + 1), 1)
        for start in range(0, batch.num_rows, step):
            held.append(batch.slice(start, step))
            size += held[-1].nbytes
            if size >= CHUNK_BYTES:
                yield pa.Table.from_batches(held)
                held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)
