"""The local Spark session that the cluster's tests share."""

import os
import sys

import pytest
from pyspark.sql import SparkSession

from cluster.rig.nodes import SMALL_SPARK
from cluster.rig.processes import HOST


@pytest.fixture(scope="session")
def spark(tmp_path_factory, hdfs, s3, s3a_jars):
    """It reaches `hdfs://` as the ordinary user, and `s3a://`. A bare path is on the local disk."""
    settings = {
        "spark.master": "local[2]",
        "spark.driver.memory": "2g",
        "spark.driver.extraClassPath": os.pathsep.join(s3a_jars),
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.ui.showConsoleProgress": "false",
        # On tiny data, compiling and planning each stage anew cost more than they save.
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.adaptive.enabled": "false",
        "spark.hadoop.dfs.replication": "1",
        # A writer waits for the NameNode when it closes a file, by default 400 ms at the least.
        "spark.hadoop.dfs.client.block.write.locateFollowingBlock.initial.delay.ms": "20",
        "spark.hadoop.dfs.client.block.write.locateFollowingBlock.retries": "12",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", HOST)
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("LC_ALL", "C.UTF-8")
        session = SparkSession.builder.config(map=SMALL_SPARK | s3.spark_settings | settings)
        session = session.getOrCreate()
    yield session
    session.stop()
