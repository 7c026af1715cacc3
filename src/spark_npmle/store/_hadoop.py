"""Hadoop's file systems, through Spark's JVM and so with Spark's configuration and credentials."""

import errno
import io
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from spark_npmle._errors import InputError
from spark_npmle.store._filesystem import Status

# One call across the Python-JVM bridge moves at most this many bytes.
_CHUNK = 1 << 22


class HadoopFileSystem:
    def __init__(self, spark: Any, uri: str | None) -> None:
        """The file system of the URI, or Hadoop's default one."""
        if "connect" in type(spark).__module__:
            raise InputError(
                "The file jobs need a classic Spark session. On Spark Connect, use the DataFrame "
                "API in spark_npmle.spark."
            )
        self._fs = spark._jvm.org.apache.hadoop.fs
        configuration = spark._jsparkSession.sessionState().newHadoopConf()
        try:
            with _as_os_error(uri or "fs.defaultFS"):
                self._system = self._fs.Path(uri or "/").getFileSystem(configuration)
        except OSError as error:
            raise InputError(f"Spark cannot reach {error.filename}: {error.strerror}") from error
        root = self._system.makeQualified(self._fs.Path("/")).toString()
        self.origin: str = root.removesuffix("/")

    @property
    def working_directory(self) -> str:
        return str(self._system.getWorkingDirectory().toUri().getPath())

    def _path(self, path: str) -> Any:
        return self._fs.Path(self.origin + path)

    def status(self, path: str) -> Status | None:
        with suppress(FileNotFoundError), _as_os_error(path):
            return _status(self._system.getFileStatus(self._path(path)))
        return None

    def children(self, path: str) -> list[Status]:
        with suppress(FileNotFoundError), _as_os_error(path):
            if self._system.getFileStatus(self._path(path)).isDirectory():
                return [_status(each) for each in self._system.listStatus(self._path(path))]
        return []

    def open(self, path: str) -> BinaryIO:
        with _as_os_error(path):
            size = self._system.getFileStatus(self._path(path)).getLen()
            reader = _Reader(self._system.open(self._path(path)), size, path)
        return io.BufferedReader(reader, buffer_size=1 << 16)

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        with _as_os_error(path):
            stream = self._system.create(self._path(path), True)
            try:
                for chunk in chunks:
                    for start in range(0, len(chunk), _CHUNK):
                        stream.write(chunk[start : start + _CHUNK])
            finally:
                stream.close()

    def make_directory(self, path: str) -> None:
        with _as_os_error(path):
            self._system.mkdirs(self._path(path))

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError), _as_os_error(path):
            self._system.delete(self._path(path), True)

    def delete_if_empty(self, path: str) -> None:
        with suppress(OSError), _as_os_error(path):
            self._system.delete(self._path(path), False)

    def rename(self, path: str, target: str) -> None:
        # Given a directory as the target, Hadoop would move the source into it.
        with _as_os_error(path):
            if not self.status(target) and self._system.rename(
                self._path(path), self._path(target)
            ):
                return
        if self.status(target):
            raise FileExistsError(errno.EEXIST, "File exists", target)
        if not self.status(path):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)
        raise OSError(errno.EIO, f"Could not rename to {target}", path)

    def publish(self, path: str, target: str) -> None:
        """HDFS refuses, atomically, to rename onto a file. Elsewhere there is only our check."""
        self.make_directory(posixpath.dirname(target))
        self.rename(path, target)

    def sync(self, path: str) -> None:
        """A file that has been closed is the file system's to keep."""


class _Reader(io.RawIOBase):
    def __init__(self, stream: Any, size: int, path: str) -> None:
        self._stream, self._size, self._path, self._position = stream, size, path, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        with _as_os_error(self._path):
            self._stream.seek(self._position)
            data = self._stream.readNBytes(min(len(buffer), _CHUNK))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        buffer, parts = bytearray(_CHUNK), []
        while size := self.readinto(buffer):
            parts.append(buffer[:size])
        return b"".join(parts)

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()


def _status(status: Any) -> Status:
    modified = status.getModificationTime() / 1000
    return Status(status.getPath().getName(), status.isDirectory(), status.getLen(), modified)


@contextmanager
def _as_os_error(path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # PySpark converts some of Java's exceptions, and leaves the rest as py4j raised them.
        cause = getattr(error, "java_exception", None) or getattr(error, "_origin", None)
        if cause is None:
            raise
        kind = cause.getClass().getSimpleName()
        code = {"FileNotFoundException": errno.ENOENT, "FileAlreadyExistsException": errno.EEXIST}
        reason = (cause.getMessage() or kind).splitlines()[0]
        raise OSError(code.get(kind, errno.EIO), reason, path) from error
