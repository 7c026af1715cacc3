"""Every interleaving of writers and a vacuum on an object store, where any writer may seem dead.

Every state on the way is checked, so that covers a kill or a pause at any request too.
"""

import inspect
from datetime import datetime
from functools import partial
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
                forget, has_landed = partial(corpus.root.storage.send, "forget"), False
                try:
                    while not has_landed:
                        forget(("next attempt", run.lease.name))
                        has_landed = run.commit(prepared(run, name))
                finally:
                    forget(("cleaning up", run.lease.name, has_landed))

        return program

    monkeypatch.setattr(_transaction, "new_run_name", None)
    return adding


@pytest.fixture(autouse=True)
def _vacuum_forgets(monkeypatch):
    """From the dropping of versions on, a vacuum acts only on these of its variables."""
    drop_before = Corpus.drop_before

    def forgetting(corpus, oldest):
        variables = inspect.currentframe().f_back.f_locals
        removable = tuple(name for name in variables["names"] if name not in variables["live"])
        corpus.root.storage.send("forget", ("dropping", oldest, removable))
        drop_before(corpus, oldest)
        corpus.root.storage.send("forget", ("removing", removable))

    monkeypatch.setattr(Corpus, "drop_before", forgetting)
    monkeypatch.setattr(Corpus, "require", lambda _: None)  # It changes nothing.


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


def joins(request):
    """To bound a search, reading a version and then using or deleting data is one step."""
    verb, path, _ = request
    return "/data/" in path or (verb == "get" and "/log/" in path)


def test_one_writer_and_a_vacuum_request_by_request(writer):
    assert endings(writer, "a", "") == {("done",), ("failed",)}


def test_two_writers_and_a_vacuum(writer):
    outcomes = ("done", "failed")
    assert endings(writer, "ab", "", joins=joins) == {(a, b) for a in outcomes for b in outcomes}


def test_a_writer_that_is_paused_while_its_number_is_taken_and_vacuumed(writer):
    assert endings(writer, "a", "bc", joins=joins) == {("done",), ("failed",)}


def test_without_sparing_a_put_that_is_on_its_way_data_are_lost(writer, monkeypatch):
    monkeypatch.setattr(_vacuum, "may_still_commit", lambda *_: False)
    with pytest.raises(AssertionError, match="lost its data"):
        endings(writer, "a", "")


def test_without_the_mark_of_the_oldest_version_a_late_put_does_harm(writer, monkeypatch):
    monkeypatch.setattr(Corpus, "_mark", lambda corpus, _: corpus.root / "elsewhere")
    with pytest.raises(AssertionError, match="lost"):
        endings(writer, "a", "bc", joins=joins)
