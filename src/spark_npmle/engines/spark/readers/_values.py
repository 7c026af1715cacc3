"""From a column of any type to the two that counting needs: `value` and `weight`."""

import math
from collections.abc import Callable, Iterator, Mapping

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.engines.spark._refusals import excerpt, refuse
from spark_npmle.engines.spark._symbols import trimmed
from spark_npmle.engines.spark.readers._times import seconds_of
from spark_npmle.inputs.values._arrow_types import count_type_error, symbol_type_error
from spark_npmle.inputs.values._arrow_values import NOT_A_COUNT, SPELLINGS
from spark_npmle.inputs.values._columns import Chosen, FieldPath, Role

# Sums of these cannot overflow, whatever spark.sql.ansi.enabled says.
WIDE = "decimal(20, 0)"

_FRACTION_BITS: dict[type, int] = {T.FloatType: 23, T.DoubleType: 52}

_SYMBOL_TYPES = (T.StringType, T.BinaryType, T.NumericType, T.BooleanType, T.DateType, T.NullType)


def exact_column(name: str) -> Column:
    """Return the column of exactly this name, dots and backticks and all."""
    return F.col("`" + name.replace("`", "``") + "`")


def field_paths(schema: T.StructType, above: FieldPath = ()) -> Iterator[FieldPath]:
    """Yield the path of each innermost field of a schema, looking inside structs and arrays.

    `above` is the path of the schema itself, if it is nested.
    """
    for field in schema.fields:
        kind = field.dataType
        while isinstance(kind, T.ArrayType):
            kind = kind.elementType
        if isinstance(kind, T.StructType):
            yield from field_paths(kind, (*above, field.name))
        else:
            yield (*above, field.name)


def counted_columns(
    columns: Mapping[str, tuple[Column, T.DataType]],
    chosen: Chosen,
    checked: Callable[[Column, T.DataType], Column],
    where: Column,
    owner: str = "the input",
) -> list[Column]:
    """Return the expressions for `value`, `weight` and each role, from the chosen columns.

    `checked` is applied to whatever was stored as bytes. In error messages, `where` names a row's
    file and `owner` the whole input.
    """
    symbol, count = chosen.symbol, chosen.count
    found = [texts(*columns[symbol[0]], symbol, checked, owner).alias("value")]
    weight = weights(*columns[count[0]], count, where, owner) if count else F.lit(1)
    found.append(weight.alias("weight"))
    for role, path in chosen.roles:
        value, kind = columns[path[0]]
        if _holds_array(kind, path[1:]):
            raise symbol_type_error(path, "list", owner)
        if role.is_time:
            found.append(seconds_of(*_field(value, kind, path), where, role.flag).alias(role.name))
        else:
            found.append(role_values(texts(value, kind, path, checked, owner), role, where))
    return found


def role_values(values: Column, role: Role, where: Column) -> Column:
    """Return a role's column from its text: trimmed, or as seconds. A blank may stop the job."""
    if role.is_time:
        return seconds_of(values, T.StringType(), where, role.flag).alias(role.name)
    blank = F.lit(None) if role.may_be_null else refuse(where, " ", role.when_blank)
    return F.when(trimmed(values) != "", trimmed(values)).otherwise(blank).alias(role.name)


def texts(
    value: Column,
    kind: T.DataType,
    path: FieldPath,
    checked: Callable[[Column, T.DataType], Column] = lambda text, _: text,
    owner: str = "the input",
) -> Column:
    """Return a column's field as a string, or as a flat array of them if it lies in any arrays.

    `path` starts with the column's own name. `checked` is applied to whatever was stored as bytes.
    """

    def descend(value: Column, kind: T.DataType, fields: FieldPath) -> Column:
        """Follow the field names down through structs and arrays, and return the text there."""
        if isinstance(kind, T.StructType):
            return descend(value.getField(fields[0]), kind[fields[0]].dataType, fields[1:])
        if isinstance(kind, T.ArrayType):
            element = kind.elementType
            if not _holds_array(element, fields):
                return F.transform(value, lambda each: descend(each, element, fields))
            # One null array would turn the whole of `flatten` into null.
            missing = F.array(F.lit(None).cast("string"))
            inner = F.transform(
                value, lambda each: F.coalesce(descend(each, element, fields), missing)
            )
            return F.flatten(inner)
        if not isinstance(kind, _SYMBOL_TYPES):
            raise symbol_type_error(path, kind.simpleString(), owner)
        text = spelled(value, kind)
        return checked(text, kind) if isinstance(kind, T.StringType | T.BinaryType) else text

    return descend(value, kind, path[1:])


def spelled(value: Column, kind: T.DataType) -> Column:
    """Return a value as a string, whatever the session's settings; a nested one as JSON."""
    if isinstance(kind, T.ArrayType | T.MapType | T.StructType):
        return F.to_json(value, {"timeZone": "UTC", "ignoreNullFields": "true"})
    if isinstance(kind, T.TimestampType):  # In UTC.
        since = F.make_dt_interval(secs=F.unix_micros(value).cast(WIDE) / 1_000_000)
        value = F.lit("1970-01-01").cast("timestamp_ntz") + since
    text = value.cast("string")
    if isinstance(kind, T.DecimalType) and kind.scale > 6:  # Outside ANSI mode, 0.0000001 is 1E-7.
        digits = F.lpad(F.regexp_replace(text, r"[-.]|E.*", ""), kind.scale, "0")
        plain = F.concat(F.regexp_extract(text, "^-?", 0), F.lit("0."), digits)
        return F.when(text.contains("E"), plain).otherwise(text)
    return _as_in_java_17(value, kind, text) if type(kind) in _FRACTION_BITS else text


def _as_in_java_17(value: Column, kind: T.DataType, text: Column) -> Column:
    """Return a float's text as in Java 17; later Javas give a large whole one fewer digits."""
    whole = F.abs(value).cast("long")
    spare_bits = F.greatest(F.length(F.bin(whole)) - (_FRACTION_BITS[type(kind)] + 3), F.lit(0))
    unit = F.pow(F.lit(10), F.floor(spare_bits * math.log10(2))).cast("long")
    raised = whole.cast(WIDE) + F.shiftright(unit, 1)
    digits = (raised - raised % unit).cast("string")
    mantissa = F.regexp_replace(digits, "^(.)(.+?)0*$", "$1.$2")
    old = F.concat_ws("", F.when(value < 0, "-"), mantissa, F.lit("E"), F.length(digits) - 1)
    is_large = (F.abs(value) >= 1e7) & (F.abs(value) < 2.0**63) & (value % 1 == 0)
    return F.when(is_large, old).otherwise(text)


def _holds_array(kind: T.DataType, fields: FieldPath) -> bool:
    """Return whether following these field names down from a type leads into an array."""
    if isinstance(kind, T.StructType):
        return _holds_array(kind[fields[0]].dataType, fields[1:])
    return isinstance(kind, T.ArrayType)


def _field(value: Column, kind: T.DataType, path: FieldPath) -> tuple[Column, T.DataType]:
    """Follow a path, which starts with the column's own name, down through structs."""
    for name in path[1:]:
        if isinstance(kind, T.StructType):
            value, kind = value.getField(name), kind[name].dataType
    return value, kind


def weights(
    value: Column, kind: T.DataType, path: FieldPath, where: Column, owner: str = "the input"
) -> Column:
    """Return a count column read exactly. Anything that is not plainly a count stops the job."""
    value, kind = _field(value, kind, path)
    if isinstance(kind, T.StringType | T.BinaryType):
        number = _parse_number(value.cast("string"))
    elif isinstance(kind, T.NumericType):
        number = value
    else:
        raise count_type_error(path, kind.simpleString(), owner)
    if isinstance(kind, T.FractionalType) and not isinstance(kind, T.DecimalType):
        number = number.cast("double")
    wrong = refuse(
        "In ", where, ", ", excerpt(spelled(value, kind)), f" {NOT_A_COUNT} Check --count-column."
    )
    whole = number.between(0, MAX_COUNT) & (number % 1 == 0)
    return F.when(whole, number.cast("long").cast(WIDE)).otherwise(wrong)


def _parse_number(text: Column) -> Column:
    """Parse text as an exact decimal, in any accepted way of writing a count; null if none fits."""
    number = F.when(text.rlike(r"\A[0-9]{1,18}\z"), text.cast("decimal(38, 18)"))
    text = trimmed(text)
    for pattern, dropped in SPELLINGS:
        plain = F.regexp_replace(text, dropped, "")
        # The test in floating point keeps the cast from overflowing.
        fits = text.rlike(rf"\A(?:{pattern})\z") & (plain.cast("double") < 1e19)
        number = number.when(fits, plain.cast("decimal(38, 18)"))
    return number
