"""A symbol's p-value: the probability of all the symbols that are no likelier than it.

The unseen symbols are the least likely. The sums are running ones, which stay with the engine.
"""

from dataclasses import replace

import narwhals as nw
import numpy as np
import pyarrow as pa

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._frames import union
from spark_npmle.steps._scores import Scored

# Probabilities are cut into this many bands for each factor of e, which are summed in parallel.
_BANDS = 4

# The band of the smallest probability that has one of its own.
_LOWEST_BAND = -60 * _BANDS


def with_p_values(engine: Engine, scored: Scored, table: Frame, unseen_mass: float) -> Scored:
    """Add `p_value` to rows that were scored as symbols by this table of probabilities.

    It is 0 for a symbol to which the model gives no probability, and null for an empty value.
    """
    seen = table.filter(nw.col("count") > 0).rename({"probability": "level"})
    masses = seen.group_by("level").agg(mass=nw.col("level").sum())
    levels = population_up_to(engine, masses.select("level"), masses)
    joined = scored.frame.join(levels.rename({"level": "probability"}), "probability", how="left")
    below = nw.when(nw.col("count") > 0).then(nw.col("below")).otherwise(0.0)
    p_value = nw.when(nw.col("scored_tokens") > 0).then(below + unseen_mass).otherwise(0.0)
    frame = joined.with_columns(p_value=nw.when(nw.col("tokens") > 0).then(p_value.clip(0.0, 1.0)))
    return replace(scored, frame=frame.drop("below"), names=[*scored.names, "p_value"])


def mass_up_to(asked: Frame, masses: Frame, by: str) -> Frame:
    """Add `below` to each row that is `asked`: the sum of the `mass` at no higher a `level`.

    Only the rows of `masses` that have the same value of the column `by` count.
    """
    parts = [masses.with_columns(is_asked=nw.lit(0)), asked.with_columns(is_asked=nw.lit(1))]
    stacked = union(parts).with_columns(nw.col("mass").fill_null(0.0))
    running = nw.col("mass").cum_sum().over(by, order_by=["level", "is_asked"])
    return (
        stacked.with_columns(below=running).filter(nw.col("is_asked") == 1).drop("mass", "is_asked")
    )


def population_up_to(engine: Engine, asked: Frame, masses: Frame) -> Frame:
    """Return `mass_up_to` over all of `masses`, without sorting them in one task."""
    level = nw.col("level").clip(float(np.exp(_LOWEST_BAND / _BANDS + 0.1)), 1.0)
    band = (level.log() * _BANDS).floor().cast(nw.Int64)
    masses = masses.with_columns(band=band)
    bands, totals = np.arange(_LOWEST_BAND, 1), np.zeros(1 - _LOWEST_BAND)
    for row in engine.collect(masses.group_by("band").agg(nw.col("mass").sum())):
        totals[row["band"] - _LOWEST_BAND] = row["mass"]
    lower = pa.table({"band": bands, "lower": np.append(0, np.cumsum(totals)[:-1])})
    within = mass_up_to(asked.with_columns(band=band), masses, "band")
    joined = within.join(engine.from_arrow(lower), on="band", how="inner")
    return joined.with_columns(below=nw.col("below") + nw.col("lower")).drop("band", "lower")
