"""Hadoop's file systems, through Spark's JVM and so with Spark's configuration and credentials."""

import errno
import io
import posixpath
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, BinaryIO

from spark_npmle._errors import InputError
from spark_npmle.storage._storage import Status, Storage, already_exists

# One call across the Python-JVM bridge moves at most this many bytes.
_CHUNK = 1 << 22

# Any other scheme may stand for an object store.
_RENAME_AT_ONCE = ("hdfs:", "webhdfs:", "swebhdfs:")

_ERROR_NUMBERS = {
    "FileNotFoundException": errno.ENOENT,
    "FileAlreadyExistsException": errno.EEXIST,
    "ParentNotDirectoryException": errno.ENOTDIR,
    "AccessControlException": errno.EACCES,
    "AccessDeniedException": errno.EACCES,
    "QuotaExceededException": errno.EDQUOT,
}


class HadoopStorage(Storage):
    """One of Hadoop's file systems, such as HDFS. An unpickled one connects at its first use."""

    is_known_to_spark = True

    def __init__(self, spark: Any, uri: str | None) -> None:
        """Reach the file system of the URI, or Hadoop's default one."""
        if "connect" in type(spark).__module__:
            raise InputError(
                "The file jobs need a classic Spark session. On Spark Connect, use the DataFrame "
                "API in spark_npmle.spark."
            )
        self._jvm = spark._jvm
        self._new_path = self._jvm.org.apache.hadoop.fs.Path
        # A stream's own readNBytes is not in Java 8, and takes a file that was cut for whole.
        self._read = self._jvm.org.apache.commons.io.IOUtils.toByteArray
        configuration = spark._jsparkSession.sessionState().newHadoopConf()
        try:
            with _as_os_error(uri or "fs.defaultFS"):
                self._system = self._new_path(uri or "/").getFileSystem(configuration)
        except OSError as error:
            raise InputError(f"Spark cannot reach {error.filename}: {error.strerror}") from error
        root = self._system.makeQualified(self._new_path("/")).toString()
        self.origin: str = root.removesuffix("/")

    def __getstate__(self) -> dict[str, str]:
        """Return what is pickled: the origin, without any handle on the JVM."""
        return {"origin": self.origin}

    def __getattr__(self, name: str) -> Any:
        """Connect an unpickled storage through this process's Spark session."""
        if name not in ("_jvm", "_new_path", "_read", "_system"):
            raise AttributeError(name)
        from pyspark.sql import SparkSession

        if (spark := SparkSession.getActiveSession()) is None:
            raise OSError(errno.ENOTCONN, "Only a Spark session can reach it", self.origin)
        vars(self).update(vars(HadoopStorage(spark, f"{self.origin}/")))
        return vars(self)[name]

    @property
    def renames_at_once(self) -> bool:  # type: ignore[override]
        """Whether a rename is one atomic step, as on HDFS."""
        return self.origin.startswith(_RENAME_AT_ONCE)

    @property
    def working_directory(self) -> str:
        """The directory that Hadoop resolves a relative path against."""
        return str(self._system.getWorkingDirectory().toUri().getPath())

    def _path(self, path: str) -> Any:
        """Return Hadoop's own object for a path."""
        return self._new_path(self.origin + path)

    def status(self, path: str) -> Status | None:
        """Return what is at the path, or None if nothing is."""
        with self._unless_absent(path):
            found = self._system.getFileStatus(self._path(path))
            modified = found.getModificationTime() / 1000
            return Status(posixpath.basename(path), found.isDirectory(), found.getLen(), modified)
        return None

    def children(self, path: str) -> list[Status]:
        """Return a directory's entries. Anything else has none."""
        with self._unless_absent(path):
            found = [
                Status(posixpath.basename(uri), kind == "true", int(size), int(time) / 1000)
                for uri, kind, size, time in self._list_statuses(path)
            ]
            # Hadoop lists a file as itself.
            if [each.name for each in found] != [posixpath.basename(path)] or self._is_directory(
                path
            ):
                return found
        return []

    def _list_statuses(self, path: str) -> list[tuple[str, ...]]:
        """Return each entry's URI, whether it is a directory, its size and its time, as text."""
        statuses = self._jvm.scala.Predef.genericWrapArray(
            self._system.listStatus(self._path(path))
        )
        getters = ("getPath", "isDirectory", "getLen", "getModificationTime")
        return tabulate(self._jvm, statuses, "org.apache.hadoop.fs.FileStatus", getters)

    def _is_directory(self, path: str) -> bool:
        """Return whether a directory is at the path."""
        status = self.status(path)
        return status is not None and status.is_directory

    @contextmanager
    def _unless_absent(self, path: str) -> Iterator[None]:
        """Leave the block if nothing is at the path. Beneath a file, HDFS denies access instead."""
        try:
            with suppress(FileNotFoundError, NotADirectoryError), _as_os_error(path):
                yield
        except PermissionError:
            if path == "/" or self._is_directory(posixpath.dirname(path)):
                raise

    def open(self, path: str) -> BinaryIO:
        """Open a file to read and seek in."""
        with _as_os_error(path):
            size = self._system.getFileStatus(self._path(path)).getLen()
            reader = _HadoopFile(self._system.open(self._path(path)), self._read, size, path)
        return io.BufferedReader(reader, buffer_size=1 << 16)

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        """Create or replace a file, and the directories above it."""
        with _as_os_error(path):
            stream = self._system.create(self._path(path), True)
            try:
                for chunk in chunks:
                    for start in range(0, len(chunk), _CHUNK):
                        stream.write(chunk[start : start + _CHUNK])
            finally:
                stream.close()

    def make_directory(self, path: str) -> None:
        """Create a directory and those above it, unless they exist."""
        with _as_os_error(path):
            self._system.mkdirs(self._path(path))

    def delete(self, path: str) -> None:
        """Delete a file, or a directory with all that it holds. It need not exist."""
        with self._unless_absent(path):
            if not self._system.delete(self._path(path), True) and self.status(path):
                raise OSError(errno.EIO, "Could not delete", path)

    def delete_if_empty(self, path: str) -> None:
        """Delete a directory, unless it holds something."""
        with suppress(OSError), _as_os_error(path):
            self._system.delete(self._path(path), False)

    def rename(self, path: str, target: str) -> None:
        """Move a file or a directory. Raise FileExistsError rather than replace anything."""
        taken = already_exists(target)
        if self.status(target):
            raise taken
        # If a directory takes the target's place just now, Hadoop moves the source into it.
        name = posixpath.basename(path)
        inside = posixpath.join(target, name)
        can_tell = self.renames_at_once and not self.status(posixpath.join(path, name))
        with _as_os_error(path):
            if self._system.rename(self._path(path), self._path(target)):
                if can_tell and self.status(inside):
                    self._system.rename(self._path(inside), self._path(path))
                    raise taken
                return
        if not self.status(path):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)
        if self.renames_at_once and self.status(target):  # Elsewhere it may be our own copy.
            raise taken
        raise OSError(errno.EIO, f"Could not rename to {target}", path)

    def replace(self, path: str, target: str) -> None:
        """Move a file to the target, in place of any that is there.

        Hadoop has no rename that replaces, so the old file waits aside until the new one is in.
        """
        aside = f"{path}.previous"
        try:
            if self.status(target):
                self.rename(target, aside)
            self.rename(path, target)
        finally:
            if self.status(aside) and not self.status(target):
                self.rename(aside, target)
            self.delete(aside)

    def publish(self, path: str, target: str) -> None:
        """Move a file to the target, or raise FileExistsError if one is there.

        HDFS refuses, atomically, to rename onto a file. Elsewhere there is only our check.
        """
        self.make_directory(posixpath.dirname(target))
        try:
            self.rename(path, target)
        except OSError as error:
            if error.errno == errno.EIO and self.status(target):
                raise already_exists(target) from error
            raise


class _HadoopFile(io.RawIOBase):
    """One of Hadoop's input streams, as a Python file."""

    def __init__(
        self, stream: Any, read: Callable[[Any, int], bytes], size: int, path: str
    ) -> None:
        self._stream, self._read, self._size, self._path = stream, read, size, path
        self._position = 0

    def readable(self) -> bool:
        """Return True: it can be read."""
        return True

    def seekable(self) -> bool:
        """Return True: it can be sought in."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to a position, and return it."""
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer from the present position, and return how many bytes were read."""
        if self._position >= self._size:
            return 0
        with _as_os_error(self._path):
            self._stream.seek(self._position)
            data = self._read(self._stream, min(len(buffer), _CHUNK, self._size - self._position))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        """Return the rest of the file."""
        buffer, parts = bytearray(min(_CHUNK, self._size)), []
        while size := self.readinto(buffer):
            parts.append(buffer[:size])
        return b"".join(parts)

    def close(self) -> None:
        """Close the stream in the JVM too."""
        if not self.closed:
            self._stream.close()
        super().close()


def tabulate(jvm: Any, items: Any, kind: str, getters: Sequence[str]) -> list[tuple[str, ...]]:
    """Return what the getters give for each of a Scala sequence's items, as text.

    It takes a few calls across the bridge, however many items there are.
    """
    if items.isEmpty():
        return []
    columns, items = [], jvm.scala.collection.JavaConverters.seqAsJavaList(items)
    for getter in getters:
        new_list, operator, join = _java_functions(jvm, kind, getter)
        values = new_list(items)
        values.replaceAll(operator)
        columns.append(join(values, "\0").split("\0"))
    return list(zip(*columns, strict=True))


@cache
def _java_functions(jvm: Any, kind: str, getter: str) -> tuple[Any, Any, Any]:
    """Return a list's constructor, the getter as a Java function, and a way to join a list."""
    invoke, load = jvm.java.lang.invoke, jvm.java.lang.Class.forName
    method = invoke.MethodHandles.publicLookup().unreflect(load(kind).getMethod(getter, None))
    unary = load("java.util.function.UnaryOperator")
    operator = invoke.MethodHandleProxies.asInterfaceInstance(unary, method)
    return jvm.java.util.ArrayList, operator, jvm.org.apache.commons.lang3.StringUtils.join


@contextmanager
def _as_os_error(path: str) -> Iterator[None]:
    """Turn a Java exception in the block into the OSError that matches it, naming the path."""
    try:
        yield
    except Exception as error:
        # PySpark converts some of Java's exceptions, and leaves the rest as py4j raised them.
        cause = getattr(error, "java_exception", None) or getattr(error, "_origin", None)
        if cause is None:
            raise
        kind = cause.getClass()
        reason = (cause.getMessage() or kind.getSimpleName()).splitlines()[0]
        while kind is not None and kind.getSimpleName() not in _ERROR_NUMBERS:
            kind = kind.getSuperclass()
        number = errno.EIO if kind is None else _ERROR_NUMBERS[kind.getSimpleName()]
        if reason.endswith("(Permission denied)"):  # Java's FileNotFoundException says this too.
            number = errno.EACCES
        raise OSError(number, reason, path) from error
