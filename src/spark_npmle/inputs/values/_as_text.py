"""Arrow values as text, spelled as Spark casts them to strings."""

import base64
import json
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_npmle.inputs.values._arrow_types import is_list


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
