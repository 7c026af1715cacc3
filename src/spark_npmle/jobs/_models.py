"""The commands that read a stored model or corpus, and no logs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from spark_npmle._errors import InputError
from spark_npmle.kinds._recipes import stored_recipe
from spark_npmle.kinds._table import kind_of
from spark_npmle.storage._table import PathLike
from spark_npmle.store._corpus import open_model, summary_of
from spark_npmle.workflows import _files
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def show(
    directory: PathLike,
    *,
    version: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Return the summary of a model or a corpus: its metadata and `probabilities_path`.

    The metadata is the content of `model.json`, and for a corpus also that of its log entry.

    Args:
        directory: A model directory or a corpus.
        version: Of a corpus. The default is the latest.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    return summary_of(Job(spark, options, needs_engine=False).locate(directory), version)


def evaluate(
    directory: PathLike,
    *,
    version: int | None = None,
    splits: int = 20,
    held_out: float = 0.2,
    seed: int = 0,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Rank the methods by log-loss on tokens held out of the stored profile.

    For a model by documents, `documents` is its gain on whole documents that are left out.

    Args:
        directory: A model directory or a corpus.
        version: Of a corpus. The default is the latest.
        splits: How many times the tokens are split at random.
        held_out: The share of the tokens that each split holds out.
        seed: Of the random splits.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    if splits < 2 or seed < 0 or not 0 < held_out < 1:
        raise InputError(
            "--splits must be 2 or more, --held-out between 0 and 1, and --seed 0 or more."
        )
    job = Job(spark, options, needs_engine=False)
    stored, _ = open_model(job.locate(directory), version)
    kind = kind_of(stored.metadata)
    rank = kind.require(kind.evaluate, "evaluate")
    own = job.with_prior(stored_recipe(stored.metadata)).fitting
    result = rank(job.progress, stored, own, held_out, [(seed, n) for n in range(splits)])
    return {"model_method": own.method, "splits": splits, "held_out": held_out} | result


def forecast(
    directory: PathLike,
    *,
    times: ArrayLike | None = None,
    unseen_mass: float | None = None,
    version: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Return `forecasts` of the new symbols that more data will bring, as `Model.forecast` does.

    `today` is the same for the sample as it is. `needed` is the size that has `unseen_mass`.

    Args:
        directory: A model directory or a corpus.
        times: The sizes to forecast, as multiples of today's. The default is 2, 10 and 100.
        unseen_mass: Also find the size that leaves this much probability unseen.
        version: Of a corpus. The default is the latest.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    stored, _ = open_model(Job(spark, options, needs_engine=False).locate(directory), version)
    kind = kind_of(stored.metadata)
    curve = kind.require(kind.forecast, "forecast")(stored)
    return {
        "today": curve.forecasts(1)[0],
        "forecasts": curve.forecasts(times, unseen_mass),
        "needed": None if unseen_mass is None else curve.needed(unseen_mass),
    }


def export(
    directory: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a model as one file: its table of symbols, likeliest first, or a language model's ARPA.

    Args:
        directory: A model directory or a corpus.
        output: A `.csv`, `.jsonl` or `.parquet` file for the table, and any other name for ARPA.
            It is compressed if its name ends in `.gz`. `-` prints ARPA, or else JSON Lines.
        version: Of a corpus. The default is the latest.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    job = Job(spark, options)
    return _files.export(job, job.locate(directory), job.locate_file(output), version, overwrite)


def report(
    directory: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write one self-contained HTML page about a model or a corpus. It needs the `plot` extra.

    Args:
        directory: A model directory or a corpus.
        output: The page to write, in place of any earlier report.
        version: Of a corpus. The default is the latest.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    job = Job(spark, options, needs_engine=False)
    return _files.report(job.locate(directory), job.locate_file(output), version)
