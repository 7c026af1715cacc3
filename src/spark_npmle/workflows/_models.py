"""The one path from counts to a model, from a model to its directory and back, and to scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle.core._model import Model
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import Counts, Fitted, SizedFrame
from spark_npmle.kinds._recipes import stored_recipe
from spark_npmle.kinds._table import kind_for, kind_of
from spark_npmle.steps._frames import is_array
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._scores import Scored
from spark_npmle.storage._location import Location
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import (
    COUNTS,
    PROBABILITIES,
    RULE,
    StoredModel,
    read_rule,
    write_stored,
)
from spark_npmle.store._tables import check_rows
from spark_npmle.workflows._job import Job


def wanted_for(recipe: Recipe) -> Wanted:
    """Return the columns that counting by this recipe needs."""
    kind = kind_for(recipe.modelling)
    checks_text = recipe.tokenizing.keeps_bytes and kind.checks_text
    return Wanted(roles=tuple(kind.roles(recipe.modelling)), checks_text=checks_text)


def wanted_to_score(metadata: JsonObject) -> Wanted:
    """Return the columns that scoring by this model needs: the whole row, and some roles."""
    roles = kind_of(metadata).roles(stored_recipe(metadata).modelling)
    return Wanted(keep_rows=True, roles=tuple(role for role in roles if role.is_scored))


def fit_counts(work: Work, counts: Counts, recipe: Recipe, **details: Any) -> Fitted:
    """Fit the recipe's kind of model, and complete its metadata with the recipe and the details."""
    kind = kind_for(recipe.modelling)
    fitted = kind.fit(work, counts, recipe)
    shared = {
        "kind": kind.name,
        "engine": work.engine.name,
        "symbols_listed": fitted.tables[PROBABILITIES].rows,
        "timings": work.progress.seconds,
    }
    return replace(fitted, metadata=shared | recipe.stored() | fitted.metadata | details)


def write_fitted(work: Work, fitted: Fitted, location: Location) -> None:
    """Write a whole model directory."""
    rows = {name: table.rows for name, table in fitted.tables.items()}
    with work.progress.stage("write", f"Labelling and writing {rows[PROBABILITIES]:,} symbols"):
        for name, table in fitted.tables.items():
            work.engine.write_table(table.frame, location / name, table.rows)
        if fitted.shards:
            work.engine.mapper(kind_of(fitted.metadata).flag).store(fitted.shards, location)
    write_stored(location, fitted.files, fitted.metadata | {"tables": rows})


def open_fitted(engine: Engine, stored: StoredModel) -> Fitted:
    """Open a model directory, refusing one whose tables disagree with its metadata."""
    stored.require_symbols()
    kind, tables = kind_of(stored.metadata), {}
    for name, rows in stored.table_rows.items():
        check_rows(stored.location / name, rows)
        schema = kind.batch if name == COUNTS else kind.tables[name]
        tables[name] = SizedFrame(engine.read_table(stored.location / name, schema), rows)
    sharded = kind.sharded_tables(stored.metadata)
    for channel, rows in sharded.items():
        check_rows(stored.location / channel.name, rows)
    shards = engine.mapper(kind.flag).load(stored.location, list(sharded)) if sharded else {}
    files = {name: stored.file(name) for name in kind.files}
    return Fitted(stored.metadata, tables, files, shards=shards)


def rule_of(job: Job, fitted: Fitted) -> Model:
    """Return a model's rule of counts. An opened model's stored profile is fitted again."""
    kind = kind_of(fitted.metadata)
    rule, plain = kind.require(kind.rule, "a rule of counts"), fitted.model
    if plain is None:
        recipe = job.with_prior(stored_recipe(fitted.metadata))
        plain = Model(read_rule(fitted.files[RULE])[0], recipe.fitting)
    return rule(plain, fitted.metadata)


def expects_text(metadata: JsonObject) -> bool:
    """Say whether a model was made by splitting a table's column, and so expects such columns."""
    splits = metadata["tokenizing"]["tokenizer"] != "none"
    return bool(splits and metadata["input"]["format"] != "text")


def choose_unit(fitted: Fitted, inputs: Sequence[Frame], asked: str | None, is_text: bool) -> str:
    """Return what each value is scored as: what was asked, or else what the rows look like."""
    units = kind_of(fitted.metadata).units
    if asked is not None and asked not in units:
        raise InputError(f"--unit cannot be {asked!r} here. Choose from: {', '.join(units)}.")
    is_text = is_text or "symbol" not in units or any(map(is_array, inputs))
    return asked or ("text" if is_text else "symbol")


def score_rows(engine: Engine, fitted: Fitted, inputs: Sequence[Frame], unit: str) -> Scored:
    """Score frames of rows by a model of any kind, taking each value as a `symbol` or a `text`."""
    return kind_of(fitted.metadata).score(engine, fitted, inputs, unit)
