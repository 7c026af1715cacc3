"""`evaluate`: which method suits a model's own data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle.core._evaluation import compare, methods_to_compare
from spark_npmle.core._model import Model
from spark_npmle.kinds.documents._tables import read_document_profile
from spark_npmle.kinds.documents.maths._evaluation import compare_with_plain
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import PathLike
from spark_npmle.store._corpus import open_model
from spark_npmle.store._models import kind_of
from spark_npmle.workflows._job import Job

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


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
    """
    if splits < 2 or seed < 0 or not 0 < held_out < 1:
        raise InputError(
            "--splits must be 2 or more, --held-out between 0 and 1, and --seed 0 or more."
        )
    job = Job(spark, options)
    stored, _ = open_model(job.locate(directory), version)
    if kind_of(stored.metadata) == "backoff":
        raise InputError("A language model is judged on other text: score some that it never saw.")
    own = job.with_prior(Recipe.from_stored(stored.metadata)).fitting
    profile, _ = stored.rule()
    methods = methods_to_compare(own, stored.metadata["alphabet_size"])
    from tqdm import tqdm  # Late, since every command imports this module.

    seeds = tqdm([(seed, n) for n in range(splits)], unit="split", disable=None, leave=False)
    with job.progress.stage("evaluate", f"Fitting {len(methods)} methods to {splits} splits"):
        result = compare(profile, methods, held_out, seeds)
    if kind_of(stored.metadata) == "documents":
        with job.progress.stage("documents", "Leaving out each document in turn"):
            plain = Model(profile, own)
            result["documents"] = compare_with_plain(plain, read_document_profile(stored))
    return {"model_method": own.method, "splits": splits, "held_out": held_out} | result
