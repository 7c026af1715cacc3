"""A remote file as a Python file, which is fetched a range of bytes at a time."""

import errno
import io
from collections.abc import Callable
from typing import Any, BinaryIO

# The first fetch is small, since often only a file's head or footer is wanted. While the reads
# go straight on, each fetch is twice the last.
_FIRST_BYTES, _MOST_BYTES = 1 << 16, 1 << 23


def remote_file(
    path: str,
    size: int,
    fetch: Callable[[int, int], bytes],
    close: Callable[[], None] | None = None,
) -> BinaryIO:
    """Return a file of this size whose bytes come from `fetch(start, length)`."""
    return io.BufferedReader(_Ranges(path, size, fetch, close))


class _Ranges(io.RawIOBase):
    """Holds the range that was fetched last, and serves reads from it."""

    def __init__(
        self,
        path: str,
        size: int,
        fetch: Callable[[int, int], bytes],
        close: Callable[[], None] | None,
    ) -> None:
        """Take the arguments of `remote_file`."""
        self._path, self._size, self._fetch, self._close = path, size, fetch, close
        self._position, self._start, self._held = 0, 0, b""

    def readable(self) -> bool:
        """Return True: it can be read."""
        return True

    def seekable(self) -> bool:
        """Return True: it can be sought in."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to a position, and return it."""
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "Cannot seek before the start", self._path)
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer from the present position, and return how many bytes were read."""
        if self._position >= self._size:
            return 0
        end = self._start + len(self._held)
        if not self._start <= self._position < end:
            ahead = 2 * len(self._held) if self._position == end else 0
            length = min(max(len(buffer), ahead, _FIRST_BYTES), _MOST_BYTES)
            length = min(length, self._size - self._position)
            self._start, self._held = self._position, self._fetch(self._position, length)
            if len(self._held) != length:  # Or it would pass for the file's end.
                raise OSError(errno.EIO, "It has become shorter", self._path)
        data = memoryview(self._held)[self._position - self._start :][: len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        """Close the file, and whatever it is fetched through."""
        if self._close and not self.closed:
            self._close()
        super().close()
