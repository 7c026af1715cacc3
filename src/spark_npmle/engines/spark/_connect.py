"""Spark Connect: reaching a server, naming files to it, and doing without its caches.

The client has no JVM. It reaches files from Python, and the server reaches the same ones by Hadoop.
"""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from uuid import uuid4

import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from spark_npmle._errors import InputError, without_tokens
from spark_npmle.engines.spark._session import (
    is_connect,
    silence_query_logs,
    without_pandas_warning,
)
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import HADOOP_SCHEMES, PathLike, locate, locate_as_spark_does

SHARING_CURE = (
    "The client and the Spark Connect server must see the same files at the same paths: use an "
    "object store, such as s3://, or a disk that both have mounted."
)

# The largest working table that may pass through the client's memory.
MOST_ROWS_ON_CLIENT = 1_000_000

_URL = re.compile(r"sc://([\w.-]+|\[[\w:.]+\])(:\d{1,5})?(/(;[^;=]+=[^;=]*)*)?")
# These take about five seconds. By itself PySpark would wait ten minutes for a wrong address.
_FIRST_RETRIES = 4
_NO_CLIENT_FOR_SCHEME = re.compile("No FileSystem for scheme|ClassNotFoundException")


def connect(url: str, conf: Mapping[str, str], verbose: bool) -> SparkSession:
    """Open a session on a Connect server, and set these properties in it.

    The URL may hold a token, so errors name only its host and port.
    """
    if not _URL.fullmatch(url):
        raise InputError(
            "--remote and SPARK_REMOTE take a URL such as sc://host:15002 or "
            "'sc://host:443/;use_ssl=true;token=TOKEN'. In a value, write = as %3D."
        )
    if pyspark.__version__.startswith("3."):
        raise InputError(f"--remote needs PySpark 4 or later, and this is {pyspark.__version__}.")
    try:
        with without_pandas_warning():
            from pyspark.sql.connect.client.retries import DefaultPolicy

            spark = SparkSession.builder.remote(url).create()
    except ImportError:
        raise InputError("--remote needs gRPC. Run: pip install 'pyspark[connect]'") from None
    except PySparkException as error:
        raise InputError(f"Cannot use {without_tokens(url)}: {_reason(error, url)}") from None
    if not verbose:
        silence_query_logs()
    usual = spark.client.get_retry_policies()
    spark.client.set_retry_policies([DefaultPolicy(max_retries=_FIRST_RETRIES)])
    try:
        _ = spark.version
    except Exception as error:
        spark.stop()  # Or the next job would take it for the active session.
        raise ConnectionError(
            f"Cannot connect to {without_tokens(url)}. Check its address and its token. "
            f"It said: {_reason(error, url)}"
        ) from None
    spark.client.set_retry_policies(usual)
    for key, value in conf.items():
        try:
            spark.conf.set(key, value)
        except PySparkException:
            raise InputError(f"The server refuses --conf {key}. Leave it out.") from None
    return spark


def _reason(error: Exception, url: str) -> str:
    """Return the gist of an error on one line, without any token or key that is in the URL."""
    text = str(error)
    for secret in re.findall(r";[^;=]*(?:token|key|secret|auth)[^;=]*=([^;]+)", url, re.IGNORECASE):
        text = text.replace(secret, "***")
    details = re.search(r'details = "(.*)"', text)
    return without_tokens(details[1] if details else text.strip().partition("\n")[0])[:300]


def locate_in(spark: SparkSession, name: PathLike) -> Location:
    """Return the place that a path or URI means to a session, whether classic or Connect's."""
    if is_connect(spark):
        return locate_for_connect(name, lambda: spark)
    return locate_as_spark_does(os.fspath(name), spark)


def locate_for_connect(name: PathLike, session: Callable[[], SparkSession] | None) -> Location:
    """Return the place that a path or URI names, under the URI by which the server knows it.

    A bare path is the client's. `session` is None if the server will not need the place.
    """

    def refuse() -> None:
        """Refuse a place that the client or the server has no way to reach."""
        raise InputError(
            f"On Spark Connect, {name} cannot be reached. Use s3://, gs://, abfss:// or a disk "
            "that the server has mounted too. For HDFS, read it with --table, or run the job with "
            "spark-submit and without --remote or SPARK_REMOTE."
        )

    location = locate(name, refuse, through_hadoop=())
    if location.is_local or session is None:
        return location
    if location.origin.partition(":")[0] not in HADOOP_SCHEMES:
        refuse()
    location.storage.is_known_to_spark = True
    return replace(location, origin=_origin_on_server(session(), location.origin))


@lru_cache(maxsize=32)
def _origin_on_server(spark: SparkSession, origin: str) -> str:
    """Return a bucket's URI as the server spells it: `s3a://` for `s3://`, if it has only that."""
    for spelling in dict.fromkeys([origin, re.sub("^s3:", "s3a:", origin)]):
        try:
            spark.read.format("binaryFile").load(f"{spelling}/{uuid4().hex}").inputFiles()
        except PySparkException as error:  # At best it says that there is no such file.
            if _NO_CLIENT_FOR_SCHEME.search(str(error)):
                continue
        return spelling
    raise InputError(
        f"The Spark Connect server cannot reach {origin}. Start it with Hadoop's jar for that "
        "store, such as hadoop-aws for S3."
    )


def kept_without_cache(frame: DataFrame) -> DataFrame:
    """Compute a DataFrame's rows once and keep them, with no cache and no place to write in.

    Computing them again for each use would be wrong: the input, and the rows' ids, can change.
    """
    spark, may_checkpoint = frame.sparkSession, False
    with suppress(PySparkException):
        # PySpark ties a checkpoint to the active session, which may not be the frame's own.
        may_checkpoint = spark.range(0).localCheckpoint().sparkSession is spark
    if may_checkpoint:
        return frame.localCheckpoint()
    rows = frame.limit(MOST_ROWS_ON_CLIENT + 1).toArrow()
    if rows.num_rows > MOST_ROWS_ON_CLIENT:
        raise InputError(
            "The server refuses caches and checkpoints, and the data are too large to keep on the "
            "client. Make them a view, and use spark_npmle.jobs with table=VIEW: a job keeps its "
            "working tables beside its output."
        )
    return spark.createDataFrame(rows, frame.schema)
