"""Calls from Python into Java: fetching many values at once, and translating its exceptions."""

import base64
import errno
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from spark_npmle._errors import InputError

# The exceptions of a server that fails or does not answer, which say nothing about the file.
_UNREACHABLE = re.compile(
    r"\w*(Timeout|Connect|UnknownHost|NoRouteToHost|Standby|SafeMode)\w*"
    r"|AWS(Status500|ServiceThrottled|NoResponse|ClientIO|ServiceIO|S3IO)Exception"
)
_BUCKET = re.compile(r"s3a?://[\w.-]+")
_ERROR_NUMBERS = {
    "FileNotFoundException": errno.ENOENT,
    "FileAlreadyExistsException": errno.EEXIST,
    "RemoteFileChangedException": errno.EEXIST,  # S3A's word for a condition that failed.
    "AWSUnsupportedFeatureException": errno.ENOTSUP,
    "ParentNotDirectoryException": errno.ENOTDIR,
    "AccessControlException": errno.EACCES,
    "AccessDeniedException": errno.EACCES,
    "QuotaExceededException": errno.EDQUOT,
}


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


@cache
def byte_reader(jvm: Any) -> Callable[[Any, int], bytes]:
    """Return a function that reads a number of bytes from a Java stream, or fewer at its end.

    They cross the bridge as Base64 text, since py4j would convert an array one byte at a time.
    """
    encoder, copy = jvm.java.util.Base64.getEncoder(), jvm.org.apache.commons.io.IOUtils.copyLarge
    # A thread keeps one buffer. Java could free others only when Python collects its garbage.
    own = threading.local()

    def read(stream: Any, length: int) -> bytes:
        """Return the stream's next `length` bytes."""
        if not hasattr(own, "text"):
            own.text = jvm.java.io.ByteArrayOutputStream()
        own.text.reset()
        encoded = encoder.wrap(own.text)
        copy(stream, encoded, 0, length)
        encoded.close()
        return base64.b64decode(own.text.toString("US-ASCII"))

    return read


@contextmanager
def as_os_error(path: str) -> Iterator[None]:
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
        if kind.getSimpleName() == "UnknownStoreException" and _BUCKET.search(reason):
            raise InputError(f"The bucket {_BUCKET.findall(reason)[0]} does not exist.") from None
        if _UNREACHABLE.fullmatch(kind.getSimpleName()):
            raise ConnectionError(errno.EIO, reason, path) from error
        while kind is not None and kind.getSimpleName() not in _ERROR_NUMBERS:
            kind = kind.getSuperclass()
        number = errno.EIO if kind is None else _ERROR_NUMBERS[kind.getSimpleName()]
        if reason.endswith("(Permission denied)"):  # Java's FileNotFoundException says this too.
            number = errno.EACCES
        if number == errno.EACCES and _BUCKET.search(reason):  # S3's reply may quote a key.
            reason = "Access is denied. Check the keys that S3A is given, and what they are allowed"
        raise OSError(number, reason, path) from error
