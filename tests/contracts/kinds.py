"""What every kind of model must do. A subclass names the kind and the options that ask for it."""

import shutil
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spark_npmle
from spark_npmle import InputError, jobs
from spark_npmle.cli import main

from support import column_of, write

# Each row is a word, and the host that logged it.
FIRST = [("a", "x"), ("a", "x"), ("b", "x"), ("a", "y"), ("c", "y"), ("d", "y")]
FIRST += [("a", f"host{number}") for number in range(12)]
SECOND = [("a", "z"), ("e", "z"), ("b", "w"), ("b", "w")]


def log(path, rows):
    return write(path, "word,host\n" + "".join(f"{word},{host}\n" for word, host in rows))


def assert_same_model(result, expected):
    assert (result["tokens"], result["kind"]) == (expected["tokens"], expected["kind"])
    assert column_of(result, "count") == column_of(expected, "count")
    assert column_of(result, "probability") == pytest.approx(column_of(expected, "probability"))


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
class KindContract:
    name: str
    options: dict
    # Which of `evaluate`, `export`, `forecast`, `probability` and `in_memory` it offers.
    offers: set

    def estimate(self, directory, rows, **more):
        logs = log(directory / "log.csv", rows)
        return jobs.estimate(logs, directory / "model", column="word", **self.options, **more)

    def expected_counts(self, rows):
        return Counter(word for word, _ in rows)

    @pytest.mark.usefixtures("engine")
    def test_it_is_estimated_overwritten_and_scored(self, tmp_path):
        self.estimate(tmp_path, SECOND, engine="duckdb")
        with pytest.raises(InputError, match="--overwrite"):
            self.estimate(tmp_path, FIRST)
        result = self.estimate(tmp_path, FIRST, overwrite=True)
        assert (result["kind"], result["tokens"]) == (self.name, len(FIRST))
        seen = {
            word: count for word, count in column_of(result, "count").items() if "<" not in word
        }
        assert seen == self.expected_counts(FIRST)

        summary = jobs.score(
            log(tmp_path / "new.csv", SECOND), tmp_path / "model", tmp_path / "out"
        )
        rows = pq.read_table(tmp_path / "out").to_pylist()
        assert [(row["word"], row["host"]) for row in rows] == SECOND
        assert rows[1]["log_probability"] < rows[0]["log_probability"] < 0
        assert (summary["tokens"], summary["unseen_tokens"]) == (4, 1)

    @pytest.mark.usefixtures("engine")
    def test_updates_and_a_retraction_give_the_model_of_one_run(self, tmp_path):
        corpus = tmp_path / "corpus"
        jobs.update(log(tmp_path / "1.csv", FIRST), corpus, "1", column="word", **self.options)
        both = jobs.update(log(tmp_path / "2.csv", SECOND), corpus, "2")
        assert_same_model(both, self.estimate(tmp_path / "both", FIRST + SECOND, engine="duckdb"))
        alone = self.estimate(tmp_path / "second", SECOND, engine="duckdb")
        assert_same_model(jobs.retract(corpus, "1"), alone)

    def test_it_is_shown_and_reported(self, tmp_path, capsys):
        self.estimate(tmp_path, FIRST, engine="duckdb")
        assert main(["show", str(tmp_path / "model")]) == 0
        assert capsys.readouterr().out.split()[:2] == ["tokens", str(len(FIRST))]
        jobs.report(tmp_path / "model", tmp_path / "page.html")
        assert "<td>a</td>" in (tmp_path / "page.html").read_text()

    @pytest.mark.parametrize("feature", ["evaluate", "export", "forecast", "probability"])
    def test_each_further_feature_works_or_is_refused_clearly(self, feature, tmp_path):
        model = tmp_path / "model"
        self.estimate(tmp_path, FIRST * 20 + SECOND, engine="duckdb")
        use = {
            "evaluate": lambda: jobs.evaluate(model, splits=2)["best"],
            "export": lambda: jobs.export(model, tmp_path / "file", engine="duckdb")["output"],
            "forecast": lambda: jobs.forecast(model)["forecasts"],
            "probability": lambda: spark_npmle.load(model).probability("a"),
        }[feature]
        if feature in self.offers:
            assert use()
        else:
            with pytest.raises(InputError, match=f"does not offer {feature}|language model"):
                use()
            assert not (tmp_path / "file").exists()

    def test_in_memory_it_scores_the_same_without_its_directory_or_is_refused(self, tmp_path):
        model = tmp_path / "model"
        self.estimate(tmp_path, FIRST, engine="duckdb")
        if "in_memory" not in self.offers:
            with pytest.raises(InputError, match="does not offer in_memory"):
                spark_npmle.load(model, in_memory=True)
            return
        rows = pa.table(list(zip(*SECOND, strict=True)), ["word", "host"])
        expected = spark_npmle.load(model).score(rows)
        held = spark_npmle.load(model, in_memory=True)
        shutil.rmtree(model)
        assert held.score(rows) == expected
