"""Standard input and output, and other pipes: streams that can be read or written only once."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress

_CHUNK_BYTES = 1 << 20


def is_standard_stream(name: object) -> bool:
    """Return whether a name is the text `-`. A file of that name is `./-`, or a `Path`."""
    return isinstance(name, str) and name == "-"


def is_pipe(path: str) -> bool:
    """Return whether a local path is a pipe, as `<(zcat log.gz)` gives."""
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.stat(path).st_mode)
    return False


def pipe_chunks(path: str) -> Iterator[bytes]:
    """Yield the bytes of a pipe, or for `-` of standard input, to their end."""
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
        yield from iter(lambda: stream.read(_CHUNK_BYTES), b"")


def print_chunks(chunks: Iterable[bytes]) -> None:
    """Write bytes to standard output, after any text that is waiting there."""
    sys.stdout.flush()
    sys.stdout.buffer.writelines(chunks)
    sys.stdout.buffer.flush()
