"""From a caller's own table, a DataFrame or an Arrow table, to a model."""

from collections.abc import Mapping, Sequence
from typing import Any

from spark_npmle._options import refuse_unknown
from spark_npmle.core._model import Model
from spark_npmle.engines._protocol import Work
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import Fitted, RowsToCount
from spark_npmle.kinds._recipes import AnyKindsFitting, new_recipe
from spark_npmle.kinds._table import kind_for, kind_options
from spark_npmle.steps._counts import vocabulary_of
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._json import JsonObject
from spark_npmle.text._options import Tokenizing
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import fit_counts, wanted_for


def table_recipe(
    job: Job, options: Mapping[str, Any], vocabulary: Any, drop_unknown: bool
) -> Recipe:
    """Return the recipe of a caller's keywords, among which `prior` may be a model or a path."""
    refuse_unknown(options, Tokenizing, *kind_options(), AnyKindsFitting)
    given = {**options, "vocabulary": vocabulary, "drop_unknown": drop_unknown}
    if isinstance(model := given.get("prior"), Model):
        given["prior"] = model.prior
    return job.with_prior(new_recipe(given, is_text=False))


def fit_table(
    work: Work,
    data: Any,
    column: str | None,
    count_column: str | None,
    vocabulary: Any,
    recipe: Recipe,
) -> Fitted:
    """Count a column of one of the engine's own tables, and fit the recipe's model to it."""
    engine, kind = work.engine, kind_for(recipe.modelling)
    kind.check(recipe, "dataframe", False)
    rows = engine.rows_of(data, column, count_column, wanted_for(recipe))
    known = None
    if vocabulary is not None:
        entries = engine.rows_of(vocabulary, None, None, Wanted())
        known = vocabulary_of(engine, [entries], recipe.tokenizing)
    # Its size is not known, but it is whole values, such as ids, that run to millions.
    counts = kind.count(work, RowsToCount([rows], known, recipe.tokenizing.keeps_bytes), recipe)
    source = {"format": "dataframe", "column": column, "files": 0, "bytes": 0}
    return fit_counts(work, counts, recipe, input=source, skipped=counts.tally.skipped)


def default_column(metadata: JsonObject, asked: str | None, columns: Sequence[str]) -> str | None:
    """Return the column to score: the one asked for, or else the model's if the table has it."""
    own = metadata["input"]["column"]
    is_there = own is not None and (own in columns or own.split(".")[0] in columns)
    return own if asked is None and is_there else asked
