"""Converting Arrow values: to text as Spark casts them, or to a type that files share."""

import base64
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_npmle.inputs.values._arrow_types import is_list, plain

# DuckDB has no column without a name.
_UNNAMED = "_unnamed"


def spelled(array: pa.Array) -> pa.Array:
    """Convert values to strings as Spark's cast does, nested ones to JSON. Bytes go unchecked."""
    kind = array.type
    if types.is_binary(kind):
        return array.view(pa.string())
    if types.is_float64(kind):
        return each_distinct(array, lambda value: _float_text(np.float64(value)))
    if types.is_floating(kind):
        return each_distinct(array.cast(pa.float32()), lambda value: _float_text(np.float32(value)))
    if types.is_decimal(kind):
        return each_distinct(array, lambda value: format(value, "f"))
    if types.is_date(kind):
        return each_distinct(array.view(pa.int32()), lambda days: _iso_text(days, "D"))
    if types.is_timestamp(kind):
        text = each_distinct(array.view(pa.int64()), lambda ticks: _iso_text(ticks, kind.unit))
        return pc.replace_substring_regex(pc.replace_substring(text, "T", " "), r"\.?0*$", "")
    if types.is_nested(kind):
        return pa.array(_json(array), pa.string())
    return array.cast(pa.string())


def each_distinct(
    array: pa.Array, function: Callable[[Any], Any], kind: pa.DataType | None = None
) -> pa.Array:
    """Map a Python function over an array, calling it once for each distinct value.

    Nulls stay null. `kind` is the type of the results, by default string.
    """
    encoded = pc.dictionary_encode(array)
    results = [function(value) for value in encoded.dictionary.to_pylist()]
    return pa.array(results, kind or pa.string()).take(encoded.indices)


def _float_text(value: np.floating[Any]) -> str:
    """Format a float as Java 17 does: mostly the fewest digits that identify it, two at least."""
    if not math.isfinite(value):
        return json.dumps(float(value))
    if value == 0 or 1e-3 <= abs(float(value)) < 1e7:
        return np.format_float_positional(value, trim="0")
    if 1e7 <= abs(float(value)) < 2**63 and value.is_integer():
        whole = abs(int(value))
        spare_bits = max(whole.bit_length() - np.finfo(value.dtype).nmant - 3, 0)
        unit = 10 ** int(spare_bits * math.log10(2))
        digits = str((whole + unit // 2) // unit * unit)
        sign = "-" if value < 0 else ""
        return f"{sign}{digits[0]}.{digits[1:].rstrip('0') or 0}E{len(digits) - 1}"
    digits, exponent = np.format_float_scientific(value, min_digits=1).split("e")
    return f"{digits}E{int(exponent)}"


def _iso_text(ticks: int, unit: Any) -> str:
    """Format a time, in `unit`s since 1970, as ISO 8601. A year outside 0 to 9999 has a sign."""
    text = str(np.datetime64(ticks, unit))
    cut = text.index("-", 1)
    year = int(text[:cut])
    return format(year, "04" if 0 <= year <= 9999 else "+05") + text[cut:]


def _quoted(text: str) -> str:
    """Return a JSON string with Java's escapes, whose hexadecimal digits are capitals."""
    quoted = json.dumps(text, ensure_ascii=False)
    return re.sub(r"(\\u)(....)|\\.", lambda m: m[1] + m[2].upper() if m[1] else m[0], quoted)


def _json(array: pa.Array) -> list[str | None]:
    """Return each value as Spark's `to_json` writes it."""
    kind = array.type
    if types.is_struct(kind):
        keys = list(map(_quoted, kind.names))
        rows = zip(*map(_json, array.flatten()), strict=True)
        pairs = ((f"{k}:{v}" for k, v in zip(keys, row, strict=True) if v) for row in rows)
        texts = ["{" + ",".join(each) + "}" for each in pairs] if keys else ["{}"] * len(array)
    elif types.is_nested(kind):
        if is_list(kind):
            items, shape = [each or "null" for each in _json(array.values)], "[%s]"
        else:
            entries = zip(_json(spelled(array.keys)), _json(array.items), strict=True)
            items, shape = [f"{key}:{item or 'null'}" for key, item in entries], "{%s}"
        ends = array.offsets.to_pylist()
        texts = [shape % ",".join(items[ends[i] : ends[i + 1]]) for i in range(len(array))]
    elif types.is_binary(kind):
        texts = [f'"{base64.b64encode(each or b"").decode()}"' for each in array.to_pylist()]
    elif types.is_timestamp(kind):
        moments = (_iso_text(each or 0, "us") for each in array.view(pa.int64()).to_pylist())
        texts = [f'"{each[:-3]}{"Z" if kind.tz else ""}"' for each in moments]
    else:
        is_text = types.is_string(kind) or types.is_date(kind)
        text = array.cast(pa.string()) if types.is_decimal(kind) else spelled(array)
        raw = text.view(pa.binary()).to_pylist()
        words = [(each or b"").decode(errors="replace") for each in raw]
        # NaN and Infinity are no numbers to JSON.
        texts = [_quoted(w) if is_text or w.endswith(("NaN", "Infinity")) else w for w in words]
    valid = array.is_valid().to_pylist()
    return [text if is_valid else None for text, is_valid in zip(texts, valid, strict=True)]


def column_key(name: str) -> str:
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
            alike[column_key(field.name)].append(field)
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
        own = dict(zip(map(column_key, array.type.names), array.flatten(), strict=True))
        fields = [
            converted(own.get(column_key(f.name), pa.nulls(len(array))), f.type) for f in kind
        ]
        return pa.StructArray.from_arrays(fields, fields=list(kind), mask=array.is_null())
    if is_list(kind):
        whole = pa.concat_arrays([array])  # Arrow takes a mask only with offsets that are no slice.
        values = converted(whole.values, kind.value_type)
        return pa.ListArray.from_arrays(whole.offsets, values, mask=whole.is_null())
    return spelled(array) if types.is_string(kind) else array.cast(kind)


def as_plain(array: pa.Array) -> pa.Array:
    """Return an array in the ordinary form of its type, as `plain` gives that.

    Arrow's own cast of a list view makes an invalid array, so those are rebuilt.
    """
    kind = array.type
    if "list_view" not in str(kind):
        return array.cast(plain(kind))
    if types.is_struct(kind):
        fields = list(map(as_plain, array.flatten()))
        return pa.StructArray.from_arrays(fields, kind.names, mask=array.is_null())
    ends = np.append(0, np.cumsum(array.value_lengths().fill_null(0).to_numpy())).astype(np.int32)
    return pa.ListArray.from_arrays(ends, as_plain(array.flatten()), mask=array.is_null())
