from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_npmle import InputError, Profile


@given(st.lists(st.integers(0, 20)))
def test_from_counts_is_the_histogram_of_the_counts(counts):
    profile = Profile.from_counts(counts)
    assert dict(zip(profile.counts, profile.symbols, strict=True)) == Counter(counts)
    assert profile.tokens == sum(counts)
    assert profile.symbols_seen == sum(count > 0 for count in counts)


def test_rows_are_sorted_summed_and_dropped_when_empty():
    assert Profile([3, 1, 3, 7], [1, 2, 4, 0]) == Profile([1, 3], [2, 5])


@pytest.mark.parametrize(
    "counts",
    [[-1], [1.5], [float("nan")], [float("inf")], [10**16], [10**30], ["1"], [[1]], [True]],
)
def test_what_is_not_a_list_of_counts_is_refused(counts):
    with pytest.raises(InputError):
        Profile.from_counts(counts)


def test_a_total_past_64_bits_is_refused_and_does_not_wrap():
    with pytest.raises(InputError, match="more than"):
        Profile([10**15], [10**6])


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(InputError, match="one length"):
        Profile([1, 2], [1])


def test_a_counter_gives_its_values_and_never_its_keys():
    counter, expected = Counter([7, 7, 8, 9]), Profile([1, 2], [2, 1])
    assert Profile.from_counts(counter) == Profile.from_counts(counter.values()) == expected
