"""The DataFrame API."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from spark_npmle._errors import InputError
from spark_npmle.core._model import Model
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Work
from spark_npmle.engines.spark._engine import SparkEngine, spark_engine
from spark_npmle.engines.spark._refusals import refusals
from spark_npmle.kinds._kind import Fitted
from spark_npmle.spark._caches import Caches
from spark_npmle.steps._scores import with_scores
from spark_npmle.storage._table import PathLike
from spark_npmle.store._corpus import open_model
from spark_npmle.store._models import PROBABILITIES, StoredModel
from spark_npmle.store._outputs import Stage
from spark_npmle.workflows import _models as models
from spark_npmle.workflows import _save
from spark_npmle.workflows._job import Job


class Estimate:
    """What `estimate` and `load` return.

    Attributes:
        probabilities: `symbol`, `count` and `probability`, one row a symbol; of a language
            model, its unigrams.
        skipped: How many tokens were empty, excluded, or outside the vocabulary.
    """

    def __init__(
        self, engine: SparkEngine, fitted: Fitted, stored: StoredModel | None = None
    ) -> None:
        """Wrap a fitted model. Users call `estimate` or `load` instead.

        Args:
            engine: The Spark engine that holds the model's cached tables.
            fitted: The model's tables and metadata.
            stored: The directory that they are read from, if the model was loaded.
        """
        self._stored = stored
        self._engine, self._fitted, self._caches = engine, fitted, Caches(engine.caches)
        table = fitted.tables[PROBABILITIES].frame
        self.probabilities: DataFrame = self._as_dataframe(table)
        self.skipped: dict[str, int] = fitted.metadata["skipped"]

    @cached_property
    def model(self) -> Model:
        """The rule of the symbols' counts, with its prior, unseen mass and gap."""
        return models.rule_of(Job(self._engine.spark, {}), self._fitted)

    def score(
        self,
        data: DataFrame,
        column: str | None = None,
        *,
        unit: str | None = None,
        prefix: str = "",
    ) -> DataFrame:
        """Return all the rows and columns of `data`, with scores.

        With `unit="symbol"` each value is one symbol, and gains `count`, `probability`,
        `log_probability` and `seen`. With `unit="text"` it gains `tokens`, `unseen_tokens` and
        `log_probability`. The default is text for an array, or if the model has a tokenizer. A
        model by groups reads its group column too, and adds `seen_in_group` and `p_value`.

        Args:
            data: The rows to score.
            column: The column to score, if there are several and none is the model's own.
            unit: Whether each value is a `symbol` or a `text`.
            prefix: Put before the names of the new columns.
        """
        rows, unit = self._rows_to_score(data, column, unit)
        scored = models.score_rows(self._engine, self._fitted, [rows], unit)
        return self._as_dataframe(with_scores(self._engine, scored.frame, scored.names, prefix))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the model as a directory, which appears whole or not at all.

        Args:
            path: The model directory to write, as a path or URI.
            overwrite: Replace an earlier model there, once the new one is whole.
        """

        def write(stage: Stage) -> None:
            """Have Spark write the model into the staging directory."""
            with spark_engine(self._engine.spark, stage.shared) as engine:
                _save.write_single_model(engine, self._fitted, stage.result)

        _save.save(write, self._stored, self._engine.locate(path), overwrite)

    def unpersist(self) -> None:
        """Free the cached counts now. `probabilities` still works, by reading the input again."""
        self._caches.free()

    def _reading(self, **columns: str) -> "Estimate":
        """Return the same model, with these options naming other columns of the rows to score."""
        result, metadata = copy.copy(self), self._fitted.metadata
        changed = metadata | {"modelling": metadata["modelling"] | columns}
        result._fitted = replace(self._fitted, metadata=changed)
        return result

    def _rows_to_score(
        self, data: DataFrame, column: str | None, unit: str | None
    ) -> tuple[Frame, str]:
        """Return a DataFrame as rows to score, and whether each is a `symbol` or a `text`."""
        columns = _require_dataframe(data).columns
        rows = models.table_rows(self._engine, self._fitted, data, columns, column)
        splits = models.splits_values(self._fitted.metadata)
        return rows, models.choose_unit(self._fitted, [rows], unit, splits)

    def _as_dataframe(self, frame: Frame) -> DataFrame:
        """Return a frame as a Spark DataFrame that keeps the model's cached counts alive."""
        return self._caches.attach_to(frame.to_native().select("*"))


def estimate(
    data: DataFrame,
    column: str | None = None,
    *,
    count_column: str | None = None,
    vocabulary: DataFrame | None = None,
    drop_unknown: bool = False,
    **options: Any,
) -> Estimate:
    """Count the symbols of a column, fit a model to their profile, and label them.

    Only the profile is collected, or with groups or time the symbols and samples of a fixed size.
    The counts stay cached for as long as the result is held.

    Args:
        data: One symbol, text or array a row.
        column: The column that holds them, if there are several. It may be nested: `"user.name"`.
        count_column: The column of counts, if the rows are already aggregated.
        vocabulary: A frame of one column, with all the symbols that exist.
        drop_unknown: Drop and count the symbols outside the vocabulary, and do not refuse them.
        **options: `tokenizer` (default `"none"`), `lowercase`, `ngram`, `exclude`,
            `document_column`, `documents="row"`, `order`, `prune`, `group_column`, `time_column`,
            `period`, and the arguments of `spark_npmle.fit`.
    """
    engine = SparkEngine(_require_dataframe(data).sparkSession)
    if vocabulary is not None:
        _require_dataframe(vocabulary)
    recipe = models.table_recipe(Job(engine.spark, {}), options, vocabulary, drop_unknown)
    try:
        with refusals():
            fitted = models.fit_table(Work(engine), data, column, count_column, vocabulary, recipe)
    except BaseException:
        engine.caches.close()
        raise
    return Estimate(engine, fitted)


def load(spark: SparkSession, path: PathLike, *, version: int | None = None) -> Estimate:
    """Open a model directory, or a corpus at its latest version or at an earlier one.

    Args:
        spark: The session that will read its tables.
        path: The model directory or the corpus.
        version: Of a corpus. The default is the latest.
    """
    engine = SparkEngine(spark)
    stored, _ = open_model(engine.locate(path), version)
    return Estimate(engine, models.open_fitted(engine, stored), stored)


def _require_dataframe(data: DataFrame) -> DataFrame:
    """Return the data if it is a Spark DataFrame, and otherwise raise an InputError."""
    if not hasattr(data, "sparkSession"):  # Connect's DataFrame is no DataFrame before Spark 4.
        raise InputError(
            f"Expected a Spark DataFrame, not a {type(data).__name__}. For files, use "
            "spark_npmle.jobs; for lists and tables in memory, spark_npmle.estimate."
        )
    return data
