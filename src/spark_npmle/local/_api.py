"""`load`, the in-memory `estimate`, and the model that both return."""

import copy
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle._errors import ConflictError
from spark_npmle.core._arrays import Floats
from spark_npmle.engines._protocol import Work
from spark_npmle.engines.duckdb._engine import duckdb_engine
from spark_npmle.kinds._table import kind_of
from spark_npmle.local._tables import as_table, is_table
from spark_npmle.steps._scores import with_scores
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import PathLike, locate
from spark_npmle.store._corpus import open_model, summary_of
from spark_npmle.store._models import METADATA, PROBABILITIES, read_model
from spark_npmle.store._tables import check_rows, parts_of
from spark_npmle.workflows._callers_tables import default_column, fit_table, table_recipe
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import (
    choose_unit,
    expects_text,
    open_fitted,
    score_rows,
    wanted_to_score,
    write_fitted,
)


class SymbolModel:
    """A model that answers for symbols, and not for counts. `load` and `estimate` make one.

    Its tables stay on disk, and each call streams what it needs of them.
    """

    def __init__(self, location: Location, version: int | None, keeps: object = None) -> None:
        self._stored, entry = open_model(location, version)
        self._summary = summary_of(location, entry.version if entry else None)
        # A temporary directory lasts for as long as it is held.
        self._keeps = keeps

    @property
    def summary(self) -> dict[str, Any]:
        """What `show --json` prints."""
        return copy.deepcopy(self._summary)

    @property
    def probabilities(self) -> pa.Table:
        """The whole table of symbols, or of a language model's unigrams, read into memory."""
        self._check_unchanged()
        table = self._stored.location / PROBABILITIES
        check_rows(table, self._stored.table_rows[PROBABILITIES])
        parts = [pq.ParquetFile(pa.BufferReader(part.read())).read() for part in parts_of(table)]
        return pa.concat_tables(parts, promote_options="default").replace_schema_metadata()

    def probability(self, symbols: Any) -> Floats:
        """Return each symbol's probability, seen or not, spelling it as the model's input was.

        It is NaN for a symbol that is empty or excluded, or for which the model has no room.

        Args:
            symbols: One string, or a list, array or Series of them.
        """
        kind = kind_of(self._stored.metadata)
        kind.require(kind.lookup, "probability")
        table = as_table([symbols] if isinstance(symbols, str) else symbols, "symbol")
        found = self._scored(table, None, "symbol", "", only="probability")["probability"]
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
        splits = (self._stored.metadata["tokenizing"] or {}).get("tokenizer") != "none"
        if not is_table(data) and splits:
            unit = unit or "text"
        table = as_table(data, "text" if unit == "text" else "symbol")
        return self._scored(table, column, unit, prefix)

    def _scored(
        self, table: pa.Table, column: str | None, unit: str | None, prefix: str, only: str = ""
    ) -> pa.Table:
        self._check_unchanged()
        metadata = self._stored.metadata
        with duckdb_engine() as engine:
            fitted, wanted = open_fitted(engine, self._stored), wanted_to_score(metadata)
            column = default_column(metadata, column, table.column_names)
            rows = [engine.rows_of(table, column, None, wanted)]
            unit = choose_unit(fitted, rows, unit, expects_text(metadata))
            scored = score_rows(engine, fitted, rows, unit)
            ordered = scored.frame.sort("order")
            result = (
                ordered.select(only) if only else with_scores(engine, ordered, scored.names, prefix)
            )
            return result.to_native().to_arrow_table()

    def _check_unchanged(self) -> None:
        """Refuse to mix what was loaded with the tables of a model that has taken its place."""
        self._stored.require_symbols()
        location = self._stored.location
        if not (location / METADATA).exists() or read_model(location) != self._stored:
            raise ConflictError(f"{location} was replaced or removed after loading. Load it again.")

    def __repr__(self) -> str:
        said = self._summary
        return (
            f"<SymbolModel {said['method']}: {said['tokens']:,} tokens, "
            f"{said['symbols_seen']:,} symbols>"
        )


def load(path: PathLike, *, version: int | None = None) -> SymbolModel:
    """Open a local model directory, or a corpus at its latest version or at an earlier one.

    Args:
        path: The model directory or the corpus.
        version: Of a corpus. The default is the latest.
    """
    return SymbolModel(locate(path), version)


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
    recipe = table_recipe(Job(None, {"engine": "duckdb"}), options, vocabulary, drop_unknown)
    directory = TemporaryDirectory(prefix="spark-npmle-")
    location = locate(directory.name)
    with duckdb_engine() as engine:
        work = Work(engine)
        write_fitted(work, fit_table(work, table, column, count_column, known, recipe), location)
    return SymbolModel(location, None, keeps=directory)
