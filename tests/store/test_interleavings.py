"""Every interleaving of writers and a vacuum on an object store, where any writer may seem dead.

Every state on the way is checked, so that covers a kill or a pause at any request too.
"""

from datetime import datetime
from types import SimpleNamespace

import pytest

from spark_npmle.store import _json, _transaction, _vacuum
from spark_npmle.store._corpus import Corpus
from spark_npmle.store._transaction import transaction

from interleavings import corpus_of, every_state
from updating import ids, needed, prepared, stored


@pytest.fixture
def writer(monkeypatch):
    """Makes the program that adds a batch. It makes the same requests whenever it runs."""
    monkeypatch.setattr(_json, "datetime", SimpleNamespace(now=lambda _: datetime(2026, 1, 1)))
    monkeypatch.setattr(Corpus, "check_writable", lambda _: None)  # It changes nothing.

    def adding(name):
        def program(corpus):
            _transaction.new_run_name = lambda: f"20260101T000000-00000000-1-{name * 6}"
            with transaction(corpus) as run:
                while not run.commit(prepared(run, name)):
                    pass

        return program

    monkeypatch.setattr(_transaction, "new_run_name", None)
    return adding


def vacuum(corpus):
    _vacuum.vacuum(corpus, keep=1, grace_seconds=-1)


def endings(writer, racing, at_once, **options):
    """Check every state, and return the ways in which the racing writers ended."""
    writer("f")(corpus_of(start := {}))
    programs, found, checked = [*map(writer, racing), vacuum], set(), set()
    for state in every_state(start, programs, list(map(writer, at_once)), **options):
        if state not in checked:
            checked.add(state)
            objects, ends, ran = state
            corpus = corpus_of(dict(objects))
            assert needed(corpus) <= stored(corpus), "A version has lost its data"
            batches = [batch.id for batch in corpus.latest().batches]
            assert batches == ids(corpus)
            assert len(set(batches)) == len(batches)
            told = {name for name, end in zip(racing, ends, strict=False) if end == "done"}
            assert {"f", *told, *at_once[:ran]} <= set(batches), "A batch is lost"
            assert ends[-1] != "failed"
            found |= {ends[:-1]} if all(ends) else set()
    return found


def test_two_writers_and_a_vacuum(writer):
    def joins(request):
        """To bound the search, reading the log is one step, and so is deleting a directory."""
        verb, path, _ = request
        is_file = verb == "delete" and path.endswith("/file")
        return is_file or (verb == "get" and "/runs/" not in path)

    outcomes = ("done", "failed")
    assert endings(writer, "ab", "", joins=joins) == {(a, b) for a in outcomes for b in outcomes}


def test_a_writer_that_is_paused_while_its_number_is_taken_and_vacuumed(writer):
    assert endings(writer, "a", "bc") == {("done",), ("failed",)}


def test_without_sparing_a_put_that_is_on_its_way_data_are_lost(writer, monkeypatch):
    monkeypatch.setattr(_vacuum, "may_still_commit", lambda *_: False)
    with pytest.raises(AssertionError, match="lost its data"):
        endings(writer, "a", "")


def test_without_the_mark_of_the_oldest_version_a_late_put_does_harm(writer, monkeypatch):
    monkeypatch.setattr(Corpus, "_mark", lambda corpus, _: corpus.root / "elsewhere")
    with pytest.raises(AssertionError, match="lost"):
        endings(writer, "a", "bc")
