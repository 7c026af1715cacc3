"""The few operations on frames that every step needs."""

from collections.abc import Iterable

import narwhals as nw
import pyarrow as pa

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine


def union(frames: Iterable[Frame]) -> Frame:
    """Stack frames by column name, with null where one lacks a column.

    It is a balanced tree, which plans quickly.
    """
    parts = list(frames)
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return nw.concat([union(parts[:half]), union(parts[half:])], how="diagonal")


def is_array(rows: Frame) -> bool:
    """Say whether each row's `value` is a list of strings, and not one string."""
    return rows.select("value").collect_schema()["value"] == nw.List


def row_count(engine: Engine, frame: Frame) -> int:
    """Return the number of rows."""
    return int(engine.collect(frame.select(nw.len()))[0]["len"])


def label(engine: Engine, counts: Frame, rule: pa.Table) -> Frame:
    """Join a small lookup table, `rule`, to the counts, and fail if a row has no match.

    The table's last column, such as a probability, is added, and all its others are the keys. A row
    without a match means that the input changed while it was being read.
    """
    *keys, value = rule.column_names
    joined = counts.join(engine.from_arrow(rule), on=keys, how="left")
    # Counts that Spark lost and computed again from changed input must not vanish in the join.
    changed = "The input changed while it was being read."
    return engine.refusing(joined, value, nw.col(value).is_null(), changed)
