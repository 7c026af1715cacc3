"""Merging a batch's short words changes no count."""

import json
from collections import Counter

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import jobs
from spark_npmle.inputs.formats import _short_words
from spark_npmle.inputs.formats._short_words import with_words_merged

WORDS = st.text("ab\t\x01é\u041b😀", max_size=10) | st.sampled_from(
    ["1234567", "12345678", "123456789"]
)
TEXTS = st.none() | st.lists(WORDS, max_size=8).map(" ".join)
SAME = bytes(range(256))
PROSE = ["the cat and the extraordinary dog"] * 2000


def batch_of(values, weights=None):
    is_list = any(isinstance(value, list) for value in values)
    column = pa.array(values, pa.list_(pa.string()) if is_list else pa.string())
    return pa.record_batch({"value": column, "weight": weights or [1] * len(values)})


def words_of(batch):
    """Count the words between spaces, and as None the blank values."""
    counts = Counter()
    for value, weight in zip(*batch.to_pydict().values(), strict=True):
        for text in value if isinstance(value, list) and value else [value or None]:
            for word in [word for word in (text or "").split(" ") if word] or [None]:
                counts[word] += weight
    return dict(counts)


@settings(max_examples=300)
@given(
    st.lists(TEXTS, min_size=2) | st.lists(st.none() | st.lists(TEXTS, max_size=3), min_size=2),
    st.sampled_from([1, 7, 1 << 18]),
)
def test_any_batch_keeps_its_words_and_its_blank_values(values, slice_bytes):
    batch = batch_of(values).slice(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_short_words, "FEWEST_BYTES", 0)
        patch.setattr(_short_words, "_SLICE_BYTES", slice_bytes)
        merged = with_words_merged(batch, SAME)
    merged.validate(full=True)
    assert merged.schema == batch.schema
    assert words_of(merged) == words_of(batch)


def test_each_word_of_prose_gets_one_row():
    merged = with_words_merged(batch_of([*PROSE, " ", None]), SAME)
    assert Counter(zip(*merged.to_pydict().values(), strict=True)) == {
        ("the", 4000): 1,
        ("cat", 2000): 1,
        ("and", 2000): 1,
        ("dog", 2000): 1,
        ("extraordinary", 2000): 1,
        ("", 2): 1,
    }


@pytest.mark.parametrize("odd", ["cat\0", "\x1b]0;a title\x07cat", "\x9b1 qcat"])
def test_a_batch_with_a_nul_or_a_terminals_code_stays_as_it_is(odd):
    batch = batch_of([*PROSE, odd])
    assert with_words_merged(batch, SAME) is batch


def test_weighted_rows_stay_as_they_are():
    batch = batch_of([*PROSE, "cat"], [1] * len(PROSE) + [5])
    assert with_words_merged(batch, SAME) is batch


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["txt", "jsonl"])
@pytest.mark.parametrize("documents", [None, "file", "row"])
def test_a_model_is_the_same_with_and_without_merging(tmp_path, monkeypatch, suffix, documents):
    lines = [f" The cat{n % 97},  -- isn’t  É{n % 5}" if n % 9 else " " for n in range(4000)]
    (tmp_path / "in").mkdir()
    for number in range(3):
        own = lines[number * 500 :]
        own = own if suffix == "txt" else [json.dumps({"line": line}) for line in own]
        (tmp_path / "in" / f"{number}.{suffix}").write_text("\n".join(own))

    def estimated(name):
        said = jobs.estimate(
            tmp_path / "in",
            tmp_path / name,
            engine="duckdb",
            tokenizer="words",
            documents=documents,
        )
        symbols = ["the", "cat3", "isn't", "é4", "unseen"]
        chances = spark_npmle.load(tmp_path / name).probability(symbols)
        return said["tokens"], said["skipped"], list(chances)

    merged = estimated("merged")
    monkeypatch.setattr(_short_words, "FEWEST_BYTES", 1 << 40)
    assert merged[0] == 4 * sum(line != " " for n in range(3) for line in lines[n * 500 :])
    assert merged == estimated("whole")
