"""One type for the rows of files whose columns differ, which changes none of their values."""

from collections import defaultdict
from collections.abc import Sequence

import pyarrow as pa
from pyarrow import types

from spark_npmle.inputs.values._arrow_types import is_list
from spark_npmle.inputs.values._as_text import spelled

# DuckDB has no column without a name.
_UNNAMED = "_unnamed"


def key_of(name: str) -> str:
    """Return the key that matches a column across files: its name in lower case, or `_unnamed`."""
    return name.lower() or _UNNAMED


def common_row(rows: Sequence[pa.StructType]) -> pa.StructType:
    """Return one struct type with the columns of all these, matched without regard to case.

    One whose types conflict is a long if they are all integers, and else a string. Left to itself,
    a union would read the text `007` as the number 7, or fail.
    """
    merged = {name: _common_type(kinds) for name, kinds in _types_by_name(rows)}
    return pa.struct({name: pa.string() if kind is None else kind for name, kind in merged.items()})


def _types_by_name(structs: Sequence[pa.StructType]) -> list[tuple[str, list[pa.DataType]]]:
    """Return each field name in the structs, ignoring case, with all the types that it has."""
    alike = defaultdict(list)
    for struct in structs:
        for field in struct:
            alike[key_of(field.name)].append(field)
    return [(same[0].name or _UNNAMED, [field.type for field in same]) for same in alike.values()]


def _common_type(kinds: Sequence[pa.DataType]) -> pa.DataType | None:
    """Return the type that holds values of all these types, or None if they conflict."""
    kinds = [kind for kind in dict.fromkeys(kinds) if not types.is_null(kind)]
    if not kinds:
        return pa.int32()  # As parquet stores a column of no type.
    if all(map(is_list, kinds)):
        element = _common_type([kind.value_type for kind in kinds])
        return None if element is None else pa.list_(element)
    if all(map(types.is_struct, kinds)):
        fields = {name: _common_type(same) for name, same in _types_by_name(kinds)}
        return None if any(kind is None for kind in fields.values()) else pa.struct(fields)
    if len(kinds) == 1:
        return kinds[0]
    return pa.int64() if all(map(types.is_integer, kinds)) else None


def converted(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Convert an array to a wider type: fields are matched by name, and missing ones are null."""
    if array.type == kind:
        return array
    if types.is_null(array.type):
        return pa.nulls(len(array), kind)
    if types.is_struct(kind):
        own = dict(zip(map(key_of, array.type.names), array.flatten(), strict=True))
        fields = [converted(own.get(key_of(f.name), pa.nulls(len(array))), f.type) for f in kind]
        return pa.StructArray.from_arrays(fields, fields=list(kind), mask=array.is_null())
    if is_list(kind):
        whole = pa.concat_arrays([array])  # Arrow takes a mask only with offsets that are no slice.
        values = converted(whole.values, kind.value_type)
        return pa.ListArray.from_arrays(whole.offsets, values, mask=whole.is_null())
    return spelled(array) if types.is_string(kind) else array.cast(kind)
