"""A Spark Connect server, in a process and a working directory of its own."""

import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from cluster.rig.nodes import write_defaults
from cluster.rig.processes import HOST, Process, free_port, running
from support import SPARK_HOME, write

# The server would otherwise spend much of its time on printing each request.
LOGGING = """
rootLogger.level = warn
rootLogger.appenderRef.console.ref = console
appender.console.type = Console
appender.console.name = console
logger.start.name = org.apache.spark.sql.connect.service.SparkConnectServer
logger.start.level = info
"""


@dataclass(frozen=True)
class Connect:
    url: str
    directory: Path
    processes: list[Process]


@contextmanager
def connect_server(directory, settings):
    """Run a server with these Spark properties. Its Python workers have this package."""
    port = free_port()
    binding = {"spark.connect.grpc.binding.address": HOST, "spark.connect.grpc.binding.port": port}
    write(directory / "conf" / "log4j2.properties", LOGGING)
    with running(
        directory,
        *(SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]"),
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        SPARK_HOME=SPARK_HOME,
        SPARK_CONF_DIR=write_defaults(directory / "conf", binding | settings),
        SPARK_LOCAL_DIRS=directory,
        PYSPARK_PYTHON=sys.executable,
        LC_ALL="C.UTF-8",
    ) as process:
        process.wait_for_line("Spark Connect server started")
        yield Connect(f"sc://{HOST}:{port}", directory, [process])


@pytest.fixture(scope="session")
def connect(tmp_path_factory):
    """A server that reaches only the local disk."""
    with connect_server(tmp_path_factory.mktemp("connect"), {}) as server:
        yield server
