"""Running Python over rows and over shards of fixed-width records, which an engine moves.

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

Result = TypeVar("Result")
Records: TypeAlias = NDArray[np.void]

# A function gets its rows in tables of about this size.
CHUNK_BYTES = 4 << 20

SHARD = "shard"


@dataclass(frozen=True)
class Channel:
    """A name for records of one type."""

    name: str
    dtype: np.dtype[np.void]

    def records(self, **fields: Any) -> Records:
        """Return records with these fields, of which the first says how many there are."""
        result = np.zeros(len(next(iter(fields.values()))), self.dtype)
        for name, values in fields.items():
            result[name] = values
        return result

    @property
    def schema(self) -> pa.Schema:
        """The stored columns of records whose fields are single numbers: those, and SHARD."""
        fields = {name: pa.from_numpy_dtype(self.dtype[name]) for name in self.dtype.names or ()}
        return pa.schema(
            pa.field(*field, False) for field in (fields | {SHARD: pa.int32()}).items()
        )

    def records_of(self, table: pa.Table) -> Records:
        return self.records(**{name: table[name].to_numpy() for name in self.schema.names[:-1]})

    def table_of(self, records: Records, shard: int) -> pa.Table:
        columns = [np.ascontiguousarray(records[name]) for name in self.schema.names[:-1]]
        return pa.table([*columns, np.full(records.size, shard, np.int32)], schema=self.schema)


@dataclass(frozen=True)
class Shard:
    """`read` returns the records that were sent to this shard on any channel, in any order."""

    number: int
    read: Callable[[Channel], Records]


# Records on a channel, and the shard that each goes to, or that all do.
Sent: TypeAlias = tuple[Channel, Records, NDArray[np.integer[Any]] | int]

# Records by channel and shard. Only the engine that made them knows what they are.
Shards: TypeAlias = Mapping[Channel, Any]


class Mapper(Protocol):
    """A function of shards is called once for each that has records. There are about `count`."""

    def numbered(self, frame: Frame) -> Frame:
        """Add an `id` that differs between rows, and keeps its `value` whenever it is scanned."""

    def map_rows(
        self, frame: Frame, function: Callable[[pa.Table], pa.Table], schema: pa.Schema
    ) -> Frame:
        """Return what the function makes of each chunk of rows, which keep their order in it."""

    def table(self, frame: Frame, schema: pa.Schema) -> pa.Table:
        """Return all the rows, of these columns."""

    def from_table(self, table: pa.Table) -> Frame:
        """Return the driver's table as a frame."""

    def scatter(
        self,
        frame: Frame,
        function: Callable[[pa.Table], Iterable[Sent]],
        channels: Sequence[Channel],
    ) -> Shards:
        """Return what the function sends for each chunk of rows."""

    def exchange(
        self,
        shards: Shards,
        count: int,
        function: Callable[[Shard], Iterable[Sent]],
        channels: Sequence[Channel],
    ) -> Shards:
        """Return what the function sends for each shard."""

    def gather(
        self, shards: Shards, count: int, function: Callable[[Shard], Result]
    ) -> Iterator[Result]:
        """Yield the function's result for each shard, a few at a time and in any order."""

    def frame(
        self, shards: Shards, count: int, function: Callable[[Shard], pa.Table], schema: pa.Schema
    ) -> Frame:
        """Return the rows that the function makes of each shard."""

    def store(self, shards: Shards, location: Location) -> None:
        """Write each channel, whose fields are numbers, as a directory of parquet of its name."""

    def load(self, location: Location, channels: Sequence[Channel]) -> Shards:
        """Return channels that were stored."""


def by_shard(sent: Sent) -> Iterator[tuple[int, Records]]:
    """Yield each shard that gets some of the records, with those."""
    _, records, shards = sent
    if isinstance(shards, int):
        yield from [(shards, records)] if records.size else []
        return
    sizes = np.bincount(shards)
    ordered, ends = records.take(stable_order(shards)), np.cumsum(sizes)
    for shard in np.flatnonzero(sizes).tolist():
        yield shard, ordered[ends[shard] - sizes[shard] : ends[shard]]


def chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Yield the same rows in tables of about CHUNK_BYTES."""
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
