import os
import sys
from types import SimpleNamespace

import pyspark
import pytest

from spark_npmle.engines.spark._executors import python_memory_problem
from spark_npmle.engines.spark._refusals import refusals
from spark_npmle.engines.spark._session import TUNING, scoped

from support import ROOT, estimate, run, write


def test_the_laptop_properties_are_the_local_sessions_tuning():
    lines = (ROOT / "conf" / "laptop.properties").read_text().splitlines()
    properties = dict(line.split(maxsplit=1) for line in lines if not line.startswith("#"))
    assert TUNING.items() <= properties.items()


def test_settings_are_given_back_even_after_a_failure_and_overlapping_use(spark):
    set_before, unset_before = "spark.sql.shuffle.partitions", "spark.sql.legacy.javaCharsets"
    before = spark.conf.get(set_before)
    with pytest.raises(KeyError), scoped(spark, {set_before: "11", unset_before: "true"}):
        raise KeyError
    first, second = (scoped(spark, {unset_before: "true"}) for _ in range(2))
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert spark.conf.get(unset_before) == "true"
    second.__exit__(None, None, None)
    assert (spark.conf.get(set_before), spark.conf.get(unset_before, None)) == (before, None)


def test_a_vocabulary_does_not_swell_the_plans_that_the_driver_keeps(spark, tmp_path):
    words = write(tmp_path / "words.txt", "a\nb\n")
    estimate(tmp_path, words, vocabulary=words, exclude="b", engine="spark")
    spark._jsc.sc().listenerBus().waitUntilEmpty()
    latest = spark._jsparkSession.sharedState().statusStore().executionsList().last()
    assert len(latest.physicalPlanDescription()) < 300_000


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="There is no device that is full")
def test_a_disk_that_fills_under_spark_is_named_with_the_cure(spark):
    with pytest.raises(OSError, match=r"out of disk.*spark\.local\.dir"), refusals():
        spark._jvm.java.io.FileOutputStream("/dev/full").write(b"x")


@pytest.mark.skipif(pyspark.__version__ < "4", reason="pyspark-client began with Spark 4")
def test_the_dataframe_api_imports_without_what_pyspark_client_lacks():
    script = """
import sys
sys.modules["py4j"] = sys.modules["pyspark.core"] = None
import pyspark, spark_npmle.spark
from spark_npmle.engines.spark._session import existing_session
print(hasattr(pyspark, "SparkContext"), existing_session())
"""
    done = run(sys.executable, "-c", script)
    assert done.stdout == "False None\n", done.stderr


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"master": "spark://host"}, ""),
        ({"master": "local", "executor.pyspark.memory": "2g"}, "pyspark.memory"),
        ({"master": "yarn"}, "1024m"),
        ({"master": "yarn", "executor.cores": "4", "executor.memory": "8g"}, "4096m"),
        ({"master": "yarn", "executor.cores": "4", "executor.memoryOverhead": "4096"}, ""),
        ({"master": "yarn", "executor.cores": "4", "executor.memoryOverhead": "5GB"}, ""),
        ({"master": "k8s://host", "executor.cores": "3", "executor.memory": "8g"}, ""),
    ],
)
def test_a_task_is_known_to_lack_memory_where_the_cluster_would_kill_it(settings, said):
    session = SimpleNamespace(conf={f"spark.{key}": value for key, value in settings.items()})
    problem = python_memory_problem(session, 1 << 30)
    assert said in problem
    assert bool(problem) == bool(said)
