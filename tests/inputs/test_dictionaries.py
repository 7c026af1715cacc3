"""Counting parquet by its dictionaries gives what reading each row does."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.engines.duckdb.readers import _parquet
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import inspect_input
from spark_npmle.inputs.formats import _dictionaries
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._table import locate


@pytest.fixture(autouse=True)
def _several_batches_a_row_group(monkeypatch):
    monkeypatch.setattr(_dictionaries, "_BATCH_ROWS", 700)


def words(size=5000):
    ranks = np.random.default_rng(0).zipf(1.5, size) % 300
    return [{2: None, 3: ""}.get(rank, f"wörd{rank}") for rank in ranks.tolist()]


def read(path, merges_rows=True, **reading):
    """Return each value's summed weight, the number of rows that came, and the bad characters."""
    source = inspect_input(list_files([locate(str(path))]), Reading(column="token", **reading))
    batches = Batches(source.sources[0], Wanted(merges_rows=merges_rows))
    counts, rows = Counter(), [row for batch in batches for row in batch.to_pylist()]
    for row in rows:
        counts[row["value"]] += row["weight"]
    return dict(counts), len(rows), batches.faults.bad_characters


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.binary()])
@pytest.mark.parametrize(
    ("options", "is_merged"),
    [
        ({}, True),
        ({"row_group_size": 1700, "data_page_version": "2.0"}, True),
        ({"dictionary_pagesize_limit": 200, "write_batch_size": 50}, True),
        ({"use_dictionary": False}, True),
        ({"use_dictionary": False, "column_encoding": {"token": "DELTA_BYTE_ARRAY"}}, False),
        ({"row_group_size": 2}, False),
    ],
)
def test_merged_rows_sum_to_a_naive_count(tmp_path, kind, options, is_merged):
    table = pa.table({"id": range(5000), "token": pa.array(words(), kind)})
    pq.write_table(table, tmp_path / "a.parquet", **options)
    counts, rows, _ = read(tmp_path)
    assert counts == Counter(words())
    assert rows < 1000 or not is_merged
    assert read(tmp_path, merges_rows=False) == (counts, 5000, 0)


def test_a_value_that_only_the_dictionary_has_is_not_listed(tmp_path):
    column = pa.DictionaryArray.from_arrays([2, 0] * 50, [b"a", b"\xff", b"c"])
    pq.write_table(pa.table({"token": column}), tmp_path / "a.parquet")
    assert read(tmp_path) == ({"a": 50, "c": 50}, 2, 0)


def test_a_row_group_whose_dictionary_grows_too_large_is_read_row_by_row(tmp_path, monkeypatch):
    monkeypatch.setattr(_dictionaries, "_MOST_DICTIONARY_BYTES", 500)
    tokens = ["a"] * 3000 + words(1000)
    pq.write_table(pa.table({"token": tokens}), tmp_path / "a.parquet", 2000, use_dictionary=False)
    assert read(tmp_path) == (Counter(tokens), 2001, 0)


def test_a_count_column_is_still_read(tmp_path):
    pq.write_table(pa.table({"token": ["a", "b"] * 50, "n": [3, 0] * 50}), tmp_path / "a.parquet")
    assert read(tmp_path, count_column="n")[0] == {"a": 150, "b": 0}


def test_bad_bytes_are_refused_by_name_or_counted_in_every_row(tmp_path):
    column = pa.array([b"a", b"\xff"] * 50).view(pa.string())
    pq.write_table(pa.table({"token": column}), tmp_path / "bad.parquet")
    with pytest.raises(InputError, match=r"bad\.parquet .*UTF-8"):
        read(tmp_path)
    assert read(tmp_path, encoding="utf-8")[2] == 50


def test_a_damaged_file_gives_the_same_counts_or_refusal_either_way(tmp_path):
    path, random = tmp_path / "a.parquet", np.random.default_rng(0)
    pq.write_table(pa.table({"token": words(1500)}), path, compression="none")
    whole, refusals = path.read_bytes(), 0

    def outcome(merges_rows):
        try:
            return read(path, merges_rows)[0]
        except InputError as error:
            return str(error)

    for place in random.integers(4, len(whole) - 8 - pq.read_metadata(path).serialized_size, 150):
        path.write_bytes(whole[:place] + random.bytes(1) + whole[place + 1 :])
        expected = outcome(False)
        assert outcome(True) == expected
        refusals += isinstance(expected, str)
    assert refusals > 20


def test_the_embedded_engine_counts_large_files_by_their_dictionaries(tmp_path, monkeypatch):
    monkeypatch.setattr(_parquet, "_LARGE_FILE", 0)
    monkeypatch.setattr(_parquet, "_DICTIONARY_GAIN", 10_000)
    monkeypatch.setattr("spark_npmle.engines.duckdb.readers._files.scan_parquet", None)
    pq.write_table(pa.table({"token": words()}), tmp_path / "a.parquet", 2000)
    summary = jobs.estimate(tmp_path / "a.parquet", tmp_path / "model", engine="duckdb")
    found = pq.read_table(summary["probabilities_path"]).to_pydict()
    expected = Counter(filter(None, words()))
    assert dict(zip(found["symbol"], found["count"], strict=True)) == expected
    assert summary["skipped"]["empty"] == 5000 - expected.total()
