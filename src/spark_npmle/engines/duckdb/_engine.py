"""The engine's protocol, on a DuckDB connection."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import narwhals as nw
import pyarrow as pa
from duckdb import (
    CaseExpression,
    ColumnExpression,
    DuckDBPyConnection,
    DuckDBPyRelation,
    SQLExpression,
)

from spark_npmle.engines._frames import Frame, wrapped
from spark_npmle.engines.duckdb import _symbols, _tables, _token_rows
from spark_npmle.engines.duckdb._hashes import hashes
from spark_npmle.engines.duckdb._mapper import LocalMapper
from spark_npmle.engines.duckdb._monitor import watched
from spark_npmle.engines.duckdb._refusals import excerpt, refusals, refuse
from spark_npmle.engines.duckdb._session import connected
from spark_npmle.engines.duckdb.readers._files import read
from spark_npmle.engines.duckdb.readers._frames import rows_of
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location
from spark_npmle.storage._scratch import scratch_directory
from spark_npmle.text._options import Tokenizing

_BATCH_ROWS = 1 << 16


@contextmanager
def duckdb_engine(memory: int | None = None) -> Iterator["DuckDBEngine"]:
    """Yield the engine for one job. Beyond this many bytes it spills to local scratch space."""
    with scratch_directory() as scratch, connected((scratch / "spill").path, memory) as connection:
        engine = DuckDBEngine(connection, scratch)
        with watched(engine.share_done, connection.interrupt), refusals():
            yield engine


class DuckDBEngine:
    """Runs the steps in this process. `Engine` says what each method does."""

    name = "duckdb"

    def __init__(self, connection: DuckDBPyConnection, scratch: Location) -> None:
        self.connection, self.scratch = connection, scratch
        self._rows = Rows[DuckDBPyRelation]([])

    def mapper(self, needed_by: str) -> LocalMapper:
        return LocalMapper(self.connection, self.scratch)

    def share_done(self) -> float | None:
        """Return how far the running query has got, if that is known."""
        shares = self._rows.share_read(), self.connection.query_progress() / 100
        return next((share for share in shares if share is not None and 0 < share < 1), None)

    @contextmanager
    def read(self, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
        with refusals(), read(self.connection, source, wanted) as rows:
            self._rows = rows
            yield Rows(list(map(wrapped, rows.frames)), rows.bad_characters)

    def rows_of(
        self, data: pa.Table, column: str | None, count_column: str | None, wanted: Wanted
    ) -> Frame:
        return wrapped(rows_of(self.connection, data, column, count_column, wanted))

    def read_table(self, location: Location, schema: pa.Schema) -> Frame:
        return wrapped(_tables.read_table(self.connection, location, schema))

    def write_table(self, frame: Frame, location: Location, rows: int | None = None) -> None:
        _tables.write_table(frame.to_native(), location)

    def from_arrow(self, table: pa.Table) -> Frame:
        return wrapped(self.connection.from_arrow(table))

    def broadcast(self, frame: Frame) -> Frame:
        return frame

    def collect(self, frame: Frame) -> list[dict[str, Any]]:
        return [dict(zip(frame.columns, row, strict=True)) for row in frame.to_native().fetchall()]

    def cached(self, frame: Frame, is_deep: bool = False) -> Frame:
        name = f"cached_{uuid.uuid4().hex}"
        frame.to_native().to_table(name)
        return wrapped(self.connection.table(name))

    def refusing(self, frame: Frame, column: str, wrong: nw.Expr, *message: str | nw.Expr) -> Frame:
        values = {f"part_{i}": part for i, part in enumerate(message) if not isinstance(part, str)}
        parts = (p if isinstance(p, str) else excerpt(f"part_{i}") for i, p in enumerate(message))
        checked = CaseExpression(ColumnExpression("wrong"), refuse(*parts))
        columns = {name: ColumnExpression(name) for name in frame.columns}
        columns[column] = checked.otherwise(columns[column]).alias(column)
        native = frame.with_columns(wrong=wrong, **values).to_native()
        return wrapped(native.select(*columns.values()))

    def pieces(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        return wrapped(_symbols.pieces(self.connection, rows.to_native(), tokenizing))

    def symbols(self, pieces: Frame, tokenizing: Tokenizing, by: Sequence[str] = ()) -> Frame:
        if by and not tokenizing.splits_rows and tokenizing.tokenizer != "none":
            return self._symbols_of_repeats(self.cached(pieces), tokenizing)
        return wrapped(_symbols.symbols(self.connection, pieces.to_native(), tokenizing))

    def _symbols_of_repeats(self, pieces: Frame, tokenizing: Tokenizing) -> Frame:
        """Give Python each distinct piece only once."""
        distinct = pieces.group_by("piece").agg(nw.len()).drop("len")
        spellings = self.cached(self.symbols(distinct, tokenizing))
        spelled = pieces.join(spellings, on="piece", how="left")
        # A piece such as "--" holds no symbol, but was no empty value.
        return spelled.filter(nw.col("piece").is_null() | ~nw.col("symbol").is_null())

    def tokenized(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        return wrapped(_symbols.tokenized(self.connection, rows.to_native(), tokenizing))

    def exploded(self, rows: Frame) -> Frame:
        return wrapped(_token_rows.exploded(rows.to_native()))

    def gathered(self, frame: Frame, sums: Sequence[str], lists: Sequence[str] = ()) -> Frame:
        return wrapped(_token_rows.gathered(frame.to_native(), sums, lists))

    def unpacked(self, frame: Frame, added: Mapping[str, str]) -> Frame:
        columns = (ColumnExpression(ours).alias(name) for name, ours in added.items())
        return wrapped(frame.to_native().select(SQLExpression('unnest("row")'), *columns))

    def fingerprint(self, frame: Frame) -> tuple[int, int]:
        rows = total = 0
        for batch in frame.to_native().to_arrow_reader(_BATCH_ROWS):
            rows, total = rows + batch.num_rows, total + sum(hashes(batch))
        return rows, total
