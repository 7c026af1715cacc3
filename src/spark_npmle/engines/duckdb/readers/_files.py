"""Reading input files, or an Arrow table in memory, as relations with a `value` and a `weight`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa

from spark_npmle.engines.duckdb._arrow_streams import python_errors, relation_of
from spark_npmle.engines.duckdb._session import Connection, Relation
from spark_npmle.engines.duckdb.readers._parquet import name_bad_file, scan_parquet, scannable
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.values import _arrow_types as types
from spark_npmle.inputs.values._arrow_values import Decoder, counted_columns, counted_schema
from spark_npmle.inputs.values._columns import choose
from spark_npmle.inputs.values._conversions import common_row, converted
from spark_npmle.inputs.values._rows import Rows, Wanted

_OWNER = "The table"
_BATCH_ROWS = 1 << 16


@contextmanager
def read(connection: Connection, source: Input, wanted: Wanted) -> Iterator[Rows[Relation]]:
    """Yield the input's rows. Inside the block, a query that meets a bad row raises InputError."""
    native = scannable(connection, source, wanted)
    others = (each for each in source.sources if not any(each is ours for ours in native))
    readers = [Batches(each, wanted) for each in others]
    with name_bad_file(native), python_errors():
        frames = [scan_parquet(connection, each) for each in native]
        for schema, alike in _by_schema(readers, wanted).items():
            frames.append(relation_of(connection, schema, partial(_all_batches, alike, schema)))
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


def _all_batches(readers: Sequence[Batches], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Yield the batches of each reader in turn, with their columns converted to the schema."""
    for reader in readers:
        for batch in reader:
            columns = [converted(batch[field.name], field.type) for field in schema]
            yield pa.record_batch(columns, schema=schema)


def rows_of(
    connection: Connection,
    data: pa.Table,
    column: str | None,
    count_column: str | None,
    wanted: Wanted,
) -> Relation:
    """Return an Arrow table as a relation with a `value`, a `weight` and what else is wanted.

    A bad value is refused here, before any query.
    """
    kind = types.plain(pa.struct(data.schema))
    chosen = choose(list(types.field_paths(kind)), column, count_column, _OWNER, wanted.roles)
    types.refuse_unusable(kind, chosen, _OWNER)
    schema = counted_schema(kind, chosen)
    numbering = wanted.numbering("row")
    schema = pa.schema([*schema, *((role.name, pa.int64()) for role in numbering)])
    if wanted.keep_rows:
        types.refuse_twin_names(kind, types.field_paths(kind), _OWNER)
        schema = pa.schema([*schema, ("row", pa.struct(data.schema)), ("order", pa.int64())])
    names = {path[0] for path in chosen.paths}
    batches, start = [], 0
    for batch in data.to_batches(_BATCH_ROWS):
        own = {name: batch[name].cast(kind.field(name).type) for name in names}
        columns = counted_columns(own, chosen, Decoder(_OWNER))
        places = pa.array(np.arange(start, start + len(batch)))
        start += len(batch)
        columns += [places for _ in numbering]
        columns += [batch.to_struct_array(), places] if wanted.keep_rows else []
        batches.append(pa.record_batch(columns, schema=schema))
    return relation_of(connection, schema, lambda: iter(batches))
