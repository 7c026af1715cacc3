import math
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.cli import main
from spark_npmle.inputs.discovery import _splits
from spark_npmle.kinds.groups.steps import _events, _names, _pairs, _population, _shards

from naive_groups import BOTH, Tables, day, events, log_of
from support import ROOT, write

GROUPS = {"column": "word", "group_column": "host"}
TIME = {"column": "word", "time_column": "time"}
HERE = {"engine": "duckdb"}


def estimate(directory, rows, options=BOTH, **more):
    log = write(directory / "log.parquet", rows)
    return jobs.estimate(log, directory / "model", overwrite=True, **options, **HERE | more)


def every_pair(tables):
    groups, symbols = [*tables.groups, "new host"], [*tables.population, "new word"]
    return pa.Table.from_pylist([{"host": g, "word": s} for g in groups for s in symbols])


def assert_scores(rows, tables):
    for row in rows:
        group, symbol = row["host"], row["word"]
        assert row["p_value"] == pytest.approx(tables.p_value(group, symbol), rel=1e-9)
        assert row["seen"] == (symbol in tables.population)
        if tables.groups:
            assert row["seen_in_group"] == ((group, symbol) in tables.pairs)
        if row["seen"]:
            assert row["probability"] == pytest.approx(tables.distribution(group)[0][symbol])


def assert_proper(tables):
    for group in [*tables.groups, "new host"]:
        listed, unseen = tables.distribution(group)
        assert sum(listed.values()) + unseen == pytest.approx(1, abs=1e-12)
        assert min(*listed.values(), unseen) > 0
        if group in tables.groups:
            new = sum(p for s, p in listed.items() if (group, s) not in tables.pairs) + unseen
            assert tables.groups[group]["unseen_mass"] == pytest.approx(new)


@pytest.mark.parametrize("options", [BOTH, GROUPS, TIME], ids=["both", "groups", "time"])
def test_each_group_sums_to_one_and_p_values_are_brute_force_sums(options, tmp_path):
    rows = events()
    tables = Tables(estimate(tmp_path, rows, options))
    assert_proper(tables)
    if options is TIME:
        assert {p.name for p in (tmp_path / "model").iterdir()} == {"model.json", "probabilities"}
    else:
        hosts, words = rows["host"].to_pylist(), rows["word"].to_pylist()
        assert tables.counts == Counter(zip(hosts, words, strict=True))
        assert {name: row["tokens"] for name, row in tables.groups.items()} == Counter(hosts)
    for in_memory in (False, True):
        model = spark_npmle.load(tmp_path / "model", in_memory=in_memory)
        assert_scores(model.score(every_pair(tables)).to_pylist(), tables)


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(0, 5), *[st.sampled_from("abcd")] * 2), min_size=1))
def test_so_they_are_on_the_smallest_logs(rows):
    model = spark_npmle.estimate(log_of(rows), **BOTH)
    tables = Tables(model.summary)
    assert_proper(tables)
    assert_scores(model.score(every_pair(tables)).to_pylist(), tables)


@pytest.mark.parametrize("scan", ["jvm", "native"])
def test_spark_makes_the_same_model_and_scores(scan, spark, tmp_path):
    expected = Tables(estimate(tmp_path / "here", events()))
    Tables(estimate(tmp_path, events(), engine="spark", scan=scan)).assert_same(expected)
    if scan == "jvm":
        asked = write(tmp_path / "asked.parquet", every_pair(expected))
        jobs.score(asked, tmp_path / "model", tmp_path / "scores", engine="spark")
        assert_scores(pq.read_table(tmp_path / "scores").to_pylist(), expected)


@pytest.mark.parametrize("options", [BOTH, GROUPS], ids=["both", "groups"])
def test_the_model_does_not_depend_on_shards_or_on_the_order_of_rows(
    options, tmp_path, monkeypatch
):
    monkeypatch.setattr(_pairs, "_SAMPLE_PAIRS", 2500)
    monkeypatch.setattr(_pairs, "_PAIRS_A_GROUP", 5)
    monkeypatch.setattr(_population, "_SAMPLE", 200)
    rows = events(days=8, hosts=150, size=2000)
    result = estimate(tmp_path / "one", rows, options)
    assert result["groups"]["trust"] > 0
    assert_proper(Tables(result))
    monkeypatch.setattr(_shards, "_CELLS_A_SHARD", 1000)
    shuffled = rows.take(np.random.default_rng(0).permutation(len(rows)))
    Tables(estimate(tmp_path / "many", shuffled, options)).assert_same(Tables(result))


def test_a_log_that_is_counted_in_parts_gives_the_same_model_and_tally(tmp_path, monkeypatch):
    rows = [f"{row['time']},{row['host']},{row['word']}" for row in events().to_pylist()]
    rows[5:5] = rows[-5:-5] = ["no time,a,b"]
    log = write(tmp_path / "log.csv", "\n".join(["time,host,word", *rows]))
    options = {**BOTH, **HERE, "max_bad_rows": 2}
    whole = jobs.estimate(log, tmp_path / "whole", **options)
    monkeypatch.setattr(_events, "_PART_BYTES", log.stat().st_size // 5)
    monkeypatch.setattr(_splits, "SMALLEST_SPLIT", 1)
    parts = jobs.update(log, tmp_path / "corpus", "all", **options)
    Tables(parts).assert_same(Tables(whole))
    assert parts["skipped"]["bad_rows"] == whole["skipped"]["bad_rows"] == 2
    with pytest.raises(InputError, match="max-bad-rows"):
        jobs.estimate(log, tmp_path / "refused", **options | {"max_bad_rows": 1})
    with pytest.raises(InputError, match=r"log\.csv.*line 7"):
        jobs.estimate(log, tmp_path / "refused", **BOTH, **HERE)


def test_groups_whose_hashes_collide_stay_apart(tmp_path, monkeypatch):
    real, rows = _names.name_hashes, events()
    counts = Tables(estimate(tmp_path, rows)).counts
    for module in (_names, _shards):
        monkeypatch.setattr(module, "name_hashes", lambda names, salt: real(names, salt) * salt)
    assert Tables(estimate(tmp_path, rows)).counts == counts


def test_it_comes_near_the_truth_of_a_log_that_does_not_drift(tmp_path):
    random = np.random.default_rng(0)
    truth = random.dirichlet(np.full(30, 0.3), 20)
    cells = [
        (day(when), f"h{host}", f"w{word}", int(count))
        for when in range(10)
        for host in range(20)
        for word, count in enumerate(random.multinomial(100, truth[host]))
    ]
    rows = pa.table(list(zip(*cells, strict=True)), ["time", "host", "word", "n"])
    tables = Tables(estimate(tmp_path, rows, count_column="n"))
    found = np.array(
        [[tables.distribution(f"h{h}")[0][f"w{w}"] for w in range(30)] for h in range(20)]
    )
    # The Bayes rule that knows the prior loses about 29 / 2000 nats.
    assert np.sum(truth * np.log(truth / found)) / 20 < 0.018


def test_it_learns_that_mondays_are_alike(tmp_path):
    rows = [(when, "h", "monday" if when % 7 == 0 else "other") for when in range(35)]
    rows = log_of([(when, f"h{n}", word) for when, _, word in rows for n in range(20)])
    assert Tables(estimate(tmp_path, rows)).pairs["h0", "monday"] > 0.7


def test_updates_in_any_order_with_late_rows_a_retraction_and_a_window_are_one_run(tmp_path):
    rows, corpus = events(size=200), tmp_path / "corpus"
    part = np.random.default_rng(0).integers(4, size=len(rows))

    def update(number, **more):
        batch = write(tmp_path / f"{number}.parquet", rows.filter(part == number))
        return jobs.update(batch, corpus, str(number), **HERE, **more)

    def assert_of(result, *numbers):
        Tables(result).assert_same(Tables(estimate(tmp_path, rows.filter(np.isin(part, numbers)))))

    update(2, **BOTH)
    update(0)
    assert_of(update(3), 0, 2, 3)
    assert_of(jobs.retract(corpus, "0", **HERE), 2, 3)
    assert_of(update(1, window=2), 1, 3)


def test_batches_are_periods_in_their_order_and_the_drift_is_by_group(tmp_path):
    rows, corpus = events(days=4), tmp_path / "corpus"
    for when, name in enumerate("dcba"):
        batch = write(tmp_path / f"{name}.parquet", rows.filter(pc.equal(rows["time"], day(when))))
        result = jobs.update(batch, corpus, name, **GROUPS, period="batch", **HERE)
    Tables(result).assert_same(Tables(estimate(tmp_path, rows)))
    scored = jobs.score(batch, corpus, tmp_path / "scores", version=3, **HERE)
    assert result["drift"]["perplexity"] == pytest.approx(scored["perplexity"])
    last = Tables(jobs.show(corpus, version=3))
    unseen = [last.distribution(host)[1] for host in rows[180:]["host"].to_pylist()]
    assert result["drift"]["predicted_unseen_mass"] == pytest.approx(np.mean(unseen))
    old, new = (set(part["word"].to_pylist()) for part in (rows[:180], rows[180:]))
    assert result["drift"]["new_symbols"] == len(new - old) > 0


@pytest.mark.parametrize(("stray", "year"), [(-19_723, "1970"), (2_913_000, "9999")])
def test_a_stray_date_is_named_and_fades_nothing(stray, year, tmp_path):
    def with_row(when):
        return pa.concat_tables([events(), log_of([(when, "x", "w1")])])

    with pytest.warns(InputWarning, match=f"stray date, such as {year}.*2024-01-01 to 2024-01-06"):
        result = estimate(tmp_path / "stray", with_row(stray))
    assert (result["periods"]["predicted"], result["periods"]["stray_tokens"]) == ("2024-01-07", 1)
    Tables(result).assert_same(Tables(estimate(tmp_path, with_row(np.clip(stray, 0, 5)))))


def test_many_rows_with_a_far_date_are_not_taken_in_silence(tmp_path):
    rows = pa.concat_tables([events(), log_of([(2_913_000, "x", "w1")] * 30)])
    with pytest.warns(InputWarning, match="nothing between 2024-01-06 and its last period, 9999"):
        estimate(tmp_path, rows)


def test_rows_that_count_for_nothing_stay_out_of_a_batch(tmp_path):
    rows = {"host": ["x"] * 3, "word": ["a", "zero", "left out"], "n": [10**15, 0, 1]}
    options = GROUPS | {"count_column": "n", "exclude": ["left out"]}
    result = jobs.update(
        write(tmp_path / "a.parquet", rows), tmp_path / "c", "a", **options, **HERE
    )
    assert Tables(result).counts == {("x", "a"): 10**15}
    assert pq.read_table(tmp_path / "c" / result["batch_details"][0]["path"]).num_rows == 1


def test_after_a_gap_of_a_year_the_old_symbols_are_less_likely_but_remain(tmp_path):
    days = [*range(5), *range(370, 375)]
    rows = [
        (d, f"h{n % 4}", f"{'old' if d < 9 else 'new'}{n % 3}") for d in days for n in range(48)
    ]
    tables = Tables(estimate(tmp_path, log_of(rows)))
    assert tables.pairs["h0", "new0"] > 0.25
    assert 1e-6 < tables.pairs["h0", "old0"] < 0.05


def test_one_period_is_the_model_without_time_and_one_group_is_near_its_frequencies(tmp_path):
    rows = events(days=1, size=500)
    Tables(estimate(tmp_path / "day", rows)).assert_same(Tables(estimate(tmp_path, rows, GROUPS)))
    one = log_of([(when, "h", word) for when in range(4) for word in "aaab" * 50])
    expected = {("h", "a"): 0.75, ("h", "b"): 0.25}
    assert Tables(estimate(tmp_path, one)).pairs == pytest.approx(expected, abs=0.02)


def test_values_are_tokenised_and_a_text_is_scored_in_its_group(engine, tmp_path):
    rows = log_of([(0, "x", "A a, the"), (1, "x", "a B"), (1, "y", "b c"), (1, "y", " ")])
    result = estimate(tmp_path, rows, tokenizer="words", lowercase=True, exclude=["the"])
    tables = Tables(result)
    assert tables.counts == {("x", "a"): 3, ("x", "b"): 1, ("y", "b"): 1, ("y", "c"): 1}
    assert (result["skipped"]["empty"], result["skipped"]["excluded"]) == (1, 1)
    asked = pa.table({"host": ["x", "y", None], "word": ["a the C"] * 3})
    jobs.score(write(tmp_path / "new.parquet", asked), tmp_path / "model", tmp_path / "scores")
    listed = [tables.distribution(group)[0] for group in ("x", "y", None)]
    expected = pytest.approx([math.log(p["a"] * p["c"]) for p in listed])
    assert pq.read_table(tmp_path / "scores")["log_probability"].to_pylist() == expected
    held = spark_npmle.load(tmp_path / "model", in_memory=True)
    assert held.score(asked)["log_probability"].to_pylist() == expected


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_lookup_without_groups_is_the_populations_and_null_is_a_group(in_memory, tmp_path):
    tables = Tables(estimate(tmp_path, events()))
    model = spark_npmle.load(tmp_path / "model", in_memory=in_memory)
    assert model.probability("w1") == tables.population["w1"]
    found = model.probability(["w1", "w1", "w1", ""], groups=[None, "hôte-number-2", "new", "new"])
    expected = [tables.pairs[None, "w1"], tables.pairs["hôte-number-2", "w1"]]
    assert found == pytest.approx([*expected, tables.population["w1"], math.nan], nan_ok=True)


@pytest.mark.parametrize(
    "options", [{}, {"document_column": "host"}, {"alphabet_size": 200}, {"method": "empirical"}]
)
@pytest.mark.filterwarnings("ignore:The model gives no probability")
def test_plain_models_and_those_by_documents_have_p_values_too(options, tmp_path):
    rows = events().drop_null()
    tables = Tables(estimate(tmp_path, rows, {"column": "word"} | options))
    asked = write(tmp_path / "asked.parquet", every_pair(tables))
    jobs.score(asked, tmp_path / "model", tmp_path / "scores", p_values=True, **HERE)
    assert_scores(pq.read_table(tmp_path / "scores").to_pylist(), tables)


def test_show_and_report_name_what_moves_and_what_is_unlike_the_rest(tmp_path, capsys):
    words = [["<up>"] * when + ["down"] * (9 - when) + ["flat"] * 5 for when in range(9)]
    rows = [(when, f"h{n}", word) for when in range(9) for n in range(9) for word in words[when]]
    result = estimate(tmp_path, log_of(rows + [(when, "<odd>", "own") for when in range(9)] * 5))
    assert result["periods"]["rising"][0]["counts"] == [9 * when for when in range(9)]
    assert main(["show", str(tmp_path / "model")]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    for phrase in ("10 values of 'host'", "predicts 2024-01-10", "rising <up>", "falling down"):
        assert phrase in shown
    jobs.report(tmp_path / "model", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 3
    assert all(f"<td>1. {name}</td>" in page for name in ("&lt;up&gt;", "down", "&lt;odd&gt;"))

    tables, odd = Tables(result), result["groups"]["least_alike"][0]
    listed, unseen = tables.distribution("<odd>")
    terms = [p * math.log(p / tables.population[symbol]) for symbol, p in listed.items()]
    assert odd["divergence"] == pytest.approx(sum(terms) + unseen * math.log(odd["backoff"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (GROUPS | {"period": "week"}, "--period week needs --time-column"),
        (BOTH | {"period": "batch"}, "excludes --time-column"),
        (GROUPS | {"period": "batch"}, "is for a corpus"),
        (BOTH | {"order": 2}, "--order does not apply to a model by groups"),
        (BOTH | {"alphabet_size": 9}, "--alphabet-size does not apply"),
        (BOTH | {"vocabulary": ROOT / "examples" / "logs"}, "--vocabulary does not apply"),
    ],
)
def test_options_that_conflict_are_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        estimate(tmp_path, events(), options)
