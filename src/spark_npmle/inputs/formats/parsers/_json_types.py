"""The types of JSON's fields as Spark infers them, but as strings where a double would round."""

import json
from collections import defaultdict
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats.parsers._json_objects import Number
from spark_npmle.inputs.values._arrow_types import DEEPEST, TOO_DEEP_TO_CARRY

# A field's path, with None for an array's elements.
_Path = tuple[str | None, ...]

# Paths, each with a kind of value that was seen there. The kind of an integer is its digits: 15 if
# a double holds it, 16 if a long does, or else as many as it has.
Shape = set[tuple[_Path, str | int]]

TWIN_KEYS = "has keys that differ only in case, which the output cannot tell apart. Rename one."

_EXACT_DIGITS, _LONG_DIGITS, _DECIMAL_DIGITS = 15, 16, 38

# Each row has room for every key that any row has, so keys that never repeat cost their square.
_MOST_FIELDS = 5000

_KINDS = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): "null"}


def add_types(value: Any, seen: Shape, path: _Path = ()) -> None:
    """Add to `seen` the path and type of a parsed JSON value, and of everything inside it."""
    if isinstance(value, Number):
        digits = value.lstrip("-")
        if not digits.isdigit():
            seen.add((path, "double"))
        elif len(digits) <= _EXACT_DIGITS:
            seen.add((path, _EXACT_DIGITS))
        else:
            is_long = len(digits) < 20 and -(2**63) <= int(value) < 2**63
            seen.add((path, _LONG_DIGITS if is_long else len(digits)))
        return
    seen.add((path, _KINDS[type(value)]))
    if isinstance(value, dict):
        for key, each in value.items():
            add_types(each, seen, (*path, key))
    elif isinstance(value, list):
        for each in value:
            add_types(each, seen, (*path, None))


def add_arrow_types(array: pa.Array, seen: Shape, path: _Path = ()) -> bool:
    """Add to `seen` the path and JSON type of an Arrow array, and of everything inside it.

    Return False if Arrow may have rounded an integer.
    """
    kind = array.type
    if types.is_struct(kind):
        seen.add((path, "object"))
        fields = zip(kind.names, array.flatten(), strict=True)
        return all(add_arrow_types(each, seen, (*path, name)) for name, each in fields)
    if types.is_list(kind):
        seen.add((path, "array"))
        return add_arrow_types(array.flatten(), seen, (*path, None))
    if kind in (pa.int64(), pa.float64()):
        ends = pc.min_max(array).as_py().values()
        is_long = any(abs(end or 0) >= 10**_EXACT_DIGITS for end in ends)
        digits = _LONG_DIGITS if is_long else _EXACT_DIGITS
        seen.add((path, digits if kind == pa.int64() else "double"))
        return kind == pa.int64() or not is_long
    seen.add((path, {pa.null(): "null", pa.bool_(): "boolean"}.get(kind, "string")))
    return True


def type_of(seen: Shape, file: object) -> pa.StructType:
    """Return the Arrow struct for JSON objects with these paths and types, sorted by field name."""
    kinds, names = defaultdict[_Path, set[str | int]](set), defaultdict(set)
    for path, kind in seen:
        if len(path) > DEEPEST:
            raise InputError(f"{file} {TOO_DEEP_TO_CARRY}")
        kinds[path] |= {kind} - {"null"}
        if path and path[-1] is not None:
            names[path[:-1]].add(path[-1])
    if len(kinds) > _MOST_FIELDS:
        raise InputError(
            f"{file} has over {_MOST_FIELDS:,} different keys, which is the limit where each "
            "becomes a column. Drop the ones that are data, or make them one string."
        )

    def type_at_path(path: _Path) -> pa.DataType | None:
        """Return the Arrow type of the field at a path.

        None stands for objects that never have a field, which parquet cannot hold.
        """
        if kinds[path] == {"object"}:
            if len({name.lower() for name in names[path]}) < len(names[path]):
                raise InputError(f"{file} {TWIN_KEYS}")
            fields = [(name, type_at_path((*path, name))) for name in sorted(names[path])]
            fields = [field for field in fields if field[1] is not None]
            return pa.struct(fields) if fields else None
        if kinds[path] == {"array"}:
            element = type_at_path((*path, None))
            return None if element is None else pa.list_(element)
        return _scalar_type(kinds[path])

    found = type_at_path(())
    return found if found is not None and types.is_struct(found) else pa.struct([])


def _scalar_type(kinds: set[str | int]) -> pa.DataType:
    """Return the Arrow type that holds JSON values of all these types exactly, or else string."""
    digits = max((kind for kind in kinds if isinstance(kind, int)), default=0)
    others = {kind for kind in kinds if isinstance(kind, str)}
    if others == {"double"} and digits <= _EXACT_DIGITS:
        return pa.float64()
    if not others and 0 < digits <= _LONG_DIGITS:
        return pa.int64()
    if not others and 0 < digits <= _DECIMAL_DIGITS:
        return pa.decimal128(max(digits, 20 if min(kinds) <= _LONG_DIGITS else 0), 0)  # type: ignore[operator]
    return pa.bool_() if kinds == {"boolean"} else pa.string()


def typed(value: Any, kind: pa.DataType) -> Any:
    """Convert a parsed JSON value to the Python value that Arrow takes for the type `kind`."""
    if value is None:
        return None
    if types.is_struct(kind):
        return {field.name: typed(value.get(field.name), field.type) for field in kind}
    if types.is_list(kind):
        return [typed(each, kind.value_type) for each in value]
    if types.is_string(kind):
        return value if isinstance(value, str) else _compact_json(value)
    if types.is_decimal(kind):
        return Decimal(value)
    return int(value) if types.is_int64(kind) else float(value) if types.is_float64(kind) else value


def _compact_json(value: Any) -> str:
    """Return a parsed value as JSON without spaces, with its numbers as they were written."""
    if isinstance(value, dict):
        return (
            "{"
            + ",".join(f"{_compact_json(k)}:{_compact_json(each)}" for k, each in value.items())
            + "}"
        )
    if isinstance(value, list):
        return "[" + ",".join(map(_compact_json, value)) + "]"
    return value if isinstance(value, Number) else json.dumps(value, ensure_ascii=False)
