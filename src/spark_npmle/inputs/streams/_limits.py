"""The limits on the size of input, and on how much is said about it in messages.

docs/inputs.md states the sizes for users.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from spark_npmle._errors import InputWarning

MIB = 1 << 20

# Splitting a line this long into words takes a few hundred MB of an executor's heap.
MAX_LINE_BYTES = 16 * MIB

# How far to look for what the head of a file leaves open, such as a key of JSON's.
SEARCH_BYTES = 4 * MIB

# Half of what Python's parser and Spark's can each follow.
MAX_JSON_DEPTH = 500

# A delimited file up to this size may hold line breaks inside quotes. A larger one is split
# between tasks, line by line, unless --multiline is given.
WHOLE_FILE_BYTES = 16 * MIB

# The most that Spark's own scan takes in one piece. A larger file is streamed through Python.
MAX_MULTILINE_BYTES = 256 * MIB

# What compressed text is assumed to expand by.
COMPRESSION_RATIO = 5

LONG_LINE = (
    f"has a line over the limit of {MAX_LINE_BYTES // MIB} MiB. Break it up, as fold -s does."
)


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
    """Give a warning about a file, unless `warning_limit` allows no more of this `kind`."""
    if (left := _left.get()) is not None:
        left[kind] -= 1
    if left is None or left[kind] >= 0:
        # Not `warn`: the CLI groups warnings by their line, which must be our caller's.
        warnings.warn(message, InputWarning, stacklevel=2)
