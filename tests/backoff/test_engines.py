"""What must hold on each engine, and between them."""

import gzip
import json
import sys

import pyarrow.parquet as pq
import pytest

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.cli import main
from spark_npmle.kinds.backoff.steps import _scores
from spark_npmle.spark import estimate

from naive_backoff import WORDS, KneserNey, exported, language, scored, text, trained
from support import QUICK_JVM, ROOT, SPARK_HOME, frame, json_of, run, write

pytestmark = pytest.mark.filterwarnings("ignore:The counts give no")

KN = {"method": "kneser-ney", "order": 3}
LINES, NEW = language(1, 200), language(2, 20)


def by_definition(lines, asked=NEW):
    naive = KneserNey(map(str.split, lines), 3)
    return pytest.approx([naive.log_probability(line.split()) for line in asked], rel=1e-9)


def test_either_engine_scores_and_exports_what_the_other_estimated(tmp_path, spark, shard_size):
    shard_size(250)
    exports = []
    for writer, reader in (("spark", "duckdb"), ("duckdb", "spark")):
        assert trained(tmp_path, LINES, engine=writer, **KN)["shards"] > 5
        _, rows = scored(tmp_path, [*NEW, ""], engine=reader)
        assert rows["log_probability"][:-1] == by_definition(LINES)
        assert (rows["tokens"][-1], rows["perplexity"][-1]) == (0, None)
        jobs.export(tmp_path / "model", tmp_path / f"{reader}.gz", engine=reader)
        exports.append(gzip.decompress((tmp_path / f"{reader}.gz").read_bytes()).splitlines())
    assert sorted(exports[0]) == sorted(exports[1])


@pytest.mark.filterwarnings("ignore:.*new to the model")
def test_spark_imports_and_mixes_as_the_embedded_engine_does(tmp_path, spark, shard_size):
    shard_size(450)
    options = {"order": 2, "method": "kneser-ney", "normalize": False, "engine": "duckdb"}
    trained(tmp_path, language(1, 200, grammar=1), **options)
    file, found = exported(tmp_path / "model"), []
    trained(tmp_path, LINES, **options)
    sample = text(tmp_path / "sample.txt", NEW)
    for engine in ("spark", "duckdb"):
        imported, mixed = tmp_path / f"imported-{engine}", tmp_path / f"mixed-{engine}"
        assert jobs.import_(file, imported, engine=engine)["shards"] > 1
        jobs.mix([imported, tmp_path / "model"], mixed, calibrate_on=sample, engine=engine)
        scores = scored(tmp_path, NEW, mixed.name, engine="duckdb")[1]
        found.append((sorted(exported(mixed).read_text().splitlines()), scores))
    assert found[0] == found[1]


def test_spark_splits_documents_into_lines_or_warns_that_it_does_not(tmp_path, spark, monkeypatch):
    monkeypatch.setattr(_scores, "PART", 0)
    texts = ["\n".join(LINES * 5), "\n".join(NEW), "w1 <s> w2"]
    asked = text(tmp_path / "asked.jsonl", (json.dumps({"text": each}) for each in texts))
    source = text(tmp_path / "in.jsonl", [json.dumps({"text": "\n".join(LINES)})])
    jobs.estimate(source, tmp_path / "model", split_lines=True, engine="duckdb", **KN)
    jobs.score(asked, tmp_path / "model", tmp_path / "scores", engine="spark")
    naive, rows = (
        KneserNey(map(str.split, LINES), 3),
        pq.read_table(tmp_path / "scores").to_pylist(),
    )
    assert {row["text"]: row["log_probability"] for row in rows} == pytest.approx(
        {
            each: sum(
                naive.log_probability(line.replace("<s>", "?").split()) for line in each.split("\n")
            )
            for each in texts
        }
    )
    with pytest.warns(InputWarning, match="^1 of the values have several lines"):
        jobs.estimate(source, tmp_path / "whole", engine="duckdb", **KN)
    with pytest.warns(InputWarning, match="^2 of the values have several lines"):
        jobs.score(asked, tmp_path / "whole", tmp_path / "other", engine="spark")


def test_calibration_by_documents_is_the_same_on_both_engines(tmp_path, spark):
    lines = [line + "\n" * (at % 50 == 49) for at, line in enumerate(language(1, 1500))]
    found, sample = [], text(tmp_path / "sample.txt", language(3, 50))
    for engine in ("spark", "duckdb"):
        options = {"documents": "block", "calibrate_on": sample, "engine": engine}
        model = trained(tmp_path, lines, order=3, **options)
        assert model["calibration_tokens"]
        found.append(scored(tmp_path, NEW, engine="duckdb")[0]["perplexity"])
    assert found[0] == pytest.approx(found[1], rel=1e-6)


def test_a_corpus_follows_its_batches_without_their_text(tmp_path, engine):
    corpus, parts = tmp_path / "corpus", [LINES[:50], LINES[50:120], LINES[120:]]

    def update(number, **options):
        source = text(tmp_path / "batch.txt", parts[number])
        return jobs.update(source, corpus, str(number), **WORDS, **options)

    def scores():
        return scored(tmp_path, NEW, "corpus", engine="duckdb")[1]["log_probability"]

    update(0, engine="duckdb", **KN)
    update(1, engine="duckdb")
    assert scores() == by_definition(LINES[:120])
    foreseen = scored(tmp_path, parts[2], "corpus", engine="duckdb")[0]
    drift = update(2, window=2)["drift"]
    assert scores() == by_definition(LINES[50:])
    assert drift["perplexity"] == pytest.approx(foreseen["perplexity"])
    new = set(" ".join(parts[2]).split()) - set(" ".join(LINES[:120]).split())
    assert drift["new_symbols"] == len(new)

    parts[2].reverse()  # The same sentences are the same batch, on the other engine too.
    assert not update(2, engine="duckdb")["published"]
    jobs.retract(corpus, "1", engine="duckdb")
    assert scores() == by_definition(LINES[120:])


def test_a_refusal_reaches_the_user_from_wherever_python_runs(tmp_path, engine):
    with pytest.raises(InputError, match=r"^The row 'a <s> b' has <s> inside it.*marker\."):
        trained(tmp_path, ["a <s> b"], **KN)


def test_the_dataframe_api_estimates_and_scores(spark):
    model = estimate(frame(spark, words=[line.split() for line in LINES]), **KN)
    asked = frame(spark, words=[line.split() for line in NEW], at=list(range(len(NEW))))
    rows = model.score(asked, "words").orderBy("at").collect()
    assert [row.log_probability for row in rows] == by_definition(LINES)
    assert model.probabilities.count() == len(set(" ".join(LINES).split())) + 3


def test_a_list_in_memory_is_estimated_and_scored():
    model = spark_npmle.estimate(LINES, tokenizer="whitespace", **KN)
    assert model.score(NEW)["log_probability"].to_pylist() == by_definition(LINES)
    assert model.score(["", None])["tokens"].to_pylist() == [0, 0]


@pytest.mark.usefixtures("embedded")
def test_a_corpus_keeps_symbols_that_hold_spaces_and_percent_signs(tmp_path):
    stops = [["New York", "New%20York", "5%"], ["New York", "%25"]]
    source = write(tmp_path / "trips.parquet", {"stops": stops})
    jobs.update(source, tmp_path / "corpus", "1", **KN)
    found = spark_npmle.load(tmp_path / "corpus").score(stops)["log_probability"].to_pylist()
    assert found == pytest.approx(list(map(KneserNey(stops, 3).log_probability, stops)))


@pytest.mark.usefixtures("embedded")
def test_a_model_that_lacks_a_shard_is_refused(tmp_path, shard_size):
    shard_size(500)
    trained(tmp_path, LINES, **KN)
    next((tmp_path / "model" / "contexts" / "order=2").iterdir()).unlink()
    with pytest.raises(InputError, match="order=2 is damaged"):
        scored(tmp_path, NEW)


def test_show_and_report_say_what_the_model_is(tmp_path, capsys):
    model = trained(tmp_path, LINES[:10], order=3, prune=[0, 1], engine="duckdb")
    assert main(["show", str(tmp_path / "model")]) == 0
    shown = capsys.readouterr().out
    jobs.report(tmp_path / "model", tmp_path / "report.html")
    for page in (shown, (tmp_path / "report.html").read_text()):
        assert "10 sentences" in page
        assert "by its discounts alone" in page
    assert "3, pruned at 0 1" in shown
    assert " + ".join(map(str, model["ngrams"])) in shown


@pytest.mark.java
def test_it_trains_under_spark_submit_on_real_executors(tmp_path):
    for at in range(2):
        text(tmp_path / "in" / f"{at}.txt", LINES[at::2])
    scala = next(SPARK_HOME.glob("jars/spark-core_*")).name.split("_")[1].split("-")[0]
    properties = [QUICK_JVM, QUICK_JVM.replace("driver", "executor"), "spark.ui.enabled=false"]
    submitted = run(
        *("spark-submit", "--master", "local-cluster[2,1,1024]"),
        *(word for each in properties for word in ("--conf", each)),
        *(ROOT / "jobs" / "estimate.py", tmp_path / "in", "--output", tmp_path / "model", "--json"),
        *("--order", 3, "--method", "kneser-ney", "--tokenizer", "whitespace"),
        SPARK_HOME=SPARK_HOME,
        SPARK_SCALA_VERSION=scala,
        PYSPARK_PYTHON=sys.executable,
    )
    assert json_of(submitted)["engine"] == "spark"
    assert scored(tmp_path, NEW, engine="duckdb")[1]["log_probability"] == by_definition(LINES)
