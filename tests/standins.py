"""File systems in memory that answer as HDFS and S3A do, behind our own Hadoop adapter.

Each, and the local disk too, can be made to fail at any one of its changes.
"""

import errno
import io
import itertools
import os
import posixpath
import threading
import time
from types import SimpleNamespace

from spark_npmle import ConflictError, InputError
from spark_npmle.storage._hadoop import HadoopStorage
from spark_npmle.storage._local import LocalStorage
from spark_npmle.storage._location import Location


class Faults:
    """Fails one change, as a passing fault does, or all from that one on, as a kill does."""

    def __init__(self):
        self.plan(None)

    def plan(self, at, lasting=False):
        self.at, self.lasting, self.struck, self._changes = at, lasting, False, itertools.count()

    def strikes(self):
        now = next(self._changes) == self.at or (self.struck and self.lasting)
        self.struck |= now
        return now


class JavaError(Exception):
    """As py4j raises it. The names are the class's and its superclasses'."""

    def __init__(self, message, *names):
        kind = None
        for name in reversed([*names, "IOException"]):
            kind = answering(getSimpleName=name, getSuperclass=kind)
        self.java_exception = answering(getClass=kind, getMessage=message)


def answering(**answers):
    return SimpleNamespace(**{name: lambda each=each: each for name, each in answers.items()})


class Memory:
    """The methods of Hadoop's FileSystem that we call. Directories have no content."""

    def __init__(self):
        self.entries, self.faults = {"/": (None, 0.0)}, Faults()
        self.lock = threading.RLock()

    def change(self):
        if self.faults.strikes():
            raise JavaError("No space left on device")

    def under(self, path):
        return sorted(key for key in self.entries.copy() if f"{key}/".startswith(f"{path}/"))

    def getFileStatus(self, path):
        content, modified = self.find(path)
        size, time = len(content or b""), int(modified * 1000)
        known = {"getPermission": "rwxr-xr-x", "getGroup": "users"}
        return answering(
            isDirectory=content is None, getLen=size, getModificationTime=time, **known
        )

    def setPermission(self, path, permission):
        self.find(path)

    def setOwner(self, path, user, group):
        self.find(path)

    def listStatus(self, path):
        with self.lock:
            if self.find(path)[0] is not None:
                return {path: self.getFileStatus(path)}
            prefix = path.rstrip("/") + "/"
            keys = (key for key in self.entries if key.startswith(prefix) and key != "/")
            paths = {prefix + key.removeprefix(prefix).split("/")[0] for key in keys}
            return {each: self.getFileStatus(each) for each in paths}

    def open(self, path):
        return io.BytesIO(self.find(path)[0])

    def delete(self, path, recursive):
        with self.lock:
            keys = self.under(path)
            if not recursive and set(keys) - {path}:
                raise JavaError(path, "PathIsNotEmptyDirectoryException")
            self.remove(keys)
        return bool(keys)


class Hdfs(Memory):
    """For an ordinary user. Renames and deletions are atomic, and a file shows as it grows."""

    origin = "hdfs://namenode"

    def find(self, path):
        above = path
        while (above := posixpath.dirname(above)) != "/":
            if self.entries.get(above, [None])[0] is not None:
                raise JavaError(f"{above} (is not a directory)", "AccessControlException")
            if above.endswith("/private"):
                raise JavaError("Permission denied: access=EXECUTE", "AccessControlException")
        if not (found := self.entries.get(path)):
            raise JavaError(f"File does not exist: {path}", "FileNotFoundException")
        return found

    def mkdirs(self, path):
        with self.lock:
            if path not in self.entries:
                self.mkdirs(posixpath.dirname(path))
                self.change()
                self.entries[path] = None, time.time()
            elif self.entries[path][0] is not None:
                raise JavaError(path, "ParentNotDirectoryException")

    def create(self, path, overwrite):
        with self.lock:
            self.mkdirs(posixpath.dirname(path))
            self.change()
            self.entries[path] = b"", time.time()

        def write(data):
            with self.lock:
                self.change()
                self.entries[path] = self.find(path)[0] + data, time.time()

        return SimpleNamespace(write=write, close=lambda: None)

    def remove(self, keys):
        self.change()
        for key in keys:
            del self.entries[key]

    def rename(self, path, target):
        with self.lock:
            self.change()
            if self.entries.get(target, [b""])[0] is None:
                target = f"{target}/{posixpath.basename(path)}"
            known = self.entries.keys()
            if path not in known or target in known or posixpath.dirname(target) not in known:
                return False
            for key in self.under(path):
                self.entries[target + key.removeprefix(path)] = self.entries.pop(key)
        return True


class S3a(Memory):
    """Objects alone: a directory is a prefix, whose time is now. All else goes object by object."""

    origin = "s3a://bucket"

    def find(self, path):
        if found := self.entries.get(path):
            return found
        if self.under(path):
            return None, time.time()
        raise JavaError(f"No such file or directory: {path}", "FileNotFoundException")

    def mkdirs(self, path):
        pass

    def create(self, path, overwrite):
        parts = []
        return SimpleNamespace(write=parts.append, close=lambda: self.put(path, b"".join(parts)))

    def put(self, path, content):
        with self.lock:
            self.change()
            self.entries[path] = content, time.time()

    def remove(self, keys):
        for key in keys:
            with self.lock:
                self.change()
                self.entries.pop(key, None)

    def rename(self, path, target):
        """It copies and deletes a few at a time, and reports some failures only by `false`."""
        keys = self.under(path)
        if not keys or self.under(target):
            return False
        try:
            for start in range(0, len(keys), 2):
                for key in keys[start : start + 2]:
                    self.put(target + key.removeprefix(path), self.find(key)[0])
                self.remove(keys[start : start + 2])
        except JavaError:
            if (self.faults.at or 0) % 2:
                raise
            return False
        return True


class ThroughHadoop(HadoopStorage):
    def __init__(self, system):
        self._system, self.origin, self.faults = system, system.origin, system.faults
        self._new_path = lambda uri: uri.removeprefix(system.origin)
        self._read = io.BytesIO.read

    def _list_statuses(self, path):
        return [
            (uri, str(each.isDirectory()).lower(), each.getLen(), each.getModificationTime())
            for uri, each in self._system.listStatus(path).items()
        ]

    def backdate(self, path):
        for key in self._system.under(path):
            self._system.entries[key] = self._system.entries[key][0], 0.0


class Disk(LocalStorage):
    """The local disk, which fills up."""

    origin = "file:"

    def __init__(self):
        self.faults = Faults()

    def __getattribute__(self, name):
        changes = ("make_directory", "delete", "rename", "replace", "publish", "sync")
        if name in changes:
            self.change()
        return super().__getattribute__(name)

    def change(self):
        if self.faults.strikes():
            raise OSError(errno.ENOSPC, "No space left on device")

    def write(self, path, chunks):
        super().write(path, (self.change() or chunk for chunk in chunks))

    def sync(self, path):
        """Flushing is slow, and no test cuts the power."""

    def backdate(self, path):
        for directory, _, names in os.walk(path):
            for name in [".", *names]:
                os.utime(os.path.join(directory, name), (0, 0))


SYSTEMS = {
    "disk": Disk,
    "hdfs": lambda: ThroughHadoop(Hdfs()),
    "s3a": lambda: ThroughHadoop(S3a()),
}
_numbers = itertools.count()


def new_root(name, tmp_path):
    """A place that does not exist yet, on a new file system of this kind."""
    system = SYSTEMS[name]()
    above = tmp_path if name == "disk" else "/user"
    return Location(system.origin, f"{above}/{next(_numbers)}", system)


def tree(location):
    """The content of each file under a place, by its relative path."""
    found = {}
    for child in location.children():
        below = location / child.name
        if child.is_directory:
            found |= {f"{child.name}/{name}": data for name, data in tree(below).items()}
        else:
            found[child.name] = below.read()
    return found


def attempt(root, at, lasting, action):
    """Act, with a fault at one change. Returns whether it was reached, and what was raised."""
    faults, raised = root.storage.faults, None
    faults.plan(at, lasting)
    try:
        action()
    except (OSError, InputError, ConflictError) as error:
        if not faults.struck:
            raise
        raised = error
    struck = faults.struck
    faults.plan(None)
    return struck, raised
