"""What is done with a model of any kind: fitting, writing, opening, and scoring by it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals as nw

from spark_npmle._errors import InputError
from spark_npmle._options import build, refuse_unknown
from spark_npmle.core._model import Model
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import Counts, Fitted, RowsToCount, SizedFrame
from spark_npmle.kinds._recipes import AnyKindsFitting, new_recipe, stored_recipe
from spark_npmle.kinds._table import kind_for, kind_of, kind_options
from spark_npmle.steps._counts import vocabulary_of
from spark_npmle.steps._frames import is_array
from spark_npmle.steps._recipe import Modelling, Recipe
from spark_npmle.steps._scores import Scored
from spark_npmle.storage._location import Location
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import (
    COUNTS,
    PROBABILITIES,
    RULE,
    TOKENIZER,
    StoredModel,
    read_rule,
    with_tokenizer,
    write_stored,
)
from spark_npmle.store._tables import check_rows
from spark_npmle.text._options import SubwordOptions, Tokenizing
from spark_npmle.text._tokenizers import byte_table
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._side_files import SampleOptions, read_tokenizer, with_sample


def wanted_for(recipe: Recipe) -> Wanted:
    """Return which columns a reader must supply, and check, to count for this recipe."""
    kind, tokenizing = kind_for(recipe.modelling), recipe.tokenizing
    splits_at_spaces = not tokenizing.is_whole and not tokenizing.splits_rows
    return Wanted(
        roles=tuple(kind.roles(recipe.modelling)),
        checks_text=tokenizing.keeps_bytes and kind.checks_text,
        merges_rows=kind.merges_rows,
        check=kind.value_check(recipe),
        merges_words=byte_table(tokenizing) if kind.merges_rows and splits_at_spaces else None,
    )


def is_text(modelling: Modelling, source: Input) -> bool:
    """Say whether an input's values are text to split into words, unless --tokenizer is given."""
    splits = kind_for(modelling).splits_strings and not source.has_arrays
    return source.format == "text" or splits


def wanted_to_score(metadata: JsonObject) -> Wanted:
    """Return which columns a reader must supply to score: the whole row, and any the kind needs."""
    roles = kind_of(metadata).roles(stored_recipe(metadata).modelling)
    return Wanted(keep_rows=True, roles=tuple(role for role in roles if role.is_scored))


def fit_counts(work: Work, counts: Counts, recipe: Recipe, **details: Any) -> Fitted:
    """Fit the kind of model that the settings in `recipe` ask for to the counts, and return it.

    Its metadata gains those settings, the kind, the engine's name, the number of symbols listed,
    the timings, and any `details`.
    """
    return described(work, kind_for(recipe.modelling).fit(work, counts, recipe), recipe, **details)


def described(work: Work, fitted: Fitted, recipe: Recipe, **details: Any) -> Fitted:
    """Return a model that a kind has just made, with the metadata and files that all kinds have."""
    subwords = recipe.tokenizing.subwords
    files = {**fitted.files, **({TOKENIZER: subwords.content} if subwords else {})}
    shared = {
        "kind": kind_for(recipe.modelling).name,
        "engine": work.engine.name,
        "scan": None,
        "symbols_listed": fitted.tables[PROBABILITIES].rows,
        "timings": work.progress.seconds,
    }
    metadata = shared | recipe.stored() | fitted.metadata | details
    return replace(fitted, metadata=with_tokenizer(metadata, files), files=files)


def write_fitted(work: Work, fitted: Fitted, location: Location) -> None:
    """Write a fitted model's directory: its tables, any n-gram shards, small files and metadata."""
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
    files = stored.small_files(kind.files)
    return Fitted(with_tokenizer(stored.metadata, files), tables, files, shards=shards)


def rule_of(job: Job, fitted: Fitted) -> Model:
    """Return the `Model` that maps counts to probabilities, refitting it if it came from disk.

    A stored model is refitted from its profile and its options. Raises InputError for a kind, such
    as a language model, whose probabilities do not follow from counts.
    """
    kind = kind_of(fitted.metadata)
    rule, plain = kind.require(kind.rule, "a rule of counts"), fitted.model
    if plain is None:
        recipe = job.with_prior(stored_recipe(fitted.metadata))
        plain = Model(read_rule(fitted.files[RULE])[0], recipe.fitting)
    return rule(plain, fitted.metadata)


def expects_text(metadata: JsonObject) -> bool:
    """Say whether a model was made by tokenising a table's column, and so scores one as text."""
    return bool(splits_values(metadata) and metadata["input"]["format"] != "text")


def splits_values(metadata: JsonObject) -> bool:
    """Say whether a model's tokenizer splits a value into several symbols."""
    return not Tokenizing.from_stored(metadata["tokenizing"] or {}).is_whole


def choose_unit(fitted: Fitted, inputs: Sequence[Frame], asked: str | None, is_text: bool) -> str:
    """Return whether to score each value as a `symbol` or a `text`.

    A unit that was `asked` for wins, or raises InputError if this kind of model lacks it. Otherwise
    it is text if `is_text`, if the values are lists, or if the model scores nothing else.
    """
    units = kind_of(fitted.metadata).units
    if asked is not None and asked not in units:
        raise InputError(f"--unit cannot be {asked!r} here. Choose from: {', '.join(units)}.")
    is_text = is_text or "symbol" not in units or any(map(is_array, inputs))
    return asked or ("text" if is_text else "symbol")


def score_rows(engine: Engine, fitted: Fitted, inputs: Sequence[Frame], unit: str) -> Scored:
    """Give each row of the frames its log probability under a model of any kind.

    `unit` says whether a value is one `symbol`, or a `text` of several tokens. The result also
    names the new columns, and says how to sum them up.
    """
    return kind_of(fitted.metadata).score(engine, fitted, inputs, unit)


def table_recipe(
    job: Job, options: Mapping[str, Any], vocabulary: Any, drop_unknown: bool
) -> Recipe:
    """Return the settings for a new model, from the keywords of a Python `estimate` call.

    Among them, `prior` may be a model or a path.
    """
    refuse_unknown(
        options, Tokenizing, SubwordOptions, *kind_options(), SampleOptions, AnyKindsFitting
    )
    given = {**read_tokenizer(job, options), "vocabulary": vocabulary, "drop_unknown": drop_unknown}
    if isinstance(model := given.get("prior"), Model):
        given["prior"] = model.prior
    recipe = with_sample(job, job.with_prior(new_recipe(given, is_text=False)), options, Reading())
    if kind_for(recipe.modelling).splits_strings:  # The column's type will settle the tokenizer.
        asked = replace(build(Tokenizing, given), subwords=recipe.tokenizing.subwords)
        recipe = replace(recipe, tokenizing=asked)
    return recipe


def kept_rows(frames: Sequence[Frame], recipe: Recipe) -> Sequence[Frame]:
    """Return frames of rows to count: with --open-alphabet, only those whose count is not zero."""
    if not recipe.fitting.open_alphabet:
        return frames
    return [rows.filter(nw.col("weight") > 0) for rows in frames]


def fit_table(
    work: Work,
    data: Any,
    column: str | None,
    count_column: str | None,
    vocabulary: Any,
    recipe: Recipe,
) -> Fitted:
    """Count the symbols in a column of a Spark DataFrame or an Arrow table, and fit a model."""
    engine, kind = work.engine, kind_for(recipe.modelling)
    kind.check(recipe, "dataframe", False)
    rows = engine.rows_of(data, column, count_column, wanted_for(recipe))
    if kind.splits_strings:
        recipe = replace(recipe, tokenizing=recipe.tokenizing.settled(not is_array(rows)))
    [rows], known = kept_rows([rows], recipe), None
    if vocabulary is not None:
        entries = engine.rows_of(vocabulary, None, None, Wanted())
        known = vocabulary_of(engine, [entries], recipe.tokenizing)
    # Its size is not known, but it is whole values, such as ids, that run to millions.
    counts = kind.count(work, RowsToCount([rows], known, recipe.tokenizing.keeps_bytes), recipe)
    source = {"format": "dataframe", "column": column, "files": 0, "bytes": 0}
    return fit_counts(work, counts, recipe, input=source, skipped=counts.tally.skipped)


def table_rows(
    engine: Engine, fitted: Fitted, data: Any, columns: Sequence[str], column: str | None
) -> Frame:
    """Return a DataFrame or an Arrow table, which has these `columns`, as rows to score.

    Their values come from `column`, or else from the model's own column if the table has it.
    """
    column = scored_column(fitted.metadata, columns, column)
    return engine.rows_of(data, column, None, wanted_to_score(fitted.metadata))


def scored_column(metadata: JsonObject, columns: Sequence[str], column: str | None) -> str | None:
    """Return `column`, or if that is None, the model's own column if it is among `columns`."""
    own = metadata["input"]["column"]
    if column is None and own is not None and (own in columns or own.split(".")[0] in columns):
        column = own
    return column
