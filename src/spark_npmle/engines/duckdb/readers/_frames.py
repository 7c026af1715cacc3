"""An Arrow table in memory as rows with a `value` and a `weight`."""

import numpy as np
import pyarrow as pa

from spark_npmle.engines.duckdb._arrow_streams import relation_of
from spark_npmle.engines.duckdb._session import Connection, Relation
from spark_npmle.inputs.values import _arrow_types as types
from spark_npmle.inputs.values._arrow_values import Decoder, counted_columns, counted_schema
from spark_npmle.inputs.values._columns import choose
from spark_npmle.inputs.values._rows import Wanted

_OWNER = "The table"
_BATCH_ROWS = 1 << 16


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
