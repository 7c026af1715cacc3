"""The two stages, over the DataFrame API, and how a fitted one is saved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyspark.ml import Estimator, Model
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
    MLReadable,
    MLReader,
    MLWritable,
    MLWriter,
)
from pyspark.sql import DataFrame

from spark_npmle._errors import InputError
from spark_npmle.engines._frames import wrapped
from spark_npmle.engines._protocol import Work
from spark_npmle.engines.spark._engine import SparkEngine
from spark_npmle.kinds._table import kind_of
from spark_npmle.ml._params import ColumnParams, FitParams
from spark_npmle.spark._api import Estimate, estimate, load
from spark_npmle.workflows._models import write_fitted


class NpmleEstimator(
    Estimator["NpmleModel"],
    FitParams,
    DefaultParamsReadable["NpmleEstimator"],
    DefaultParamsWritable,
):
    """Estimates the probability of every symbol in a string or array column, seen or not.

    Its Params are `inputCol`, `outputCol`, `logProbabilityCol`, `countCol`, `documentCol`, and the
    tokenising and fitting flags of `estimate` in camel case. The vocabulary is never collected.

        words = RegexTokenizer(inputCol="text", outputCol="words")
        npmle = NpmleEstimator(inputCol="words", outputCol="probabilities", method="smoothed")
        Pipeline(stages=[words, npmle]).fit(train).transform(test)
    """

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._setDefault(tokenizer="none", ngram=1, method="npmle", minCount=1)
        self.setParams(**params)

    def setParams(self, **params: Any) -> NpmleEstimator:
        if unknown := [name for name in params if name not in {p.name for p in self.params}]:
            known = ", ".join(param.name for param in self.params)
            raise InputError(f"There is no Param {unknown[0]!r}. The Params are: {known}.")
        return self._set(**{name: value for name, value in params.items() if value is not None})

    def _fit(self, dataset: DataFrame) -> NpmleModel:
        columns = {"count_column": self.getCountCol(), "document_column": self.getDocumentCol()}
        result = estimate(dataset, self.getInputCol(), **columns, **self._options())
        return self._copyValues(NpmleModel(result))


class NpmleModel(Model, ColumnParams, MLReadable["NpmleModel"], MLWritable):
    """Adds each symbol's probability to a DataFrame. `NpmleEstimator.fit` makes one.

    `outputCol` is a double for a string column of whole symbols. For an array column, or with a
    tokenizer, it is an array of doubles: one for each token, in order.
    """

    def __init__(self, result: Estimate) -> None:
        super().__init__()
        self._result = result

    @property
    def probabilities(self) -> DataFrame:
        """`symbol`, `count` and `probability`."""
        return self._result.probabilities

    @property
    def unseenMass(self) -> float:
        """The probability of all unseen symbols together."""
        return float(self._result._fitted.metadata["unseen_mass"])

    def _transform(self, dataset: DataFrame) -> DataFrame:
        result, added = self._result, {self.getOutputCol(): "probability"}
        rows, unit = result._rows(dataset, self.getInputCol(), None)
        kind = kind_of(result._fitted.metadata)
        table = kind.require(kind.lookup, "probability")(result._engine, result._fitted)
        scored = table.texts([rows], each=True) if unit == "text" else table.symbols([rows])
        names = [*dataset.columns, *added, *filter(None, [self.getLogProbabilityCol()])]
        for index, name in enumerate(names[len(dataset.columns) :], len(dataset.columns)):
            if name.lower() in map(str.lower, names[:index]):
                raise InputError(f"The output column {name!r} already exists.")
        if self.getLogProbabilityCol():
            added[self.getLogProbabilityCol()] = "log_probability"
        return result._released(result._engine.unpacked(scored.frame, added))

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader[NpmleModel]:
        return _Reader()


class _Writer(MLWriter):
    """Spark's `metadata`, and beside it `model`: a model directory that the commands read too."""

    def __init__(self, model: NpmleModel) -> None:
        super().__init__()
        self._model = model

    def saveImpl(self, path: str) -> None:
        engine = SparkEngine(self.sparkSession)
        write_fitted(Work(engine), self._model._result._fitted, engine.locate(path) / "model")
        DefaultParamsWriter.saveMetadata(self._model, path, self.sc)


class _Reader(MLReader[NpmleModel]):
    def load(self, path: str) -> NpmleModel:
        params = DefaultParamsReader.loadMetadata(path, self.sc)
        model = NpmleModel(_detached(load(self.sparkSession, f"{path}/model")))
        model._resetUid(params["uid"])
        DefaultParamsReader.getAndSetParams(model, params)
        return model


def _detached(result: Estimate) -> Estimate:
    """Return the model with its tables copied to the executors, so that it needs no files.

    A Pipeline that is saved over its own directory deletes that before any stage has a say.
    """
    tables = {
        name: replace(table, frame=wrapped(table.frame.to_native().localCheckpoint()))
        for name, table in result._fitted.tables.items()
    }
    return Estimate(result._engine, replace(result._fitted, tables=tables))
