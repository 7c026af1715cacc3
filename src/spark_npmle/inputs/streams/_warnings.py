"""Warning of what a file's head suggests, without doing so for each of a thousand like files."""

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
