import json
import math
import shutil
from datetime import datetime, timedelta
from itertools import pairwise

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pyspark.ml import Pipeline, PipelineModel

import spark_npmle
from spark_npmle import jobs
from spark_npmle.ml import NpmleEstimator

from naive_groups import BOTH, Tables, events
from support import ROOT, frame, write

FIXTURES = ROOT / "tests" / "fixtures" / "format-3" / "groups"


def test_a_saved_pipeline_scores_each_row_in_the_group_that_it_is_told(spark, tmp_path):
    rows = events()
    expected = spark_npmle.estimate(rows, **BOTH, period="hour")
    tables = Tables(expected.summary)
    columns = {"inputCol": "word", "outputCol": "p", "groupCol": "host", "timeCol": "time"}
    log = spark.read.parquet(str(write(tmp_path / "log.parquet", rows)))
    Pipeline(stages=[NpmleEstimator(**columns, period="hour")]).fit(log).save(str(tmp_path / "p"))
    [stage] = PipelineModel.load(str(tmp_path / "p")).stages
    asked = frame(spark, word=["w1"] * 3, machine=[None, "hôte-number-2", "new"])
    found = {row.machine: row.p for row in stage.setGroupCol("machine").transform(asked).collect()}
    assert found == pytest.approx({name: tables.distribution(name)[0]["w1"] for name in found})
    assert len(set(found.values())) == 3


def test_spark_gives_a_plain_models_p_values(spark, tmp_path):
    log = write(tmp_path / "log.parquet", events())
    tables = Tables(jobs.estimate(log, tmp_path / "m", column="word", engine="duckdb"))
    jobs.score(log, tmp_path / "m", tmp_path / "scores", max_p_value=0.3, engine="spark")
    found = {row["word"]: row["p_value"] for row in pq.read_table(tmp_path / "scores").to_pylist()}
    expected = {symbol: tables.p_value(None, symbol) for symbol in tables.population}
    assert found == pytest.approx({symbol: p for symbol, p in expected.items() if p <= 0.3})
    assert found


def test_a_stored_corpus_scores_as_when_it_was_written_and_can_be_updated(tmp_path):
    corpus = shutil.copytree(FIXTURES / "corpus", tmp_path / "corpus")
    expected = json.loads((FIXTURES / "scores.json").read_text())
    asked = write(
        tmp_path / "asked.parquet", {n: [e[n] for e in expected] for n in ("host", "word")}
    )
    jobs.score(asked, corpus, tmp_path / "scores", engine="duckdb")
    found = pq.read_table(tmp_path / "scores").to_pydict()
    for name in ("probability", "p_value"):
        assert found[name] == pytest.approx([each[name] for each in expected], rel=1e-12)

    late = "time,host,word\n2024-01-02,x,a\n2024-01-04,x,a\n"
    result = jobs.update(write(tmp_path / "late.csv", late), corpus, "late", engine="duckdb")
    assert (result["periods"]["recent_tokens"], result["periods"]["last"]) == (
        [4, 4, 3, 1],
        "2024-01-04",
    )
    assert Tables(result).counts["x", "a"] == 6


def test_on_real_messages_it_beats_pitman_yor_and_foresees_what_is_new(data):
    rows = pq.read_table(data / "events" / "collegemsg.parquet")
    columns = {"count_column": "count", "group_column": "group", "time_column": "time"}
    loss = new = foreseen = 0
    mondays = [datetime(2004, 9, 27) + timedelta(weeks=n) for n in range(5)]
    for start, end in pairwise(mondays):
        past = rows.filter(pc.field("time") < start)
        model = spark_npmle.estimate(past, "symbol", **columns, period="week")
        tables = Tables(model.summary)
        for row in rows.filter((pc.field("time") >= start) & (pc.field("time") < end)).to_pylist():
            listed, unseen = tables.distribution(row["group"])
            loss -= row["count"] * math.log(listed.get(row["symbol"], unseen))
            new += row["count"] * ((row["group"], row["symbol"]) not in tables.pairs)
            foreseen += row["count"] * tables.groups.get(row["group"], {}).get("unseen_mass", 1)
    # Of these 1,039 messages, the Pitman-Yor rule with decay loses 4.71 nats each at best.
    assert loss / 1039 < 4.71 - 0.07
    assert foreseen == pytest.approx(new, rel=0.25)
