"""Directories in which a log, and not the listing, says which files hold the data."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from urllib.parse import unquote

from spark_npmle._errors import InputError
from spark_npmle.storage._location import Location

SINK_LOG = "_spark_metadata"

# What marks a table that keeps deleted rows in its files.
_TABLES = {
    "_delta_log": "a Delta",
    ".hoodie": "a Hudi",
    ".hoodie_partition_metadata": "a Hudi",
    "_orc_acid_version": "a transactional Hive",
}

_BATCH = re.compile(r"(\d+)(\.compact)?")


class TableLogs:
    """Tells whether a directory belongs to a table or a stream that keeps a log of its files."""

    def __init__(self, hidden: Mapping[Location, Collection[str]]) -> None:
        """Start from `hidden`, the hidden names in each directory that has been listed."""
        self._hidden = dict(hidden)

    def table_of(self, directory: Location) -> str | None:
        """Return a message if the directory is in a table whose files keep deleted rows."""
        for top in self._possible_roots(directory):
            kinds = [_TABLES[name] for name in self._hidden_names(top) if name in _TABLES]
            if kinds := kinds or (["an Iceberg"] if _is_iceberg_data(top) else []):
                is_readable = kinds[0] in ("a Delta", "an Iceberg")
                cure = "Name the table's own directory, or read" if is_readable else "Read"
                return (
                    f"{top} holds {kinds[0]} table, whose files include deleted rows. "
                    f"{cure} it through Spark's catalog, with --table."
                )
        return None

    def sink_of(self, directory: Location) -> Location | None:
        """Return the output directory of the Structured Streaming job that wrote here, if any."""
        return next(
            (top for top in self._possible_roots(directory) if SINK_LOG in self._hidden_names(top)),
            None,
        )

    def _possible_roots(self, directory: Location) -> Iterator[Location]:
        """Yield the directory and those above it that could be the root of its table."""
        if directory.is_local or directory in self._hidden:  # Elsewhere, asking is slow.
            yield directory
        while directory.name and ("=" in directory.name or directory.parent in self._hidden):
            directory = directory.parent
            yield directory

    def _hidden_names(self, directory: Location) -> Collection[str]:
        """Return a directory's hidden names. If it was not listed, only logs are looked for."""
        if directory not in self._hidden:
            self._hidden[directory] = []
            with suppress(PermissionError):
                marks = [SINK_LOG, *_TABLES]
                self._hidden[directory] = [name for name in marks if (directory / name).exists()]
        return self._hidden[directory]


def _is_iceberg_data(directory: Location) -> bool:
    """Return whether this is the `data` directory of an Iceberg table."""
    if directory.name == "data":
        with suppress(PermissionError):
            entries = (directory.parent / "metadata").children()
            return any(entry.name.endswith(".metadata.json") for entry in entries)
    return False


def uncommitted(sink: Location, files: Collection[Location], whole: bool) -> set[Location]:
    """Return those of the files that the log of the streaming output `sink` does not list.

    If `whole`, the files are all that the sink holds, so a logged file that is missing is refused.
    The log says where each file was written, so only the end of its path still holds.
    """
    logged = set(_logged_paths(sink / SINK_LOG))
    by_ending = {ending: path for path in logged for ending in _endings(path)}
    found = {file: by_ending.get(file.path[len(sink.path) :].lstrip("/")) for file in files}
    if whole and (missing := logged.difference(found.values())):
        raise InputError(
            f"{sink} lacks {len(missing):,} of the files that its stream committed, such as "
            f"{min(missing)}. Restore them; or, to read the rest, give {sink / '*'} in quotes."
        )
    return {file for file, path in found.items() if path is None}


def _endings(path: str) -> Iterator[str]:
    """Yield a path's file name, then that with more and more `key=value` directories before it."""
    *directories, ending = path.split("/")
    yield ending
    while directories and "=" in directories[-1]:
        ending = f"{directories.pop()}/{ending}"
        yield ending


def _logged_paths(log: Location) -> Iterator[str]:
    """Yield the paths that a stream's log has committed, from its last compacted batch on."""
    matches = filter(None, (_BATCH.fullmatch(child.name) for child in log.children()))
    batches = sorted((int(match[1]), bool(match[2]), match[0]) for match in matches)
    first = max((number for number, compact, _ in batches if compact), default=0)
    names = {number: name for number, _, name in batches}
    for number in range(first, max(names, default=-1) + 1):
        batch = log / names.get(number, str(number))
        try:
            version, *lines = batch.read().splitlines()
            if version != b"v1":
                raise ValueError(version)
            entries = [json.loads(line) for line in lines if line]
            yield from (unquote(e["path"]) for e in entries if e.get("action") != "delete")
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{batch} is missing or damaged, so the files that the stream committed are "
                f"unknown. Restore it; or, to read every file, move {log} away."
            ) from error
