"""What every machine of a test cluster has: Spark, its settings, and a Python with no packages."""

import os
import venv

import pytest

from cluster.rig.processes import HOST, QUICK_JVM_FLAGS
from support import SPARK_HOME, write

# For tiny jobs on loopback. Each Spark of these tests starts from them.
SMALL_SPARK = {
    "spark.driver.host": HOST,
    "spark.driver.bindAddress": HOST,
    "spark.driver.extraJavaOptions": QUICK_JVM_FLAGS,
    "spark.executor.extraJavaOptions": QUICK_JVM_FLAGS,
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "10",
    "spark.sql.codegen.cache.maxEntries": "2000",
}


def write_defaults(directory, settings):
    """Write a spark-defaults.conf, and return its directory, for SPARK_CONF_DIR."""
    lines = "".join(f"{key} {value}\n" for key, value in (SMALL_SPARK | settings).items())
    return write(directory / "spark-defaults.conf", lines).parent


@pytest.fixture(scope="session")
def node_environment(tmp_path_factory):
    """The variables of a machine whose `python3` can import neither this package nor numpy."""
    python = tmp_path_factory.mktemp("bare-python")
    venv.create(python, symlinks=True)
    return {
        "PATH": os.pathsep.join([f"{python}/bin", f"{SPARK_HOME}/bin", os.environ["PATH"]]),
        "PYTHONPATH": None,
        "PYSPARK_PYTHON": None,
        "PYSPARK_DRIVER_PYTHON": None,
        "LC_ALL": "C.UTF-8",
        "SPARK_HOME": SPARK_HOME,
        "SPARK_LOCAL_IP": HOST,
        "SPARK_LOCAL_HOSTNAME": HOST,
        # A worker cannot tell this from the layout that pip gives Spark.
        "SPARK_SCALA_VERSION": next(SPARK_HOME.glob("jars/spark-core_*")).name.split("_")[1][:4],
    }
