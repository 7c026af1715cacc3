"""Reading input files, or an Arrow table in memory, as relations with a `value` and a `weight`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby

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
from spark_npmle.inputs.values._conversions import as_plain, common_row, converted
from spark_npmle.inputs.values._rows import Faults, Rows, Wanted

_OWNER = "The table"
_BATCH_ROWS = 1 << 16


@contextmanager
def read(connection: Connection, source: Input, wanted: Wanted) -> Iterator[Rows[Relation]]:
    """Yield the input's rows. Inside the block, a query that meets a bad row raises InputError."""
    native = scannable(connection, source, wanted)
    others = (each for each in source.sources if not any(each is ours for ours in native))
    readers = [Batches(each, wanted) for each in others]
    groups = defaultdict(list)
    for reader in readers:
        groups[pa.schema(field for field in reader.schema if field.name != "row")].append(reader)
    with name_bad_file(native), python_errors():
        frames = [scan_parquet(connection, each, wanted) for each in native]
        for schema, alike in groups.items():
            frames.append(relation_of(connection, schema, partial(_all_batches, alike, schema)))
        size = sum(file.size for file in source.files)
        rows = Rows(
            frames,
            lambda: sum((reader.faults for reader in readers), Faults()),
            lambda: sum(reader.bytes_read for reader in readers) / size,
        )
        if wanted.keep_rows:
            row = common_row([reader.schema.field("row").type for reader in readers])
            rows = replace(rows, columns=row.names, in_order=partial(_in_order, readers, row))
        yield rows


def _all_batches(readers: Sequence[Batches], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Yield the batches of each reader in turn, with just the schema's columns."""
    return (batch.select(schema.names) for reader in readers for batch in reader)


def _in_order(readers: Sequence[Batches], row: pa.StructType) -> Iterator[pa.RecordBatch]:
    """Yield the batches of all the files in the input's order, with each `row` as this type."""
    files = sorted(
        (number, place, file)
        for place, reader in enumerate(readers)
        for file, number in zip(reader.source.files, reader.source.numbers, strict=True)
    )
    for place, run in groupby(files, lambda each: each[1]):
        for batch in readers[place].of_files([(file, number) for number, _, file in run]):
            at = batch.schema.get_field_index("row")
            yield batch.set_column(at, "row", converted(batch["row"], row))


def rows_of(
    connection: Connection,
    data: pa.Table,
    column: str | None,
    count_column: str | None,
    wanted: Wanted,
) -> Relation:
    """Return an Arrow table as a relation with a `value`, a `weight` and what else is wanted.

    A bad value is refused here, before any query. The caller has the rows, so there is no `row`.
    """
    schema, batches = batches_of(data, column, count_column, wanted)
    return relation_of(connection, schema, lambda: iter(batches))


def batches_of(
    data: pa.Table, column: str | None, count_column: str | None, wanted: Wanted
) -> tuple[pa.Schema, list[pa.RecordBatch]]:
    """Return the schema and the rows of `rows_of` in Arrow, refusing any bad value."""
    kind = types.plain(pa.struct(data.schema))
    chosen = choose(list(types.field_paths(kind)), column, count_column, _OWNER, wanted.roles)
    types.refuse_unusable(kind, chosen, _OWNER)
    schema = counted_schema(kind, chosen)
    numbering = wanted.numbering("row")
    schema = pa.schema([*schema, *((role.name, pa.int64()) for role in numbering)])
    if wanted.keep_rows:
        schema = schema.append(pa.field("order", pa.int64()))
    names = {path[0] for path in chosen.paths}
    batches, start = [], 0
    for batch in data.select(sorted(names)).to_batches(_BATCH_ROWS):
        own = {name: as_plain(batch[name]) for name in names}
        columns = counted_columns(own, chosen, Decoder(_OWNER))
        places = pa.array(np.arange(start, start + len(batch)))
        start += len(batch)
        columns += [places for _ in numbering]
        columns += [places] if wanted.keep_rows else []
        batches.append(pa.record_batch(columns, schema=schema))
    return schema, batches
