"""The table of storages, and the parsing of a path or URI into a place on one of them."""

import os
import posixpath
import re
from collections.abc import Callable, Collection
from typing import Any
from urllib.parse import unquote

from spark_npmle._errors import InputError
from spark_npmle.storage._hadoop import HadoopStorage
from spark_npmle.storage._local import LocalStorage
from spark_npmle.storage._location import Location
from spark_npmle.storage._object_store import ObjectStorage
from spark_npmle.storage._storage import Storage

PathLike = str | os.PathLike[str]


_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://([^/]*)|(?=/))(.*)", re.DOTALL)


# By URI scheme: what makes the storage for an origin such as `scheme://bucket`. The local disk
# serves `file:`, and Hadoop every other scheme.
STORAGES: dict[str, Callable[[str], Storage]] = dict.fromkeys(
    ("s3", "s3a", "gs", "abfs", "abfss", "az"), ObjectStorage
)
# Those of them that Hadoop serves too, with the keys that Spark is configured with.
HADOOP_SCHEMES = ("s3", "s3a", "gs", "abfs", "abfss")
_WITH_KEYS = re.compile(r"(s3[an]?|gs|abfss?|az)://[^/@]*:.*@", re.IGNORECASE)


def locate(
    name: PathLike,
    session: Callable[[], Any] | None = None,
    bare_is_local: bool = True,
    through_hadoop: Collection[str] = HADOOP_SCHEMES,
) -> Location:
    """Return the place that a path or URI names.

    Args:
        name: The path or URI.
        session: Gives a Spark session. It is called only if the answer needs Hadoop.
        bare_is_local: Whether a path with no scheme is local, and not on Hadoop's default.
        through_hadoop: The schemes that go to Hadoop, if there is a `session`, and not to Python.
    """
    text = os.fspath(name)
    if not text:
        raise InputError("A path is empty.")
    match = _URI.fullmatch(text)
    if match and match[1].lower() == "file":
        if match[2] not in (None, "", "localhost"):
            raise InputError(f"{text} names the host {match[2]!r}. Write file:///an/absolute/path.")
        # Hadoop takes a percent sign literally, and everyone else decodes it.
        return _local(
            match[3] if os.path.lexists(match[3]) else unquote(match[3], errors="surrogateescape")
        )
    if not match and (bare_is_local or session is None):
        return _local(text)
    if _WITH_KEYS.match(text):
        raise InputError("A URI has keys in it. Give them in environment variables or to Spark.")
    scheme = match[1].lower() if match else ""
    if match and scheme in STORAGES and not (session and scheme in through_hadoop):
        origin = f"{scheme}://{match[2] or ''}"
        return Location(origin, _normalized(match[3]), STORAGES[scheme](origin))
    if session is None:
        raise InputError(f"{text} is not a local path.")
    storage = HadoopStorage(session(), text if match else None)
    if storage.origin == "file:":
        return _local(text)
    path = (match[3] or "/") if match else posixpath.join(storage.working_directory, text)
    return Location(storage.origin, _normalized(path), storage)


def locate_as_spark_does(name: str, spark: Any) -> Location:
    """Parse a path that Spark will resolve too. Its JVM does not follow Python's `chdir`."""
    if not _URI.fullmatch(name):
        name = posixpath.join(HadoopStorage(spark, None).working_directory, name)
    return locate(name, lambda: spark, bare_is_local=False)


def _normalized(path: str) -> str:
    """Return the path with one leading slash, and without dots or repeated slashes."""
    return posixpath.normpath("/" + path.lstrip("/"))


def _local(path: str) -> Location:
    """Return the place on the local disk that a path, absolute or relative, names."""
    # After a symbolic link, ".." does not undo the step before it.
    resolve = os.path.realpath if ".." in path.split("/") else os.path.abspath
    return Location("file:", "/" + resolve(path).lstrip("/"), LocalStorage())
