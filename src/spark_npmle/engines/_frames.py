"""The frames that engines and steps exchange."""

from typing import Any, TypeAlias

import narwhals as nw

Frame: TypeAlias = nw.LazyFrame[Any]


def wrapped(native: Any) -> Frame:
    """Return a Spark DataFrame or DuckDB relation as a narwhals lazy frame."""
    result: Frame = nw.from_native(native)
    return result
