"""The stages' Params, which derive from the options that the commands take."""

from collections.abc import Callable
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasInputCol, HasOutputCol

from spark_npmle._options import Option, declared
from spark_npmle.kinds._recipes import AnyKindsFitting
from spark_npmle.kinds._table import kind_options
from spark_npmle.text._options import Tokenizing

Self = TypeVar("Self", bound=Params)

_OPTIONS: dict[str, Option] = dict(declared(Tokenizing)) | dict(declared(AnyKindsFitting))
_OPTIONS["period"] = next(o for g in kind_options() for name, o in declared(g) if name == "period")


def camel_case(name: str) -> str:
    """Return a name with underscores in camel case, such as `minCount` for `min_count`."""
    first, *rest = name.split("_")
    return first + "".join(map(str.title, rest))


def _param(name: str) -> Param[Any]:
    """Return the option as a Param, whose values are checked as the flag's are."""
    spec = _OPTIONS[name]

    def convert(value: Any) -> Any:
        """Check a Param's value as its option's, and return it in a type that Spark can save."""
        checked = spec.checked(name, value)
        return list(checked) if spec.repeated else checked

    return Param(Params._dummy(), camel_case(name), spec.help, convert)


def _column_param(name: str, help: str) -> Param[str]:
    """Return a Param whose value is the name of a column."""
    return Param(Params._dummy(), name, help, TypeConverters.toString)


def _accessors(name: str) -> tuple[Callable[[Any], Any], Callable[[Self, Any], Self]]:
    """Return a getter method and a setter method for the Param of this name."""

    def getter(self: Params) -> Any:
        """Return the Param's value or default, or None if it has neither."""
        return self.getOrDefault(name) if self.isDefined(name) else None

    def setter(self: Self, value: Any) -> Self:
        """Set the Param, and return the stage."""
        return self._set(**{name: value})

    getter.__doc__ = f"Return the value of {name}, or None."
    setter.__doc__ = f"Set {name}, and return the stage.\n\nArgs:\n    value: Its new value."
    return getter, setter


class ColumnParams(HasInputCol, HasOutputCol):
    """The Params that name the input and output columns, which both stages have."""

    logProbabilityCol = _column_param(
        "logProbabilityCol", "if set, a column for the log-probability of each whole row"
    )

    groupCol = _column_param(
        "groupCol", "if set, predict for each group: the rows that share a value in this column"
    )

    getGroupCol, setGroupCol = _accessors("groupCol")
    _, setInputCol = _accessors("inputCol")
    _, setOutputCol = _accessors("outputCol")
    getLogProbabilityCol, setLogProbabilityCol = _accessors("logProbabilityCol")


class FitParams(ColumnParams):
    """The estimator's Params: the columns, and the options of tokenising and fitting."""

    countCol = _column_param("countCol", "the column of counts, if the rows are already aggregated")
    documentCol = _column_param(
        "documentCol", "if set, predict new documents: the rows that share a value in this column"
    )
    timeCol = _column_param("timeCol", "if set, predict the next period, by this column's times")
    period = _param("period")
    tokenizer = _param("tokenizer")
    lowercase = _param("lowercase")
    normalize = _param("normalize")
    ngram = _param("ngram")
    exclude = _param("exclude")
    method = _param("method")
    alphabetSize = _param("alphabet_size")
    openAlphabet = _param("open_alphabet")
    minCount = _param("min_count")
    total = _param("total")
    tau = _param("tau")
    threshold = _param("threshold")
    constant = _param("constant")
    prior = _param("prior")
    scaling = _param("scaling")

    getCountCol, setCountCol = _accessors("countCol")
    getDocumentCol, setDocumentCol = _accessors("documentCol")
    getTimeCol, setTimeCol = _accessors("timeCol")
    getPeriod, setPeriod = _accessors("period")
    getTokenizer, setTokenizer = _accessors("tokenizer")
    getLowercase, setLowercase = _accessors("lowercase")
    getNormalize, setNormalize = _accessors("normalize")
    getNgram, setNgram = _accessors("ngram")
    getExclude, setExclude = _accessors("exclude")
    getMethod, setMethod = _accessors("method")
    getAlphabetSize, setAlphabetSize = _accessors("alphabetSize")
    getOpenAlphabet, setOpenAlphabet = _accessors("openAlphabet")
    getMinCount, setMinCount = _accessors("minCount")
    getTotal, setTotal = _accessors("total")
    getTau, setTau = _accessors("tau")
    getThreshold, setThreshold = _accessors("threshold")
    getConstant, setConstant = _accessors("constant")
    getPrior, setPrior = _accessors("prior")
    getScaling, setScaling = _accessors("scaling")

    def _options(self) -> dict[str, Any]:
        """Return the values of the Params that are set, as keywords for `estimate`."""
        defined = [name for name in _OPTIONS if self.isDefined(camel_case(name))]
        return {name: self.getOrDefault(camel_case(name)) for name in defined}
