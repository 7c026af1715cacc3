"""Reading a column of times, of any usual type or spelling, as whole seconds since 1970 in UTC."""

import re
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from spark_npmle._errors import InputError, excerpt
from spark_npmle.core._arrays import Floats
from spark_npmle.inputs.values._conversions import each_distinct, spelled
from spark_npmle.text._patterns import SPACE

# These patterns mean the same to Python and to Java. The groups of the first are the year, month,
# day, hour, minute and second, and the sign, hours and minutes of the offset from UTC.
ISO_TIME = (
    "([0-9]{4})-(0[1-9]|1[0-2])(?:-([0-9]{2})"
    "(?:[Tt ]([01][0-9]|2[0-3])(?::?([0-5][0-9])(?::?([0-5][0-9])(?:[.,][0-9]+)?)?)?"
    " ?(?:[Zz]|UTC|([-+])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?)?)?)?"
)
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

# A whole number that is such a year, or a day of one written as 20261224, is not an epoch time.
YEARS = (1800, 2199)

# From each size on, an epoch time has so many steps in a second. The first is 1973 in milliseconds.
EPOCH_UNITS = ((1e11, 1e3), (1e14, 1e6), (1e17, 1e9))

# The start of the year 1, and the end of 9999.
EARLIEST, LATEST = -62_135_596_800, 253_402_300_799

DAY = 86_400
NOT_A_TIME = "is not a time: a timestamp, a date, ISO 8601 text or an epoch number."

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def seconds_of(values: pa.Array, owner: object, flag: str) -> pa.Array:
    """Return times as 64-bit seconds. One that is null or unreadable is refused, naming `owner`."""
    seconds = _seconds(values)
    if (wrong := np.flatnonzero(~((seconds >= EARLIEST) & (seconds <= LATEST)))).size:
        shown = excerpt(spelled(values.slice(wrong[0], 1))[0].as_py() or "")
        raise InputError(f"In {owner}, {shown} {NOT_A_TIME} Check {flag}.")
    return pa.array(seconds.astype(np.int64))


def _seconds(values: pa.Array) -> Floats:
    """Return the whole seconds of each time, or NaN where there is none."""
    if types.is_timestamp(values.type):
        ticks = values.view(pa.int64()).fill_null(0).to_numpy() // _TICKS[values.type.unit]
        return np.where(values.is_null().to_numpy(False), np.nan, ticks)
    if types.is_date(values.type):
        return _floats(values.view(pa.int32())) * DAY
    if not types.is_string(values.type):
        return _of_numbers(_floats(values))
    texts = pc.utf8_trim(values, SPACE)
    # Arrow reads the commonest spellings quickly, if all the values have the same sort.
    for kind in (pa.timestamp("us", "UTC"), pa.timestamp("us"), pa.float64()):
        try:
            texts[:1].cast(kind)
            return _seconds(texts.cast(kind))
        except pa.ArrowInvalid:
            continue
    return _floats(each_distinct(texts, _of_text, pa.float64()))


def _floats(numbers: pa.Array) -> Floats:
    """Return Arrow's numbers as floats, with NaN for null."""
    floats: Floats = numbers.cast(pa.float64(), safe=False).to_numpy(False)
    return floats


def _of_numbers(numbers: Floats) -> Floats:
    """Return the seconds of years, days written as 20261224, and epoch times in any unit."""
    steps = np.ones(numbers.size)
    for size, unit in EPOCH_UNITS:
        steps[np.abs(numbers) >= size] = unit
    seconds: Floats = np.floor(numbers / steps)
    days = np.where(numbers <= YEARS[1], numbers * 10_000 + 101, numbers)
    is_near = (days >= YEARS[0] * 10_000) & (days < (YEARS[1] + 1) * 10_000) & (seconds == numbers)
    distinct, places = np.unique(days[is_near].astype(np.int64), return_inverse=True)
    starts = np.array([_midnight(n // 10_000, n // 100 % 100, n % 100) for n in distinct.tolist()])
    seconds[is_near] = np.where(np.isnan(starts[places]), seconds[is_near], starts[places])
    return seconds


def _of_text(text: str) -> float:
    """Return the seconds of ISO 8601 text or of a number, or else NaN."""
    if not (found := re.fullmatch(ISO_TIME, text)):
        return _of_numbers(np.array([float(text)]))[0] if re.fullmatch(NUMBER, text) else np.nan
    hour, minute, second, hours, minutes = (int(found[n] or 0) for n in (4, 5, 6, 8, 9))
    offset = (hours * 60 + minutes) * (-60 if found[7] == "-" else 60)
    midnight = _midnight(int(found[1]), int(found[2]), int(found[3] or 1))
    return midnight + hour * 3600 + minute * 60 + second - offset


def _midnight(year: int, month: int, day: int) -> float:
    """Return the second at which a day begins, or NaN if there is no such day."""
    try:
        return float((date(year, month, day) - date(1970, 1, 1)).days * DAY)
    except ValueError:
        return np.nan
