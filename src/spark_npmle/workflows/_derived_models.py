"""Models that come from other models, and not from logs: by `import` and by `mix`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.engines._protocol import Work
from spark_npmle.inputs.discovery._changes import grown_files
from spark_npmle.inputs.discovery._files import check_apart, list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.kinds._kind import Fitted, Kind
from spark_npmle.kinds._recipes import stored_recipe
from spark_npmle.kinds._table import KINDS, kind_of, kind_options
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import open_model, summary_of
from spark_npmle.store._json import JsonObject
from spark_npmle.text._options import Tokenizing
from spark_npmle.workflows._estimate import staged_model
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import described, open_fitted, write_fitted
from spark_npmle.workflows._side_files import read_sample, read_tokenizer, with_kept_files


def import_model(
    job: Job, named: Location, target: Location, overwrite: bool, options: Mapping[str, Any]
) -> JsonObject:
    """Read a model that another program wrote, write it at the target, and return its summary."""
    check_apart(target, "--output", [named])
    files = list_files([named])
    if len(files) > 1:
        raise InputError(f"{named} is {len(files)} files, but a model to import is one.")
    asked = replace(
        build(Tokenizing, options), subwords=read_tokenizer(job, options).get("subwords")
    )
    if asked.tokenizer in (None, "whitespace") and not asked.subwords:
        asked = replace(asked, tokenizer="whitespace", normalize=bool(options.get("normalize")))
    kind = next(kind for kind in KINDS.values() if kind.from_file)
    modelling = {k: v for group in kind_options() for k, v in vars(build(group, options)).items()}
    recipe = Recipe(asked.settled(is_text=True), modelling)
    with staged_model(target, overwrite) as stage, job.open_engine(stage.shared) as work:
        fitted = kind.require(kind.from_file, "import")(work, files[0], recipe)
        source = {"format": "text", "column": None, "files": 1, "bytes": files[0].size}
        write_fitted(work, _described(work, fitted, recipe, kind, source), stage.result)
        if grown_files(files):
            raise InputError(f"{named} is still being written.")
    return summary_of(target)


def mix(
    job: Job,
    directories: Sequence[Location],
    target: Location,
    weights: Sequence[float] | None,
    calibrate_on: str | None,
    overwrite: bool,
) -> JsonObject:
    """Make one model of several, write it at the target, and return its summary.

    Their weights are given, or else are fitted to the sample at `calibrate_on`.
    """
    _check_weights(len(directories), weights, calibrate_on)
    check_apart(target, "--output", directories)
    stored = [open_model(each)[0] for each in directories]
    first, kind = stored[0].metadata, kind_of(stored[0].metadata)
    for each in stored:
        own = kind_of(each.metadata)
        own.require(own.mix, "mix")
        if _splitting(each.metadata) != _splitting(first):
            raise InputError(
                f"{each.location} and {stored[0].location} split or spell text differently, so "
                "their words do not match. Estimate them with the same tokenising flags."
            )
    recipe = with_kept_files(stored_recipe(first), stored[0])
    reading = Reading(column=first["input"]["column"])
    sample = None if calibrate_on is None else read_sample(job, calibrate_on, reading)
    with staged_model(target, overwrite) as stage, job.open_engine(stage.shared) as work:
        parts = [open_fitted(work.engine, each) for each in stored]
        shares = None if weights is None else [weight / sum(weights) for weight in weights]
        fitted = kind.require(kind.mix, "mix")(work, parts, shares, sample)
        source = {**first["input"], "models": list(map(str, directories))}
        recipe = replace(recipe, sample=None)
        write_fitted(work, _described(work, fitted, recipe, kind, source), stage.result)
    return summary_of(target)


def _described(
    work: Work, fitted: Fitted, recipe: Recipe, kind: Kind, source: JsonObject
) -> Fitted:
    """Return a model with the metadata that all have, where its kind has not given its own."""
    shared = {"kind": kind.name, "input": source, "skipped": {}}
    return described(work, replace(fitted, metadata=shared | fitted.metadata), recipe)


def _splitting(metadata: JsonObject) -> Tokenizing:
    """Return how a model tokenises, less what seldom changes a word: NFC, and the release."""
    return replace(Tokenizing.from_stored(metadata["tokenizing"]), normalize=True, words_version=0)


def _check_weights(models: int, weights: Sequence[float] | None, calibrate_on: str | None) -> None:
    """Refuse fewer than two models, and weights that are missing or do not suit them."""
    if models < 2:
        raise InputError("mix needs two models or more.")
    if (weights is None) == (calibrate_on is None):
        raise InputError("mix needs either --weights or --calibrate-on, and not both.")
    if weights is not None and (
        len(weights) != models or not all(0 < w < math.inf for w in weights)
    ):
        raise InputError(f"--weights takes {models} numbers above 0, one for each model.")
