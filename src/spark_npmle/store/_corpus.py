"""The corpus: immutable data, and a numbered log whose entries say which of it is each version."""

import re
from dataclasses import asdict, dataclass, fields
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle.core._prior import Prior
from spark_npmle.storage._location import Location
from spark_npmle.storage._runs import RUN_NAME
from spark_npmle.store._history import Batch, History
from spark_npmle.store._json import FORMAT_VERSION, JsonObject, read_json, write_json
from spark_npmle.store._models import METADATA, StoredModel, read_model
from spark_npmle.store._outputs import was_interrupted

LOG, DATA, RUNS = "log", "data", "runs"

_ENTRY_NAME = re.compile(r"(\d{20})\.json")
# On an object store, an empty file of this name and a number says that all lower versions are gone.
_OLDEST = "_oldest-"


@dataclass(frozen=True)
class Version:
    """One log entry. It stands alone: no earlier entry is needed to read it."""

    version: int
    operation: str
    batch_id: str
    model: str
    vocabulary: str | None
    history: History
    # The options that the next update inherits.
    settings: dict[str, Any]
    drift: JsonObject | None
    # A corpus stays in the format that it was created in.
    format_version: int = FORMAT_VERSION

    def paths(self) -> set[str]:
        """Return all the data that this version needs."""
        vocabulary = [self.vocabulary] if self.vocabulary else []
        return {self.model, *vocabulary, *(batch.path for batch in self.batches)}

    @property
    def batches(self) -> list[Batch]:
        """The batches that count in this version, oldest first."""
        return self.history.batches


def write_version(location: Location, version: Version) -> None:
    """Write a version's log entry as a JSON file."""
    write_json(location, asdict(version))


@dataclass(frozen=True)
class Corpus:
    """Reads the log of the corpus in a directory."""

    root: Location

    def entry(self, number: int) -> Location:
        """Return the place of one version's log entry."""
        return self.root / LOG / f"{number:020d}.json"

    def numbers(self) -> list[int]:
        """Return the numbers of the versions that exist, rising."""
        entries, marks = self._list_log()
        oldest = max(marks, default=0)
        return [number for number in entries if number >= oldest]

    def drop_before(self, oldest: int) -> None:
        """Delete the log entries of all the versions below this one.

        On an object store a writer that was paused for long may still put one of them back. So a
        mark goes there first, which makes readers pass over any such entry.
        """
        entries, marks = self._list_log()
        oldest = max([oldest, *marks])
        dropped = [self.entry(number) for number in entries if number < oldest]
        if (dropped or marks) and oldest not in marks and not self.root.storage.renames_at_once:
            self._mark(oldest).write(b"")
        for file in [*dropped, *(self._mark(number) for number in marks if number < oldest)]:
            file.delete()

    def _mark(self, oldest: int) -> Location:
        """Return the place of the mark which says that this version is the oldest."""
        return self.root / LOG / f"{_OLDEST}{oldest:020d}"

    def _list_log(self) -> tuple[list[int], list[int]]:
        """Return the numbers of the log's entries, and those of its marks of the oldest version."""
        names = [child.name for child in (self.root / LOG).children()]
        entries = [int(match[1]) for match in map(_ENTRY_NAME.fullmatch, names) if match]
        marks = (name.removeprefix(_OLDEST) for name in names if name.startswith(_OLDEST))
        return entries, [int(mark) for mark in marks if mark.isdecimal()]

    def read(self, number: int) -> Version:
        """Return the version of this number, from its log entry."""
        keys = tuple(each.name for each in fields(Version))
        document = read_json(self.entry(number), keys)
        history = document["history"]
        batches = [Batch(**batch) for batch in history["batches"]]
        document["history"] = History(batches, history["expired"], history["retracted"])
        return Version(**{key: document[key] for key in keys})

    def versions(self, last: int | None = None) -> list[Version]:
        """Return all the versions, or the last few, as they stood at one moment."""
        while True:
            numbers = self.numbers()
            try:
                return [self.read(number) for number in numbers[-(last or 0) :]]
            except FileNotFoundError:
                if self.numbers() == numbers:  # Otherwise a vacuum took one: look again.
                    raise

    def latest(self) -> Version | None:
        """Return the newest version, or None if there is none."""
        return next(iter(self.versions(last=1)), None)

    def require(self) -> Version:
        """Return the newest version, or refuse a directory that holds no corpus."""
        latest = self.latest()
        if latest is None:
            raise InputError(f"There is no corpus at {self.root}. The first update creates one.")
        return latest

    def model(self, version: Version) -> StoredModel:
        """Open the model of one version."""
        return read_model(self.root / version.model)

    def check_writable(self) -> None:
        """Refuse to start a corpus among someone else's files."""
        status = self.root.status()
        names = {child.name for child in self.root.children() if not child.name.startswith(".")}
        # A first update that died leaves some of the three, with nothing in them but its run.
        ours = names <= {LOG, DATA, RUNS} and all(
            RUN_NAME.match(child.name) or child.name.startswith(".")
            for name in names
            for child in (self.root / name).children()
        )
        if status and not self.numbers() and not (status.is_directory and ours):
            raise InputError(
                f"{self.root} exists and is not a corpus. Give --corpus a new or empty directory."
            )


def open_model(location: Location, number: int | None = None) -> tuple[StoredModel, Version | None]:
    """Open a model directory; or a corpus at its latest version, or at the one asked for."""
    if (location / METADATA).exists():
        if number is not None:
            raise InputError(f"--version is for a corpus, and {location} is a single model.")
        return read_model(location), None
    corpus = Corpus(location)
    numbers = corpus.numbers()
    if not numbers and was_interrupted(location):
        raise InputError(
            f"A run is replacing {location}, or was stopped while it did. Wait for it, or run it "
            "again: it will first put the old model back."
        )
    if not numbers:
        problem = "is neither a model nor a corpus" if location.exists() else "does not exist"
        raise InputError(f"{location} {problem}. Give a directory that estimate or update wrote.")
    if number is not None and number not in numbers:
        raise InputError(
            f"{location} has no version {number}. It keeps versions {numbers[0]} to {numbers[-1]}."
        )
    version = corpus.require() if number is None else corpus.read(number)
    return corpus.model(version), version


def open_prior(location: Location) -> Prior:
    """Return the fitted prior of a model or a corpus, refusing one that has none."""
    stored, _ = open_model(location)
    if stored.prior is None:
        raise InputError(
            f"--prior {location} was fitted with --method {stored.metadata['method']}, which has "
            "no prior. Use a model of --method npmle."
        )
    return stored.prior


def summary_of(location: Location, number: int | None = None) -> JsonObject:
    """Return what `show` prints of a model directory, or of one version of a corpus."""
    model, version = open_model(location, number)
    table = model.probabilities
    summary = model.metadata | {"probabilities_path": table and str(table)}
    if version is None:
        return summary
    return summary | {
        "version": version.version,
        "operation": version.operation,
        "batch_id": version.batch_id,
        "batches": [batch.id for batch in version.batches],
        "batch_details": [asdict(batch) for batch in version.batches],
        "drift": version.drift,
    }
