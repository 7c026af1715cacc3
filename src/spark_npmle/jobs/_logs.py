"""The commands that write a model, a corpus or scores."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.kinds._recipes import AnyKindsFitting, new_recipe
from spark_npmle.storage._table import PathLike
from spark_npmle.store import _vacuum
from spark_npmle.store._corpus import Corpus
from spark_npmle.workflows import _estimate, _score
from spark_npmle.workflows._estimate import counting_options
from spark_npmle.workflows._input_counts import Catalog, NamedFiles, origin_of
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows.corpus import _versions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


# Sixty missed heartbeats, which also leaves room for clocks that disagree.
GRACE_MINUTES = 60.0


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
    with job.copies:
        origin = origin_of(job, inputs, options, output)
        return _estimate.estimate(job, origin, job.locate_directory(output), overwrite, options)


def fit(
    profile: PathLike,
    output: PathLike,
    *,
    encoding: str | None = None,
    column: str | None = None,
    count_column: str | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit a model to a table of counts and of how many symbols have each. It has no symbols.

    Args:
        profile: The file that holds the table.
        output: The model directory to write.
        encoding: The file's, if it is not UTF-8.
        column: The column of counts, by name or position. Alone, it has one count a symbol.
        count_column: The column that says how many symbols have each count.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    job = Job(spark, options, AnyKindsFitting, needs_engine=False)
    recipe = job.with_prior(new_recipe(options, is_text=False))
    reading = build(Reading, {"encoding": encoding, "column": column, "count_column": count_column})
    with job.copies:
        origin, target = (
            NamedFiles(*job.locate_inputs(profile, output), ()),
            job.locate_directory(output),
        )
        return _estimate.fit_profile_file(job, origin, target, reading, overwrite, recipe)


def score(
    inputs: Inputs | None,
    model: PathLike,
    output: PathLike,
    *,
    version: int | None = None,
    unit: str | None = None,
    prefix: str = "",
    line_numbers: bool = False,
    p_values: bool = False,
    max_p_value: float | None = None,
    overwrite: bool = False,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write the input's rows, with their scores under a model or a corpus.

    Args:
        inputs: Files, directories or globs, as paths or URIs. None if `table` is given.
        model: A model directory or a corpus.
        output: The directory of parquet to write; or a `.csv` or `.jsonl` file; or `-`, to print.
        version: Of a corpus. The default is the latest.
        unit: Whether each value is a `symbol` or a `text`. The default follows from the input.
        prefix: Put before the names of the new columns.
        line_numbers: Add `line`: where in its file each row starts.
        p_values: Add `p_value`: the probability of all symbols that are no likelier than the row's.
        max_p_value: Add `p_value`, and keep only the rows where it is at most this.
        overwrite: Replace an earlier output, once the new one is whole.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    job = Job(spark, options, Reading, Catalog)
    asked = _score.Scoring(
        unit, prefix, line_numbers, p_values or max_p_value is not None, max_p_value
    )
    with job.copies:
        origin, reading = origin_of(job, inputs, options, output), build(Reading, options)
        places = job.locate(model), job.locate_file(output)
        return _score.score(job, origin, *places, reading, version, asked, overwrite)


def update(
    inputs: Inputs | None,
    corpus: PathLike,
    batch_id: str,
    *,
    replace: bool = False,
    window: int | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Add a batch to a corpus, creating it if need be, and publish the next version.

    The result is `show`'s, and `published`: False if the batch was already there.

    Args:
        inputs: Files, directories or globs, as paths or URIs. None if `table` is given.
        corpus: The corpus directory.
        batch_id: Any text that names the batch, such as a date.
        replace: Swap the batch of this id for this input, or refit with new fitting options.
        window: Keep only this many batches: those that arrived last.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: The command's other flags, with underscores for hyphens.
    """
    if not isinstance(batch_id, str) or not batch_id.strip():
        raise InputError(f"--batch-id must be some text, not {batch_id!r}.")
    if window is not None and window < 1:
        raise InputError(f"--window must be at least 1, not {window}.")
    job = Job(spark, options, *counting_options())
    with job.copies:
        origin = origin_of(job, inputs, options, corpus)
        store = Corpus(job.locate_directory(corpus, "--corpus"))
        return _versions.update(
            job, origin, store, batch_id, options, replacing=replace, window=window
        )


def retract(
    corpus: PathLike, batch_id: str, *, spark: SparkSession | None = None, **options: Any
) -> dict[str, Any]:
    """Publish a version without a batch. Retracting it again, as a retry would, does nothing.

    Args:
        corpus: The corpus directory.
        batch_id: The batch to take out.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    job = Job(spark, options)
    return _versions.retract(job, Corpus(job.locate(corpus)), batch_id)


def vacuum(
    corpus: PathLike,
    keep: int,
    *,
    grace_minutes: float = GRACE_MINUTES,
    spark: SparkSession | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Keep a corpus's last versions and whatever running updates need, and delete the rest.

    Args:
        corpus: The corpus directory.
        keep: How many versions to keep.
        grace_minutes: A run is dead once it has been silent this long, or its process is gone.
        spark: The Spark session to use, in place of the active one or a new one.
        **options: `engine`, `memory`, `conf`, `remote` and `verbose`, as the flags of those names.
    """
    if keep < 1:
        raise InputError(f"--keep must be at least 1, not {keep}.")
    if not grace_minutes >= 0:
        raise InputError(f"--grace-minutes cannot be {grace_minutes}.")
    job = Job(spark, options, needs_engine=False)
    return _vacuum.vacuum(Corpus(job.locate(corpus)), keep, grace_minutes * 60)
