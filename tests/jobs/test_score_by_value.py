"""Scoring each distinct value once gives what joining every row with the model does."""

import datetime
import decimal
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.engines import _scored_rows
from spark_npmle.inputs.formats.parsers import _columnar_files
from spark_npmle.workflows import _score, _score_by_value

from support import write

SPELLINGS = [None, "", " ", "The", "the", " cat ", "café", "cafe\u0301", "sat", "dog", "--"]


@pytest.fixture(autouse=True)
def _many_runs_and_row_groups(monkeypatch):
    monkeypatch.setattr(_columnar_files, "_MOST_ROWS", 60)
    monkeypatch.setattr(_score_by_value, "_RUN_BYTES", 20_000)
    monkeypatch.setattr(_scored_rows, "ROWS_A_GROUP", 70)
    monkeypatch.setattr(_columnar_files, "_DECODED_ROWS", 30)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    directory = tmp_path_factory.mktemp("words")
    text = write(directory / "a.txt", "the cat the café sat the end end")
    jobs.estimate(text, directory / "model", exclude=["sat"], engine="duckdb")
    return directory / "model"


def rows(seed, size=700):
    chosen = np.random.default_rng(seed).integers(0, len(SPELLINGS), size).tolist()
    return [{"id": n, "token": SPELLINGS[each], "n": each % 3} for n, each in enumerate(chosen)]


def of_many_types(seed):
    columns = {
        "utc": pa.scalar(datetime.datetime(2020, 1, 2, 3), pa.timestamp("ms", "Asia/Tokyo")),
        "local": datetime.datetime(2020, 1, 2, 3),
        "day": datetime.date(2020, 1, 2),
        "price": decimal.Decimal("1.50"),
        "bytes": b"\xff",
        "small": pa.scalar(200, pa.uint8()),
        "nested": {"list": [1.5, None], "flag": True},
        "map": pa.scalar([("a", 1)], pa.map_(pa.string(), pa.int32())),
        "nothing": None,
    }
    table = pa.Table.from_pylist(rows(seed))
    for name, value in columns.items():
        table = table.append_column(name, pa.repeat(value, len(table)))
    return table


INPUTS = {
    "parquet": (of_many_types, {"column": "token"}),
    "pq": (of_many_types, {"column": "token", "count_column": "n"}),
    "jsonl": (lambda seed: "\n".join(map(json.dumps, rows(seed))), {"column": "token"}),
    "txt": (lambda seed: "\n".join(row["token"] or "" for row in rows(seed)), {}),
    "counts": (
        lambda seed: "\n".join(f"{row['token']}\t{row['n']}" for row in rows(seed)),
        {"format": "counts"},
    ),
}


@pytest.mark.parametrize("suffix", INPUTS)
def test_the_rows_types_and_summary_are_those_of_the_join(tmp_path, monkeypatch, model, suffix):
    content, options = INPUTS[suffix]
    for seed in range(2):
        write(tmp_path / "in" / f"part={seed}" / f"a.{suffix}", content(seed))

    def score():
        given = {"unit": "symbol", "overwrite": True, "engine": "duckdb", "prefix": "p_"} | options
        summary = jobs.score(tmp_path / "in", model, tmp_path / "out", **given)
        return summary, pq.read_table(tmp_path / "out")

    with monkeypatch.context() as patched:
        patched.setattr("spark_npmle.engines.duckdb._engine.DuckDBEngine.write_rows", None)
        summary, table = score()
    monkeypatch.setattr(_score, "can_score_by_value", lambda *_: False)
    expected_summary, expected = score()
    assert len(table) > 1300
    assert table.equals(expected)
    for name in ("cross_entropy", "perplexity"):  # Floats are summed in another order.
        assert summary.pop(name) == pytest.approx(expected_summary.pop(name), rel=1e-12)
    assert summary == expected_summary


@pytest.mark.parametrize(
    ("last", "message"),
    [(b"two words", "starts with 'two' is several symbols"), (b"\xff", r"a\.parquet .*UTF-8")],
)
def test_a_bad_value_in_a_late_run_is_refused_and_nothing_is_left(tmp_path, model, last, message):
    tokens = pa.array([b"cat"] * 3000 + [last]).view(pa.string())
    source = write(tmp_path / "a.parquet", pa.table({"token": tokens}))
    with pytest.raises(InputError, match=message):
        jobs.score(source, model, tmp_path / "out", unit="symbol", engine="duckdb")
    assert [each.name for each in tmp_path.iterdir()] == ["a.parquet"]


@pytest.mark.parametrize("unit", ["symbol", "text"])
def test_bad_bytes_and_repeated_keys_are_copied_as_they_are(tmp_path, model, unit):
    other = pa.array([b"x", b"\xff"]).view(pa.string())
    pairs = pa.array([[("k", 1), ("k", 2)], []], pa.map_(pa.string(), pa.int8()))
    source = write(tmp_path / "a.parquet", {"token": ["cat"] * 2, "o": other, "m": pairs})
    jobs.score(source, model, tmp_path / "out", column="token", unit=unit, engine="duckdb")
    scored = pq.read_table(tmp_path / "out")
    assert scored["o"].chunk(0).view(pa.binary()).to_pylist() == [b"x", b"\xff"]
    assert scored["m"].to_pylist() == pairs.to_pylist()
