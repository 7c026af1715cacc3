"""Running a script on a Spark whose catalog is Delta's or Iceberg's.

Each library is built for particular versions of Spark, and trails the newest. So a script runs in a
new process, on the newest PySpark that the library supports. Other packages are shared.
"""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from cluster.rig import downloads
from cluster.rig.nodes import write_defaults
from cluster.rig.processes import PATIENCE, running
from support import write

# These match the jars in pom.xml.
PYSPARK_VERSIONS = {"delta": "4.2.1", "iceberg": "4.1.4"}

SETTINGS = {
    "delta": {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": 1,
    },
    "iceberg": {
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": "spark-warehouse",
        "spark.sql.defaultCatalog": "lake",
    },
}

SCRIPT = """
import json, pathlib
from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
{body}
pathlib.Path("result.json").write_text(json.dumps(result))
spark.stop()
"""


@dataclass(frozen=True)
class Catalog:
    format: str  # As in `create table ... using delta`.
    pyspark_directory: Path
    jars: list[str]

    def run(self, directory, script):
        """Run Python code that uses `spark` and sets `result`, and return that, by way of JSON.

        It runs in `directory`, and its tables lie under `directory/spark-warehouse`.
        """
        settings = {"spark.master": "local[2]", "spark.jars": ",".join(self.jars)}
        search_path = [str(self.pyspark_directory), os.environ.get("PYTHONPATH")]
        with running(
            directory,
            *(sys.executable, write(directory / "script.py", SCRIPT.format(body=script))),
            PYTHONPATH=os.pathsep.join(filter(None, search_path)),
            PYSPARK_PYTHON=sys.executable,
            SPARK_HOME=self.pyspark_directory / "pyspark",
            SPARK_CONF_DIR=write_defaults(directory / "conf", settings | SETTINGS[self.format]),
            LC_ALL="C.UTF-8",
        ) as process:
            assert process.popen.wait(PATIENCE) == 0, process.output()[-5000:]
        return json.loads((directory / "result.json").read_text())


def fetch_catalog(name):
    jars = downloads.jars(name)
    return Catalog(name, downloads.other_pyspark(PYSPARK_VERSIONS[name]), jars)


@pytest.fixture(scope="session")
def delta():
    return fetch_catalog("delta")


@pytest.fixture(scope="session")
def iceberg():
    return fetch_catalog("iceberg")
