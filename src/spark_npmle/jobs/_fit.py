"""`fit`: from a count-of-counts table to a model directory, without an engine."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.core._options import Fitting
from spark_npmle.inputs.discovery._files import check_apart, list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._profile import read_profile
from spark_npmle.jobs._show import summary_of
from spark_npmle.kinds.plain._kind import fit_profile
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import PathLike
from spark_npmle.store._corpus import Corpus
from spark_npmle.store._models import METADATA, MODEL, RULE, describe, rule_table, write_stored
from spark_npmle.store._outputs import staged
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def fit(
    profile: PathLike,
    output: PathLike,
    *,
    encoding: str | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit a model to a table of counts and of how many symbols have each. It has no symbols."""
    job = Job(spark, options, Fitting)
    recipe = job.with_prior(Recipe(fitting=build(Fitting, options)))
    named, target = job.locate(profile), job.locate(output)
    check_apart(target, "--output", [named])
    if (named / METADATA).exists() or Corpus(named).numbers():
        raise InputError(
            f"{named} is a model or a corpus, not a profile. To refit a model, run estimate "
            "again; to refit a corpus, repeat an update with --replace and the new flags."
        )
    files = list_files([named])
    if len(files) > 1:
        raise InputError(f"{named} is {len(files)} files, but a profile is one.")
    table = read_profile(files[0], Reading(encoding=encoding).encoding)
    with staged(target, MODEL, overwrite) as stage:
        model = fit_profile(job.progress, table, recipe)
        details: dict[str, Any] = {
            "kind": "plain",
            "engine": None,
            "symbols_listed": 0,
            "tokenizing": None,
            "top_symbols": [],
            "timings": job.progress.seconds,
            "input": {"format": "profile", "column": None, "files": 1, "bytes": files[0].size},
            "skipped": {},
        }
        metadata = describe(model) | recipe.stored() | details
        write_stored(stage.result, {RULE: rule_table(model)}, metadata)
    return summary_of(target)
