"""The stages' Params, which derive from the options that the commands take."""

from collections.abc import Callable
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasInputCol, HasOutputCol

from spark_npmle._options import Option, declared
from spark_npmle.kinds._recipes import AnyKindsFitting
from spark_npmle.text._options import Tokenizing

Self = TypeVar("Self", bound=Params)

_OPTIONS: dict[str, Option] = dict(declared(Tokenizing)) | dict(declared(AnyKindsFitting))


def camel_case(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(map(str.title, rest))


def _param(name: str) -> Param[Any]:
    """Return the option as a Param, whose values are checked as the flag's are."""
    spec = _OPTIONS[name]

    def convert(value: Any) -> Any:
        checked = spec.checked(name, value)
        return list(checked) if spec.repeated else checked

    return Param(Params._dummy(), camel_case(name), spec.help, convert)


def _accessors(name: str) -> tuple[Callable[[Any], Any], Callable[[Self, Any], Self]]:
    def getter(self: Params) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def setter(self: Self, value: Any) -> Self:
        return self._set(**{name: value})

    getter.__doc__, setter.__doc__ = f"The value of {name}, or None.", f"Set {name}."
    return getter, setter


class ColumnParams(HasInputCol, HasOutputCol):
    logProbabilityCol: Param[str] = Param(
        Params._dummy(),
        "logProbabilityCol",
        "if set, a column for the log-probability of each whole row",
        TypeConverters.toString,
    )

    _, setInputCol = _accessors("inputCol")
    _, setOutputCol = _accessors("outputCol")
    getLogProbabilityCol, setLogProbabilityCol = _accessors("logProbabilityCol")


class FitParams(ColumnParams):
    countCol: Param[str] = Param(
        Params._dummy(),
        "countCol",
        "the column of counts, if the rows are already aggregated",
        TypeConverters.toString,
    )
    documentCol: Param[str] = Param(
        Params._dummy(),
        "documentCol",
        "if set, predict new documents: the rows that share a value in this column",
        TypeConverters.toString,
    )
    tokenizer = _param("tokenizer")
    lowercase = _param("lowercase")
    ngram = _param("ngram")
    exclude = _param("exclude")
    method = _param("method")
    alphabetSize = _param("alphabet_size")
    minCount = _param("min_count")
    total = _param("total")
    tau = _param("tau")
    threshold = _param("threshold")
    constant = _param("constant")
    prior = _param("prior")
    scaling = _param("scaling")

    getCountCol, setCountCol = _accessors("countCol")
    getDocumentCol, setDocumentCol = _accessors("documentCol")
    getTokenizer, setTokenizer = _accessors("tokenizer")
    getLowercase, setLowercase = _accessors("lowercase")
    getNgram, setNgram = _accessors("ngram")
    getExclude, setExclude = _accessors("exclude")
    getMethod, setMethod = _accessors("method")
    getAlphabetSize, setAlphabetSize = _accessors("alphabetSize")
    getMinCount, setMinCount = _accessors("minCount")
    getTotal, setTotal = _accessors("total")
    getTau, setTau = _accessors("tau")
    getThreshold, setThreshold = _accessors("threshold")
    getConstant, setConstant = _accessors("constant")
    getPrior, setPrior = _accessors("prior")
    getScaling, setScaling = _accessors("scaling")

    def _options(self) -> dict[str, Any]:
        """Return the Params that have a value, by their options' names."""
        names = {name: camel_case(name) for name in _OPTIONS}
        return {
            name: self.getOrDefault(param) for name, param in names.items() if self.isDefined(param)
        }
