"""What format version 1 stored, every later release must open. The fixtures are never rewritten.

The model is of "the cat sat on the mat". The corpus had the batches "old" (a a b), "a/1" (a b c),
"wrong" (z) and "2" (a d), with a window of three on the last, and then "wrong" was retracted.
"""

import json
import shutil

import pyarrow.parquet as pq
import pytest
from pyspark.ml import PipelineModel

from spark_npmle import InputError, jobs

from support import ROOT, column_of, frame, write


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "stored")


@pytest.mark.usefixtures("engine")
def test_the_model_opens_whole_and_serves_every_command(stored, tmp_path):
    model = jobs.show(stored / "model")
    assert column_of(model, "count") == {"the": 2, "cat": 1, "sat": 1, "on": 1, "mat": 1}
    table = column_of(model, "probability")
    assert sum(table.values()) + model["unseen_mass"] == pytest.approx(1)
    jobs.score(write(tmp_path / "a.csv", "w\nThe\ndog"), stored / "model", tmp_path / "scores")
    scores = pq.read_table(tmp_path / "scores")["probability"].to_pylist()
    assert scores == [table["the"], model["unseen_probability"]]
    profile = write(tmp_path / "p.csv", "1,9\n2,2\n")
    assert jobs.fit(profile, tmp_path / "m", method="pretrained", prior=stored / "model")["prior"]
    assert jobs.report(stored / "model", tmp_path / "r.html")["bytes"]


@pytest.mark.usefixtures("engine")
def test_the_corpus_opens_at_each_version_and_goes_on(stored, tmp_path):
    corpus = stored / "corpus"
    assert column_of(jobs.show(corpus, version=4), "count") == {
        "a": 2,
        "b": 1,
        "c": 1,
        "d": 1,
        "z": 1,
    }
    assert jobs.show(corpus)["batches"] == ["a/1", "2"]
    # Fingerprints still match, so retries of a current and of an expired batch still do nothing.
    for batch_id, text in {"2": "a d", "old": "a a b"}.items():
        assert not jobs.update(write(tmp_path / "a.txt", text), corpus, batch_id)["published"]
    result = jobs.update(write(tmp_path / "a.txt", "E"), corpus, "3", window=2)
    assert column_of(result, "count") == {"a": 1, "d": 1, "e": 1}
    assert jobs.vacuum(corpus, keep=1)["versions_kept"] == [6]


@pytest.mark.usefixtures("engine")
def test_what_was_stored_keeps_its_own_words_and_its_format(stored, tmp_path):
    path = write(tmp_path / "a.txt", "the\u00adcat \x1b[31mmat p\u200cq")
    result = jobs.update(path, stored / "corpus", "3", tokenizer="words", window=1)
    assert column_of(result, "count") == dict.fromkeys(["the", "cat", "31mmat", "p", "q"], 1)
    assert jobs.update(path, stored / "corpus", "4")["symbols_seen"] == 5
    assert jobs.retract(stored / "corpus", "3")["format_version"] == 1
    entries = (stored / "corpus" / "log").iterdir()
    assert {json.loads(entry.read_text())["format_version"] for entry in entries} == {1}
    scored = jobs.score(path, stored / "model", tmp_path / "scores")
    assert (scored["tokens"], scored["unseen_tokens"]) == (5, 3)
    assert jobs.estimate(path, tmp_path / "new")["tokens"] == 3


def test_the_saved_pipeline_opens(stored, spark):
    pipeline = PipelineModel.load(str(stored / "pipeline"))
    (row,) = pipeline.transform(frame(spark, words=[["the", "cat"]])).collect()
    table = column_of(jobs.show(stored / "model"), "probability")
    assert row.p == pytest.approx([table["the"], table["cat"]])


@pytest.mark.parametrize("pattern", ["model/model.json", "corpus/log/*5.json"])
def test_a_newer_format_is_refused_clearly(stored, tmp_path, pattern):
    (path,) = stored.glob(pattern)
    path.write_text(json.dumps({"format_version": 4}))
    directory = stored / pattern.split("/")[0]
    with pytest.raises(InputError, match=r"format_version 4.*Upgrade"):
        jobs.show(directory)
    if "corpus" in pattern:
        with pytest.raises(InputError, match="Upgrade"):
            jobs.vacuum(directory, keep=1)
        with pytest.raises(InputError, match="Upgrade"):
            jobs.update(write(tmp_path / "a.txt", "x"), directory, "3")
