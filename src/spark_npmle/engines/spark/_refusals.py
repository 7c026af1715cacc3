"""Refusing bad input from inside a query, and turning Spark's failure back into our message.

An executor that meets a bad row stops the job there and then, so checking needs no second pass.
"""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_npmle._errors import InputError

_REFUSAL = re.compile(r"\[spark-npmle\] (.*?) \[/spark-npmle\]", re.DOTALL)

# How Spark 4 and Spark 3.5 name a file that they could not read.
_UNREADABLE = re.compile(
    r"(?:error while reading file|cannot be converted in file) (\S+?)\.\s"
    r"|Could not read footer for file\S* (\S+?)\.\s"
    r"|Exception: (\w+:/.*?) is not a Parquet file"
)
# As Linux, macOS and HDFS say it.
_NO_ROOM = re.compile(
    r"No space left on device|File too large|Dis[kc] quota exceeded|The \w+ quota .* is exceeded"
)
_IN_COLUMNAR_READER = re.compile(r"\bat org\.apache\.\S*\.(orc|parquet)\.\S*Reader")
_CAUSE = re.compile(r"Caused by: (?:[\w$]+\.)*(.*)")


class UnpackingError(InputError):
    """A file failed to decompress or decode, and Spark 3.5 does not say which."""


def refuse(*parts: str | Column) -> Column:
    """Return an expression that fails the query with this message. Strings in it are text."""
    columns = [F.lit(part) if isinstance(part, str) else part for part in parts]
    return F.raise_error(
        F.concat_ws("", F.lit("[spark-npmle] "), *columns, F.lit(" [/spark-npmle]"))
    )


def mark_refusal(message: str) -> str:
    """Wrap a message in the marks by which the driver finds it in Spark's failure and raises it."""
    return f"[spark-npmle] {message} [/spark-npmle]"


def excerpt(value: Column | str) -> Column:
    """Return a column's first 60 characters, quoted and on one line, for an error message."""
    column = F.col(value) if isinstance(value, str) else value
    start = F.regexp_replace(F.substring(column.cast("string"), 1, 60), r"\p{Cc}", " ")
    return F.concat_ws("", F.lit("'"), start, F.lit("'"))


@contextmanager
def refusals() -> Iterator[None]:
    """Turn Spark's failures in the block into our errors: bad input, full disk, no memory."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("pyspark", "py4j")):
            raise
        text = f"{error}\n{_java_trace(error)}"
        if refusal := _REFUSAL.search(text):
            raise InputError(refusal[1]) from None
        if "OutOfMemoryError" in text:
            raise MemoryError(
                "Spark ran out of memory. Give it more (--conf spark.driver.memory=8g, or "
                "spark.executor.memory on a cluster), or look for an enormous line in the input."
            ) from error
        if full := _NO_ROOM.search(text):
            raise OSError(
                errno.ENOSPC,
                f"Spark ran out of disk: {full[0]}. Make room for the output and in "
                "spark.local.dir, or point that elsewhere with --conf.",
            ) from error
        if unreadable := _UNREADABLE.search(text):
            file = re.sub("^file:/+", "/", unquote(next(filter(None, unreadable.groups()))))
            cause = ["", *_CAUSE.findall(text)][-1][:200]
            raise InputError(
                f"Cannot read {file}: it may be corrupt or half-written. {cause}"
            ) from error
        if "org.apache.hadoop.io.compress" in text or _IN_COLUMNAR_READER.search(text):
            raise UnpackingError(
                "A compressed, parquet or ORC file is corrupt or half-written."
            ) from error
        raise


def _java_trace(error: Exception) -> str:
    """Return the Java stack trace that a Spark exception carries, or an empty string."""
    return str(getattr(error, "_stackTrace", None) or getattr(error, "stackTrace", None) or "")
