"""A table or view of Spark's catalog, as a job's input."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any
from urllib.parse import unquote

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from spark_npmle._errors import InputError
from spark_npmle.core._profile import MAX_INT64
from spark_npmle.engines.spark._connect import locate_in
from spark_npmle.engines.spark._refusals import refusals
from spark_npmle.engines.spark._session import is_connect, scoped
from spark_npmle.engines.spark._symbols import is_array
from spark_npmle.engines.spark.readers._files import chosen_rows
from spark_npmle.engines.spark.readers._values import field_paths
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._columns import Chosen, Role, choose, matching
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location
from spark_npmle.store._json import JsonObject

# No setting of the session may turn a bad file into missing rows.
_STRICT = {
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
}

# Spark 3.5 wraps an executor's failure in its own, so these go by the text and not by the class.
_BAD_QUERY = re.compile(r"(?:Analysis|Parse)Exception: \s*(.*)")
_BAD_VALUE = re.compile(
    r"(?:Arithmetic|NumberFormat|DateTime|IllegalArgument|OutOfBounds)Exception: (\[[A-Z_].*)"
)

_ESTIMATED_SIZE = re.compile(r"sizeInBytes=([\d.E+]+) ([BKMGTPE])")

# How to ask a plan's leaf for its directories, if it is of files, of Hive, or of a catalog plugin.
_DIRECTORY_GETTERS: tuple[Callable[[Any], str | None], ...] = (
    lambda leaf: leaf.relation().location().rootPaths().mkString("\0"),
    lambda leaf: unquote(leaf.tableMeta().location().toString()),
    lambda leaf: leaf.table().properties().get("location"),
)


class CatalogTable:
    """The rows of a table that meet a predicate. It has the methods of `NamedFiles`."""

    kind = "table"

    def __init__(self, spark: SparkSession, name: str, where: str | None) -> None:
        """Look up the table, apply the filter `where`, and find its directories and size."""
        self.name, self.where = name, where
        with _refuse_on(f"--table {name}", _BAD_QUERY):
            self.frame = spark.read.table(name)
            self._paths = list(field_paths(self.frame.schema))
        if where is not None:
            with _refuse_on(f"--where {where!r}", _BAD_QUERY):
                self.frame = self.frame.where(where)
                _ = self.frame.select("*").schema  # Connect checks a query only when it is used.
        with self.reading():
            if is_connect(spark):
                self._uris, self.size = _describe_on_connect(self.frame, name)
                return
            execution: Any = self.frame._jdf.queryExecution()
            # Only the first has the table's own directory, and only the second its partitions'.
            plans = execution.analyzed(), execution.optimizedPlan()
            self._uris = {uri for plan in plans for uri in _directories(plan)}
            self.size = min(int(str(plans[1].stats().sizeInBytes())), MAX_INT64)

    def check_apart(self, output: Location, flag: str) -> None:
        """Refuse an output that overlaps the directories that the rows are stored in."""
        near = (uri for uri in self._uris if uri.startswith(output.origin))
        check_apart(output, flag, [locate_in(self.frame.sparkSession, uri) for uri in near])

    def has_column(self, reading: Reading, name: str) -> bool:
        """Return whether exactly one of the table's columns matches the name."""
        return len(matching(self._paths, name)) == 1

    def ignoring(self, globs: Sequence[str]) -> "CatalogTable":
        """Return the table as it is, since it has no files to leave out."""
        return self

    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> "TableInput":
        """Choose the table's columns and return it as an input. Options for files are refused."""
        for name, typed in reading.flags().items():
            if name not in ("column", "count_column"):
                raise InputError(f"{typed} is for files, and does not apply to --table.")
        if numbered := [role.flag for role in roles if role.numbers == "line"]:
            raise InputError(f"{numbered[0]} is for files, and does not apply to --table.")
        owner = f"The table {self.name}"
        chosen = choose(self._paths, reading.column, reading.count_column, owner, roles)
        return TableInput([], reading, [], self.kind, self, chosen)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Run the block so that a bad file, or a value that fails the query, raises an error."""
        what = f"--table {self.name}" + (f" --where {self.where!r}" if self.where else "")
        spark = self.frame.sparkSession
        with scoped(spark, _STRICT) as is_strict, _refuse_on(what, _BAD_VALUE), refusals():
            for key in [] if is_strict else _STRICT:
                with suppress(PySparkException):  # A server that hides it offers no such leniency.
                    if (spark.conf.get(key) or "").lower() == "true":
                        raise InputError(
                            f"The server has {key}=true and refuses to change it, so {what} could "
                            "lose rows unnoticed. Have it turned off, or name the table's files."
                        )
            yield


@dataclass(frozen=True)
class TableInput(Input):
    """An input whose files, if it has any, only Spark knows."""

    table: CatalogTable
    columns: Chosen

    def __str__(self) -> str:
        """Name the table and its column of symbols, for messages."""
        return f'table {self.table.name}, column "{self.column}"'

    @property
    def has_arrays(self) -> bool:
        """Whether the values are lists of strings, and not single ones."""
        return is_array(chosen_rows(self.table.frame, self.chosen, Wanted(), "The table"))

    @property
    def chosen(self) -> Chosen:
        """The columns that hold the symbols, the counts and any roles."""
        return self.columns

    def describe(self) -> JsonObject:
        """Return what a model records of this input. Its size is Spark's estimate, maybe vast."""
        table = self.table
        return super().describe() | {"bytes": table.size, "table": table.name, "where": table.where}

    def options(self) -> JsonObject:
        """Return the reading options, with the kind of input, as a JSON object."""
        return asdict(self.reading) | {"kind": self.format}

    @contextmanager
    def read(self, wanted: Wanted) -> Iterator[Rows[DataFrame]]:
        """Yield the table's rows with a `value` and a `weight`. A table has no `order`."""
        with self.table.reading():
            owner = f"The table {self.table.name}"
            yield Rows([chosen_rows(self.table.frame, self.chosen, wanted, owner)])


@contextmanager
def _refuse_on(flags: str, failure: re.Pattern[str]) -> Iterator[None]:
    """Turn an error that matches `failure` into an InputError that names the `flags`."""
    try:
        yield
    except Exception as error:
        if found := failure.search(f"{type(error).__name__}: {error}"):
            raise InputError(f"Spark cannot read {flags}: {found[1][:400]}") from error
        raise


def _describe_on_connect(frame: Any, name: str) -> tuple[set[str], int]:
    """Return the URIs of a table's directories and its size, as far as a Connect server tells."""
    uris, size = set(), MAX_INT64
    with suppress(PySparkException):
        uris |= {unquote(uri).rpartition("/")[0] for uri in frame.inputFiles()}
    with suppress(PySparkException):
        facts = frame.sparkSession.sql("DESCRIBE EXTENDED IDENTIFIER(:name)", {"name": name})
        uris |= {row[1] for row in facts.collect() if row[0] == "Location"}
    with suppress(PySparkException):
        if found := _ESTIMATED_SIZE.search(frame._explain_string(mode="cost")):
            size = min(int(float(found[1]) * 1024 ** "BKMGTPE".index(found[2])), size)
    return {re.sub("^file:/+", "file:/", uri) for uri in uris}, size


def _directories(plan: Any) -> Iterator[str]:
    """Yield the URIs of the directories that a Spark query plan reads."""
    leaves = plan.collectLeaves()
    for index in range(leaves.size()):
        for place in _DIRECTORY_GETTERS:
            with suppress(Exception):  # A leaf of another kind has no such methods.
                yield from filter(None, (place(leaves.apply(index)) or "").split("\0"))
