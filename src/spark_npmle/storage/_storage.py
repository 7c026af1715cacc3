"""What a storage must offer: five methods, from which the others follow."""

import errno
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import BinaryIO, NamedTuple


class Status(NamedTuple):
    """What a storage knows of one file or directory."""

    name: str
    is_directory: bool
    # In a listing, -1 for what cannot be read as a file: a dangling link, a pipe, a socket.
    size: int
    # Of a directory it means nothing: S3A gives the present time.
    modified: float
    # Equal for the names of one local file. Elsewhere 0.
    inode: int = 0


# A file is copied in pieces of this size.
_CHUNK_BYTES = 1 << 22
# The seconds to wait before each further try of a conditional put that got no clear answer.
_PAUSES = (0.1, 0.5, 2.0, 5.0)


class Storage(ABC):
    """A place that holds files, such as a disk or a bucket.

    Paths are absolute and are taken literally. Failures are OSErrors, whatever lies underneath.
    A storage can be pickled. The defaults suit one that has no directories of its own.
    """

    # If not, a rename copies file by file, and a failure can leave some on each side.
    renames_at_once = False
    # If not, Spark works on local copies of the files, which serves only a Spark on this machine.
    is_known_to_spark = False
    # Whether it implements `put_if_absent`.
    has_conditional_put = False

    @property
    def without_java(self) -> "Storage | None":
        """If this storage needs a JVM: another with the same files that does not, if any."""
        return None

    @abstractmethod
    def status(self, path: str) -> Status | None:
        """Return what is at the path, or None if nothing is."""

    @abstractmethod
    def children(self, path: str) -> list[Status]:
        """Return a directory's entries, in any order. Anything else has none."""

    @abstractmethod
    def open(self, path: str) -> BinaryIO:
        """Open a file to read and seek in."""

    @abstractmethod
    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        """Create or replace a file, and the directories above it."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Delete a file, or a directory with all that it holds. It need not exist."""

    def make_directory(self, path: str) -> None:  # noqa: B027
        """Create a directory and those above it, unless they exist."""

    def delete_if_empty(self, path: str) -> None:  # noqa: B027
        """Delete a directory, unless it holds something."""

    def copy_permissions(self, path: str, target: str) -> None:  # noqa: B027
        """Give the target the permissions and the group of what is at the path, if anything is."""

    def sync(self, path: str) -> None:  # noqa: B027
        """Make all that is under a directory survive a loss of power."""

    def rename(self, path: str, target: str) -> None:
        """Move a file or a directory. Raise FileExistsError rather than replace anything."""
        if self.status(target):
            raise already_exists(target)
        if children := self.children(path):
            for child in children:
                self.rename(f"{path}/{child.name}", f"{target}/{child.name}")
        else:
            self.replace(path, target)

    def replace(self, path: str, target: str) -> None:
        """Move a file to the target, in place of any that is there. A failure keeps that one."""
        self.write(target, self.chunks(path))
        self.delete(path)

    def put_if_absent(self, path: str, content: bytes) -> None:
        """Create a file in one step, or raise FileExistsError: of racing callers, one wins."""
        raise OSError(errno.ENOTSUP, "It has no conditional put", path)

    def publish(self, path: str, target: str) -> None:
        """Make a file appear whole at the target, or raise FileExistsError if one is there.

        No two callers may publish the same bytes, since those tell whose put has landed.
        """
        if not self.has_conditional_put:
            self.rename(path, target)
            return
        content = b"".join(self.chunks(path))
        for pause in (*_PAUSES, None):
            try:
                self.put_if_absent(target, content)
                return
            except OSError as error:
                # A put whose reply was lost has landed, and its repeat then finds the name taken.
                # And S3 turns away a put that meets another in flight, which may yet fail.
                with suppress(FileNotFoundError):
                    if b"".join(self.chunks(target)) == content:
                        return
                    raise already_exists(target) from error
                if pause is None or isinstance(error, PermissionError):
                    raise OSError(
                        errno.EIO, f"Could not publish: {error.strerror}", target
                    ) from error
            time.sleep(pause)

    def lets_writers_race(self, probe: str) -> bool:
        """Return whether just one of racing calls to `publish` wins. `probe` is a path to try."""
        if self.has_conditional_put:
            self.write(probe, [b""])
            try:
                self.put_if_absent(probe, b"")
            except FileExistsError:
                return True
            except OSError as error:
                if error.errno != errno.ENOTSUP:
                    raise
            self.has_conditional_put = False  # The server ignores the condition, or refuses it.
        return self.renames_at_once

    def chunks(self, path: str) -> Iterator[bytes]:
        """Yield a file's bytes, a few MB at a time."""
        with self.open(path) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk


def already_exists(path: str) -> FileExistsError:
    """Return the error for a path that is taken."""
    return FileExistsError(errno.EEXIST, "File exists", path)
