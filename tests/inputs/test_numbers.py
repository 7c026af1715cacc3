import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_npmle.inputs.values._arrow_values import parse_count

from support import COUNTS, NOT_COUNTS


@pytest.mark.parametrize(("text", "expected"), COUNTS.items())
def test_counts_are_read_exactly(text, expected):
    assert parse_count(text) == expected


@pytest.mark.parametrize("text", NOT_COUNTS)
def test_what_is_negative_fractional_ambiguous_or_too_large_is_no_count(text):
    assert parse_count(text) is None


@given(st.integers(0, 10**15), st.sampled_from([",", " ", "\u00a0", "'", ""]))
def test_any_count_reads_back_with_its_thousands_marked(count, mark):
    assert parse_count(f"{count:,}".replace(",", mark)) == count
