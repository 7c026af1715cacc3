"""Choosing a job's engine and starting it. Neither is imported until it is needed."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spark_npmle._errors import InputError
from spark_npmle._options import option
from spark_npmle._progress import Progress
from spark_npmle.engines._spark_submit import is_submitted
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import HADOOP_SCHEMES, PathLike, locate

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from spark_npmle.engines._protocol import Engine
    from spark_npmle.engines.spark.readers._catalog import CatalogTable

_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([mgt])(?:i?b)?", re.IGNORECASE)
_LEAST_MEMORY = 64 << 20


@dataclass(frozen=True)
class Running:
    """Running"""

    engine: str = option(
        "spark",
        str,
        "default: auto, which is duckdb unless Spark is in use or a path is Hadoop's",
        choices=("auto", "duckdb", "spark"),
    )
    memory: str | None = option(
        None, str, "duckdb spills beyond this, such as 2GB (default: a quarter)", metavar="SIZE"
    )
    conf: tuple[str, ...] = option(
        (),
        str,
        "a property for the Spark that is started; repeatable",
        metavar="KEY=VALUE",
        repeated=True,
    )
    scan: str = option(
        "auto",
        str,
        "how Spark counts files (default: auto, which is native for large input where it can run)",
        choices=("auto", "native", "jvm"),
    )
    remote: str | None = option(
        None, str, "run on this Spark Connect server (default: $SPARK_REMOTE)", metavar="URL"
    )
    verbose: bool = option(False, bool, "show Spark's own log, and stack traces")

    def __post_init__(self) -> None:
        """Refuse a malformed --conf or --memory, and Spark's flags together with DuckDB."""
        for each in self.conf:
            if "=" not in each:
                raise InputError(f"--conf takes KEY=VALUE, not {each!r}.")
        if (self.conf or self.remote) and self.engine == "duckdb":
            given = "--conf" if self.conf else "--remote"
            raise InputError(f"{given} is for Spark. Leave it out, or leave out --engine duckdb.")
        if self.memory is not None and (self.memory_bytes or 0) < _LEAST_MEMORY:
            raise InputError(f"--memory takes a size such as 500MB or 2GB, not {self.memory!r}.")

    @property
    def memory_bytes(self) -> int | None:
        """The size that --memory gives, in bytes; None if it is missing or malformed."""
        size = _SIZE.fullmatch(self.memory or "")
        return int(float(size[1]) * 1024 ** (2 + "mgt".index(size[2].lower()))) if size else None


class _NoPandas:
    """An import hook that makes pandas look uninstalled."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        """Fail the import of pandas, and leave every other module to the usual finders."""
        if name == "pandas":
            raise ModuleNotFoundError("This run does without pandas.", name=name)


def block_pandas_import() -> None:
    """Stop pyarrow and DuckDB from importing pandas, which takes longer than counting a novel.

    It is for a process that runs one command. Starting Spark, which may need pandas, undoes it.
    """
    sys.meta_path.insert(0, _NoPandas)


def _allow_pandas_import() -> None:
    """Undo `block_pandas_import`, if it was called."""
    if _NoPandas in sys.meta_path:
        sys.meta_path.remove(_NoPandas)


class Launcher:
    """Locates a job's paths and then opens its engine, since a remote path decides for Spark."""

    def __init__(
        self,
        spark: SparkSession | None,
        running: Running,
        progress: Progress,
        needs_engine: bool = True,
    ) -> None:
        """Keep the options, and choose the Spark to use, unless DuckDB is chosen.

        It is the given session or --remote; or else the running session; or else SPARK_REMOTE.
        """
        if spark is not None and running.remote:
            raise InputError("Give a Spark session or --remote, but not both.")
        self._running, self._progress, self._needs_engine = running, progress, needs_engine
        self._spark, self._remote = None, running.remote
        if running.engine != "duckdb" and not running.remote:
            self._spark, self._remote = spark or _existing_session(), os.environ.get("SPARK_REMOTE")

    @property
    def _spark_is_in_use(self) -> bool:
        """Whether there is a session, a server or spark-submit, and DuckDB was not asked for."""
        has_spark = self._spark is not None or bool(self._remote) or is_submitted()
        return self._running.engine != "duckdb" and has_spark

    @property
    def _is_connect(self) -> bool:
        """Whether the job's Spark is, or will be, a Spark Connect server."""
        if self._spark is None:
            return bool(self._remote)
        from spark_npmle.engines.spark._session import is_connect

        return is_connect(self._spark)

    @property
    def _chooses_spark(self) -> bool:
        """Whether the job's engine is Spark, as far as the paths located so far show."""
        return self._running.engine == "spark" or bool(self._running.conf) or self._spark_is_in_use

    def session(self, need: str = "This", with_hive: bool = False) -> SparkSession:
        """Return the job's Spark session, starting it if need be.

        `need` names what needs Spark, for the error if DuckDB was asked for. `with_hive` starts a
        new session with Hive's catalog.
        """
        if self._running.engine == "duckdb":
            raise InputError(f"{need} needs Spark. Leave out --engine duckdb.")
        _allow_pandas_import()
        conf = dict(each.split("=", 1) for each in self._running.conf)
        if self._spark is None and self._remote:
            with self._progress.stage("start", "Connecting to Spark"):
                from spark_npmle.engines.spark._connect import connect

                self._spark = connect(self._remote, conf, self._running.verbose)
        elif self._spark is None:
            with self._progress.stage("start", "Starting Spark"):
                from spark_npmle.engines.spark._session import start_session, without_pandas_warning

                with without_pandas_warning():  # PySpark 4.3 gives it at its first call to Java.
                    self._spark = start_session(conf, self._running.verbose, with_hive)
        return self._spark

    def catalog_table(self, name: str, where: str | None) -> CatalogTable:
        """Find a table in Spark's catalog, which makes Spark the job's engine."""
        session = self.session("--table", with_hive=True)
        from spark_npmle.engines.spark.readers._catalog import CatalogTable

        return CatalogTable(session, name, where)

    def locate(self, name: PathLike) -> Location:
        """Parse a path or URI. A bare path means what it means to the session in use, if any."""
        if self._is_connect:
            _allow_pandas_import()
            from spark_npmle.engines.spark._connect import locate_for_connect

            return locate_for_connect(name, self.session if self._needs_engine else None)
        has_default = any("fs.default" in each for each in self._running.conf)
        is_local = not (self._spark_is_in_use or has_default)
        # An object store is reached from Python, unless Spark runs the job or the URI is Hadoop's.
        schemes: Sequence[str] = HADOOP_SCHEMES if self._chooses_spark else ["s3a"]
        schemes = [] if self._running.engine == "duckdb" else schemes
        return locate(name, lambda: self.session(f"{name}, which is not local,"), is_local, schemes)

    @contextmanager
    def opened(self, shared: Location) -> Iterator[Engine]:
        """Choose Spark or DuckDB for the job, start it, and yield it as an engine.

        Spark may keep temporary files for its executors in `shared`.
        """
        running = self._running
        if self._chooses_spark:
            if running.memory:
                raise InputError("--memory is for duckdb. Spark takes --conf spark.driver.memory.")
            session = self.session()
            from spark_npmle.engines.spark._engine import spark_engine

            with spark_engine(session, shared) as spark:
                yield spark
        else:
            from spark_npmle.engines.duckdb._engine import duckdb_engine

            with duckdb_engine(running.memory_bytes) as embedded:
                yield embedded


def _existing_session() -> SparkSession | None:
    """Return the running Spark session or None, without importing pyspark to find out."""
    if "pyspark" not in sys.modules:
        return None
    from spark_npmle.engines.spark._session import existing_session

    return existing_session()
