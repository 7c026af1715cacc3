import gzip
import math
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.storage._local import LocalStorage
from spark_npmle.store._transaction import Transaction
from spark_npmle.workflows.corpus import _versions

from support import column_of, estimate, write

pytestmark = pytest.mark.usefixtures("engine")


@pytest.fixture
def add(tmp_path):
    """Update the corpus with a batch of this text."""

    def update(batch_id, text, name=None, **options):
        path = write(tmp_path / "in" / (name or f"{hash((batch_id, text))}.txt"), text)
        return jobs.update(path, tmp_path / "corpus", batch_id, **options)

    return update


def assert_same_model(result, expected):
    for key in ("tokens", "symbols_seen", "alphabet_size", "unseen_mass", "skipped", "top_symbols"):
        assert result[key] == expected[key], key
    for name in ("count", "probability"):
        assert column_of(result, name) == column_of(expected, name)


@pytest.mark.parametrize("seed", range(3))
def test_after_any_sequence_the_corpus_is_one_estimate_over_what_survives(tmp_path, seed):
    rng, corpus, alive = random.Random(seed), tmp_path / "corpus", {}
    operations = ["update", "replace", "retract", "window", rng.choice(["update", "replace"])]
    options = {"count_column": "n"}
    for step, operation in enumerate(["update"] * 3 + rng.sample(operations, 5)):
        name = rng.choice(list(alive)) if operation in ("replace", "retract") else f"a/{step}:+"
        if operation == "retract":
            result = jobs.retract(corpus, name)
            del alive[name]
            continue
        # Zero counts close the alphabet for as long as their batch survives.
        rows = [
            (f"s{int(rng.paretovariate(0.5))}", rng.randint(step % 3 > 0, 3)) for _ in range(30)
        ]
        alive[name] = write(
            tmp_path / f"{step}.csv", "s,n\n,1\n" + "".join(f"{s},{n:d}\n" for s, n in rows)
        )
        window = 2 if operation == "window" else None
        result = jobs.update(alive[name], corpus, name, replace=True, window=window, **options)
        alive = dict(list(alive.items())[-(window or 0) :])
        if rng.random() < 0.5:
            jobs.vacuum(corpus, keep=1)
    assert result["batches"] == list(alive)
    assert_same_model(result, estimate(tmp_path, list(alive.values()), **options))


def test_five_years_of_names_equal_one_estimate_over_the_years_that_remain(tmp_path, data):
    years = {str(year): data / "names" / f"yob{year}.txt" for year in range(2015, 2020)}
    options = {"format": "csv", "header": False, "column": "1", "count_column": "3", "min_count": 5}
    for year, path in years.items():
        jobs.update(
            path, tmp_path / "corpus", year, window=4, **(options if year == "2015" else {})
        )
    result = jobs.retract(tmp_path / "corpus", "2017")
    remaining = [years[year] for year in ("2016", "2018", "2019")]
    assert_same_model(result, estimate(tmp_path, remaining, **options))


def test_a_retry_does_nothing_and_other_input_needs_replace(add, tmp_path):
    batch_id = "2026-12-21T00:00:00+00:00"
    assert add(batch_id, "a b b")["published"]
    again = add(batch_id, gzip.compress(b"b a\nb"), name="moved.gz")
    assert (again["version"], again["published"]) == (1, False)
    with pytest.raises(InputError, match="--replace"):
        add(batch_id, "a a b")
    assert column_of(add(batch_id, "c", replace=True), "count") == {"c": 1}
    assert column_of(jobs.show(tmp_path / "corpus", version=1), "count") == {"a": 1, "b": 2}
    assert len(list((tmp_path / "corpus" / "data").iterdir())) == 2
    assert not list((tmp_path / "corpus" / "runs").iterdir())


def test_settings_are_inherited_and_a_conflicting_flag_is_refused(add):
    add(
        "1",
        "A b A",
        tokenizer="whitespace",
        exclude="b",
        method="add-constant",
        constant=2,
        alphabet_size=9,
    )
    second = add("2", "A, b", tokenizer="whitespace")
    assert column_of(second, "probability") == {"A": 4 / 21, "A,": 3 / 21}
    for conflict in ({"tokenizer": "words"}, {"lowercase": True}, {"ngram": 2}, {"exclude": "c"}):
        with pytest.raises(InputError, match="was created with"):
            add("3", "x y", **conflict)
    assert add("3", "x y", method="npmle")["method"] == "npmle"


def test_the_corpus_keeps_its_own_copy_of_the_vocabulary(add, tmp_path):
    vocabulary = write(tmp_path / "v.txt", "a\nb\nc\n")
    add("1", "a a", vocabulary=vocabulary)
    with pytest.raises(InputError, match="another --vocabulary"):
        add("2", "b", vocabulary=write(vocabulary, "a\nb\n"))
    vocabulary.unlink()
    result = add("2", "b z", window=1, drop_unknown=True)
    assert column_of(result, "count") == {"a": 0, "b": 1, "c": 0}
    assert result["skipped"]["outside_vocabulary"] == 1


def test_a_version_records_how_well_the_last_one_foresaw_its_batch(add, tmp_path):
    first = add("1", "a a a b b c d")
    second = add("2", "a b x x y")
    known = column_of(first, "probability")
    log_loss = -sum(math.log(known.get(s, first["unseen_probability"])) for s in "abxxy") / 5
    assert first["drift"] is None
    assert second["drift"] == {
        "new_symbols": 2,
        "observed_unseen_share": 3 / 5,
        "predicted_unseen_mass": first["unseen_mass"],
        "perplexity": pytest.approx(math.exp(log_loss)),
        "tokens_without_probability": 0,
    }
    query = "select model from read_json(?) order by version desc limit 1"
    [(model,)] = duckdb.execute(query, [f"{tmp_path}/corpus/log/*.json"]).fetchall()
    assert f"{tmp_path}/corpus/{model}/probabilities" == second["probabilities_path"]


def test_each_batch_of_a_cut_table_brings_its_own_total(add):
    options = {"format": "csv", "count_column": "n"}
    add("1", "s,n\na,5\nb,9\n", min_count=5, total=20, **options)
    with pytest.raises(InputError, match="needs its own"):
        add("2", "s,n\na,6\n")
    assert add("2", "s,n\na,6\n", total=10)["unseen_mass"] == pytest.approx(10 / 30)


def test_a_corpus_can_be_refitted_and_given_its_totals_afterwards(add):
    first, second = "s,n\na,5\nb,9\n", "s,n\na,6\n"
    add("1", first, format="csv", count_column="n")
    with pytest.warns(InputWarning, match="--min-count 5 changed nothing.*--replace"):
        assert not add("1", first, min_count=5)["published"]
    refitted = add("1", first, min_count=5, replace=True)
    assert (refitted["version"], refitted["fitting"]["min_count"]) == (2, 5)
    assert column_of(refitted, "count") == {"a": 5, "b": 9}
    assert not add("1", first, min_count=5, replace=True)["published"]

    with pytest.warns(InputWarning, match="such as '1', have no --total"):
        assert add("2", second, total=10)["drift"]["predicted_unseen_mass"] is None
    assert add("1", first, total=20, replace=True)["unseen_mass"] == pytest.approx(10 / 30)


def test_a_table_that_has_lost_a_file_is_not_built_upon(add, tmp_path):
    table = add("1", "a b")["probabilities_path"]
    for part in (tmp_path / table).glob("*.parquet*"):
        part.unlink()
    write(tmp_path / table / "other.parquet", {"symbol": ["a"], "count": [1], "probability": [1.0]})
    with pytest.raises(InputError, match="damaged"):
        add("2", "c")


def test_a_failure_at_any_step_leaves_a_whole_version_and_a_rerun_completes(
    add, tmp_path, monkeypatch
):
    """Fails the first step, then the second, and so on, each before and after its work."""
    expected, steps, failed = Counter("a"), [], set()
    add("0", "a")

    def fragile(owner, name):
        original = getattr(owner, name)

        def step(*arguments, **keywords):
            def checkpoint(when):
                steps.append((name, when, sum(each[:2] == (name, when) for each in steps)))
                if armed and steps[-1] not in failed:
                    armed.clear()
                    failed.add(steps[-1])
                    raise OSError("injected")

            checkpoint("before")
            result = original(*arguments, **keywords)
            checkpoint("after")
            return result

        monkeypatch.setattr(owner, name, step)

    armed = []
    for name in ("write", "sync", "publish", "delete"):
        fragile(LocalStorage, name)
    fragile(_versions, "store_batch")
    fragile(_versions, "build_version")

    batch, published = 1, 0
    while not armed:
        steps.clear()
        armed.append(True)
        try:
            add(str(batch), f"a s{batch}")
        except OSError as error:
            assert "injected" in str(error)  # noqa: PT017
        except InputError as error:
            assert "Cannot write" in str(error)  # noqa: PT017
        latest = jobs.show(tmp_path / "corpus")
        if str(batch) in latest["batches"]:
            published += 1
            expected += Counter(["a", f"s{batch}"])
            batch += 1
        assert column_of(latest, "count") == expected
    armed.clear()
    assert {name for name, _, _ in failed} >= {
        "write",
        "sync",
        "publish",
        "delete",
        "build_version",
    }
    assert published > 1  # Some failures came after the commit had landed.
    assert add("1", "a s1")["published"] is False
    jobs.vacuum(tmp_path / "corpus", keep=1, grace_minutes=0)
    assert column_of(add("last", "a"), "count") == expected + Counter("a")


@pytest.mark.parametrize(
    ("other_id", "expected"), [("other", {"a": 2, "b": 2}), ("one", {"a": 1, "b": 1})]
)
def test_of_two_racing_writers_each_batch_lands_once(tmp_path, monkeypatch, other_id, expected):
    path, both_ready = write(tmp_path / "a.txt", "a b"), threading.Barrier(2, timeout=120)
    commit = Transaction.commit

    def simultaneous(turn, version):
        if version.version == 1:
            both_ready.wait()
        return commit(turn, version)

    monkeypatch.setattr(Transaction, "commit", simultaneous)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: jobs.update(path, tmp_path / "c", name), ["one", other_id]))
    result = jobs.show(tmp_path / "c")
    assert sorted(result["batches"]) == sorted({"one", other_id})
    assert column_of(result, "count") == expected


def test_reading_options_come_from_the_newest_surviving_batch(add, tmp_path):
    add("1", "s,u,n\na,x,2\n", name="1.csv", column="s", count_column="n")
    add("2", "s,u,n\nb,y,3\n", name="2/a.csv", column="u")
    jobs.retract(tmp_path / "corpus", "2")
    write(tmp_path / "in" / "2" / "DONE", "")
    jobs.update(tmp_path / "in" / "2", tmp_path / "corpus", "2")
    add("3", '{"s": "c", "n": 4}', name="3.jsonl")
    result = add("4", "s\na\n", name="4.csv", count_column="")
    assert column_of(result, "count") == {"a": 3, "b": 3, "c": 4}
