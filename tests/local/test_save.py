"""Saving a model that a program holds, from one process and from Spark."""

import pytest

import spark_npmle
import spark_npmle.spark
from spark_npmle import ConflictError, InputError, jobs

from support import ROOT, write

LOGS = ROOT / "examples" / "logs"
LINES = ["how to make bread", "zebra zebra"]
KINDS = {"plain": {}, "documents": {"documents": "row"}, "backoff": {"order": 2}}


@pytest.fixture
def load(engine, request):
    """Each engine's `load` in turn."""
    if engine == "duckdb":
        return spark_npmle.load
    return lambda path: spark_npmle.spark.load(request.getfixturevalue("spark"), path)


def scores(path):
    return spark_npmle.load(path).score(LINES).to_pylist()


@pytest.mark.parametrize("kind", KINDS)
def test_a_corpus_is_saved_as_a_model_that_outlives_it_and_can_be_replaced(load, tmp_path, kind):
    corpus, copy = tmp_path / "corpus", tmp_path / "copy"
    jobs.update(LOGS, corpus, "all", engine="duckdb", **KINDS[kind])
    expected = scores(corpus)
    load(corpus).save(copy)
    corpus.rename(tmp_path / "gone")
    assert scores(copy) == expected
    jobs.estimate(LOGS, copy, overwrite=True, engine="duckdb")


def test_saving_over_the_source_loses_nothing_and_the_model_goes_on_working(load, tmp_path):
    path = tmp_path / "model"
    jobs.estimate(LOGS, path, engine="duckdb")
    model, expected = load(path), scores(path)
    with pytest.raises(InputError, match="overwrite"):
        model.save(path)
    with pytest.raises(InputError, match="overlaps"):
        model.save(path / "inside")
    model.save(path, overwrite=True)
    model.save(tmp_path / "copy")
    assert scores(path) == scores(tmp_path / "copy") == expected

    jobs.estimate(LOGS, path, overwrite=True, method="laplace", alphabet_size=999, engine="duckdb")
    with pytest.raises(ConflictError):
        model.save(path, overwrite=True)


def test_only_a_model_is_replaced_and_only_with_overwrite(tmp_path):
    spark_npmle.estimate(["a"]).save(tmp_path / "model")
    new, notes = spark_npmle.estimate(["b", "b"]), write(tmp_path / "other" / "notes.txt", "mine")
    with pytest.raises(InputError, match="overwrite"):
        new.save(tmp_path / "model")
    with pytest.raises(InputError, match="not just a model"):
        new.save(notes.parent, overwrite=True)
    new.save(tmp_path / "model", overwrite=True)
    assert spark_npmle.load(tmp_path / "model").probabilities["symbol"].to_pylist() == ["b"]
    assert notes.read_text() == "mine"


def test_a_model_of_a_profile_is_saved_too(tmp_path):
    fitted = jobs.fit(ROOT / "examples" / "profile.csv", tmp_path / "model")
    spark_npmle.load(tmp_path / "model").save(tmp_path / "copy")
    assert jobs.show(tmp_path / "copy") == fitted
