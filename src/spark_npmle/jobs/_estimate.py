"""`estimate`: from raw logs to a model directory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.core._options import Fitting
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.jobs._show import summary_of
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Modelling, Recipe
from spark_npmle.storage._location import PathLike
from spark_npmle.store._models import MODEL
from spark_npmle.store._outputs import staged
from spark_npmle.text._options import Tokenizing, Vocabulary
from spark_npmle.workflows._input_counts import counted, read_vocabulary
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._models import fit_counts, write_fitted
from spark_npmle.workflows._origins import Catalog, origin_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

GROUPS = (Reading, Catalog, Tokenizing, Vocabulary, Modelling, Fitting)


def estimate(
    inputs: Inputs | None,
    output: PathLike,
    *,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Count the symbols in files or in a `table`, fit a model, and write it as a directory."""
    job = Job(spark, options, *GROUPS)
    reading, vocabulary = build(Reading, options), build(Vocabulary, options)
    origin, target = origin_of(job, inputs, options), job.locate(output)
    listed = job.locate_all(vocabulary.vocabulary or [])
    check_apart(target, "--output", listed)
    origin.check_apart(target, "--output")
    source = origin.survey(reading, build(Modelling, options).document_column)
    recipe = job.with_prior(Recipe.of(options, is_text=source.format == "text"))
    kind_for(recipe)
    if recipe.modelling.unit == "batch":
        raise InputError(
            "--documents batch is for a corpus, which has several batches. Use update, or "
            "--documents file."
        )

    with staged(target, MODEL, overwrite) as stage, job.working(stage.scratch) as work:
        known = read_vocabulary(work, listed, options, recipe.tokenizing, stage.scratch)
        symbols = known.frame if known else None
        with counted(work, source, recipe, symbols, stage.scratch) as (counts, skipped):
            fitted = fit_counts(work, counts, recipe, input=source.describe(), skipped=skipped)
            write_fitted(work, fitted, stage.result)
    return summary_of(target)
