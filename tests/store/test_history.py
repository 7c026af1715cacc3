import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.store._history import Batch, History


def batch(name, content="same", total=None):
    return Batch(name, "anywhere", content, 1, 0, total, {})


def ids(history):
    return [each.id for each in history.batches]


def added(*names, window=None):
    history = History()
    for name in names:
        history = history.adding(batch(name), False, window)
    return history


def test_a_window_keeps_the_last_to_arrive_and_a_replaced_batch_keeps_its_place():
    history = added("c", "a", "b").adding(batch("c", "other"), True, None)
    assert ids(history) == ["c", "a", "b"]
    assert ids(history.adding(batch("d"), False, 2)) == ["b", "d"]


def test_a_late_retry_of_a_batch_that_left_the_window_changes_nothing():
    history = added("a", "b", "c", window=2)
    assert history.adding(batch("a"), False, 2) == history
    with pytest.raises(InputError, match="left the window"):
        history.adding(batch("a", "other"), True, 2)


@pytest.mark.parametrize("other", [batch("a", "other"), batch("a", total=9)])
def test_other_input_under_the_same_id_is_refused(other):
    with pytest.raises(InputError, match="--replace"):
        added("a").adding(other, False, None)


def test_a_retracted_batch_may_come_back_but_an_unknown_one_cannot_go():
    history = added("a", "b").retracting("a")
    assert history.retracting("a") == history
    assert ids(history.adding(batch("a", "other"), False, None)) == ["b", "a"]
    with pytest.raises(InputError, match="no batch 'z'"):
        history.retracting("z")
    with pytest.raises(InputError, match="only one"):
        history.retracting("b")


@given(st.lists(st.tuples(st.sampled_from("abcde"), st.none() | st.integers(1, 3))))
def test_retrying_every_update_is_the_same_as_running_each_once(steps):
    once = twice = History()
    for name, window in steps:
        once = once.adding(batch(name), False, window)
        twice = twice.adding(batch(name), False, window).adding(batch(name), False, window)
    assert once == twice
    assert len(set(ids(once))) == len(ids(once))
