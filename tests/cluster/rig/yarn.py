"""YARN: a ResourceManager and a NodeManager, over the tests' HDFS."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from cluster.rig.hadoop import daemons, write_site
from cluster.rig.nodes import write_defaults
from cluster.rig.processes import HOST, Process, free_port
from support import SPARK_HOME

SCHEDULERS = "org.apache.hadoop.yarn.server.resourcemanager.scheduler"

ADDRESSES = [
    "yarn.resourcemanager.address",
    "yarn.resourcemanager.scheduler.address",
    "yarn.resourcemanager.resource-tracker.address",
    "yarn.resourcemanager.admin.address",
    "yarn.resourcemanager.webapp.address",
    "yarn.nodemanager.address",
    "yarn.nodemanager.localizer.address",
    "yarn.nodemanager.webapp.address",
]

SETTINGS = {
    "yarn.resourcemanager.hostname": HOST,
    "yarn.nodemanager.hostname": HOST,
    "yarn.resourcemanager.scheduler.class": f"{SCHEDULERS}.fifo.FifoScheduler",
    "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": 200,
    "yarn.nodemanager.resource.memory-mb": 8192,
    "yarn.nodemanager.vmem-check-enabled": "false",
    "yarn.nodemanager.pmem-check-enabled": "false",
    # By default a node stops work when its disk is 90% full, as a laptop's often is.
    "yarn.nodemanager.disk-health-checker.max-disk-utilization-per-disk-percentage": 100,
    # All that a container inherits from the NodeManager.
    "yarn.nodemanager.env-whitelist": "JAVA_HOME,PATH,LC_ALL,SPARK_LOCAL_IP,SPARK_LOCAL_HOSTNAME",
}

SPARK_DEFAULTS = {
    "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",  # Or each job would upload all of Spark.
    "spark.yarn.maxAppAttempts": 1,
    "spark.executor.instances": 2,
}


@dataclass(frozen=True)
class Yarn:
    environment: dict  # The variables of a machine from which to run `spark-submit --master yarn`.
    log_directory: Path
    processes: list[Process]

    def last_driver_log(self):
        """Return what the driver of the latest application printed, in cluster mode."""
        drivers = sorted(self.log_directory.glob("application_*/container_*_000001"))
        files = [driver / name for driver in drivers[-1:] for name in ("stderr", "stdout")]
        return "".join(file.read_text(errors="replace") for file in files if file.exists())


@pytest.fixture(scope="session")
def yarn(tmp_path_factory, hdfs, node_environment):
    directory = tmp_path_factory.mktemp("yarn")
    conf = shutil.copytree(hdfs.conf_directory, directory / "conf")
    addresses = {name: f"{HOST}:{free_port()}" for name in ADDRESSES}
    directories = {
        "yarn.nodemanager.local-dirs": directory / "local",
        "yarn.nodemanager.log-dirs": directory / "logs",
    }
    write_site(conf / "yarn-site.xml", SETTINGS | addresses | directories)
    client = {
        "HADOOP_CONF_DIR": conf,
        "SPARK_CONF_DIR": write_defaults(directory / "spark-conf", SPARK_DEFAULTS),
    }
    java_home = Path(shutil.which("java")).resolve().parent.parent
    with daemons(directory, "yarn", JAVA_HOME=java_home, **node_environment) as process:
        yield Yarn(node_environment | hdfs.environment | client, directory / "logs", [process])
