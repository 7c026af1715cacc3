"""The Arrow types of a table's columns: their fields, and the types that both engines have."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import pyarrow as pa
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs.values._columns import Chosen, FieldPath

_MOST_DIGITS = 38

_WIDER = {8: pa.int16(), 16: pa.int32(), 32: pa.int64(), 64: pa.decimal128(20, 0)}


def is_list(kind: pa.DataType) -> bool:
    return hasattr(kind, "value_field") and not types.is_map(kind)


def retyped(kind: pa.DataType, leaf: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """Return the type in plain lists, maps and structs of nullable fields, with new leaves."""
    if isinstance(kind, pa.BaseExtensionType):
        return retyped(kind.storage_type, leaf)
    if types.is_dictionary(kind):
        return retyped(kind.value_type, leaf)
    if is_list(kind):
        return pa.list_(retyped(kind.value_type, leaf))
    if types.is_map(kind):
        return pa.map_(retyped(kind.key_type, leaf), retyped(kind.item_type, leaf))
    if types.is_struct(kind):
        return pa.struct([(each.name, retyped(each.type, leaf)) for each in kind])
    return leaf(kind)


@lru_cache
def plain(kind: pa.DataType) -> pa.DataType:
    """Return the type without the distinctions that only Arrow's memory makes."""

    def leaf(kind: pa.DataType) -> pa.DataType:
        name = str(kind).partition("<")[0]
        if "string" in name:
            return pa.string()
        if types.is_decimal(kind) and kind.precision <= _MOST_DIGITS:
            return pa.decimal128(kind.precision, kind.scale)
        if types.is_date(kind):
            return pa.date32()
        return pa.binary() if "binary" in name else kind

    return retyped(kind, leaf)


@lru_cache
def portable(kind: pa.DataType) -> pa.DataType:
    """Return the nearest type that Spark has, and that loses nothing."""

    def leaf(kind: pa.DataType) -> pa.DataType:
        if types.is_unsigned_integer(kind):
            return _WIDER[kind.bit_width]
        if types.is_duration(kind) or (types.is_timestamp(kind) and kind.unit == "ns"):
            return pa.int64()
        if types.is_timestamp(kind):
            return pa.timestamp("us", kind.tz and "UTC")
        if types.is_time(kind) or types.is_decimal256(kind):
            return pa.string()
        return pa.float32() if types.is_float16(kind) else kind

    return retyped(plain(kind), leaf)


def field_paths(fields: Iterable[pa.Field], above: FieldPath = ()) -> Iterator[FieldPath]:
    """Yield the path of each field that is no struct. Lists are passed through."""
    for field in fields:
        kind = _element(field.type)
        if types.is_struct(kind):
            yield from field_paths(kind, (*above, field.name))
        else:
            yield (*above, field.name)


def _element(kind: pa.DataType) -> pa.DataType:
    return _element(kind.value_type) if is_list(kind) else kind


def type_at(kind: pa.DataType, path: FieldPath) -> pa.DataType:
    """Return the type of a struct's nested field: a flat list, if lists lie on the way."""
    if is_list(kind):
        return pa.list_(_element(type_at(kind.value_type, path)))
    return type_at(kind.field(path[0]).type, path[1:]) if path else kind


def pruned(kind: pa.StructType, paths: Sequence[FieldPath]) -> pa.StructType:
    """Return the fields on these paths. A list stays whole: old writers' lists read by shape."""
    fields = []
    for field in kind:
        if inner := [path[1:] for path in paths if path[0] == field.name]:
            is_struct = types.is_struct(field.type)
            fields.append((field.name, pruned(field.type, inner) if is_struct else field.type))
    return pa.struct(fields)


def refuse_twin_names(kind: pa.DataType, paths: Iterable[FieldPath], owner: object) -> None:
    """Refuse a field on these paths whose name, case aside, another beside it has too."""
    for path in paths:
        inner = kind
        for name in path:
            fields = _element(inner)
            if sum(each.name.lower() == name.lower() for each in fields) > 1:
                raise InputError(
                    f'{owner} has columns whose names differ only in case, or not at all: "{name}"'
                    ". Rename one."
                )
            inner = fields.field(name).type


def refuse_unusable(kind: pa.StructType, chosen: Chosen, owner: object) -> None:
    """Refuse chosen columns that cannot hold what they should. Those that `kind` lacks are text."""
    own = [path for path in chosen.paths if path[0] in kind.names]
    refuse_twin_names(kind, own, owner)
    for path in own:
        found = type_at(kind, path)
        if path == chosen.count and not _can_count(found):
            raise no_number(path, found, owner)
        leaf = found if path in chosen.role_paths else _element(found)
        if not (_can_count(leaf) or types.is_boolean(leaf) or types.is_date(leaf)):
            raise no_spelling(path, leaf, owner)


def _can_count(kind: pa.DataType) -> bool:
    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return is_number or kind in (pa.string(), pa.binary(), pa.null())


def no_spelling(path: FieldPath, kind: object, owner: object) -> InputError:
    return InputError(
        f'In {owner}, the column "{".".join(path)}" is a {kind}, which has no one spelling as a '
        "symbol. Convert it to a string first."
    )


def no_number(path: FieldPath, kind: object, owner: object) -> InputError:
    return InputError(f'In {owner}, --count-column "{".".join(path)}" is a {kind}, not a number.')
