"""From raw logs, or from a profile alone, to a model directory."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from spark_npmle._errors import InputError, warn
from spark_npmle._options import build
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._profile import read_profile
from spark_npmle.kinds._recipes import AnyKindsFitting, modelling_of, new_recipe
from spark_npmle.kinds._table import kind_for, kind_options, model_output
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._tally import warn_of_zero_counts
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import Corpus, summary_of
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import METADATA, write_stored
from spark_npmle.store._outputs import Stage, staged
from spark_npmle.text._options import SubwordOptions, Tokenizing, Vocabulary
from spark_npmle.workflows._input_counts import Catalog, NamedFiles, Origin, count_input
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import fit_counts, is_text, write_fitted
from spark_npmle.workflows._side_files import SampleOptions, read_tokenizer, with_sample
from spark_npmle.workflows._table_files import file_format_of
from spark_npmle.workflows._vocabulary import read_vocabulary


def counting_options() -> tuple[type, ...]:
    """Return the dataclasses that declare the options of `estimate` and `update`."""
    return (
        Reading,
        Catalog,
        Tokenizing,
        SubwordOptions,
        Vocabulary,
        *kind_options(),
        SampleOptions,
        AnyKindsFitting,
    )


def staged_model(target: Location, overwrite: bool) -> AbstractContextManager[Stage]:
    """Return the staging of a model directory, with a warning if its name is that of a file."""
    if file_format_of(target.name) or target.name.lower().endswith(
        (".tsv", ".txt", ".json", ".xlsx", ".arpa")
    ):
        warn(
            f"{target} will be a directory of parquet, whatever its name. For the table in one "
            "file, name the directory otherwise, and run: spark-npmle export DIR --output FILE"
        )
    return staged(target, model_output(), overwrite)


def estimate(
    job: Job, origin: Origin, target: Location, overwrite: bool, options: Mapping[str, Any]
) -> JsonObject:
    """Count the input, fit a model, write it at the target, and return its summary."""
    reading, vocabulary = build(Reading, options), build(Vocabulary, options)
    listed = job.locate_all(vocabulary.vocabulary or [])
    check_apart(target, "--output", listed)
    origin.check_apart(target, "--output")
    modelling = modelling_of(options)
    kind = kind_for(modelling)
    source = origin.survey(reading, kind.roles(modelling))
    recipe = new_recipe(read_tokenizer(job, options), is_text(modelling, source))
    recipe = with_sample(job, job.with_prior(recipe), options, reading)
    kind.check(recipe, source.format, False)
    with staged_model(target, overwrite) as stage, job.open_engine(stage.shared) as work:
        known = read_vocabulary(work, listed, options, recipe.tokenizing)
        symbols = known.frame if known else None
        with count_input(work, source, recipe, symbols) as (counts, source, skipped, scan):
            fitted = fit_counts(
                work, counts, recipe, input=source.describe(), skipped=skipped, scan=scan
            )
            write_fitted(work, fitted, stage.result)
    return summary_of(target)


def fit_profile_file(
    job: Job,
    origin: NamedFiles,
    target: Location,
    reading: Reading,
    overwrite: bool,
    recipe: Recipe,
) -> JsonObject:
    """Read a file that holds a profile, fit a model, write it at the target, and summarise it."""
    kind = kind_for(recipe.modelling)
    origin.check_apart(target, "--output")
    named = origin.files[0].root
    if (named / METADATA).exists() or Corpus(named).numbers():
        raise InputError(
            f"{named} is a model or a corpus, not a profile. To refit a model, run estimate "
            "again; to refit a corpus, repeat an update with --replace and the new flags."
        )
    files = origin.files
    if len(files) > 1:
        raise InputError(f"{named} is {len(files)} files, but a profile is one.")
    table, lists_symbols = read_profile(files[0], reading)
    fitting, zeros = recipe.fitting, int(table.symbols_with(0))
    if lists_symbols and zeros and not (fitting.open_alphabet or fitting.alphabet_size):
        warn_of_zero_counts(zeros)
    with staged_model(target, overwrite) as stage:
        fitted = kind.require(kind.fit_profile, "fit")(job.progress, table, recipe)
        details: dict[str, Any] = {
            "kind": kind.name,
            "engine": None,
            "scan": None,
            "symbols_listed": 0,
            "tokenizing": None,
            "top_symbols": [],
            "timings": job.progress.seconds,
            "input": {"format": "profile", "column": None, "files": 1, "bytes": files[0].size},
            "skipped": {},
        }
        write_stored(stage.result, fitted.files, fitted.metadata | recipe.stored() | details)
    return summary_of(target)
