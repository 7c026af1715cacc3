"""From times to the numbers of their periods, and from those to names."""

import narwhals as nw
import numpy as np

from spark_npmle._errors import warn
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.inputs.values._times import DAY
from spark_npmle.kinds.groups._options import CYCLES
from spark_npmle.kinds.groups.maths._timeline import Timeline, ends_after_gap, without_strays

_SECONDS = {"hour": 3600, "day": DAY, "week": 7 * DAY}

# 1970 began on a Thursday, so many days into its week, and so many after 1 March of the year 0.
_DAYS_INTO_WEEK, _DAYS_SINCE_MARCH_0 = 3, 719_468

# Whole weeks that make any time since the year 1 positive, as engines round negative ones apart.
_SHIFT = 110_000 * _SECONDS["week"]


def with_periods(rows: Frame, unit: str | None) -> Frame:
    """Replace `time`, in seconds since 1970, by the number of its `period`: 0 if there is none."""
    if unit in (None, "batch"):
        return rows.with_columns(period=nw.lit(0, nw.Int64))
    length = _SECONDS.get(unit or "", DAY)
    shift = _SHIFT + (_DAYS_INTO_WEEK * DAY if unit == "week" else 0)
    number = _quotient(nw.col("time") + shift, length) - _SHIFT // length
    numbered = rows.with_columns(period=number).drop("time")
    return numbered if unit in _SECONDS else _days_as(numbered, 1 if unit == "month" else 12)


def _days_as(rows: Frame, months: int) -> Frame:
    """Turn a `period` that counts days since 1970 into one that counts runs of so many months.

    With years that start in March, the leap day comes last, and the calendar is plain arithmetic.
    """
    day, century, year = nw.col("period"), nw.col("century"), nw.col("year")
    quarters = rows.with_columns(period=4 * (day + _DAYS_SINCE_MARCH_0) + 3)
    month = 1200 * century + 12 * year + _quotient(5 * day + 2, 153) + 2
    return (
        quarters.with_columns(century=_quotient(day, 146_097))
        .with_columns(period=4 * _quotient(day - 146_097 * century, 4) + 3)
        .with_columns(year=_quotient(day, 1461))
        .with_columns(period=_quotient(day - 1461 * year, 4))
        .with_columns(period=_quotient(month, months) - 1970 * 12 // months)
        .drop("century", "year")
    )


def _quotient(number: nw.Expr, divisor: int) -> nw.Expr:
    """Return the whole part of a quotient of positive integers."""
    return (number.cast(nw.Float64) / divisor).floor().cast(nw.Int64)


def period_name(number: int, unit: str) -> str:
    """Return a period's start in ISO 8601, as far as it says anything; or a batch's place.

    >>> period_name(0, "week"), period_name(14, "month"), period_name(25, "hour")
    ('1969-12-29', '1971-03', '1970-01-02T01')
    """
    if unit == "batch":
        return f"batch {number + 1}"
    if unit == "week":
        return str(np.datetime64(7 * number - _DAYS_INTO_WEEK, "D"))
    codes = {"hour": "h", "day": "D", "month": "M", "year": "Y"}
    return str(np.array(number, f"datetime64[{codes[unit]}]"))


def timeline_of(engine: Engine, events: Frame, unit: str | None) -> tuple[Timeline, int, int]:
    """Return the periods that have events, the tokens with stray dates, and the frame's rows.

    A few events far from all the others draw a warning, and count in the nearest true period.
    If they are too many for that, and end the log, they only draw a warning.
    """
    sums = events.group_by("period").agg(nw.col("count").sum(), rows=nw.len())
    found = sorted((row["period"], int(row["count"]), row["rows"]) for row in engine.collect(sums))
    numbers, tokens, rows = (np.array(column, np.int64) for column in zip(*found, strict=True))
    kept = without_strays(numbers, tokens.astype(float))
    if strays := int(tokens.sum() - tokens[kept].sum()):
        example = numbers[-1] if kept.stop < numbers.size else numbers[0]
        far, first, last = (
            period_name(int(n), unit or "") for n in (example, *numbers[kept][[0, -1]])
        )
        warn(
            f"{strays:,} token(s) have a stray date, such as {far}, far from the rest of the log, "
            f"which runs from {first} to {last}. They count in the nearer of those two periods. "
            "Check --time-column."
        )
    if ends_after_gap(numbers[kept]):
        before, last = (period_name(int(number), unit or "") for number in numbers[kept][-2:])
        warn(
            f"The log has nothing between {before} and its last period, {last}, so the model "
            "predicts mostly from that one. If its date is wrong, mend or remove those rows."
        )
    timeline = Timeline(numbers[kept], tokens[kept].astype(float), CYCLES[unit] if unit else 0)
    return timeline, strays, int(rows.sum())
