"""All file access: a `Location` on the local disk, or on any file system that Hadoop serves."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO
from urllib.parse import unquote

from spark_npmle._errors import InputError
from spark_npmle.storage._hadoop import HadoopStorage
from spark_npmle.storage._local import LocalStorage
from spark_npmle.storage._storage import Status, Storage

PathLike = str | os.PathLike[str]

_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://([^/]*)|(?=/))(.*)", re.DOTALL)
_LOCAL = LocalStorage()


@dataclass(frozen=True, order=True, slots=True)
class Location:
    """An absolute path, taken literally, under an origin such as `file:` or `hdfs://host:8020`."""

    origin: str
    path: str
    system: Storage = field(compare=False, repr=False)

    def __truediv__(self, name: str) -> Location:
        return Location(self.origin, posixpath.join(self.path, name), self.system)

    def __str__(self) -> str:
        return self.path if self.is_local else self.uri

    @property
    def uri(self) -> str:
        """Return the URI as Hadoop spells it: with no percent-encoding."""
        return self.origin + self.path

    @property
    def is_local(self) -> bool:
        return self.system is _LOCAL

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def parent(self) -> Location:
        return Location(self.origin, posixpath.dirname(self.path), self.system)

    def resolved(self) -> Location:
        """Return the same place, with symbolic links followed."""
        return Location(self.origin, os.path.realpath(self.path), _LOCAL) if self.is_local else self

    def is_within(self, other: Location) -> bool:
        inside = (self.path + "/").startswith(other.path.rstrip("/") + "/")
        return self.origin == other.origin and inside

    def status(self) -> Status | None:
        return self.system.status(self.path)

    def exists(self) -> bool:
        return self.status() is not None

    def children(self) -> list[Status]:
        """Return the entries, by name. What is not a directory has none."""
        return sorted(self.system.children(self.path))

    def open(self) -> BinaryIO:
        return self.system.open(self.path)

    def read(self) -> bytes:
        with self.open() as stream:
            return stream.read()

    def write(self, data: bytes | Iterator[bytes]) -> None:
        """Create or replace the file, with its parents."""
        self.system.write(self.path, data if isinstance(data, Iterator) else [data])

    def make_directory(self) -> None:
        self.system.make_directory(self.path)

    def delete(self) -> None:
        """Delete it, with all that it holds. It need not exist."""
        self.system.delete(self.path)

    def delete_if_empty(self) -> None:
        """Delete the directory, unless it holds something."""
        self.system.delete_if_empty(self.path)

    def rename(self, target: Location) -> None:
        """Move it to the target. Raises FileExistsError rather than replace anything."""
        self.system.rename(self.path, target.path)

    def replace(self, target: Location) -> None:
        """Move this file to the target, in place of any that is there. A failure keeps that one."""
        self.system.replace(self.path, target.path)

    def publish(self, target: Location) -> None:
        """Make this file appear whole at the target, or raise FileExistsError: one caller wins."""
        self.system.publish(self.path, target.path)

    def sync(self) -> None:
        """Make all that is under it survive a loss of power."""
        self.system.sync(self.path)

    def mirror(self, target: Location) -> None:
        """Make this file readable at the target too."""
        if self.is_local and target.is_local:
            target.parent.make_directory()
            os.symlink(self.path, target.path)
        else:
            target.system.write(target.path, self._chunks())

    def _chunks(self) -> Iterator[bytes]:
        with self.open() as stream:
            while chunk := stream.read(1 << 22):
                yield chunk


def locate(
    name: PathLike, session: Callable[[], Any] | None = None, bare_is_local: bool = True
) -> Location:
    """Parse a path or URI. `session` is called only if the answer needs Hadoop."""
    text = os.fspath(name)
    if not text:
        raise InputError("A path is empty.")
    match = _URI.fullmatch(text)
    if match and match[1].lower() == "file":
        if match[2] not in (None, "", "localhost"):
            raise InputError(f"{text} names the host {match[2]!r}. Write file:///an/absolute/path.")
        # Hadoop takes a percent sign literally, and everyone else decodes it.
        return _local(
            match[3] if os.path.lexists(match[3]) else unquote(match[3], errors="surrogateescape")
        )
    if not match and (bare_is_local or session is None):
        return _local(text)
    if session is None:
        raise InputError(f"{text} is not a local path.")
    system = HadoopStorage(session(), text if match else None)
    if system.origin == "file:":
        return _local(text)
    path = (match[3] or "/") if match else posixpath.join(system.working_directory, text)
    return Location(system.origin, posixpath.normpath("/" + path.lstrip("/")), system)


def locate_as_spark_does(name: str, spark: Any) -> Location:
    """Parse a path that Spark will resolve too. Its JVM does not follow Python's `chdir`."""
    if not _URI.fullmatch(name):
        name = posixpath.join(HadoopStorage(spark, None).working_directory, name)
    return locate(name, lambda: spark, bare_is_local=False)


def _local(path: str) -> Location:
    # After a symbolic link, ".." does not undo the step before it.
    resolve = os.path.realpath if ".." in path.split("/") else os.path.abspath
    return Location("file:", "/" + resolve(path).lstrip("/"), _LOCAL)
