"""The local file system, without Java."""

import errno
import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress
from typing import BinaryIO

from spark_npmle.storage._storage import Status, Storage, already_exists

# A directory that is still there after this many tries is being kept by something, as NFS can.
_DELETIONS = 10_000


class LocalStorage(Storage):
    """The disks that are mounted on this machine."""

    renames_at_once = is_known_to_spark = True

    def status(self, path: str) -> Status | None:
        try:
            found = _status(os.path.basename(path), os.stat(path))
        except (FileNotFoundError, NotADirectoryError):
            return None
        if found.size < 0:
            raise OSError(errno.EINVAL, "Is a pipe or device, not a regular file", path)
        return found

    def children(self, path: str) -> list[Status]:
        found = []
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(path) as entries:
            for entry in entries:
                try:
                    found.append(_status(entry.name, entry.stat()))
                except OSError as error:
                    if entry.is_symlink():
                        found.append(Status(entry.name, False, -1, 0.0))
                    elif error.errno not in (errno.ENOENT, errno.ESTALE):
                        raise
        return found

    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        self.make_directory(os.path.dirname(path))
        try:
            with open(path, "wb") as stream:
                stream.writelines(chunks)
        except OSError as error:
            error.filename = error.filename or path  # A full disk's error names no file.
            raise

    def make_directory(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def delete(self, path: str) -> None:
        # Others may add and remove entries meanwhile, so go on until nothing is left.
        for retries_left in reversed(range(_DELETIONS)):
            try:
                if os.path.isdir(path) and not os.path.islink(path):
                    shutil.rmtree(path)
                elif os.path.lexists(path):
                    os.unlink(path)
                return
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ENOTEMPTY) or not retries_left:
                    raise

    def delete_if_empty(self, path: str) -> None:
        with suppress(OSError):
            os.rmdir(path)

    def rename(self, path: str, target: str) -> None:
        if os.path.lexists(target):
            raise already_exists(target)
        try:
            os.rename(path, target)
        except OSError as error:
            if error.errno == errno.ENOTEMPTY:
                raise already_exists(target) from error
            raise
        _flush(os.path.dirname(target))

    def replace(self, path: str, target: str) -> None:
        _flush(path)
        os.replace(path, target)
        _flush(os.path.dirname(target))

    def publish(self, path: str, target: str) -> None:
        # A rename would replace the target. A hard link fails if it exists, and does so atomically.
        _flush(path)
        directory = os.path.dirname(target)
        self.make_directory(directory)
        _flush(os.path.dirname(directory))
        try:
            os.link(path, target)
        except OSError as error:
            if error.errno in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                reason = "A corpus needs a file system with hard links, and this one has none"
                raise OSError(error.errno, reason, directory) from error
            raise
        _flush(directory)

    def sync(self, path: str) -> None:
        for directory, _, names in os.walk(path):
            for name in [*names, "."]:
                _flush(os.path.join(directory, name))
        _flush(os.path.dirname(path))


def _status(name: str, found: os.stat_result) -> Status:
    is_directory = stat.S_ISDIR(found.st_mode)
    size = found.st_size if is_directory or stat.S_ISREG(found.st_mode) else -1
    return Status(name, is_directory, size, found.st_mtime, found.st_ino)


def _flush(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some network file systems cannot flush a directory.
            raise
    finally:
        os.close(descriptor)
