"""The engine's protocol, on a DuckDB connection."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import chain, islice
from typing import Any

import narwhals as nw
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from duckdb import CaseExpression, ColumnExpression
from xxhash import xxh64_intdigest

from spark_npmle.engines._frames import Frame, weight_by, wrapped
from spark_npmle.engines._scored_rows import paired, write_pairs
from spark_npmle.engines.duckdb import _symbols
from spark_npmle.engines.duckdb._arrow_streams import relation_of
from spark_npmle.engines.duckdb._mapper import LocalMapper
from spark_npmle.engines.duckdb._refusals import excerpt, refusals, refuse
from spark_npmle.engines.duckdb._session import Connection, Relation, connect, monitor
from spark_npmle.engines.duckdb.readers._files import read, rows_of
from spark_npmle.engines.duckdb.readers._parquet import duckdb_can_open
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location
from spark_npmle.storage._scratch import scratch_directory
from spark_npmle.store._tables import ROWS_A_GROUP, parts_of, write_parquet
from spark_npmle.text._options import Tokenizing

_BATCH_ROWS = 1 << 16

_SPARK_HASH_SEED = 42


@contextmanager
def duckdb_engine(
    memory: int | None = None, threads: int | None = None
) -> Iterator["DuckDBEngine"]:
    """Yield a DuckDB engine for one job. Beyond `memory` bytes it spills to local scratch space."""
    with (
        scratch_directory() as scratch,
        connect((scratch / "spill").path, memory, threads) as connection,
    ):
        engine = DuckDBEngine(connection, scratch)
        with monitor(engine.share_done, connection.interrupt), refusals():
            yield engine


class DuckDBEngine:
    """Runs the steps in this process. `Engine` says what each method does."""

    name = "duckdb"

    def __init__(self, connection: Connection, scratch: Location) -> None:
        """Use this connection, and keep temporary files in `scratch`."""
        self.connection, self.scratch = connection, scratch
        self._rows = Rows[Relation]([])

    def mapper(self, needed_by: str) -> LocalMapper:
        """Return the object that runs Python functions over rows and shards for this engine."""
        return LocalMapper(self.connection, self.scratch)

    def share_done(self) -> float | None:
        """Return the fraction of the running query that is done, or None if it is unknown."""
        shares = self._rows.share_read(), self.connection.query_progress() / 100
        return next((share for share in shares if share is not None and 0 < share < 1), None)

    @contextmanager
    def read(self, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
        """Yield the rows of the input. Inside the block, a bad row raises InputError."""
        with refusals(), read(self.connection, source, wanted) as rows:
            self._rows = rows
            yield Rows(
                list(map(wrapped, rows.frames)),
                rows.faults,
                columns=rows.columns,
                in_order=rows.in_order,
            )

    def confirm_files(self, source: Input) -> None:
        """Do nothing: this process listed the files, and reads them itself."""

    def input_errors(self) -> AbstractContextManager[None]:
        """Inside the block, raise our own exception for a query that fails, such as InputError."""
        return refusals()

    def rows_of(
        self, data: pa.Table, column: str | None, count_column: str | None, wanted: Wanted
    ) -> Frame:
        """Return a caller's own table as rows with a `value` and a `weight`."""
        return wrapped(rows_of(self.connection, data, column, count_column, wanted))

    def read_table(self, location: Location, schema: pa.Schema) -> Frame:
        """Return the schema's columns of a directory of parquet that we stored."""
        parts = parts_of(location)
        if all(map(duckdb_can_open, parts)):
            paths = [part.path for part in parts]
            rows = self.connection.read_parquet(paths, hive_partitioning=False)
            return wrapped(rows.select(*schema.names))

        def batches() -> Iterator[pa.RecordBatch]:
            """Yield the table's rows through Python, for files that DuckDB cannot open itself."""
            for part in parts:
                with part.open() as stream:
                    yield from pq.ParquetFile(stream).iter_batches(columns=schema.names)

        return wrapped(relation_of(self.connection, schema, batches))

    def write_table(self, frame: Frame, location: Location, rows: int | None = None) -> None:
        """Write the frame as one parquet file, whose row groups any engine can read in parallel.

        Arrow writes it, since DuckDB pads bit-packed runs in a way that Spark 3.5 refuses as
        corrupt.
        """
        reader = frame.to_native().to_arrow_reader(ROWS_A_GROUP)
        first = list(islice(reader, 1))
        repeating = _columns_that_repeat(first[0]) if first else True
        file = location / "part-00000.parquet"
        write_parquet(file, reader.schema, chain(first, reader), use_dictionary=repeating)

    def from_arrow(self, table: pa.Table) -> Frame:
        """Return an Arrow table in memory as a frame."""
        return wrapped(self.connection.from_arrow(table))

    def broadcast(self, frame: Frame) -> Frame:
        """Return the frame unchanged: on one machine a join needs no broadcast."""
        return frame

    def collect(self, frame: Frame) -> list[dict[str, Any]]:
        """Run the query, and return its rows as dictionaries."""
        return [dict(zip(frame.columns, row, strict=True)) for row in frame.to_native().fetchall()]

    def cached(self, frame: Frame, is_deep: bool = False) -> Frame:
        """Compute the frame into a table of the database, and return a frame that reads it."""
        name = f"cached_{uuid.uuid4().hex}"
        frame.to_native().to_table(name)
        return wrapped(self.connection.table(name))

    def refusing(self, frame: Frame, column: str, wrong: nw.Expr, *message: str | nw.Expr) -> Frame:
        """Return the frame with a check: using `column` raises InputError at a `wrong` row."""
        values = {f"part_{i}": part for i, part in enumerate(message) if not isinstance(part, str)}
        parts = (p if isinstance(p, str) else excerpt(f"part_{i}") for i, p in enumerate(message))
        checked = CaseExpression(ColumnExpression("wrong"), refuse(*parts))
        columns = {name: ColumnExpression(name) for name in frame.columns}
        columns[column] = checked.otherwise(columns[column]).alias(column)
        native = frame.with_columns(wrong=wrong, **values).to_native()
        return wrapped(native.select(*columns.values()))

    def pieces(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Split each row's `value` cheaply, usually at spaces, into one row for each `piece`."""
        return wrapped(_symbols.pieces(self.connection, rows.to_native(), tokenizing))

    def piece_counts(self, pieces: Frame, by: Sequence[str]) -> Frame:
        """Sum the `weight` of rows from `pieces` as `count`, for each `piece` and value of `by`."""
        return wrapped(_symbols.empty_as_null(weight_by(pieces, [*by, "piece"]).to_native()))

    def symbols(self, pieces: Frame, tokenizing: Tokenizing, by: Sequence[str] = ()) -> Frame:
        """Tokenise each `piece`, and return one row for each `symbol` found in it."""
        if by and not tokenizing.splits_rows and not tokenizing.is_whole:
            return self._symbols_by_distinct_piece(self.cached(pieces), tokenizing)
        return wrapped(_symbols.symbols(self.connection, pieces.to_native(), tokenizing))

    def _symbols_by_distinct_piece(self, pieces: Frame, tokenizing: Tokenizing) -> Frame:
        """Add each piece's symbols by tokenising the distinct pieces once and joining them back."""
        distinct = pieces.group_by("piece").agg(nw.len()).drop("len")
        spellings = self.cached(self.symbols(distinct, tokenizing))
        spelled = pieces.join(spellings, on="piece", how="left")
        # A piece such as "--" holds no symbol, but was no empty value.
        return spelled.filter(nw.col("piece").is_null() | ~nw.col("symbol").is_null())

    def tokenized(self, rows: Frame, tokenizing: Tokenizing) -> Frame:
        """Replace each row's `value` by `symbols`, the list of its tokens or n-grams."""
        return wrapped(_symbols.tokenized(self.connection, rows.to_native(), tokenizing))

    def exploded(self, rows: Frame) -> Frame:
        """Return a row for each of a row's `symbols`, with the row's `id` and the place `at`."""
        carried = ", ".join(f'"{name}"' for name in rows.columns if name != "symbols")
        numbered = rows.to_native().select(
            f"row_number() over () as id, struct_pack({carried}) as carried, "
            "if(len(symbols) > 0, symbols, [null::varchar]) as symbols"
        )
        parts = numbered.select(
            f"id, carried, unnest(range(0, len(symbols), {_symbols.LONG_LIST})) as start, "
            f"unnest({_symbols.in_parts(self.connection, 'symbols')}) as symbols"
        )
        each = parts.select(
            'id, carried, start + unnest(range(len(symbols))) as "at", unnest(symbols) as symbol'
        )
        # Only a row's first symbol carries the rest of the row through the joins.
        return wrapped(each.select('* replace (if("at" = 0, carried, null) as carried)'))

    def gathered(self, frame: Frame, sums: Sequence[str], lists: Sequence[str] = ()) -> Frame:
        """Group rows of symbols back into their original rows, summing or listing columns."""
        aggregates = ["any_value(carried) as carried"]
        aggregates += [f"sum({name})::bigint as {name}" for name in sums]
        aggregates += [
            f'coalesce(list({name} order by "at") filter (count is not null), []) as {name}'
            for name in lists
        ]
        rows = frame.to_native().aggregate(", ".join(aggregates), "id")
        return wrapped(rows.select("carried.*, * exclude (carried)"))

    def write_rows(
        self, rows: Rows[Frame], scores: Frame, added: Mapping[str, str], location: Location
    ) -> None:
        """Write the rows that have scores, with those. The input is read again for its columns."""
        assert rows.in_order is not None
        ordered = scores.select("order", *added.values()).sort("order")
        reader = ordered.to_native().to_arrow_reader(_BATCH_ROWS)
        write_pairs(paired(rows.in_order(), reader), added, location)

    def fingerprint(self, frame: Frame) -> tuple[int, int]:
        """Return the number of rows, and the sum of their `xxhash64` hashes."""
        rows = total = 0
        for batch in frame.to_native().to_arrow_reader(_BATCH_ROWS):
            rows, total = rows + batch.num_rows, total + sum(row_hashes(batch))
        return rows, total


def _columns_that_repeat(batch: pa.RecordBatch) -> list[str] | bool:
    """Return the columns that are worth a dictionary in parquet, or True for all of them.

    Left out are those of strings that are all distinct in this batch, as symbols are. Arrow names a
    nested column by its leaves, so nothing is left out of a batch that has one.
    """
    if any(pa.types.is_nested(kind) for kind in batch.schema.types):
        return True
    return [
        name
        for name, column in zip(batch.column_names, batch.columns, strict=True)
        if column.type != pa.string() or pc.count_distinct(column).as_py() < len(column)
    ]


def row_hashes(batch: pa.RecordBatch) -> Iterable[int]:
    """Return each row's hash as Spark's `xxhash64` gives it, but unsigned.

    So either engine knows a batch that the other has stored. Each column's hash is the seed of the
    next, and a null passes the seed on.
    """
    seeds = [_SPARK_HASH_SEED] * batch.num_rows
    for column in batch.columns:
        if pa.types.is_int64(column.type):  # Its eight bytes, lowest first.
            column = column.view(pa.binary(8))  # noqa: PLW2901
        else:
            column = column.cast(pa.large_binary())  # noqa: PLW2901
        pairs = zip(column.to_pylist(), seeds, strict=True)
        seeds = [seed if value is None else xxh64_intdigest(value, seed) for value, seed in pairs]
    return seeds
