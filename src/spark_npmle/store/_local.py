"""The local file system, without Java."""

import errno
import os
import shutil
import stat
from collections.abc import Iterable
from contextlib import suppress
from typing import BinaryIO

from spark_npmle.store._filesystem import Status


class LocalFileSystem:
    def status(self, path: str) -> Status | None:
        try:
            found = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        is_directory = stat.S_ISDIR(found.st_mode)
        if not is_directory and not stat.S_ISREG(found.st_mode):
            raise OSError(errno.EINVAL, "Is a pipe or device, not a regular file", path)
        return Status(os.path.basename(path), is_directory, found.st_size, found.st_mtime)

    def children(self, path: str) -> list[Status]:
        try:
            names = os.listdir(path)
        except (FileNotFoundError, NotADirectoryError):
            return []
        found = []
        for name in names:
            child = os.path.join(path, name)
            try:
                status = self.status(child)
            except OSError:
                status = None
            if status or os.path.lexists(child):
                found.append(status or Status(name, False, -1, 0.0))
        return found

    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        self.make_directory(os.path.dirname(path))
        with open(path, "wb") as stream:
            stream.writelines(chunks)

    def make_directory(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def delete(self, path: str) -> None:
        # Another cleaner may take entries from under us, so go on until nothing is left.
        while os.path.lexists(path):
            with suppress(FileNotFoundError):
                if os.path.isdir(path) and not os.path.islink(path):
                    shutil.rmtree(path)
                else:
                    os.unlink(path)

    def delete_if_empty(self, path: str) -> None:
        with suppress(OSError):
            os.rmdir(path)

    def rename(self, path: str, target: str) -> None:
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "File exists", target)
        try:
            os.rename(path, target)
        except OSError as error:
            if error.errno == errno.ENOTEMPTY:
                raise FileExistsError(errno.EEXIST, "File exists", target) from error
            raise
        _flush(os.path.dirname(target))

    def publish(self, path: str, target: str) -> None:
        # A rename would replace the target. A hard link fails if it exists, and does so atomically.
        _flush(path)
        self.make_directory(os.path.dirname(target))
        os.link(path, target)
        _flush(os.path.dirname(target))

    def sync(self, path: str) -> None:
        for directory, _, names in os.walk(path):
            for name in [*names, "."]:
                _flush(os.path.join(directory, name))
        _flush(os.path.dirname(path))


def _flush(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some network file systems cannot flush a directory.
            raise
    finally:
        os.close(descriptor)
