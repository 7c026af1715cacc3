"""From raw logs, or from a profile alone, to a model directory."""

from collections.abc import Mapping
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.inputs.discovery._files import check_apart, list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._profile import read_profile
from spark_npmle.kinds._recipes import AnyKindsFitting, modelling_of, new_recipe
from spark_npmle.kinds._table import kind_for, kind_options, model_output
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import Corpus, summary_of
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import METADATA, write_stored
from spark_npmle.store._outputs import staged
from spark_npmle.text._options import Tokenizing, Vocabulary
from spark_npmle.workflows._input_counts import Catalog, Origin, count_input, read_vocabulary
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import fit_counts, write_fitted


def counting_options() -> tuple[type, ...]:
    """Return the dataclasses that declare the options of `estimate` and `update`."""
    return (Reading, Catalog, Tokenizing, Vocabulary, *kind_options(), AnyKindsFitting)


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
    recipe = job.with_prior(new_recipe(options, is_text=source.format == "text"))
    kind.check(recipe, source.format, False)
    with staged(target, model_output(), overwrite) as stage, job.open_engine(stage.shared) as work:
        known = read_vocabulary(work, listed, options, recipe.tokenizing)
        symbols = known.frame if known else None
        with count_input(work, source, recipe, symbols) as (counts, skipped, scan):
            fitted = fit_counts(
                work, counts, recipe, input=source.describe(), skipped=skipped, scan=scan
            )
            write_fitted(work, fitted, stage.result)
    return summary_of(target)


def fit_profile_file(
    job: Job,
    named: Location,
    target: Location,
    encoding: str | None,
    overwrite: bool,
    recipe: Recipe,
) -> JsonObject:
    """Read a file that holds a profile, fit a model, write it at the target, and summarise it."""
    kind = kind_for(recipe.modelling)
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
    with staged(target, model_output(), overwrite) as stage:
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
