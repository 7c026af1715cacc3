"""Reading input files, or an Arrow table in memory, as relations with a `value` and a `weight`."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa

from spark_npmle._errors import InputError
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
        frames = [scan_parquet(connection, each, wanted) for each in native]
        groups = _by_schema(readers, wanted).items()
        streams = [(schema, partial(_all_batches, alike, schema)) for schema, alike in groups]
        frames += [relation_of(connection, *stream) for stream in streams]
        size = sum(file.size for file in source.files)
        # The files of one source are read in turn. Those of several may alternate.
        is_in_order = wanted.keep_rows and len(readers) == 1
        yield Rows(
            frames,
            lambda: sum(reader.bad_characters for reader in readers),
            lambda: sum(reader.bytes_read for reader in readers) / size,
            streams[0][1] if is_in_order else None,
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
            if "row" in schema.names:
                _check_strings(batch, reader)
            columns = [converted(batch[field.name], field.type) for field in schema]
            yield pa.record_batch(columns, schema=schema)


def _check_strings(batch: pa.RecordBatch, reader: Batches) -> None:
    """Refuse whole rows that hold a string which is not UTF-8, as parquet's and ORC's can."""

    def is_bad_within(size: int) -> bool:
        """Return whether any of this many first rows has such a string."""
        try:
            pa.concat_arrays([rows[:size]]).validate(full=True)
        except pa.ArrowInvalid as error:
            return "UTF8" in str(error)
        return False

    rows = batch["row"]
    if is_bad_within(len(rows)):  # A batch may hold several small files.
        first = bisect_left(range(1, len(rows) + 1), True, key=is_bad_within)
        raise InputError(
            f"{reader.file_of(batch['order'][first].as_py())} has a string that is not valid "
            "UTF-8, and score copies every column. Drop that column, or store it as binary."
        )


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
        if "" in data.column_names:
            raise InputError(f"{_OWNER} has a column with no name. Name it, or drop it.")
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
    return schema, batches
