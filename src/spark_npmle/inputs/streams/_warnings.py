"""Messages about input: warnings that do not repeat for every file, and excerpts of values."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from spark_npmle._errors import InputWarning

# How many more warnings of each kind may be given.
_left: ContextVar[defaultdict[str, int] | None] = ContextVar("left", default=None)


@contextmanager
def warning_limit(number: int) -> Iterator[None]:
    """Within the block, give only this many warnings of each kind."""
    token = _left.set(defaultdict(lambda: number))
    try:
        yield
    finally:
        _left.reset(token)


def warn_of_file(kind: str, message: str) -> None:
    """Warn that a file may not be what the options say."""
    if (left := _left.get()) is not None:
        left[kind] -= 1
    if left is None or left[kind] >= 0:
        warnings.warn(message, InputWarning, stacklevel=2)


def excerpt(text: str) -> str:
    """Return the start of a value, quoted and on one line, for a message."""
    return "'" + re.sub("[\0-\x1f\x7f-\x9f]", " ", text[:60]) + "'"
