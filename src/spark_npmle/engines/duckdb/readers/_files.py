"""Reading an input of any format as a few relations with a `value` and a `weight`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import pyarrow as pa
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from spark_npmle.engines.duckdb._arrow_streams import python_errors, relation_of
from spark_npmle.engines.duckdb.readers._parquet import blaming, scan_parquet, scannable
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.values._conversions import common_row, converted
from spark_npmle.inputs.values._rows import Rows, Wanted


@contextmanager
def read(
    connection: DuckDBPyConnection, source: Input, wanted: Wanted
) -> Iterator[Rows[DuckDBPyRelation]]:
    """Yield the input's rows. Inside the block, a query that meets a bad row raises InputError."""
    native = scannable(source, wanted)
    others = (each for each in source.sources if not any(each is ours for ours in native))
    readers = [Batches(each, wanted) for each in others]
    with blaming(native), python_errors():
        frames = [scan_parquet(connection, each) for each in native]
        for schema, alike in _by_schema(readers, wanted).items():
            frames.append(relation_of(connection, schema, partial(_chained, alike, schema)))
        size = sum(file.size for file in source.files)
        yield Rows(
            frames,
            lambda: sum(reader.bad_characters for reader in readers),
            lambda: sum(reader.bytes_read for reader in readers) / size,
        )


def _by_schema(readers: Sequence[Batches], wanted: Wanted) -> dict[pa.Schema, list[Batches]]:
    """Group the readers by the schema that they have once their rows have one type."""
    schemas = [reader.schema for reader in readers]
    if wanted.keep_rows:
        row = pa.field("row", common_row([schema.field("row").type for schema in schemas]))
        schemas = [schema.set(schema.get_field_index("row"), row) for schema in schemas]
    groups = defaultdict(list)
    for schema, reader in zip(schemas, readers, strict=True):
        groups[schema].append(reader)
    return groups


def _chained(readers: Sequence[Batches], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    for reader in readers:
        for batch in reader:
            columns = [converted(batch[field.name], field.type) for field in schema]
            yield pa.record_batch(columns, schema=schema)
