import csv

import numpy as np
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.cli import main
from spark_npmle.lab import _experiments

from support import write


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_experiments, "SAMPLE_SIZES", (1000,))
    random = np.random.default_rng(0)
    for name in ("train", "=cost$^$", "other"):
        write(
            tmp_path / "texts" / f"{name}.txt", " ".join(f"W{n}," for n in random.zipf(1.5, 2000))
        )
    rows = "".join(f"n{rank},{10**6 // rank}\n" for rank in range(1, 300))
    write(tmp_path / "names.csv", "name,count\n" + rows + "REST,999999999\n")
    return tmp_path


@pytest.mark.parametrize(
    ("line", "figure"),
    [
        ("synthetic", "risk.png"),
        ("text --data texts/other.txt --sampling multinomial", "regret.png"),
        ("population --data names.csv --count-column count --exclude REST", "regret.png"),
        ("pretrained --data texts --train texts/train.txt", "regret.png"),
        ("smoothing --data texts", "smoothing.png"),
    ],
)
def test_each_experiment_writes_a_table_and_a_figure(here, line, figure):
    assert main(["experiment", *line.split(), "--trials", "2", "--output", "out"]) == 0
    text = (here / "out" / "results.csv").read_text()
    assert "simple-good-turing" in text
    assert "smoothed" in text
    assert "_error" in text.splitlines()[0]
    assert "\n=" not in text
    assert (here / "out" / figure).read_bytes().startswith(b"\x89PNG")


def test_results_depend_on_the_seed_and_not_on_the_workers(here):
    def rows(**options):
        options |= {"data": "texts/other.txt", "train": "texts/train.txt", "trials": 12}
        jobs.experiment("pretrained", "out", overwrite=True, **options)
        return list(csv.DictReader((here / "out" / "results.csv").read_text().splitlines()))

    first = rows()
    assert rows(workers=2) == first != rows(seed=1)
    oracle, *others = first
    for row in others:
        assert float(row["regret"]) == pytest.approx(
            float(row["risk"]) - float(oracle["risk"]), abs=1e-5
        )


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("zipf", {}, "Choose from: synthetic"),
        ("text", {}, "needs --data"),
        ("pretrained", {"data": "texts"}, "--train"),
        ("population", {"data": "names.csv", "column": "name"}, "--count-column"),
    ],
)
def test_missing_data_is_refused_by_flag(here, name, options, message):
    with pytest.raises(InputError, match=message):
        jobs.experiment(name, "out", **options)
    assert not (here / "out").exists()
