"""Refusing bad input from inside a query, and turning DuckDB's failures into ours."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
from duckdb import ConstantExpression, Expression, FunctionExpression, SQLExpression

from spark_npmle._errors import InputError
from spark_npmle.engines.duckdb._arrow_streams import python_errors

_REFUSAL = re.compile(r"\[spark-npmle\] (.*?) \[/spark-npmle\]", re.DOTALL)


def refuse(*parts: str | Expression) -> Expression:
    """Return an expression that fails the query with this message. The strings are text."""
    marked = ("[spark-npmle] ", *parts, " [/spark-npmle]")
    values = (ConstantExpression(part) if isinstance(part, str) else part for part in marked)
    return FunctionExpression("error", FunctionExpression("concat", *values))


def excerpt(column: str) -> Expression:
    """Return an expression for a column's first 60 characters, quoted, for an error message."""
    start = rf"regexp_replace(left({column}::varchar, 60), '\p{{Cc}}', ' ', 'g')"
    return SQLExpression(f"concat('''', {start}, '''')")


@contextmanager
def refusals() -> Iterator[None]:
    """Turn DuckDB's failures in the block into our errors: bad input, full disk, no memory."""
    try:
        with python_errors():
            yield
    except (duckdb.Error, RuntimeError, OSError) as error:  # Arrow's streams raise the last.
        said = str(error)
        if refusal := _REFUSAL.search(said):
            raise InputError(refusal[1]) from None
        if re.search("^Query interrupted|(^|: )INTERRUPT Error", said):
            raise KeyboardInterrupt from None
        if re.search("No space left|Disk quota|File too large|max_temp_directory_size", said):
            problem = "The disk of the output, or of TMPDIR, is full. Nothing was lost"
            raise OSError(errno.ENOSPC, f"{problem}: free some space, and run it again.") from error
        if isinstance(error, duckdb.OutOfMemoryException) or "Out of Memory Error" in said:
            raise MemoryError(
                "The embedded engine ran out of memory. Give it more with --memory, or less if "
                "the machine has no more."
            ) from error
        raise
