"""The parquet tables that we store, as relations."""

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from spark_npmle.engines.duckdb._arrow_streams import relation_of
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import parts_of, write_parquet

# DuckDB takes the first for a glob's wildcards and separator, and cannot take the bytes at all.
_AWKWARD = re.compile(r"[*?\[\\\udc80-\udcff]")

_ROWS_A_GROUP = 1 << 17


def can_spell(location: Location) -> bool:
    """Return whether DuckDB can open a file by itself: it is local, and has a plain path."""
    return location.is_local and not _AWKWARD.search(location.path)


def read_table(
    connection: DuckDBPyConnection, location: Location, schema: pa.Schema
) -> DuckDBPyRelation:
    parts = parts_of(location)
    if all(map(can_spell, parts)):
        paths = [part.path for part in parts]
        return connection.read_parquet(paths, hive_partitioning=False).select(*schema.names)

    def batches() -> Iterator[pa.RecordBatch]:
        for part in parts:
            with part.open() as stream:
                yield from pq.ParquetFile(stream).iter_batches(columns=schema.names)

    return relation_of(connection, schema, batches)


def write_table(frame: DuckDBPyRelation, location: Location) -> None:
    """Write one file, whose row groups let any engine read it in parallel.

    Arrow writes it, since DuckDB pads bit-packed runs in a way that Spark 3.5 refuses as corrupt.
    """
    reader = frame.to_arrow_reader(_ROWS_A_GROUP)
    write_parquet(location / "part-00000.parquet", reader.schema, reader)
