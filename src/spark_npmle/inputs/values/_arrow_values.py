"""From an Arrow column of any plain type to the two that counting needs: `value` and `weight`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_npmle._errors import InputError, excerpt
from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.inputs.streams._heads import NOT_DECODABLE
from spark_npmle.inputs.values._arrow_types import is_list, type_at
from spark_npmle.inputs.values._columns import Chosen, FieldPath, Role
from spark_npmle.inputs.values._conversions import each_distinct, spelled
from spark_npmle.inputs.values._rows import fields_of
from spark_npmle.inputs.values._times import seconds_of
from spark_npmle.text._patterns import SPACE

_SPACES = " \u00a0\u202f\u2009'\u2019"

# Each spelling, with the characters to drop from it to leave a plain decimal number.
# The patterns mean the same to Python and to Java.
SPELLINGS = (
    # 1,234   1 234   1'234.0
    (
        f"[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{3}})+|(?:[{_SPACES}][0-9]{{3}})+)(?:\\.0+)?",
        f"[,{_SPACES}]",
    ),
    # 1.234.567   1.234,0   1 234,00   12,0
    (
        "[1-9][0-9]{0,2}(?:\\.[0-9]{3}){2,}"
        f"|(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[.{_SPACES}][0-9]{{3}})+),00?",
        f",0+|[.{_SPACES}]",
    ),
    # 12   12.0   1.5e3   but not 1.000, which is a thousand in much of the world
    (
        "(?![1-9][0-9]{0,2}\\.[0-9]{3}$)\\+?[0-9]{1,20}(?:\\.[0-9]{0,18})?(?:[eE]\\+?0?[0-9]{1,2})?",
        "\\+",
    ),
)

NOT_A_COUNT = (
    f"is not a count: a whole number from 0 to {MAX_COUNT:,}, with no doubt about its separators."
)


# Made from a buffer, since Arrow imports pandas to convert any Python value.
ONE = pa.Array.from_buffers(pa.int64(), 1, [None, pa.py_buffer(np.ones(1, np.int64))])[0]
_REPLACEMENT = "\N{REPLACEMENT CHARACTER}"


def parse_count(text: str) -> int | None:
    """Parse a count such as `1,234` or `1.5e3`. Return None if it is invalid or ambiguous."""
    for pattern, dropped in SPELLINGS:
        if re.fullmatch(pattern, text.strip()):
            value = Decimal(re.sub(dropped, "", text.strip()))
            return int(value) if value <= MAX_COUNT and value == int(value) else None
    return None


@dataclass
class Decoder:
    """Checks strings, and decodes bytes. With an encoding, bad bytes are replaced and counted."""

    owner: object
    encoding: str | None = None
    bad_characters: int = 0

    def __call__(self, array: pa.Array) -> pa.Array:
        """Return strings or bytes as valid strings, refusing or replacing any bad bytes."""
        # A string is UTF-8 by definition, so the encoding applies only to bytes.
        name = (types.is_binary(array.type) and self.encoding) or "utf-8"
        raw = array.view(pa.binary())
        if name == "utf-8":
            try:
                return raw.cast(pa.string())
            except pa.ArrowInvalid:
                if not self.encoding:
                    raise InputError(f"{self.owner} {NOT_DECODABLE.format('UTF-8')}") from None
        text = each_distinct(raw, lambda data: data.decode(name, "replace"))
        self.bad_characters += _occurrences(text, _REPLACEMENT)
        if name.startswith("utf"):
            self.bad_characters -= _occurrences(raw, _REPLACEMENT.encode(name))
        return text


def _occurrences(array: pa.Array, part: str | bytes) -> int:
    """Count how often `part` occurs in all the array's values together."""
    return int(pc.sum(pc.count_substring(array, part), min_count=0).as_py())


def counted_schema(stored: pa.StructType, chosen: Chosen) -> pa.Schema:
    """Return the schema of `value`, `weight` and the roles, for a table of type `stored`."""
    is_array = chosen.symbol[0] in stored.names and is_list(type_at(stored, chosen.symbol))
    fields = {"value": pa.list_(pa.string()) if is_array else pa.string(), "weight": pa.int64()}
    return pa.schema(fields | role_types(chosen))


def role_types(chosen: Chosen) -> dict[str, pa.DataType]:
    """Return the name and the type of the column that each of the chosen roles gets."""
    return {role.name: pa.int64() if role.is_time else pa.string() for role, _ in chosen.roles}


def counted_columns(
    columns: Mapping[str, pa.Array], chosen: Chosen, decode: Decoder
) -> list[pa.Array]:
    """Return a table's symbols as text (`value`), its counts (`weight`), and each role's column."""
    symbol, count = chosen.symbol, chosen.count
    found = [texts(columns[symbol[0]], symbol[1:], decode)]
    if count:
        found.append(weights(columns[count[0]], count[1:], decode.owner))
    else:
        found.append(pa.repeat(ONE, len(found[0])))
    for role, path in chosen.roles:
        values = columns[path[0]]
        for name in path[1:]:
            values = fields_of(values)[name]
        if not role.is_time or values.type in (pa.string(), pa.binary(), pa.bool_()):
            values = texts(values, (), decode)
        found.append(role_values(values, role, decode.owner))
    return found


def role_values(values: pa.Array, role: Role, owner: object) -> pa.Array:
    """Return a role's column: times as seconds, or strings trimmed. A blank one may be refused."""
    if role.is_time:
        return seconds_of(values, owner, role.flag)
    trimmed = pc.utf8_trim(values, SPACE)
    if role.may_be_null:
        return pc.if_else(pc.binary_length(trimmed).cast(pa.bool_()), trimmed, None)
    if trimmed.null_count or pc.min(pc.binary_length(trimmed)).as_py() == 0:
        raise InputError(f"{owner} {role.when_blank}")
    return trimmed


def texts(array: pa.Array, fields: FieldPath, decode: Decoder) -> pa.Array:
    """Return the field at the path `fields` as strings, or as flat lists if it lies in lists."""
    if types.is_struct(array.type):
        return texts(fields_of(array)[fields[0]], fields[1:], decode)
    if not is_list(array.type):
        is_bytes = array.type in (pa.string(), pa.binary())
        return decode(array) if is_bytes else spelled(array)
    inner, ends = texts(array.flatten(), fields, decode), _list_offsets(array)
    if is_list(inner.type):
        inner = inner.fill_null([None])  # A null list counts as one empty value.
        inner, ends = inner.flatten(), _list_offsets(inner).take(ends)
    return pa.ListArray.from_arrays(ends, inner, mask=array.is_null())


def _list_offsets(lists: pa.Array) -> pa.Array:
    """Return where each list starts in `lists.flatten()`, and where the last one ends."""
    lengths = pa.concat_arrays([pa.nulls(1, pa.int32()), lists.value_lengths()])
    return pc.cumulative_sum(lengths.fill_null(0))


def weights(
    array: pa.Array, fields: FieldPath, owner: object, hint: str = "Check --count-column."
) -> pa.Array:
    """Return a column of counts as 64-bit integers, refusing whatever is not plainly a count.

    `fields` is the path to the counts if the array is a struct. `owner` is the file or table,
    and `hint` ends the refusal.
    """
    for name in fields:
        array = fields_of(array)[name]
    numbers = _whole_numbers(array)
    fits = pc.and_(pc.greater_equal(numbers, 0), pc.less_equal(numbers, MAX_COUNT))
    wrong = pc.index(fits.fill_null(False), False).as_py()
    if wrong >= 0:
        data = spelled(array.slice(wrong, 1)).view(pa.binary())[0].as_py() or b""
        shown = excerpt(data.decode(errors="replace"))
        raise InputError(f"In {owner}, {shown} {NOT_A_COUNT} {hint}")
    return numbers


def _whole_numbers(array: pa.Array) -> pa.Array:
    """Return each value as a 64-bit integer, or as null if it is not a whole number."""
    if array.type in (pa.string(), pa.binary()):
        raw = array.view(pa.binary())
        return each_distinct(raw, lambda b: parse_count(b.decode(errors="replace")), pa.int64())
    try:
        return array.cast(pa.int64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return each_distinct(
            array, lambda n: int(n) if 0 <= n <= MAX_COUNT and n % 1 == 0 else None, pa.int64()
        )
