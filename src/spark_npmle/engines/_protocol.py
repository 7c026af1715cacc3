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
    """What Spark and DuckDB each implement. Columns that a method does not name pass unchanged."""

    name: str

    def mapper(self, needed_by: str) -> Mapper:
        """Return the object that runs Python functions over rows and shards for this engine.

        On Spark the executors need this package, and a refusal names the flag `needed_by`.
        """

    def read(self, source: Input, wanted: Wanted) -> AbstractContextManager[Rows[Frame]]:
        """Yield the rows of the input. Inside the block, a bad row raises InputError."""

    def confirm_files(self, source: Input) -> None:
        """Refuse input files that a Spark Connect server does not see as they were listed."""

    def input_errors(self) -> AbstractContextManager[None]:
        """Inside the block, raise our own exception for a query that fails, such as InputError."""

    def rows_of(
        self, data: Any, column: str | None, count_column: str | None, wanted: Wanted
    ) -> Frame:
        """Return a caller's own table as rows with a `value` and a `weight`.

        `data` is a DataFrame for Spark, and otherwise an Arrow table.
        """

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
        """Return the frame with a check: using `column` raises InputError at a `wrong` row.

        Expressions in the message are quoted, and cut short.
        """

    def pieces(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Split `value` cheaply into one row for each `piece`: text that holds only whole symbols.

        An empty value gives one piece, which may be a marker until `piece_counts` makes it null.
        """

    def piece_counts(self, pieces: Frame, by: Sequence[str]) -> Frame:
        """Sum the `weight` of rows from `pieces` as `count`, for each `piece` and value of `by`."""

    def symbols(self, pieces: Frame, tokenizing: Tokenizing, by: Sequence[str] = ()) -> Frame:
        """Tokenise each `piece`, and return one row for each `symbol`; null for an empty value.

        `by` is a hint: a piece has a row for each value of these columns, and so will a symbol.
        """

    def tokenized(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Replace `value` by `symbols`, the list of its spelled tokens or n-grams, or null."""

    def exploded(self, rows: Frame) -> Frame:
        """Return a row for each `symbol` of `symbols`, with its row's `id` and its place `at`.

        A row without any gives a null one. The other columns travel in one struct, `carried`.
        """

    def gathered(self, frame: Frame, sums: Sequence[str], lists: Sequence[str] = ()) -> Frame:
        """Group rows of symbols back into their original rows, by `id`.

        The columns `sums` are summed. The columns `lists` are listed in order, for the symbols
        whose `count` is not null.
        """

    def write_rows(
        self, rows: Rows[Frame], scores: Frame, added: Mapping[str, str], location: Location
    ) -> None:
        """Write a directory of parquet with the input's own columns, in the input's order.

        `scores` comes from the frames of `rows`, and may lack some rows. `added` maps the name of
        each further column to the column of `scores` that fills it.
        """

    def fingerprint(self, frame: Frame) -> tuple[int, int]:
        """Return the number of rows of strings and 64-bit integers, and the sum of their hashes.

        The hash is Spark's `xxhash64` of all the columns.
        """


@dataclass(frozen=True)
class Work:
    """An open engine, and the log of its stages and their times."""

    engine: Engine
    progress: Progress = field(default_factory=Progress)
    # What --scan asks for.
    scan: str = "auto"
