"""The DataFrame API through Spark Connect, with a server of its own on loopback."""

import sys

import pytest

from spark_npmle import Profile, estimate, fit

from support import QUICK_JVM, ROOT, SPARK_HOME, json_of, run

CLIENT = """
import json, sys
from pyspark.sql import SparkSession
from spark_npmle import InputError
from spark_npmle.spark import estimate
from spark_npmle.spark import load

builder = SparkSession.builder.remote("local[1]").config("spark.sql.shuffle.partitions", "2")
for setting in sys.argv[2:]:
    builder = builder.config(*setting.split("=", 1))
spark = builder.getOrCreate()
lines = spark.sql("select * from values ('The caf\\u00e9, the'), ('CAFE\\u0301 the end') t(text)")
result = estimate(lines, tokenizer="words")
try:
    estimate(spark.sql("select 'a' as s, -1 as n"), count_column="n")
except InputError as error:
    refusal = str(error)
by_rows = estimate(lines, tokenizer="words", documents="row")
language = estimate(lines, tokenizer="words", order=2, method="kneser-ney")
print(json.dumps({
    "session": type(spark).__module__,
    "probabilities": {row.symbol: row.probability for row in result.probabilities.collect()},
    "unseen": [row.unseen_tokens for row in result.score(spark.sql("select 'the x y'")).collect()],
    "refusal": refusal,
    "loaded": load(spark, sys.argv[1]).score(spark.sql("select 'a z'")).first().unseen_tokens,
    "spreads": {row.symbol: row.documents for row in by_rows.probabilities.collect()},
    "language": [row.log_probability for row in language.score(lines.limit(1)).collect()],
}))
"""


@pytest.mark.java
@pytest.mark.skipif(
    not list(SPARK_HOME.glob("jars/spark-connect_*")),
    reason="this PySpark has no Connect server; before Spark 4 it is a separate download",
)
def test_the_dataframe_api_works_on_spark_connect():
    settings = [QUICK_JVM, "spark.connect.grpc.binding.address=127.0.0.1", "spark.ui.enabled=false"]
    stored = ROOT / "tests" / "fixtures" / "format-1" / "corpus"
    found = json_of(run(sys.executable, "-c", CLIENT, stored, *settings))
    expected = fit(Profile.from_counts([3, 2, 1])).probability([3, 2, 1])
    assert "connect" in found["session"]
    assert found["probabilities"] == dict(zip(["the", "café", "end"], expected, strict=True))
    assert found["unseen"] == [2]
    assert (found["loaded"], found["spreads"]) == (1, {"the": 2, "café": 2, "end": 1})
    lines = ["The café, the", "café the end"]
    language = estimate(lines, tokenizer="words", order=2, method="kneser-ney")
    assert found["language"] == pytest.approx(
        language.score(lines[:1])["log_probability"].to_pylist()
    )
    assert "is not a count" in found["refusal"]
