"""The commands that make a model from other models."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spark_npmle._options import declared
from spark_npmle.kinds._table import kind_options
from spark_npmle.storage._table import PathLike
from spark_npmle.text._options import SubwordOptions, Tokenizing
from spark_npmle.workflows import _derived_models
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# The options of `import` that say how the text to be scored is split.
IMPORT_OPTIONS = {
    name: spec
    for group in (Tokenizing, SubwordOptions, *kind_options())
    for name, spec in declared(group)
    if name in ("tokenizer", "lowercase", "normalize", "tokenizer_file", "split_lines")
}


def import_(
    file: PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Make a language model of an ARPA file, as KenLM, SRILM and Kaldi write them.

    This is the command `import`, which is a keyword in Python.

    Args:
        file: The ARPA file, which may be compressed.
        output: The model directory to write.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    job = Job(spark, {k: value for k, value in options.items() if k not in IMPORT_OPTIONS})
    places = job.locate(file), job.locate_directory(output)
    return _derived_models.import_model(job, *places, overwrite, options)


def mix(
    directories: Sequence[PathLike],
    output: PathLike,
    *,
    weights: Sequence[float] | None = None,
    calibrate_on: PathLike | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Make one language model that gives a weighted mean of several models' probabilities.

    Args:
        directories: The model directories or corpora.
        output: The model directory to write.
        weights: One for each model. They are scaled to sum to 1.
        calibrate_on: In place of `weights`: a sample of the text to be scored, to fit them to.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    job = Job(spark, options)
    places = job.locate_all(directories), job.locate_directory(output)
    sample = None if calibrate_on is None else os.fspath(calibrate_on)
    return _derived_models.mix(job, *places, weights, sample, overwrite)
