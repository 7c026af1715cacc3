"""What an engine supplies: scanning, tokenising, caching, writing, and what narwhals lacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import narwhals as nw
import pyarrow as pa

from spark_npmle._progress import Progress

if TYPE_CHECKING:
    from spark_npmle.engines._frames import Frame
    from spark_npmle.engines._mapper import Mapper
    from spark_npmle.inputs.discovery._input import Input
    from spark_npmle.inputs.values._rows import Rows, Wanted
    from spark_npmle.storage._location import Location
    from spark_npmle.text._options import Tokenizing


class Engine(Protocol):
    """Columns that a method does not name are carried along unchanged."""

    name: str

    def mapper(self, needed_by: str) -> Mapper:
        """Return what runs Python over rows and shards.

        On Spark the executors need this package, and a refusal names the flag `needed_by`.
        """

    def read(self, source: Input, wanted: Wanted) -> AbstractContextManager[Rows[Frame]]:
        """Open input files. Inside the block, a query that meets a bad row raises InputError."""

    def rows_of(
        self, data: Any, column: str | None, count_column: str | None, wanted: Wanted
    ) -> Frame:
        """Return the rows of a caller's own table: a DataFrame for Spark, or else Arrow's."""

    def read_table(self, location: Location, schema: pa.Schema) -> Frame:
        """Return these columns of a directory of parquet that we stored."""

    def write_table(self, frame: Frame, location: Location, rows: int | None = None) -> None:
        """Write a directory of parquet: in few files if `rows` is known, or else in order."""

    def from_arrow(self, table: pa.Table) -> Frame:
        """Return a small table of 64-bit numbers, without nulls, as a broadcast frame."""

    def broadcast(self, frame: Frame) -> Frame:
        """Mark a frame as small enough to be joined without a shuffle."""

    def collect(self, frame: Frame) -> list[dict[str, Any]]:
        """Run the query, and return its few rows. A sum may come as a Decimal."""

    def cached(self, frame: Frame, is_deep: bool = False) -> Frame:
        """Return the same rows, computed only once while the engine is open.

        `is_deep` says that the frame rests on several caches, which later plans should not repeat.
        """

    def refusing(self, frame: Frame, column: str, wrong: nw.Expr, *message: str | nw.Expr) -> Frame:
        """Make a query that uses the column raise InputError at a row that is `wrong`.

        Expressions in the message are quoted, and cut short.
        """

    def pieces(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Split `value` cheaply into one row a `piece`: text that holds only whole symbols.

        An empty value gives one null piece.
        """

    def symbols(self, pieces: Frame, tokenizing: Tokenizing, by: Sequence[str] = ()) -> Frame:
        """Add `symbol`, in one row for each that `piece` holds. An empty value's is null.

        `by` is a hint: a piece has a row for each value of these columns, and so will a symbol.
        """

    def tokenized(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Replace `value` by `symbols`, the list of its spelled tokens or n-grams, or null."""

    def exploded(self, rows: Frame) -> Frame:
        """Give each of `symbols` a row: its row's `id`, its place `at`, and the `symbol`.

        A row without any gives a null one. The other columns travel in one struct, `carried`.
        """

    def gathered(self, frame: Frame, sums: Sequence[str], lists: Sequence[str] = ()) -> Frame:
        """Undo `exploded`, summing some columns, and listing others where `count` is not null."""

    def unpacked(self, frame: Frame, added: Mapping[str, str]) -> Frame:
        """Return the fields of `row` as columns, and then the `added` ones under new names."""

    def fingerprint(self, frame: Frame) -> tuple[int, int]:
        """Return the number of rows of strings and 64-bit integers, and the sum of their hashes.

        The hash is Spark's `xxhash64` of all the columns.
        """


@dataclass(frozen=True)
class Work:
    """An open engine, and the log of its stages and their times."""

    engine: Engine
    progress: Progress = field(default_factory=Progress)
