"""Hadoop's file systems, through Spark's JVM and so with Spark's configuration and credentials."""

import errno
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, BinaryIO

from spark_npmle._errors import InputError
from spark_npmle.storage._java import as_os_error, byte_reader, tabulate
from spark_npmle.storage._object_store import ObjectStorage
from spark_npmle.storage._remote_file import remote_file
from spark_npmle.storage._storage import Status, Storage, already_exists
from spark_npmle.storage._task_jvm import jvm_settings, own_jvm

# One call across the Python-JVM bridge moves at most this many bytes.
_CHUNK = 1 << 22

# Any other scheme may stand for an object store.
_RENAME_AT_ONCE = ("hdfs:", "webhdfs:", "swebhdfs:")

# The option of a conditional put, which S3A has from Hadoop 3.4.2.
_IF_ABSENT = "fs.option.create.conditional.overwrite"
# The jar of each file system's class, which PySpark does not bring.
_JARS = {"S3AFileSystem": "hadoop-aws", "AzureBlobFileSystem": "hadoop-azure"}
# S3A's settings, by their names in Python's client.
_S3A_SETTINGS = {
    "endpoint": "endpoint",
    "endpoint.region": "region",
    "access.key": "access_key_id",
    "secret.key": "secret_access_key",
    "session.token": "token",
}


class HadoopStorage(Storage):
    """One of Hadoop's file systems, such as HDFS. An unpickled one connects at its first use."""

    is_known_to_spark = True

    def __init__(self, spark: Any, uri: str | None) -> None:
        """Reach the file system of the URI, or Hadoop's default one."""
        configuration = spark._jsparkSession.sessionState().newHadoopConf()
        if uri and uri.lower().startswith("s3:") and not configuration.get("fs.s3.impl"):
            uri = "s3a:" + uri[3:]  # Only some platforms give Hadoop a client for `s3:` itself.
        self._connect(spark._jvm, configuration, uri)

    def _connect(self, jvm: Any, configuration: Any, uri: str | None) -> None:
        """Open the file system of the URI in a JVM, with this configuration of Hadoop's."""
        self._jvm, self._configuration = jvm, configuration
        self._new_path = jvm.org.apache.hadoop.fs.Path
        self._read = byte_reader(jvm)
        try:
            with as_os_error(uri or "fs.defaultFS"):
                self._system = self._new_path(uri or "/").getFileSystem(configuration)
        except OSError as error:
            problem = error.strerror
            if jar := next((jar for name, jar in _JARS.items() if name in str(problem)), None):
                version = jvm.org.apache.hadoop.util.VersionInfo.getVersion()
                package = f"org.apache.hadoop:{jar}:{version}"
                problem = f"it lacks a jar. Add --conf spark.jars.packages={package}"
            raise InputError(f"Spark cannot reach {error.filename}: {problem}") from error
        root = self._system.makeQualified(self._new_path("/"))
        self.origin: str = root.toString().removesuffix("/")
        if "S3AFileSystem" in self._system.getClass().getName():
            self.has_conditional_put = self._system.hasPathCapability(root, _IF_ABSENT)

    def __getstate__(self) -> dict[str, Any]:
        """Return what is pickled: the origin, and how another JVM can be set up like ours."""
        if "_settings" not in vars(self):
            self._settings = jvm_settings(self._jvm, self._configuration)
        return {"origin": self.origin, "_settings": self._settings}

    def __getattr__(self, name: str) -> Any:
        """Connect an unpickled storage at its first use, through a small JVM of its own."""
        if name not in ("_jvm", "_new_path", "_read", "_system"):
            raise AttributeError(name)
        self._connect(*own_jvm(self._settings), f"{self.origin}/")
        return vars(self)[name]

    @property
    def renames_at_once(self) -> bool:  # type: ignore[override]
        """Whether a rename is one atomic step, as on HDFS."""
        return self.origin.startswith(_RENAME_AT_ONCE)

    @cached_property
    def without_java(self) -> Storage | None:
        """For an object store: Python's client, with the address and keys that S3A has, if any."""
        scheme = self.origin.partition(":")[0]
        if scheme != "s3a":
            return ObjectStorage(self.origin) if scheme in ("s3", "gs", "abfs", "abfss") else None
        own = self._system.getConf()  # It has the bucket's own settings in place of the general.
        settings = {name: own.get(f"fs.s3a.{key}") for key, name in _S3A_SETTINGS.items()}
        if (address := settings["endpoint"]) and "://" not in address:
            is_secure = own.getBoolean("fs.s3a.connection.ssl.enabled", True)
            settings["endpoint"] = f"{'https' if is_secure else 'http'}://{address}"
        return ObjectStorage(self.origin, {k: value for k, value in settings.items() if value})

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
            with suppress(FileNotFoundError, NotADirectoryError), as_os_error(path):
                yield
        except PermissionError:
            if path == "/" or self._is_directory(posixpath.dirname(path)):
                raise

    def open(self, path: str) -> BinaryIO:
        """Open a file to read and seek in."""
        with as_os_error(path):
            size = self._system.getFileStatus(self._path(path)).getLen()
            stream = self._system.open(self._path(path))

        def fetch(start: int, length: int) -> bytes:
            """Return a range of the file's bytes."""
            with as_os_error(path):
                stream.seek(start)
                return self._read(stream, length)

        return remote_file(path, size, fetch, stream.close)

    def put_if_absent(self, path: str, content: bytes) -> None:
        """Create an object through S3A with `If-None-Match: *`, or raise FileExistsError."""
        with as_os_error(path):
            stream = self._system.createFile(self._path(path)).must(_IF_ABSENT, True).build()
            stream.write(content)
            stream.close()

    def write(self, path: str, chunks: Iterable[bytes]) -> None:
        """Create or replace a file, and the directories above it."""
        with as_os_error(path):
            stream = self._system.create(self._path(path), True)
            try:
                for chunk in chunks:
                    for start in range(0, len(chunk), _CHUNK):
                        stream.write(chunk[start : start + _CHUNK])
            finally:
                stream.close()

    def make_directory(self, path: str) -> None:
        """Create a directory and those above it, unless they exist."""
        with as_os_error(path):
            self._system.mkdirs(self._path(path))

    def copy_permissions(self, path: str, target: str) -> None:
        """Give the target the permissions and the group of what is at the path, if anything is."""
        if not self.renames_at_once:  # An object store has none.
            return
        with self._unless_absent(path):
            found = self._system.getFileStatus(self._path(path))
            self._system.setPermission(self._path(target), found.getPermission())
            with suppress(OSError), as_os_error(target):  # Only a member can give it to a group.
                self._system.setOwner(self._path(target), None, found.getGroup())

    def delete(self, path: str) -> None:
        """Delete a file, or a directory with all that it holds. It need not exist."""
        with self._unless_absent(path):
            if not self._system.delete(self._path(path), True) and self.status(path):
                raise OSError(errno.EIO, "Could not delete", path)

    def delete_if_empty(self, path: str) -> None:
        """Delete a directory, unless it holds something."""
        with suppress(OSError), as_os_error(path):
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
        with as_os_error(path):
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
        """Make a file appear whole at the target, or raise FileExistsError if one is there.

        HDFS refuses, atomically, to rename onto a file. S3A has a conditional put. Elsewhere there
        is only our check.
        """
        if self.has_conditional_put:
            super().publish(path, target)
            return
        self.make_directory(posixpath.dirname(target))
        try:
            self.rename(path, target)
        except OSError as error:
            if error.errno == errno.EIO and self.status(target):
                raise already_exists(target) from error
            raise
