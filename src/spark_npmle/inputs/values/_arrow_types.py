"""The Arrow types of a table's columns: their fields, and the types that both engines have."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import pyarrow as pa
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs.values._columns import Chosen, FieldPath

_MOST_DIGITS = 38

# Readers of parquet, and Arrow's own interface to an engine, give up not far below this depth.
DEEPEST = 50
TOO_DEEP_TO_CARRY = f"is nested over {DEEPEST} deep, too deep to carry. Flatten it."


_WIDER = {8: pa.int16(), 16: pa.int32(), 32: pa.int64(), 64: pa.decimal128(20, 0)}


def is_list(kind: pa.DataType) -> bool:
    """Return whether an Arrow type is any sort of list. A map is not one."""
    return hasattr(kind, "value_field") and not types.is_map(kind)


def retyped(kind: pa.DataType, leaf: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """Rebuild a nested type with `leaf` applied to each type in it that is not nested.

    Dictionaries and extensions are unwrapped, lists become ordinary ones, and fields nullable.
    """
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
    """Return the type with Arrow's variants (large, view, dictionary) as the ordinary types."""

    def leaf(kind: pa.DataType) -> pa.DataType:
        """Return the ordinary form of a string, binary, decimal or date type; others unchanged."""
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
        """Return the type that Spark can hold in place of one that is not nested."""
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
        kind = _element_type(field.type)
        if types.is_struct(kind):
            yield from field_paths(kind, (*above, field.name))
        else:
            yield (*above, field.name)


def _element_type(kind: pa.DataType) -> pa.DataType:
    """Return the type inside any depth of lists, or the type itself if it is no list."""
    return _element_type(kind.value_type) if is_list(kind) else kind


def type_at(kind: pa.DataType, path: FieldPath) -> pa.DataType:
    """Return the type of a struct's nested field: a flat list, if lists lie on the way."""
    if is_list(kind):
        return pa.list_(_element_type(type_at(kind.value_type, path)))
    return type_at(kind.field(path[0]).type, path[1:]) if path else kind


def pruned(kind: pa.StructType, paths: Sequence[FieldPath]) -> pa.StructType:
    """Return a struct type with only the fields on these paths.

    A list stays whole, since the lists of old parquet writers are recognised by their shape.
    """
    fields = []
    for field in kind:
        if inner := [path[1:] for path in paths if path[0] == field.name]:
            is_struct = types.is_struct(field.type)
            fields.append((field.name, pruned(field.type, inner) if is_struct else field.type))
    return pa.struct(fields)


def refuse_twin_names(kind: pa.DataType, paths: Iterable[FieldPath], owner: object) -> None:
    """Refuse a field on these paths if a sibling has the same name, ignoring case.

    `owner` is the file or table, for the message.
    """
    for path in paths:
        inner = kind
        for name in path:
            fields = _element_type(inner)
            if sum(each.name.lower() == name.lower() for each in fields) > 1:
                raise InputError(
                    f'{owner} has columns whose names differ only in case, or not at all: "{name}"'
                    ". Rename one."
                )
            inner = fields.field(name).type


def refuse_too_deep(kind: pa.DataType, owner: object) -> None:
    """Refuse a table whose columns are nested more deeply than `score` can copy."""
    level = [kind]
    for _ in range(DEEPEST + 1):
        level = [each.field(n).type for each in level for n in range(each.num_fields)]
    if level:
        raise InputError(f"{owner} {TOO_DEEP_TO_CARRY}")


def refuse_unusable(kind: pa.StructType, chosen: Chosen, owner: object) -> None:
    """Refuse a chosen column whose type cannot be read as symbols, or as counts.

    Columns that `kind` lacks are partition keys, and so text. `owner` is the file or table.
    """
    own = [path for path in chosen.paths if path[0] in kind.names]
    refuse_twin_names(kind, own, owner)
    for path in own:
        found = type_at(kind, path)
        if path == chosen.count and not _is_number_or_text(found):
            raise count_type_error(path, found, owner)
        leaf = found if path in chosen.role_paths else _element_type(found)
        if types.is_timestamp(leaf) and path in chosen.time_paths and path != chosen.symbol:
            continue
        if not (_is_number_or_text(leaf) or types.is_boolean(leaf) or types.is_date(leaf)):
            raise symbol_type_error(path, leaf, owner)


def _is_number_or_text(kind: pa.DataType) -> bool:
    """Return whether a type can hold counts: a number, a string, bytes or null."""
    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return is_number or kind in (pa.string(), pa.binary(), pa.null())


def symbol_type_error(path: FieldPath, kind: object, owner: object) -> InputError:
    """Return the error for a column of `owner` whose type cannot be read as symbols."""
    return InputError(
        f'In {owner}, the column "{".".join(path)}" is a {kind}, which has no one spelling as a '
        "symbol. Convert it to a string first."
    )


def count_type_error(path: FieldPath, kind: object, owner: object) -> InputError:
    """Return the error for a --count-column of `owner` whose type is not a number."""
    return InputError(f'In {owner}, --count-column "{".".join(path)}" is a {kind}, not a number.')
