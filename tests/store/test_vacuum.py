"""The commit protocol beside a vacuum, with stand-in data and no Spark."""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from spark_npmle import ConflictError, InputError
from spark_npmle.store import _transaction
from spark_npmle.store._corpus import Corpus, Version
from spark_npmle.store._files import Location, locate
from spark_npmle.store._history import Batch, History
from spark_npmle.store._transaction import transaction
from spark_npmle.store._vacuum import vacuum

from support import write

HOUR = 3600


@pytest.fixture
def corpus(tmp_path):
    return Corpus(locate(tmp_path / "corpus"))


def prepared(turn, name, window=None):
    """The next version, with its data written. Reads the last model, as a real update does."""
    root, last = turn.corpus.root, turn.corpus.latest()
    number = last.version + 1 if last else 1
    before = (root / last.model / "file").read() if last else b""
    batch = Batch(name, f"{turn.data}/batch", name, 1, 0, None, {})
    history = (last.history if last else History()).adding(batch, False, window)
    version = Version(
        number, "update", name, f"{turn.data}/model-{number}", None, history, {}, None
    )
    (root / batch.path / "file").write(b"")
    (root / version.model / "file").write(before + name.encode() + b" ")
    return version


def add(corpus, name, window=None):
    with transaction(corpus) as turn:
        while not turn.commit(prepared(turn, name, window)):
            pass


def stored(corpus):
    data = corpus.root / "data"
    return {
        f"data/{run.name}/{part.name}"
        for run in data.children()
        for part in (data / run.name).children()
    }


def needed(corpus):
    return {path for version in corpus.versions() for path in version.paths()}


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
def test_a_writer_wrongly_taken_for_dead_cannot_commit(corpus, monkeypatch, moment):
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
        with pytest.raises(ConflictError, match="Run it again"):
            turn.commit(version)
    assert corpus.numbers() == [1]
    assert stored(corpus) == needed(corpus)


def test_a_run_on_another_machine_is_dead_once_it_has_been_silent_for_the_grace(corpus, tmp_path):
    add(corpus, "a")
    name = "20260101T000000-00000000-1-abcdef"
    lease = write(tmp_path / "corpus" / "runs" / name / "base=1", "")
    leftover = write(tmp_path / "corpus" / "data" / name / "batch" / "file", "")
    assert vacuum(corpus, 1, HOUR)["running"] == 1
    assert leftover.exists()
    for path in (lease, lease.parent):
        os.utime(path, (0, 0))
    assert vacuum(corpus, 1, HOUR)["dead_runs"] == 1
    assert not leftover.parent.parent.exists()


def test_a_long_run_keeps_itself_alive(corpus, monkeypatch):
    monkeypatch.setattr(_transaction, "HEARTBEAT_SECONDS", 0.01)
    add(corpus, "a")
    with transaction(corpus) as turn:
        while not (turn.run / "heartbeat").exists():
            time.sleep(0.01)
        for location in (turn.lease, turn.run):
            os.utime(location.path, (0, 0))
        assert vacuum(corpus, 1, HOUR)["running"] == 1


def test_racing_writers_and_vacuums_lose_nothing(corpus):
    add(corpus, "first")
    names, done = [f"b{number}" for number in range(40)], threading.Event()

    def clean():
        while not done.wait(random.random() / 200):
            vacuum(corpus, 1, HOUR)

    with ThreadPoolExecutor(6) as pool:
        cleaners = [pool.submit(clean) for _ in range(2)]
        try:
            list(pool.map(lambda name: add(corpus, name), names))
        finally:
            done.set()
        for cleaner in cleaners:
            cleaner.result()
    vacuum(corpus, 1, HOUR)
    latest = corpus.latest()
    assert sorted((corpus.root / latest.model / "file").read().decode().split()) == sorted(
        ["first", *names]
    )
    assert stored(corpus) == needed(corpus)


def test_a_corpus_is_not_started_among_other_files(corpus, tmp_path):
    write(tmp_path / "corpus" / "data" / "mine.csv", "")
    with pytest.raises(InputError, match="not a corpus"):
        add(corpus, "a")


def test_a_first_update_that_fails_leaves_nothing(corpus):
    with transaction(corpus) as turn:
        prepared(turn, "never committed")
    assert not corpus.root.exists()
