"""One writer's work on a corpus: its lease, its data, and the commit.

A writer holds a lease, `runs/NAME/base=N`, that tells `vacuum` to spare its data and all versions
from N up. It commits by writing a file beside the lease, checking the lease, and publishing the
file. A vacuum that takes the writer for dead deletes the lease and then that file, so a writer
that was only slow can no longer commit.

On an object store, publishing is a conditional put, which nobody can call back. There a vacuum
spares a dead run that has written its file, until some writer has taken that version's number.
"""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from spark_npmle._errors import ConflictError, InputError, raise_unless_files_fault, warn
from spark_npmle._progress import log
from spark_npmle.storage._location import Location
from spark_npmle.storage._runs import new_run_name
from spark_npmle.store._corpus import DATA, LOG, RUNS, Corpus, Version, write_version

LEASE_PREFIX, ENTRY = "base=", "entry.json"
HEARTBEAT_SECONDS = 60.0


class Transaction:
    """One run that writes to a corpus, and the places of its lease and its data."""

    def __init__(self, corpus: Corpus) -> None:
        """Name the run. Nothing is written yet."""
        name = new_run_name()
        self.corpus = corpus
        self.creates_root = not corpus.root.exists()
        self.data = f"{DATA}/{name}"
        self.run = corpus.root / RUNS / name
        self.lease = self.run / f"{LEASE_PREFIX}{max(corpus.numbers(), default=0)}"
        # For temporary files that Spark's executors must see too.
        self.shared = self.run / "scratch"

    def commit(self, version: Version) -> bool:
        """Publish the version and return True, or return False if its number is taken."""
        (self.corpus.root / self.data).sync()
        entry = self.run / ENTRY
        # Writing recreates the directory if a vacuum has deleted it, but not the lease.
        with suppress(FileNotFoundError):
            write_version(entry, version)
            if self.lease.exists():
                try:
                    entry.publish(self.corpus.entry(version.version))
                except FileExistsError:
                    return False
                # Where a put needs no file, it may have filled a number that was vacuumed.
                if entry.storage.renames_at_once or version.version in self.corpus.numbers():
                    return True
                raise ConflictError(
                    "A vacuum took this run for dead while it was publishing. Run it again: a "
                    "batch that has landed is not counted twice."
                )
            entry.delete()
        raise ConflictError(
            "A vacuum took this run for dead and removed its work, so nothing was published. "
            "Run it again."
        )


@contextmanager
def transaction(corpus: Corpus) -> Iterator[Transaction]:
    """Yield a writer that holds a lease, and afterwards remove whatever it did not publish."""
    corpus.check_writable()
    writer = Transaction(corpus)
    try:
        writer.lease.write(b"")
    except OSError as error:
        raise_unless_files_fault(error)
        raise InputError(f"Cannot write to {corpus.root}: {error.strerror}.") from error
    stop = threading.Event()
    heart = threading.Thread(target=_send_heartbeats, args=(writer, stop), daemon=True)
    heart.start()
    try:
        if not corpus.root.storage.lets_writers_race((writer.run / "probe").path):
            warn(
                f"{corpus.root} is on a store that cannot tell racing writers apart, so they must "
                "take turns: two at once can lose a batch."
            )
        yield writer
    finally:
        stop.set()
        heart.join()
        try:
            _clean_up(writer)
        except (OSError, InputError) as error:
            log.warning("Could not remove %s (%s). A later vacuum will.", writer.run, error)


def _send_heartbeats(writer: Transaction, stop: threading.Event) -> None:
    """Touch a file once a minute until told to stop, so that a vacuum sees the run is alive."""
    while not stop.wait(HEARTBEAT_SECONDS):
        with suppress(OSError):
            (writer.run / "heartbeat").write(b"")


def _clean_up(writer: Transaction) -> None:
    """Remove what no version uses. Only the log can say: a commit may land and then raise."""
    corpus = writer.corpus
    if may_still_commit(corpus, writer.run):
        writer.lease.delete()
        return
    (writer.run / ENTRY).delete()  # An interrupted commit must not land after we have looked.
    base = int(writer.lease.name.removeprefix(LEASE_PREFIX))
    since = sum(number > base for number in corpus.numbers())
    versions = corpus.versions(last=since + 1)
    if versions and versions[0].version > base + 1:  # More have landed meanwhile.
        versions = corpus.versions()
    remove_unused(corpus, writer.data, versions)
    writer.run.delete()
    if not versions:  # A first update that failed leaves nothing, unless another is under way.
        (corpus.root / DATA).delete_if_empty()
        if not (corpus.root / DATA).exists():
            (corpus.root / LOG).delete_if_empty()
            (corpus.root / RUNS).delete_if_empty()
        if writer.creates_root:
            corpus.root.delete_if_empty()


def may_still_commit(corpus: Corpus, run: Location) -> bool:
    """Return whether a run that has stopped, or has lost its lease, may have a put on its way."""
    if corpus.root.storage.renames_at_once:
        return False
    try:
        number = int(json.loads((run / ENTRY).read())["version"])
    except (FileNotFoundError, ValueError):  # It has not finished the file that it commits from.
        return False
    return number > max(corpus.numbers(), default=0)


def remove_unused(corpus: Corpus, data: str, versions: list[Version]) -> int:
    """Delete the parts of one run's data that none of the versions needs. Returns how many."""
    needed = {path for version in versions for path in version.paths()}
    parts = [f"{data}/{child.name}" for child in (corpus.root / data).children()]
    unused = [part for part in parts if part not in needed]
    for path in [data] if unused == parts else unused:
        (corpus.root / path).delete()
    return len(unused)
