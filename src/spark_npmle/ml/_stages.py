"""The two stages, over the DataFrame API, and how a fitted one is saved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyspark.ml import Estimator, Model, util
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
    util.DefaultParamsReadable["NpmleEstimator"],
    util.DefaultParamsWritable,
):
    """Estimates the probability of every symbol in a string or array column, seen or not.

    Its Params are `inputCol`, `outputCol`, `logProbabilityCol`, `countCol`, `documentCol`,
    `groupCol`, `timeCol`, `period`, and the tokenising and fitting flags of `estimate` in camel
    case. The vocabulary is collected only with groups or time.

        words = RegexTokenizer(inputCol="text", outputCol="words")
        npmle = NpmleEstimator(inputCol="words", outputCol="probabilities", method="smoothed")
        Pipeline(stages=[words, npmle]).fit(train).transform(test)
    """

    def __init__(self, **params: Any) -> None:
        """Make an estimator.

        Args:
            **params: Values of Params, by name. None leaves one at its default.
        """
        super().__init__()
        self._setDefault(tokenizer="none", ngram=1, method="npmle", minCount=1)
        self.setParams(**params)

    def setParams(self, **params: Any) -> NpmleEstimator:
        """Set several Params, and return the estimator.

        Args:
            **params: Values of Params, by name. None leaves one as it is.
        """
        if unknown := [name for name in params if name not in {p.name for p in self.params}]:
            known = ", ".join(param.name for param in self.params)
            raise InputError(f"There is no Param {unknown[0]!r}. The Params are: {known}.")
        return self._set(**{name: value for name, value in params.items() if value is not None})

    def _fit(self, dataset: DataFrame) -> NpmleModel:
        """Count the symbols of the input column, and return the fitted model."""
        columns = {"count_column": self.getCountCol(), "document_column": self.getDocumentCol()}
        columns |= {"group_column": self.getGroupCol(), "time_column": self.getTimeCol()}
        options = self._options()
        if not self.isSet("method"):  # Each kind of model has a default of its own.
            del options["method"]
        result = estimate(dataset, self.getInputCol(), **columns, **options)
        return self._copyValues(NpmleModel(result))


class NpmleModel(Model, ColumnParams, util.MLReadable["NpmleModel"], util.MLWritable):
    """Adds each symbol's probability to a DataFrame. `NpmleEstimator.fit` makes one.

    `outputCol` is a double for a string column of whole symbols. For an array column, or with a
    tokenizer, it is an array of doubles: one for each token, in order. A model by groups
    gives the probability in the row's group, which `groupCol` names.
    """

    def __init__(self, result: Estimate) -> None:
        """Make a Pipeline stage of a fitted model.

        Args:
            result: What `spark_npmle.spark.estimate` or `load` returned.
        """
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
        """Return the rows with probabilities, and log-probabilities if a column is named."""
        result, added = self._result, {self.getOutputCol(): "probability"}
        if self.getGroupCol() and result._fitted.metadata.get("modelling", {}).get("group_column"):
            result = result._reading(group_column=self.getGroupCol())
        rows, unit = result._rows_to_score(dataset, self.getInputCol(), None)
        kind = kind_of(result._fitted.metadata)
        table = kind.require(kind.lookup, "probability")(result._engine, result._fitted)
        scored = table.texts([rows], each=True) if unit == "text" else table.symbols([rows])
        names = [*dataset.columns, *added, *filter(None, [self.getLogProbabilityCol()])]
        for index, name in enumerate(names[len(dataset.columns) :], len(dataset.columns)):
            if name.lower() in map(str.lower, names[:index]):
                raise InputError(f"The output column {name!r} already exists.")
        if self.getLogProbabilityCol():
            added[self.getLogProbabilityCol()] = "log_probability"
        return result._as_dataframe(result._engine.unpacked(scored.frame, added))

    def write(self) -> util.MLWriter:
        """Return the writer that saves this model."""
        return _Writer(self)

    @classmethod
    def read(cls) -> util.MLReader[NpmleModel]:
        """Return the reader that loads a saved model."""
        return _Reader()


class _Writer(util.MLWriter):
    """Saves Spark's `metadata`, and beside it `model`: a directory that the commands read too."""

    def __init__(self, model: NpmleModel) -> None:
        """Keep the model to save."""
        super().__init__()
        self._model = model

    def saveImpl(self, path: str) -> None:
        """Write the model's directory and the stage's Params under the path."""
        engine = SparkEngine(self.sparkSession)
        write_fitted(Work(engine), self._model._result._fitted, engine.locate(path) / "model")
        util.DefaultParamsWriter.saveMetadata(self._model, path, self.sc)


class _Reader(util.MLReader[NpmleModel]):
    """Loads a saved `NpmleModel`."""

    def load(self, path: str) -> NpmleModel:
        """Return the model that was saved at the path, with its Params."""
        params = util.DefaultParamsReader.loadMetadata(path, self.sc)
        model = NpmleModel(_copied_to_executors(load(self.sparkSession, f"{path}/model")))
        model._resetUid(params["uid"])
        util.DefaultParamsReader.getAndSetParams(model, params)
        return model


def _copied_to_executors(result: Estimate) -> Estimate:
    """Return the model with its tables copied to the executors, so that it needs no files.

    A Pipeline that is saved over its own directory deletes that before any stage has a say.
    """
    tables = {
        name: replace(table, frame=wrapped(table.frame.to_native().localCheckpoint()))
        for name, table in result._fitted.tables.items()
    }
    return Estimate(result._engine, replace(result._fitted, tables=tables))
