"""A stored table: a directory of parquet files."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle._errors import InputError, raise_unless_files_fault
from spark_npmle.storage._location import Location

# The size of the row groups that we write, so that any engine can read a file in parallel.
ROWS_A_GROUP = 1 << 17


def parts_of(table: Location) -> dict[Location, int]:
    """Return a table's parquet files with their sizes, refusing a table that has none."""
    visible = (child for child in table.children() if not child.name.startswith(("_", ".")))
    parts = {table / each.name: each.size for each in visible if each.name.endswith(".parquet")}
    if parts:
        return parts
    raise InputError(f"{table} is damaged: it is missing, or has no parquet files.")


def check_rows(table: Location, expected: int) -> None:
    """Refuse a table without the expected number of rows, as after a copy that stopped halfway."""
    rows = 0
    for part in parts_of(table):
        try:
            with part.open() as stream:
                rows += pq.read_metadata(stream).num_rows
        except (OSError, pa.ArrowException) as error:
            raise_unless_files_fault(error)
            raise InputError(f"{part} is damaged or half-written: {error}") from error
    if rows != expected:
        raise InputError(
            f"{table} is damaged: it has {rows:,} rows, but its model.json says {expected:,}. "
            "Restore the files that are missing or were changed."
        )


def write_parquet(
    file: Location, schema: pa.Schema, tables: Iterable[pa.Table | pa.RecordBatch], **options: Any
) -> None:
    """Stream some tables into one parquet file. The options are those of Arrow's writer."""
    file.write(parquet_chunks(schema, tables, **options))


def parquet_chunks(
    schema: pa.Schema, tables: Iterable[pa.Table | pa.RecordBatch], **options: Any
) -> Iterator[bytes]:
    """Yield the bytes of a parquet file of some tables, a table at a time."""
    buffer = io.BytesIO()
    with pq.ParquetWriter(buffer, schema, **options) as writer:
        for table in filter(len, tables):
            writer.write(table)
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def copy_table(table: Location, target: Location) -> Location:
    """Copy a table's files into another directory, and return that."""
    for part in parts_of(table):
        part.copy(target / part.name)
    return target
