"""A `Location`: a file or directory on some storage. All file access goes through one."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO

from spark_npmle.storage._storage import Status, Storage


@dataclass(frozen=True, order=True, slots=True)
class Location:
    """An absolute path, taken literally, under an origin such as `file:` or `hdfs://host:8020`.

    It can be pickled, and so sent to a task.
    """

    origin: str
    path: str
    storage: Storage = field(compare=False, repr=False)

    def __truediv__(self, name: str) -> Location:
        """Return the place of this name inside the directory."""
        return Location(self.origin, posixpath.join(self.path, name), self.storage)

    def __str__(self) -> str:
        """Return the path if it is local, and otherwise the URI."""
        return self.path if self.is_local else self.uri

    @property
    def uri(self) -> str:
        """Return the URI as Hadoop spells it: with no percent-encoding."""
        return self.origin + self.path

    @property
    def is_local(self) -> bool:
        """Whether it is on this machine's disk, where a library may open `path` by itself."""
        return self.origin == "file:"

    @property
    def name(self) -> str:
        """The last part of the path."""
        return posixpath.basename(self.path)

    @property
    def parent(self) -> Location:
        """The directory that holds it."""
        return Location(self.origin, posixpath.dirname(self.path), self.storage)

    @property
    def is_mount_point(self) -> bool:
        """Whether another file system is mounted here, so that it cannot be renamed."""
        return self.is_local and os.path.ismount(self.path)

    @property
    def is_working_directory(self) -> bool:
        """Whether it is the directory that this process runs in."""
        with suppress(OSError):
            return self.is_local and os.path.samefile(self.path, ".")
        return False

    def resolved(self) -> Location:
        """Return the same place, with symbolic links followed."""
        return (
            Location(self.origin, os.path.realpath(self.path), self.storage)
            if self.is_local
            else self
        )

    def is_within(self, other: Location) -> bool:
        """Return whether it is the other place, or lies anywhere beneath it."""
        inside = (self.path + "/").startswith(other.path.rstrip("/") + "/")
        return inside and _one_scheme(self.origin) == _one_scheme(other.origin)

    def status(self) -> Status | None:
        """Return its size, its time and whether it is a directory; or None if it is not there."""
        return self.storage.status(self.path)

    def exists(self) -> bool:
        """Return whether a file or directory is there."""
        return self.status() is not None

    def children(self) -> list[Status]:
        """Return the entries, by name. What is not a directory has none."""
        return sorted(self.storage.children(self.path))

    def open(self) -> BinaryIO:
        """Open the file to read and seek in."""
        return self.storage.open(self.path)

    def read(self) -> bytes:
        """Return the whole content of the file."""
        with self.open() as stream:
            return stream.read()

    def write(self, data: bytes | Iterator[bytes]) -> None:
        """Create or replace the file, with its parents."""
        self.storage.write(self.path, data if isinstance(data, Iterator) else [data])

    def make_directory(self) -> None:
        """Create the directory and those above it, unless they exist."""
        self.storage.make_directory(self.path)

    def delete(self) -> None:
        """Delete it, with all that it holds. It need not exist."""
        self.storage.delete(self.path)

    def delete_if_empty(self) -> None:
        """Delete the directory, unless it holds something."""
        self.storage.delete_if_empty(self.path)

    def rename(self, target: Location) -> None:
        """Move it to the target. Raises FileExistsError rather than replace anything."""
        self.storage.rename(self.path, target.path)

    def replace(self, target: Location) -> None:
        """Move this file to the target, in place of any that is there. A failure keeps that one."""
        self.storage.replace(self.path, target.path)

    def publish(self, target: Location) -> None:
        """Make this file appear whole at the target, or raise FileExistsError: one caller wins."""
        self.storage.publish(self.path, target.path)

    def copy_permissions(self, target: Location) -> None:
        """Give the target, on the same storage, its permissions and group, if it exists."""
        self.storage.copy_permissions(self.path, target.path)

    def sync(self) -> None:
        """Make all that is under it survive a loss of power."""
        self.storage.sync(self.path)

    def mirror(self, target: Location) -> None:
        """Make this file readable at the target too: by a link on a local disk, or else a copy."""
        if self.is_local and target.is_local:
            target.parent.make_directory()
            os.symlink(self.path, target.path)
        else:
            self.copy(target)

    def copy(self, target: Location) -> None:
        """Copy this file to the target, which may be on another storage."""
        target.write(self.storage.chunks(self.path))


def _one_scheme(origin: str) -> str:
    """Return an origin in one spelling, where two schemes name the same store."""
    return origin.replace("s3a:", "s3:", 1).replace("abfss:", "abfs:", 1)
