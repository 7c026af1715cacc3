"""The frames that engines and steps exchange."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import narwhals as nw

Frame: TypeAlias = nw.LazyFrame[Any]


def wrapped(native: Any) -> Frame:
    """Return a Spark DataFrame or DuckDB relation as a narwhals lazy frame."""
    result: Frame = nw.from_native(native)
    return result


def weight_by(rows: Frame, keys: Sequence[str]) -> Frame:
    """Return one row for each value of the columns `keys`, with its summed `weight` as `count`."""
    return rows.group_by(*keys).agg(count=nw.col("weight").sum())
