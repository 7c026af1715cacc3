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
        """Return what is at the path, or None if nothing is."""
        try:
            found = _status(os.path.basename(path), os.stat(path))
        except (FileNotFoundError, NotADirectoryError):
            return None
        if found.size < 0:
            raise OSError(errno.EINVAL, "Is a pipe or device, not a regular file", path)
        return found

    def children(self, path: str) -> list[Status]:
        """Return a directory's entries. Anything else has none."""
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
        """Open a file to read and seek in."""
        return open(path, "rb")

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        """Create or replace a file, and the directories above it."""
        self.make_directory(os.path.dirname(path))
        try:
            with open(path, "wb") as stream:
                stream.writelines(chunks)
        except OSError as error:
            error.filename = error.filename or path  # A full disk's error names no file.
            raise

    def make_directory(self, path: str) -> None:
        """Create a directory and those above it, unless they exist."""
        os.makedirs(path, exist_ok=True)

    def delete(self, path: str) -> None:
        """Delete a file, or a directory with all that it holds. It need not exist."""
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
        """Delete a directory, unless it holds something."""
        with suppress(OSError):
            os.rmdir(path)

    def rename(self, path: str, target: str) -> None:
        """Move a file or a directory. Raise FileExistsError rather than replace anything."""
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
        """Move a file to the target in one step, in place of any that is there."""
        _flush(path)
        os.replace(path, target)
        _flush(os.path.dirname(target))

    def publish(self, path: str, target: str) -> None:
        """Make a file appear whole at the target. Of racing callers, all but one get an error."""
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

    def copy_permissions(self, path: str, target: str) -> None:
        """Give the target the mode, the group and any ACL of what is at the path, if anything."""
        with suppress(FileNotFoundError):
            found, times = os.stat(path), os.stat(target)
            with suppress(PermissionError):  # Only a member can give a file to a group.
                os.chown(target, found.st_uid if os.geteuid() == 0 else -1, found.st_gid)
            with suppress(PermissionError):  # Some mounts have one mode for all.
                shutil.copystat(path, target)
                os.utime(target, (times.st_atime, times.st_mtime))

    def sync(self, path: str) -> None:
        """Flush every file and directory under the path to the disk."""
        for directory, _, names in os.walk(path):
            for name in [*names, "."]:
                _flush(os.path.join(directory, name))
        _flush(os.path.dirname(path))


def _status(name: str, found: os.stat_result) -> Status:
    """Return the status of a file, from what `stat` says of it."""
    is_directory = stat.S_ISDIR(found.st_mode)
    size = found.st_size if is_directory or stat.S_ISREG(found.st_mode) else -1
    return Status(name, is_directory, size, found.st_mtime, found.st_ino)


def _flush(path: str) -> None:
    """Make one file, or one directory's list of entries, survive a loss of power."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some network file systems cannot flush a directory.
            raise
    finally:
        os.close(descriptor)
