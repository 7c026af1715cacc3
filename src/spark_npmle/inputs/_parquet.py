"""The layout of a parquet file, from its footer."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs._columns import FieldPath, choose
from spark_npmle.inputs._layouts import ParquetLayout
from spark_npmle.inputs._listing import InputFile
from spark_npmle.inputs._reading import Reading


def probe_parquet(file: InputFile, reading: Reading) -> ParquetLayout:
    fields = tuple((each.name, _as_stored(each.type)) for each in read_schema(file))
    paths = list(_leaves(fields, ()))
    chosen = choose(paths, reading.column, reading.count_column, file, file.partitions)
    wanted = [path for path in chosen[:2] if path]
    names = [name.lower() for name, _ in fields]
    if any(names.count(path[0].lower()) > 1 for path in wanted):
        raise InputError(
            f"{file} has columns whose names differ only in case, which Spark cannot tell apart. "
            "Rename one."
        )
    return ParquetLayout(*chosen, tuple(_pruned(fields, wanted)))


def read_schema(file: InputFile) -> pa.Schema:
    try:
        with file.location.open() as stream:
            return pq.ParquetFile(stream).schema_arrow
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {file} as parquet: it may be corrupt or half-written. {error}"
        ) from error


def _pruned(
    fields: Iterable[tuple[str, pa.DataType]], paths: list[FieldPath]
) -> Iterator[tuple[str, pa.DataType]]:
    """The fields on these paths. A list stays whole, since old writers' lists read by shape."""
    for name, kind in fields:
        inner = [path[1:] for path in paths if path[0] == name]
        if inner and types.is_struct(kind):
            yield name, pa.struct(_pruned(((each.name, each.type) for each in kind), inner))
        elif inner:
            yield name, kind


def _is_list(kind: pa.DataType) -> bool:
    return hasattr(kind, "value_field") and not types.is_map(kind)


def _as_stored(kind: pa.DataType) -> pa.DataType:
    """The type without the distinctions that only Arrow makes, and that Spark does not know."""
    if isinstance(kind, pa.BaseExtensionType):
        return _as_stored(kind.storage_type)
    if types.is_dictionary(kind):
        return _as_stored(kind.value_type)
    if _is_list(kind):
        return pa.list_(_as_stored(kind.value_type))
    if types.is_struct(kind):
        return pa.struct([(each.name, _as_stored(each.type)) for each in kind])
    if types.is_unsigned_integer(kind):
        wider = {8: pa.int16(), 16: pa.int32(), 32: pa.int64(), 64: pa.decimal128(20, 0)}
        return wider[kind.bit_width]
    if "string" in str(kind).partition("<")[0]:
        return pa.string()
    if "binary" in str(kind).partition("<")[0]:
        return pa.binary()
    return pa.int32() if types.is_null(kind) else kind


def _leaves(fields: Iterable[tuple[str, pa.DataType]], above: FieldPath) -> Iterator[FieldPath]:
    for name, kind in fields:
        inner = kind
        while _is_list(inner):
            inner = inner.value_type
        if types.is_struct(inner):
            yield from _leaves(((each.name, each.type) for each in inner), (*above, name))
        else:
            yield (*above, name)
