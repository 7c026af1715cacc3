"""`load`, the in-memory `estimate`, and the model that both return."""

import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import narwhals as nw
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats
from spark_npmle.engines._protocol import Work
from spark_npmle.engines.duckdb._engine import duckdb_engine
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import Kind
from spark_npmle.kinds._table import kind_of
from spark_npmle.local._memory import ModelInMemory, beside
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import PathLike, locate
from spark_npmle.store._corpus import open_model, summary_of
from spark_npmle.store._models import PROBABILITIES
from spark_npmle.store._tables import check_rows, parts_of
from spark_npmle.workflows import _models as models
from spark_npmle.workflows import _save
from spark_npmle.workflows._job import Job


class SymbolModel:
    """A model that answers for symbols, and not for counts. `load` and `estimate` make one.

    Unless it was loaded `in_memory`, its tables stay on disk, and each call streams what it needs.
    """

    def __init__(self, location: Location, version: int | None, keeps: object = None) -> None:
        """Open a model directory or a corpus. Users call `load` or `estimate` instead.

        Args:
            location: The model directory or the corpus.
            version: Of a corpus. None is the latest.
            keeps: An object to hold as long as the model lives, such as its temporary directory.
        """
        self._stored, entry = open_model(location, version)
        self._summary = summary_of(location, entry.version if entry else None)
        # A temporary directory lasts for as long as it is held.
        self._keeps = keeps
        self._splits = models.splits_values(self._stored.metadata)
        self._memory: ModelInMemory | None = None
        self._probabilities: pa.Table | None = None

    @property
    def summary(self) -> dict[str, Any]:
        """What `show --json` prints."""
        return copy.deepcopy(self._summary)

    @property
    def probabilities(self) -> pa.Table:
        """The whole table of symbols, or of a language model's unigrams, read into memory."""
        if self._probabilities is not None:
            return self._probabilities
        self._check_unchanged()
        table = self._stored.location / PROBABILITIES
        check_rows(table, self._stored.table_rows[PROBABILITIES])
        parts = [pq.ParquetFile(pa.BufferReader(part.read())).read() for part in parts_of(table)]
        return pa.concat_tables(parts, promote_options="default").replace_schema_metadata()

    def probability(self, symbols: Any, groups: Any = None) -> Floats:
        """Return each symbol's probability, seen or not, spelling it as the model's input was.

        It is NaN for a symbol that is empty or excluded, or for which the model has no room.

        Args:
            symbols: One string, or a list, array or Series of them.
            groups: For a model by groups: the group of each symbol, or one for all. Without any,
                the probabilities are those of the whole population.
        """
        if (
            groups is None
            and self._memory
            and (few := self._memory.probability_of_few(symbols)) is not None
        ):
            return few
        kind = kind_of(self._stored.metadata)
        kind.require(kind.lookup, "probability")
        table = as_table([symbols] if isinstance(symbols, str) else symbols, "symbol")
        wanted = models.wanted_to_score(self._stored.metadata)
        if groups is None:
            wanted = replace(wanted, roles=())
        else:
            table, wanted = _with_groups(table, groups, wanted, kind)
        found = self._score_table(table, None if groups is None else "symbol", "symbol", wanted)[
            "probability"
        ]
        result: Floats = np.array(found.to_numpy(), float)
        return result[0] if isinstance(symbols, str) else result

    def score(
        self, data: Any, column: str | None = None, *, unit: str | None = None, prefix: str = ""
    ) -> pa.Table:
        """Return the rows of a list or a table, in order, with the columns that `score` adds.

        A list's values are texts if the model has a tokenizer, and otherwise symbols.

        Args:
            data: A list, or an Arrow, pandas or Polars table.
            column: The table's column to score, if it has several and none is the model's own.
            unit: Whether each value is a `symbol` or a `text`.
            prefix: Put before the names of the new columns.
        """
        if self._splits and (isinstance(data, list) or not is_table(data)):
            unit = unit or "text"
        name = "text" if unit == "text" else "symbol"
        few = self._memory and self._memory.score_few(data, name, column, unit, prefix)
        if few is not None:
            return few
        table, wanted = as_table(data, name), models.wanted_to_score(self._stored.metadata)
        return beside(table, self._score_table(table, column, unit, wanted), prefix)

    def log_probabilities(self, text: str) -> Floats:
        """Return a language model's natural logarithm for each token, and one for the line's end.

        The first call reads the model into memory, as `in_memory` does.

        Args:
            text: One line of text.
        """
        logs: Floats = self._scorer_method("log_probabilities")(text)
        return logs

    def next_words(self, context: str, k: int = 10) -> list[tuple[str, float]]:
        """Return a language model's likeliest next words, each with its probability.

        The first call reads the model into memory, as `in_memory` does.

        Args:
            context: The start of a line, which may be empty.
            k: How many words to return.
        """
        return list(self._scorer_method("next_words")(context, k))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the model as a directory, which appears whole or not at all.

        Args:
            path: The model directory to write: a local path, or a URI such as `s3://...`.
            overwrite: Replace an earlier model there, once the new one is whole.
        """
        stored = self._stored
        _save.save(
            lambda stage: _save.copy_single_model(stored, stage.result),
            stored,
            locate(path),
            overwrite,
        )

    def _score_table(
        self, table: pa.Table, column: str | None, unit: str | None, wanted: Wanted
    ) -> pa.Table:
        """Return the scores of a column of an Arrow table, a row for each of its own, in order."""
        column = models.scored_column(self._stored.metadata, table.column_names, column)
        if self._memory:
            return self._memory.scores(table, column, unit, wanted)
        self._check_unchanged()
        with duckdb_engine() as engine:
            fitted = models.open_fitted(engine, self._stored)
            rows = [engine.rows_of(table, column, None, wanted)]
            unit = models.choose_unit(fitted, rows, unit, models.expects_text(fitted.metadata))
            scored = models.score_rows(engine, fitted, rows, unit)
            return scored.frame.sort("order").select(scored.names).to_native().to_arrow_table()

    def _scorer_method(self, name: str) -> Any:
        """Return a method that only some kinds have in memory, reading the model in if need be."""
        kind = kind_of(self._stored.metadata)
        if not kind.lookup and not self._memory:
            self._read_into_memory()
        return kind.require(getattr(self._memory and self._memory.scorer, name, None), name)

    def _read_into_memory(self) -> None:
        """Read all that `probability`, `score` and `probabilities` need from the directory."""
        self._memory, self._probabilities = ModelInMemory(self._stored), self.probabilities
        self._check_unchanged()  # Or the tables might be those of two models.

    def _check_unchanged(self) -> None:
        """Refuse a model that has no symbols, or was replaced or removed since it was loaded."""
        self._stored.require_symbols()
        _save.check_unchanged(self._stored)

    def __repr__(self) -> str:
        """Return the method and the numbers of tokens and symbols, on one line."""
        said = self._summary
        return (
            f"<SymbolModel {said['method']}: {said['tokens']:,} tokens, "
            f"{said['symbols_seen']:,} symbols>"
        )


def _with_groups(
    table: pa.Table, groups: Any, wanted: Wanted, kind: Kind
) -> tuple[pa.Table, Wanted]:
    """Return a table of symbols with a column of their groups, and the request to read that."""
    if not wanted.roles:
        raise InputError(f"This {kind.title} has no groups. Leave `groups` out.")
    is_one = isinstance(groups, str) or not isinstance(groups, Iterable)
    column = as_table([groups] * len(table) if is_one else groups, "group").column(0)
    if len(column) != len(table):
        raise InputError(f"There are {len(table):,} symbols, but {len(column):,} groups.")
    roles = (replace(wanted.roles[0], column="of"),)
    return pa.table({"symbol": table.column(0), "of": column}), replace(wanted, roles=roles)


def load(path: PathLike, *, version: int | None = None, in_memory: bool = False) -> SymbolModel:
    """Open a model directory, or a corpus at its latest version or at an earlier one.

    Args:
        path: The model directory or the corpus: a local path, or a URI such as `s3://...`.
        version: Of a corpus. The default is the latest.
        in_memory: Read the tables into memory now, in lookup form, so that small calls are quick.
    """
    model = SymbolModel(locate(path), version)
    if in_memory:
        model._read_into_memory()
    return model


def estimate(
    data: Any,
    column: str | None = None,
    *,
    count_column: str | None = None,
    vocabulary: Any = None,
    drop_unknown: bool = False,
    **options: Any,
) -> SymbolModel:
    """Count the symbols of a list, or of an Arrow, pandas or Polars table, and fit a model.

    A value is one symbol unless there is a `tokenizer`.

    Args:
        data: One symbol, text or list of tokens a row.
        column: The column that holds them, if there are several.
        count_column: The column of counts, if the rows are already aggregated.
        vocabulary: A list, or a table of one column, with all the symbols that exist.
        drop_unknown: Drop and count the symbols outside the vocabulary, and do not refuse them.
        **options: Those of `spark_npmle.spark.estimate`.

    >>> names = estimate(["Ana", "Bo", "Ana", "Cy"], lowercase=True, method="empirical")
    >>> names.probability(["ANA", "cy"])
    array([0.5 , 0.25])
    """
    table = as_table(data, column or "symbol")
    known = None if vocabulary is None else as_table(vocabulary, "symbol")
    recipe = models.table_recipe(Job(None, {"engine": "duckdb"}), options, vocabulary, drop_unknown)
    directory = TemporaryDirectory(prefix="spark-npmle-")
    location = locate(directory.name)
    with duckdb_engine() as engine:
        work = Work(engine)
        models.write_fitted(
            work, models.fit_table(work, table, column, count_column, known, recipe), location
        )
    return SymbolModel(location, None, keeps=directory)


def is_table(data: Any) -> bool:
    """Say whether the data is an Arrow, pandas or Polars table, and not a list or a Series."""
    return isinstance(nw.from_native(data, eager_only=True, pass_through=True), nw.DataFrame)


def as_table(data: Any, name: str) -> pa.Table:
    """Convert a table to Arrow, or a sequence to an Arrow table of one column called `name`."""
    try:
        found = nw.from_native(data, eager_only=True, allow_series=True, pass_through=True)
        if isinstance(found, nw.DataFrame):  # Without the index that pandas would add.
            return found.to_arrow().select(list(range(len(found.columns))))
        if isinstance(found, nw.Series):
            return pa.table({name: found.to_arrow()})
        if isinstance(data, Iterable) and not isinstance(data, str | bytes | os.PathLike | Mapping):
            return pa.table({name: data if isinstance(data, pa.Array) else pa.array(data)})
    except (pa.ArrowException, TypeError, OverflowError, UnicodeError) as error:
        raise InputError(f"The data are not all of one type that Arrow holds: {error}") from error
    raise InputError(
        f"Expected a list, or an Arrow, pandas or Polars table, not a {type(data).__name__}. For "
        "files, use spark_npmle.jobs; for a Spark DataFrame, spark_npmle.spark."
    )
