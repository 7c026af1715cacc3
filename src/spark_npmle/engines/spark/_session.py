"""The Spark session: the caller's, spark-submit's, or a tuned local one.

`pyspark-client` has no SparkContext and no py4j, so they are imported only to start a JVM.
"""

import codecs
import locale
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyspark
from pyspark import SparkConf
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from spark_npmle._errors import InputError
from spark_npmle._progress import log
from spark_npmle.engines._spark_submit import is_submitted

APP_NAME = "spark-npmle"

_JAVA_CURE = "install Java 17 (apt install openjdk-17-jre-headless, or brew install openjdk@17)"

# A Connect server does not say how many it has.
_ASSUMED_CORES = 16

# docs/performance.md says what each of these gains. conf/laptop.properties repeats them.
TUNING = {
    "spark.driver.defaultJavaOptions": "-XX:Tier4InvocationThreshold=100000 "
    "-XX:Tier4MinInvocationThreshold=12000 -XX:Tier4CompileThreshold=300000 "
    "-XX:Tier4BackEdgeThreshold=400000",
    "spark.driver.extraJavaOptions": "-XX:+UseParallelGC",
    "spark.sql.codegen.aggregate.map.vectorized.enable": "true",
    "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "19",
    "spark.sql.files.maxPartitionBytes": "256m",
    "spark.sql.sources.parallelPartitionDiscovery.threshold": "1000000",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.ui.enabled": "false",
}


# Jobs in several threads may share a session: each changed setting's old value, and its users.
_scopes: dict[tuple[int, str], tuple[str | None, int]] = {}
_scopes_lock = threading.Lock()
# Python's filters of warnings are shared by all threads.
_warnings_lock = threading.Lock()


def existing_session() -> SparkSession | None:
    """Return the session that this thread or process already has."""
    context = getattr(pyspark, "SparkContext", None)
    if context and context._active_spark_context is not None:
        return SparkSession.builder.getOrCreate()
    return SparkSession.getActiveSession()


def start_session(conf: Mapping[str, str], verbose: bool, with_hive: bool = False) -> SparkSession:
    """Start a session: as spark-submit configured it, or else a local one."""
    if not hasattr(pyspark, "SparkContext"):
        raise InputError(
            "pyspark-client cannot start Spark. Give --remote, or install pyspark in its place."
        )
    from pyspark import SparkContext

    if not verbose:
        silence_query_logs()
    if is_submitted():
        SparkContext._ensure_initialized()
        settings, gateway = SparkConf().setAll(list(conf.items())), None
        verbose = verbose or _has_own_logging(settings)
    else:
        check_java()
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        local = list((_local_settings() | dict(conf)).items())
        with _utf8_locale():
            gateway = SparkContext._gateway or _launch_jvm(SparkConf(False).setAll(local), verbose)
        SparkContext._ensure_initialized(gateway=gateway)
        settings = SparkConf().setAll(local)
    if not verbose:
        settings.setIfMissing("spark.log.level", "OFF")
    if with_hive and _has_hive(SparkContext._jvm):  # As Spark's own shells do.
        settings.setIfMissing("spark.sql.catalogImplementation", "hive")
    SparkContext(conf=settings.setIfMissing("spark.app.name", APP_NAME), gateway=gateway)
    return SparkSession.builder.getOrCreate()


def silence_query_logs() -> None:
    """Stop Spark 4 from logging, as JSON with a stack trace, the errors that we then report."""
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
        logging.getLogger(name).disabled = True


def _has_hive(jvm: Any) -> bool:
    """Return whether Hive's classes are on the JVM's class path."""
    loader = jvm.Thread.currentThread().getContextClassLoader()
    return loader.getResource("org/apache/hadoop/hive/conf/HiveConf.class") is not None


def _local_settings() -> dict[str, str]:
    """Return the Spark properties for a local session, sized to this machine's cores and memory."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    heap = os.environ.get("SPARK_DRIVER_MEMORY", f"{max(memory // 4 >> 20, 1024)}m")
    return TUNING | {
        "spark.app.name": APP_NAME,
        "spark.master": "local[*]",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": heap,
        "spark.sql.shuffle.partitions": str(8 * cores),
        "spark.ui.showConsoleProgress": "false",
    }


@contextmanager
def _utf8_locale() -> Iterator[None]:
    """Make a JVM that starts in the block spell file names in UTF-8, if Python does.

    Java falls back on ASCII in the C locale, and if any locale that is named is not installed.
    """
    before = os.environ.get("LC_ALL")
    if sys.platform == "linux" and sys.getfilesystemencoding() == "utf-8":
        works = locale.getencoding() == "UTF-8"
        os.environ["LC_ALL"] = locale.setlocale(locale.LC_CTYPE) if works else "C.UTF-8"
    try:
        yield
    finally:
        os.environ.pop("LC_ALL", None)
        if before is not None:
            os.environ["LC_ALL"] = before


def _launch_jvm(conf: SparkConf, verbose: bool) -> object:
    """Start Spark's JVM and return its gateway. Its output is hidden unless verbose or it fails."""
    from pyspark.java_gateway import launch_gateway

    if verbose:
        return launch_gateway(conf)
    with tempfile.TemporaryFile() as output:
        try:
            return launch_gateway(conf, popen_kwargs={"stdout": output, "stderr": output})
        except Exception as error:
            output.seek(0)
            said = " ".join(output.read(1000).decode(errors="replace").split())
            log.debug("The JVM did not start.", exc_info=True)
            raise InputError(
                f"Spark did not start. Check --conf and Java. It said: {said}"
            ) from error


def _has_own_logging(conf: SparkConf) -> bool:
    """Return whether the user has configured log4j, in Java's options or Spark's conf directory."""
    default = os.path.join(os.environ.get("SPARK_HOME", ""), "conf")
    home = os.environ.get("SPARK_CONF_DIR") or default
    options = conf.get("spark.driver.extraJavaOptions") or ""
    return "log4j" in options or os.path.exists(os.path.join(home, "log4j2.properties"))


@contextmanager
def scoped(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[bool]:
    """Set these Spark SQL settings while the block runs, and restore the old values afterwards.

    A Connect server may refuse some, which are then left as they are. Yield whether it took all.
    """
    changed = []
    with _scopes_lock:
        for key, value in settings.items():
            with suppress(*([PySparkException] if is_connect(spark) else [])):
                before, users = _scopes.get((id(spark), key), (spark.conf.get(key, None), 0))
                spark.conf.set(key, value)
                _scopes[id(spark), key] = before, users + 1
                changed.append(key)
    try:
        yield len(changed) == len(settings)
    finally:
        with _scopes_lock:
            for key in changed:
                before, users = _scopes.pop((id(spark), key))
                if users > 1:
                    _scopes[id(spark), key] = before, users - 1
                elif before is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, before)


def can_set(spark: SparkSession, settings: Mapping[str, str]) -> bool:
    """Return whether the session lets all these settings be changed."""
    with scoped(spark, settings) as took_all:
        return took_all


@contextmanager
def without_pandas_warning() -> Iterator[None]:
    """Hide PySpark's warning about pandas 3 in the block. Our data reach Python as Arrow."""
    with _warnings_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PySpark does not yet fully support", FutureWarning)
        yield


def spells_names_as_python(spark: SparkSession) -> bool:
    """Return whether the JVM gives a local file whose name is not ASCII the same bytes as we do."""
    if is_connect(spark):  # It cannot be asked. If it differs, it does not find the file.
        return True
    jvm: Any = spark._jvm
    java = jvm.System.getProperty("sun.jnu.encoding")
    return codecs.lookup(java).name == codecs.lookup(sys.getfilesystemencoding()).name


def is_connect(spark: SparkSession) -> bool:
    """Say whether the session is Spark Connect's, which gives no access to the JVM."""
    return "connect" in type(spark).__module__


def cores_of(spark: SparkSession) -> int:
    """Return how many tasks Spark can run at once. On Connect it is a guess."""
    return _ASSUMED_CORES if is_connect(spark) else spark.sparkContext.defaultParallelism


def is_spark_4(spark: SparkSession) -> bool:
    """Return whether the session runs Spark 4 or later."""
    return not spark.version.startswith("3.")


def check_java() -> int:
    """Return the major version of the Java that Spark will use; refuse a missing or unfit one."""
    home = os.environ.get("JAVA_HOME")
    program = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    if program is None:
        cause = f"JAVA_HOME is {home}, which has no bin/java" if home else "Java was not found"
        raise InputError(f"{cause}: {_JAVA_CURE} and point JAVA_HOME at it.")
    version = _java_version(Path(program))
    lowest, highest = _supported_javas(pyspark.__version__)
    if version is None or not lowest <= version <= highest:
        raise InputError(
            f"Spark {pyspark.__version__} needs Java {lowest} to {highest}, but {program} is "
            f"{f'Java {version}' if version else 'not a working Java'}: {_JAVA_CURE} and point "
            "JAVA_HOME at it."
        )
    return version


def _supported_javas(spark_version: str) -> tuple[int, int]:
    """Return the lowest and highest major version of Java that this Spark version runs on."""
    release = tuple(int(part) for part in spark_version.split(".")[:2])
    if release < (4, 0):
        return 8, 17
    return 17, 21 if release < (4, 2) else 25


def _java_version(program: Path) -> int | None:
    """Return the major version of a `java` program, or None if it does not tell."""
    release = program.resolve().parent.parent / "release"
    if release.is_file():
        text = release.read_text(errors="replace")
    else:
        asked = subprocess.run([program, "-version"], capture_output=True, text=True, check=False)
        text = asked.stderr + asked.stdout
    found = re.search(r'(?:JAVA_VERSION=|version )"(?:1\.)?(\d+)', text)
    return int(found[1]) if found else None
