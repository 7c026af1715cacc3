"""`export`: a language model as an ARPA file."""

from __future__ import annotations

import gzip
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.kinds.backoff._arpa_text import is_arpa
from spark_npmle.kinds.backoff._kind import language_model
from spark_npmle.kinds.backoff.steps._arpa_file import arpa_pieces
from spark_npmle.storage._location import PathLike
from spark_npmle.store._corpus import open_model
from spark_npmle.store._outputs import scratch_beside, staged_file
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import open_fitted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# The highest order that KenLM reads, unless it is built for more.
_KENLM_MAX_ORDER = 6


def export(
    directory: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a language model as one ARPA file, which is compressed if its name ends in `.gz`."""
    job = Job(spark, options)
    source, target = job.locate(directory), job.locate(output)
    stored, entry = open_model(source, version)
    order, sizes = stored.metadata.get("order"), stored.metadata.get("ngrams", [])
    if order is None:
        raise InputError(f"{source} is no language model. Estimate one with --order.")
    check_apart(target, "--output", [source])
    if target.exists() and not is_arpa(target):
        raise InputError(f"{target} exists and is no ARPA file. Choose another --output.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} already exists. Give --overwrite to replace it.")

    pack = (
        partial(gzip.compress, compresslevel=3, mtime=0) if target.name.endswith(".gz") else bytes
    )
    with (
        staged_file(target) as draft,
        scratch_beside(target) as scratch,
        job.working(scratch) as work,
        work.progress.stage("export", f"Exporting {sum(sizes):,} n-grams"),
    ):
        model = language_model(work.engine, open_fitted(work.engine, stored))
        draft.write(arpa_pieces(work.engine.mapper, model, sizes, pack))
    if order > _KENLM_MAX_ORDER:
        warnings.warn(
            f"To read a model of order {order}, KenLM must be built with KENLM_MAX_ORDER={order} "
            f"or more. Its default is {_KENLM_MAX_ORDER}.",
            InputWarning,
            stacklevel=2,
        )
    return {
        "output": str(target),
        "version": entry and entry.version,
        "order": order,
        "ngrams": sizes,
    }
