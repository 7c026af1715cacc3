"""From the rows that a data file stores to the table's: its columns, and no deleted row."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs.tables._deletes import is_among, unpacked_positions
from spark_npmle.inputs.tables._snapshot import TableColumn, TableFile
from spark_npmle.inputs.values._arrow_types import is_list, plain

Constants = Mapping[TableColumn, pa.Scalar]


def _field_id(field: pa.Field) -> int | None:
    """Return the id that a parquet file gives a field, if any."""
    found = (field.metadata or {}).get(b"PARQUET:field_id")
    return None if found is None else int(found)


def stored_field(
    column: TableColumn, fields: Iterable[pa.Field], constants: Constants
) -> pa.Field | None:
    """Return the field of a file that holds a column, or None if the file does not store it.

    An id decides if both have one, so a dropped column is never taken for a new one of its name.
    """
    by_name = []
    for field in fields:
        if column.id is None or _field_id(field) is None:
            by_name.append(field)
        elif _field_id(field) == column.id:
            return field
    if column in constants:
        return None
    folded = [name.lower() for name in column.stored_names]
    exact = [field for field in by_name if field.name in column.stored_names]
    return next(iter(exact or [field for field in by_name if field.name.lower() in folded]), None)


def altered_columns(file: TableFile, stored: pa.Schema, read_as: pa.StructType) -> frozenset[str]:
    """Return the names of the columns that a plain scan of the file would get wrong.

    `stored` is the file's schema with its ids, and `read_as` has the types that a scan would give.
    """
    columns = file.snapshot.columns
    if not any(column.stored_names for column in columns) and set(map(_field_id, stored)) == {None}:
        raise InputError(
            f"{file} has no field ids, by which its table finds columns. Read the table through "
            "Spark's catalog, with --table."
        )
    has_deletes = file.deleted_positions or file.deleted_keys
    return frozenset(
        column.name
        for column in columns
        if has_deletes
        or not _keeps_its_name(column, list(stored), file.constants)
        or read_as.field(column.name).type != column.type
    )


def _keeps_its_name(column: TableColumn, fields: list[pa.Field], constants: Constants) -> bool:
    """Return whether a column, and all that is nested in it, is stored under its present name."""
    field = stored_field(column, fields, constants)
    namesakes = sum(each.name.lower() == column.name.lower() for each in fields)
    if field is None or field.name != column.name or namesakes > 1:
        return False
    return _fields_keep_their_names(column, field.type)


def _fields_keep_their_names(column: TableColumn, kind: pa.DataType) -> bool:
    """Return whether each field nested in a column has its present name in the stored type."""
    if types.is_struct(kind):
        return all(_keeps_its_name(child, list(kind), {}) for child in column.children)
    inner = [kind.value_type] if is_list(kind) else []
    inner = [kind.key_type, kind.item_type] if types.is_map(kind) else inner
    return all(map(_fields_keep_their_names, column.children, inner))


def live_rows(
    file: TableFile,
    names: Collection[str],
    stored: pa.Schema,
    read: Callable[[list[str]], Iterable[pa.RecordBatch]],
    start: int,
) -> Iterator[pa.RecordBatch]:
    """Yield the file's rows that are not deleted, as the table's columns of these `names`.

    `stored` is the file's schema. `read` gives the stored columns that it is asked for, of a run
    of rows whose first is at position `start` in the file.
    """
    columns = [column for column in file.snapshot.columns if column.name in names]
    alike = defaultdict(list)
    for each in file.deleted_keys:
        alike[each.columns].append(each.keys)
    deleted_keys = {compared: pa.concat_tables(keys) for compared, keys in alike.items()}
    needed = [*columns, *(column for compared in deleted_keys for column in compared)]
    fields = (stored_field(column, stored, file.constants) for column in needed)
    positions = unpacked_positions(file.deleted_positions)
    for batch in read(list({field.name: None for field in fields if field is not None})):
        is_live = np.ones(batch.num_rows, bool)
        first, last = np.searchsorted(positions, [start, start + batch.num_rows])
        is_live[positions[first:last] - start] = False
        start += batch.num_rows
        for compared, keys in deleted_keys.items():
            is_live &= ~is_among(table_columns(compared, batch, file.constants), keys)
        arrays = table_columns(columns, batch, file.constants)
        rows = pa.record_batch(arrays, [column.name for column in columns])
        yield rows if is_live.all() else rows.filter(is_live)


def table_columns(
    columns: Sequence[TableColumn], rows: pa.RecordBatch | pa.StructArray, constants: Constants
) -> list[pa.Array]:
    """Return these columns of a file's rows. One that is not stored is a constant, or null."""
    is_batch = isinstance(rows, pa.RecordBatch)
    fields, arrays = (rows.schema, rows.columns) if is_batch else (rows.type, rows.flatten())
    found = []
    for column in columns:
        if (field := stored_field(column, fields, constants)) is not None:
            found.append(_as_column(column, arrays[fields.get_field_index(field.name)], constants))
        elif (value := constants.get(column, column.default)) is not None:
            found.append(pa.repeat(value, len(rows)))
        else:
            found.append(pa.nulls(len(rows), column.type))
    return found


def _as_column(column: TableColumn, array: pa.Array, constants: Constants) -> pa.Array:
    """Convert a stored array to a column's type, whose fields may since have been changed."""
    if not column.children:
        return array.cast(plain(array.type)).cast(column.type)
    if types.is_struct(column.type):
        fields = table_columns(column.children, array, constants)
        return pa.StructArray.from_arrays(fields, fields=list(column.type), mask=array.is_null())
    if types.is_fixed_size_list(array.type):
        array = array.cast(pa.list_(array.type.value_field))
    whole = pa.concat_arrays([array])  # Arrow takes a mask only with offsets that are no slice.
    is_map = types.is_map(column.type)
    parts = [whole.keys, whole.items] if is_map else [whole.values]
    inner = [_as_column(*each, {}) for each in zip(column.children, parts, strict=True)]
    build = pa.MapArray.from_arrays if is_map else pa.ListArray.from_arrays
    return build(whole.offsets.cast(pa.int32()), *inner, mask=whole.is_null())
