"""A new storage, with no edit under src/: files in a dictionary, under `memory://`."""

import errno
import io
import time

import pytest

from spark_npmle.storage._storage import Status, Storage
from spark_npmle.storage._table import STORAGES, locate

from contracts.storages import StorageContract

# Each file's content and time, by its path.
FILES = {}


class MemoryStorage(Storage):
    def status(self, path):
        name = path.rpartition("/")[2]
        if path in FILES:
            return Status(name, False, len(FILES[path][0]), FILES[path][1])
        return Status(name, True, 0, 0.0) if self._under(path) else None

    def children(self, path):
        names = {key.removeprefix(f"{path}/").split("/")[0] for key in self._under(path)}
        return [self.status(f"{path}/{name}") for name in names]

    def open(self, path):
        if path not in FILES:
            raise FileNotFoundError(errno.ENOENT, "No such file", path)
        return io.BytesIO(FILES[path][0])

    def write(self, path, chunks):
        FILES[path] = b"".join(chunks), time.time()

    def delete(self, path):
        for key in [path, *self._under(path)]:
            FILES.pop(key, None)

    def _under(self, path):
        return [key for key in list(FILES) if key.startswith(f"{path}/")]


class TestMemory(StorageContract):
    @pytest.fixture
    def root(self, monkeypatch):
        monkeypatch.setitem(STORAGES, "memory", lambda origin: MemoryStorage())
        FILES.clear()
        return locate("memory://bucket/root")
