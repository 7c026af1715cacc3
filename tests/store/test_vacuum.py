"""The commit protocol beside a vacuum, on the local disk and on stand-ins for HDFS and S3A."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress

import pytest

from spark_npmle import ConflictError, InputError
from spark_npmle.storage._location import Location
from spark_npmle.store import _transaction
from spark_npmle.store._corpus import Corpus
from spark_npmle.store._transaction import transaction
from spark_npmle.store._vacuum import vacuum

from standins import SYSTEMS, new_root
from updating import add, ids, needed, prepared, stored

HOUR = 3600


@pytest.fixture(params=SYSTEMS)
def corpus(request, tmp_path):
    return Corpus(new_root(request.param, tmp_path))


def test_vacuum_leaves_exactly_what_the_kept_versions_need(corpus):
    for name in "abcde":
        add(corpus, name, window=2)
    result = vacuum(corpus, keep=2, grace_seconds=HOUR)
    assert (result["versions_dropped"], result["versions_kept"]) == ([1, 2, 3], [4, 5])
    assert stored(corpus) == needed(corpus)
    assert len(stored(corpus)) == 2 + 3


def test_vacuum_spares_a_running_update_and_the_version_that_it_started_from(corpus):
    add(corpus, "a")
    with transaction(corpus) as turn:
        stale = prepared(turn, "slow")
        add(corpus, "b")
        add(corpus, "c")
        assert vacuum(corpus, 1, HOUR)["versions_kept"] == [1, 2, 3]
        assert not turn.commit(stale)
        assert turn.commit(prepared(turn, "slow"))
    assert [batch.id for batch in corpus.latest().batches] == ["a", "b", "c", "slow"]
    assert stored(corpus) == needed(corpus)


@pytest.mark.parametrize("moment", ["before the commit", "at the last instant"])
def test_a_writer_wrongly_taken_for_dead_cannot_commit_what_is_gone(corpus, monkeypatch, moment):
    add(corpus, "a")
    publish = Location.publish
    with transaction(corpus) as turn:
        version = prepared(turn, "b")
        if moment == "before the commit":
            vacuum(corpus, 1, -1)
        else:
            monkeypatch.setattr(
                Location, "publish", lambda *both: (vacuum(corpus, 1, -1), publish(*both))
            )
        # On an object store nothing can call a commit back, so the vacuum spares its data.
        lands = moment == "at the last instant" and not corpus.root.storage.renames_at_once
        with nullcontext() if lands else pytest.raises(ConflictError, match="Run it again"):
            turn.commit(version)
    assert corpus.numbers() == ([1, 2] if lands else [1])
    assert stored(corpus) == needed(corpus)


def test_a_run_on_another_machine_is_dead_once_it_has_been_silent_for_the_grace(corpus):
    add(corpus, "a")
    name = "20200101T000000-00000000-1-abcdef"
    for path in (f"runs/{name}/base=1", f"runs/{name}/scratch/file", f"data/{name}/batch/file"):
        (corpus.root / path).write(b"")
    assert vacuum(corpus, 1, HOUR)["running"] == 1
    assert (corpus.root / "data" / name).exists()
    corpus.root.storage.backdate(f"{corpus.root.path}/runs")
    assert vacuum(corpus, 1, HOUR)["dead_runs"] == 1
    assert not (corpus.root / "data" / name).exists()


def test_a_writer_that_another_vacuum_has_begun_to_fence_cannot_commit_what_is_gone(
    corpus, monkeypatch
):
    add(corpus, "a")
    publish = Location.publish
    with transaction(corpus) as turn:

        def late(*both):
            turn.lease.delete()
            vacuum(corpus, 1, HOUR)
            publish(*both)

        monkeypatch.setattr(Location, "publish", late)
        lands = not corpus.root.storage.renames_at_once
        with nullcontext() if lands else pytest.raises(ConflictError):
            turn.commit(prepared(turn, "b"))
    assert ids(corpus) == (["a", "b"] if lands else ["a"])
    assert stored(corpus) == needed(corpus)


def test_an_interrupted_commit_cannot_land_once_its_data_are_being_removed(corpus, monkeypatch):
    add(corpus, "a")
    publish, remove, pending = Location.publish, _transaction.remove_unused, []

    def interrupted(*both):
        pending.extend(both)
        raise KeyboardInterrupt

    def overtaken(*arguments):
        with suppress(FileNotFoundError):
            publish(*pending)
        remove(*arguments)

    monkeypatch.setattr(Location, "publish", interrupted)
    monkeypatch.setattr(_transaction, "remove_unused", overtaken)
    with pytest.raises(KeyboardInterrupt):
        add(corpus, "b")
    assert ids(corpus) == ["a"]


def test_a_long_run_keeps_itself_alive(corpus, monkeypatch):
    monkeypatch.setattr(_transaction, "HEARTBEAT_SECONDS", 0.01)
    add(corpus, "a")
    with transaction(corpus) as turn:
        while not (turn.run / "heartbeat").exists():
            time.sleep(0.01)
        corpus.root.storage.backdate(turn.run.path)
        while not (turn.run / "heartbeat").status().modified:
            time.sleep(0.01)
        assert vacuum(corpus, 1, HOUR)["running"] == 1


def test_racing_writers_and_vacuums_lose_nothing(corpus):
    add(corpus, "first")
    names, done = [f"b{number}" for number in range(20)], threading.Event()

    def clean():
        while not done.wait(random.random() / 200):
            vacuum(corpus, 1, HOUR)

    # An object store takes one writer at a time.
    writers = 4 if corpus.root.storage.renames_at_once else 1
    with ThreadPoolExecutor(2 + writers) as pool:
        cleaners = [pool.submit(clean) for _ in range(2)]
        try:
            list(pool.map(lambda name: add(corpus, name), names))
        finally:
            done.set()
        for cleaner in cleaners:
            cleaner.result()
    vacuum(corpus, 1, HOUR)
    assert sorted(ids(corpus)) == sorted(["first", *names])
    assert stored(corpus) == needed(corpus)


def test_a_corpus_is_not_started_among_other_files(corpus):
    (corpus.root / "data" / "mine.csv").write(b"")
    with pytest.raises(InputError, match="not a corpus"):
        add(corpus, "a")


def test_a_first_update_that_fails_leaves_nothing(corpus):
    with transaction(corpus) as turn:
        prepared(turn, "never committed")
    assert not corpus.root.exists()
