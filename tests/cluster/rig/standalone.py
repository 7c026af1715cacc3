"""Spark's standalone cluster: a master and two workers of one core each."""

from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from cluster.rig.nodes import write_defaults
from cluster.rig.processes import HOST, QUICK_JVM_FLAGS, Process, free_port, running
from support import SPARK_HOME


@dataclass(frozen=True)
class Standalone:
    url: str
    environment: dict  # The variables of a machine from which to run `spark-submit`.
    processes: list[Process]  # The master, then the workers, whose children are the executors.


@pytest.fixture(scope="session")
def standalone(tmp_path_factory, node_environment):
    directory = tmp_path_factory.mktemp("standalone")
    port = free_port()
    url = f"spark://{HOST}:{port}"
    conf = write_defaults(directory / "conf", {"spark.master.rest.enabled": "false"})
    environment = node_environment | {"SPARK_CONF_DIR": conf}

    def daemon(name, main_class, *arguments, host=HOST):
        return running(
            directory / name,
            *(SPARK_HOME / "bin" / "spark-class", f"org.apache.spark.deploy.{main_class}"),
            *("--host", host, "--webui-port", 0, *arguments),
            SPARK_DAEMON_MEMORY="256m",
            SPARK_DAEMON_JAVA_OPTS=QUICK_JVM_FLAGS,
            SPARK_LOCAL_DIRS=directory / name,
            **environment,
        )

    with ExitStack() as stack:
        master = stack.enter_context(daemon("master", "master.Master", "--port", port))
        master.wait_for_line("New state: ALIVE")
        resources = ["--cores", 1, "--memory", "2g", "--work-dir", "work"]
        workers = [
            stack.enter_context(daemon(name, "worker.Worker", *resources, url, host=host))
            # Spark speculates only on another host, and it goes by the name.
            for name, host in [("worker-1", HOST), ("worker-2", "localhost")]
        ]
        for worker in workers:
            worker.wait_for_line("Successfully registered with master")
        yield Standalone(url, environment, [master, *workers])
