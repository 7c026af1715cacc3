"""`forecast`: the new symbols that more data will bring."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from spark_npmle.storage._location import PathLike
from spark_npmle.store._corpus import open_model
from spark_npmle.store._curves import discovery_curve
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def forecast(
    directory: PathLike,
    *,
    times: ArrayLike | None = None,
    unseen_mass: float | None = None,
    version: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Return `forecasts` as `Model.forecast` gives them, from a stored model of any kind.

    `today` is the same for the sample as it is. `needed` is the size that has `unseen_mass`.
    """
    stored, _ = open_model(Job(spark, options).locate(directory), version)
    curve = discovery_curve(stored)
    return {
        "today": curve.forecasts(1)[0],
        "forecasts": curve.forecasts(times, unseen_mass),
        "needed": None if unseen_mass is None else curve.needed(unseen_mass),
    }
