"""What format version 2 stored, every later release must open. The fixtures are never rewritten.

Each kind has a model of TEXTS, and a corpus with one of them a batch. The Pipeline is by documents.
`scores.json` has what each model gave LINES when it was stored.

Release 1564b78 also wrote each kind's `spark-model` and `spark-corpus` on Spark, and the plain
kind's Pipelines and `vocabulary-corpus`. Their scores are in `scores-by-directory.json`. There is
no Pipeline of a language model, since the stages have no Param for its order. The language
models that Spark wrote are calibrated, and the others are Kneser-Ney.
"""

import json
import shutil

import pyarrow.parquet as pq
import pytest
from pyspark.ml import Pipeline, PipelineModel

import spark_npmle
from spark_npmle import InputError, jobs

from support import ROOT, frame, write

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

FIXTURES = ROOT / "tests" / "fixtures" / "format-2"
TEXTS = ["the cat sat\non the mat\nthe re\u00adport", "the dog sat\na dog\nthe end the end"]
LINES = ["the cat sat", "a report on zebras"]
each_kind = pytest.mark.parametrize("kind", ["plain", "documents", "backoff"])


def scores(kind, directory="model"):
    if directory not in ("model", "corpus"):
        stored = json.loads((FIXTURES / "scores-by-directory.json").read_text())
        return pytest.approx(stored[f"{kind}/{directory}"])
    return pytest.approx(json.loads((FIXTURES / "scores.json").read_text())[kind])


@each_kind
@pytest.mark.parametrize("directory", ["model", "spark-model"])
def test_the_model_opens_whole_and_serves_every_command(kind, directory, tmp_path):
    model = FIXTURES / kind / directory
    loaded = spark_npmle.load(model)
    assert (loaded.summary["kind"], loaded.summary["tokens"]) == (kind, 17)
    assert loaded.score(LINES)["log_probability"].to_pylist() == scores(kind, directory)
    assert jobs.forecast(model, times=[2])["forecasts"][0]["new_symbols"] > 0
    assert jobs.report(model, tmp_path / "r.html")["bytes"]


@each_kind
@pytest.mark.parametrize("directory", ["corpus", "spark-corpus"])
@pytest.mark.usefixtures("engine")
def test_the_corpus_knows_its_batches_and_goes_on(kind, directory, tmp_path):
    corpus = shutil.copytree(FIXTURES / kind / directory, tmp_path / "corpus")
    jobs.score(write(tmp_path / "a.txt", "\n".join(LINES)), corpus, tmp_path / "out")
    assert pq.read_table(tmp_path / "out")["log_probability"].to_pylist() == scores(kind, directory)
    assert not jobs.update(write(tmp_path / "a.txt", TEXTS[0]), corpus, "0")["published"]
    result = jobs.retract(corpus, "0")
    assert (result["tokens"], result["symbols_seen"], result["format_version"]) == (9, 5, 2)


def test_the_saved_pipeline_opens(spark):
    pipeline = PipelineModel.load(str(FIXTURES / "pipeline"))
    rows = pipeline.transform(frame(spark, text=LINES)).orderBy("text", ascending=False).collect()
    assert [row.log_p for row in rows] == scores("documents")


def test_the_saved_plain_pipeline_opens(spark):
    pipeline = PipelineModel.load(str(FIXTURES / "plain" / "pipeline"))
    rows = pipeline.transform(frame(spark, text=LINES)).orderBy("text", ascending=False).collect()
    assert [row.log_p for row in rows] == scores("plain", "pipeline")
    assert [len(row.p) for row in rows] == [3, 4]


def test_a_pipeline_that_was_saved_unfitted_keeps_its_params(spark):
    """It has Laplace's method on 20 symbols, and excludes "end"."""
    pipeline = Pipeline.load(str(FIXTURES / "plain" / "unfitted-pipeline"))
    fitted = pipeline.fit(frame(spark, text=["The end the cat"]))
    [row] = fitted.transform(frame(spark, text=["the zebra"])).collect()
    assert row.p == pytest.approx([3 / 23, 1 / 23])


@pytest.mark.usefixtures("engine")
def test_the_corpus_keeps_its_vocabulary_and_remembers_a_retraction(tmp_path):
    """Its vocabulary has 10 words, and "end" is not one. Batch 2 was retracted, in version 4."""
    corpus = shutil.copytree(FIXTURES / "plain" / "vocabulary-corpus", tmp_path / "corpus")
    loaded = spark_npmle.load(corpus)
    assert loaded.score(LINES)["log_probability"].to_pylist() == scores(
        "plain", "vocabulary-corpus"
    )
    assert (loaded.summary["version"], loaded.summary["tokens"]) == (4, 15)
    assert jobs.show(corpus, version=3)["tokens"] == 20
    with pytest.raises(InputError, match="version"):  # A vacuum took it.
        jobs.show(corpus, version=2)
    assert not jobs.retract(corpus, "2")["published"]
    result = jobs.update(write(tmp_path / "a.txt", "yaks end"), corpus, "3")
    assert (result["tokens"], result["symbols_seen"], result["alphabet_size"]) == (16, 9, 10)
    assert result["skipped"]["outside_vocabulary"] == 3
