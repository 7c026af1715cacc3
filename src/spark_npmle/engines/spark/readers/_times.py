"""Reading a column of times in the JVM, as `inputs/values/_times.py` does in Python."""

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_npmle.engines.spark._refusals import excerpt, refuse
from spark_npmle.engines.spark._symbols import trimmed
from spark_npmle.inputs.values import _times
from spark_npmle.inputs.values._times import DAY


def seconds_of(value: Column, kind: T.DataType, where: Column, flag: str) -> Column:
    """Return times as whole seconds since 1970. One that is null or unreadable stops the job."""
    if isinstance(kind, T.TimestampType):
        seconds = F.unix_seconds(value)
    elif isinstance(kind, T.TimestampNTZType):
        clock = F.hour(value) * 3600 + F.minute(value) * 60 + F.second(value)
        seconds = F.unix_date(value.cast("date")).cast("long") * DAY + clock
    elif isinstance(kind, T.DateType):
        seconds = F.unix_date(value).cast("long") * DAY
    elif isinstance(kind, T.NumericType):
        seconds = _of_number(value.cast("double"))
    else:
        text = trimmed(value.cast("string"))
        seconds = F.when(text.rlike(rf"\A{_times.ISO_TIME}\z"), _of_iso_text(text))
        seconds = seconds.when(text.rlike(rf"\A{_times.NUMBER}\z"), _of_number(text.cast("double")))
    wrong = refuse("In ", where, ", ", excerpt(value), f" {_times.NOT_A_TIME} Check {flag}.")
    is_time = seconds.between(_times.EARLIEST, _times.LATEST)
    return F.when(is_time, seconds.cast("long")).otherwise(wrong)


def _of_number(number: Column) -> Column:
    """Return the seconds of a year, a day written as 20261224, or an epoch time in any unit."""
    first, last = _times.YEARS
    steps, is_whole = F.lit(1.0), number % 1 == 0
    for size, unit in _times.EPOCH_UNITS:
        steps = F.when(F.abs(number) >= size, unit).otherwise(steps)
    parts = (number / 10_000, number / 100 % 100, number % 100)
    is_day = is_whole & number.between(first * 10_000, last * 10_000 + 9999)
    named = F.when(is_whole & number.between(first, last), _midnight(number, F.lit(1), F.lit(1)))
    return F.coalesce(
        named.when(is_day, _midnight(*parts)),
        F.when(F.abs(number) < 1e21, F.floor(number / steps)),
    )


def _of_iso_text(text: Column) -> Column:
    """Return the seconds of text that matches ISO_TIME, or null if there is no such day."""

    def part(group: int, missing: int = 0) -> Column:
        """Return one of the pattern's groups as a number."""
        digits = F.regexp_extract(text, _times.ISO_TIME, group)
        return F.when(digits != "", digits.cast("int")).otherwise(missing)

    sign = F.when(F.regexp_extract(text, _times.ISO_TIME, 7) == "-", -60).otherwise(60)
    clock = part(4) * 3600 + part(5) * 60 + part(6) - (part(8) * 60 + part(9)) * sign
    return _midnight(part(1), part(2), part(3, 1)) + clock


def _midnight(year: Column, month: Column, day: Column) -> Column:
    """Return the second at which a day begins, or null if there is no such day."""
    year, month, day = (each.cast("int") for each in (year, month, day))
    first = F.when(month.between(1, 12), F.make_date(year, month, F.lit(1)))
    is_day = day.between(F.lit(1), F.dayofmonth(F.last_day(first)))
    return F.when(is_day, (F.unix_date(first).cast("long") + day - 1) * DAY)
