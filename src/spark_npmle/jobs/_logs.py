"""The commands that read logs or a profile, and write a new directory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._options import build
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.kinds._recipes import AnyKindsFitting, new_recipe
from spark_npmle.storage._table import PathLike
from spark_npmle.workflows import _estimate, _score
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._origins import Catalog, origin_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def estimate(
    inputs: Inputs | None,
    output: PathLike,
    *,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Count the symbols in files or in a `table`, fit a model, and write it as a directory.

    Args:
        inputs: Files, directories or globs, as paths or URIs. None if `table` is given.
        output: The model directory to write.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    job = Job(spark, options, *_estimate.counting_options())
    origin = origin_of(job, inputs, options)
    return _estimate.estimate(job, origin, job.locate(output), overwrite, options)


def fit(
    profile: PathLike,
    output: PathLike,
    *,
    encoding: str | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit a model to a table of counts and of how many symbols have each. It has no symbols.

    Args:
        profile: The file that holds the table.
        output: The model directory to write.
        encoding: The file's, if it is not UTF-8.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    job = Job(spark, options, AnyKindsFitting)
    recipe = job.with_prior(new_recipe(options, is_text=False))
    named, target = job.locate(profile), job.locate(output)
    return _estimate.fit_profile_file(job, named, target, encoding, overwrite, recipe)


def score(
    inputs: Inputs | None,
    model: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    unit: str | None = None,
    prefix: str = "",
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write the input's rows as parquet, with their scores under a model or a corpus.

    Args:
        inputs: Files, directories or globs, as paths or URIs. None if `table` is given.
        model: A model directory or a corpus.
        output: The directory of parquet to write.
        version: Of a corpus. The default is the latest.
        unit: Whether each value is a `symbol` or a `text`. The default follows from the input.
        prefix: Put before the names of the new columns.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    job = Job(spark, options, Reading, Catalog)
    origin = origin_of(job, inputs, options)
    places, reading = (job.locate(model), job.locate(output)), build(Reading, options)
    return _score.score(
        job,
        origin,
        *places,
        reading,
        version=version,
        unit=unit,
        prefix=prefix,
        overwrite=overwrite,
    )
