"""What format version 3 stored, every later release must open.

Each kind has a model of the same texts as format 2's, and a corpus with one of them a batch. Spark
wrote the models by a native scan, and the Pipeline. `marked-corpus` is the plain corpus as a vacuum
leaves it on an object store, with a late put of version 1 below its mark.
"""

import json
import shutil

import pytest
from pyspark.ml import PipelineModel

import spark_npmle
from spark_npmle import InputError, jobs

from support import ROOT, frame

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

FIXTURES = ROOT / "tests" / "fixtures" / "format-3"
LINES = ["the cat sat", "a report on zebras"]


def scores(name):
    return pytest.approx(json.loads((FIXTURES / "scores.json").read_text())[name])


@pytest.mark.parametrize("kind", ["plain", "documents", "backoff"])
def test_the_model_opens_and_the_corpus_goes_on(kind, tmp_path):
    loaded = spark_npmle.load(FIXTURES / kind / "model")
    assert [loaded.summary[key] for key in ("kind", "tokens", "scan")] == [kind, 17, "native"]
    assert loaded.score(LINES)["log_probability"].to_pylist() == scores(kind)
    corpus = shutil.copytree(FIXTURES / kind / "corpus", tmp_path / "corpus")
    assert spark_npmle.load(corpus).score(LINES)["log_probability"].to_pylist() == scores(kind)
    result = jobs.retract(corpus, "0", engine="duckdb")
    assert (result["tokens"], result["symbols_seen"], result["format_version"]) == (9, 5, 3)


def test_an_entry_below_the_mark_is_no_version():
    assert jobs.show(FIXTURES / "marked-corpus")["batches"] == ["0", "1"]
    with pytest.raises(InputError, match="has no version 1"):
        jobs.show(FIXTURES / "marked-corpus", version=1)


def test_the_saved_pipeline_opens(spark):
    pipeline = PipelineModel.load(str(FIXTURES / "pipeline"))
    rows = pipeline.transform(frame(spark, text=LINES)).orderBy("text", ascending=False).collect()
    assert [row.log_p for row in rows] == scores("plain")
