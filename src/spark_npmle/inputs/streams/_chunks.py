"""Reading files in large parts, on several cores. Text comes as whole lines of valid UTF-8."""

import codecs
import os
import re
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import BinaryIO, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spark_npmle._errors import InputError
from spark_npmle.inputs.streams._codecs import opened
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import HOLDS_NUL, NOT_DECODABLE, Encoding, long_line_error
from spark_npmle.inputs.streams._limits import MAX_LINE_BYTES, MIB

# Large enough that Python's share of the work vanishes, and small enough to stay in a cache.
CHUNK_BYTES = 2 * MIB

# Up to this size plain Python has read a chunk before Arrow has got ready to.
FEW_BYTES = 2048

# No decoder gives half of a surrogate pair, so one can stand for a bad byte until it is counted.
_BAD, _MARKING = "\udfff", "spark-npmle-mark"
codecs.register_error(_MARKING, lambda error: (_BAD, error.end))

_SLICE = 1 << 18

Result = TypeVar("Result")
Tag = TypeVar("Tag")

# Past this, more threads only queue for Python's lock.
MOST_THREADS = 8

Codes = NDArray[np.uint8]

_LINE_END = re.compile(rb"[\r\n]")


class Piece(NamedTuple):
    """Some consecutive rows of a file."""

    batch: pa.RecordBatch
    bad_characters: int = 0
    # How far into the stored file it ends, if the reader can tell.
    read_to: int | None = None


class Chunk(NamedTuple):
    """Some consecutive bytes of a text file."""

    data: bytes
    bad_characters: int
    # How far into the stored file it ends.
    read_to: int
    is_first: bool = False

    def piece(self, columns: list[pa.Array], schema: pa.Schema, more_bad: int = 0) -> Piece:
        """Wrap columns parsed from this chunk as a `Piece`, adding `more_bad` bad characters."""
        batch = pa.RecordBatch.from_arrays(columns, schema=schema)
        return Piece(batch, self.bad_characters + more_bad, self.read_to)


def chunks(
    file: InputFile,
    encoding: Encoding,
    lenient: bool,
    cut: Callable[[bytes], int] = len,
    checks: bool = True,
) -> Iterator[Chunk]:
    """Yield a text file as UTF-8 chunks that end where lines do, without its byte-order mark.

    If `lenient`, bad bytes are replaced and counted, and not refused. Given some whole lines, `cut`
    returns where their last complete row ends. Without `checks`, the caller must run `check_utf8`.
    """
    is_raw = encoding.name == "utf-8" and not lenient
    held, line, bad, is_first = list[bytes | memoryview](), 0, 0, not (file.span and file.span[0])
    for data, more, read_to, _ in _raw_blocks(file) if is_raw else recoded(file, encoding, lenient):
        feed = data.rfind(b"\n")
        end = max(feed, data.rfind(b"\r", feed + 1, -1)) + 1  # LF may yet follow a last CR.
        if line + len(data) > MAX_LINE_BYTES and not _LINE_END.search(
            data, 0, MAX_LINE_BYTES + 1 - line
        ):
            raise long_line_error(file)
        line = 0 if data.endswith(b"\r") else len(data) - end + (0 if end else line)
        bad, is_last = bad + more, not data
        if not is_last and not (end and sum(map(len, held)) + len(data) >= CHUNK_BYTES):
            held.append(data)
            continue
        lines = b"".join([*held, memoryview(data)[:end]])
        lines = lines.removeprefix(codecs.BOM_UTF8) if is_first else lines
        whole = len(lines) if is_last else cut(lines)
        held = [lines[whole:], data[end:]]
        if whole or is_last:
            if checks and not lenient and not encoding.line_end:
                check_utf8(lines, file)
            yield Chunk(lines[:whole], bad, read_to, is_first)
            bad, is_first = 0, False


def recoded(file: InputFile, encoding: Encoding, lenient: bool) -> Iterator[Chunk]:
    """Yield a text file as valid UTF-8, in parts that end where characters do. The last is empty.

    If `lenient`, bad bytes are replaced and counted, and not refused.
    """
    decoder = codecs.getincrementaldecoder(encoding.name)(_MARKING)
    for block in _raw_blocks(file):
        text = decoder.decode(block.data, final=not block.data)
        if _BAD in text and not lenient:
            raise InputError(f"{file} {NOT_DECODABLE.format(encoding.name.upper())}")
        if text:
            yield Chunk(text.replace(_BAD, "\ufffd").encode(), text.count(_BAD), block.read_to)
    yield Chunk(b"", 0, file.size)


def lines_of(data: bytes) -> pa.StringArray:
    """Return the lines of valid UTF-8, without their ends."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data and not data.endswith(b"\n"):
        data += b"\n"
    ends = places_of(data, lambda codes: codes == ord("\n"))
    offsets = np.zeros(ends.size + 1, np.int32)
    offsets[1:] = ends + 1
    return pc.binary_slice(cut_at(data, offsets), 0, -1).view(pa.string())


def places_of(data: bytes, test: Callable[[Codes], NDArray[np.bool_]]) -> NDArray[np.intp]:
    """Return the positions of the bytes that pass a test, run on slices that fit a CPU's cache."""
    codes, starts = np.frombuffer(data, np.uint8), range(0, len(data) + 1, _SLICE)
    return np.concatenate([test(codes[at : at + _SLICE]).nonzero()[0] + at for at in starts])


def matches(data: bytes, pattern: str) -> bool:
    """Return whether the bytes contain an RE2 pattern. RE2 is quick, and lets other threads run."""
    return bool(pc.match_substring_regex(_one_value_array(data), pattern)[0].as_py())


def _raw_blocks(file: InputFile) -> Iterator[Chunk]:
    """Yield a file's unpacked bytes, or its span's, in unchecked blocks, and then an empty one."""
    with opened(file) as unpacked:
        # Asking a small file for a whole chunk would cost more than reading it.
        size = min(CHUNK_BYTES, max(8 * file.size, 1 << 12))
        left = file.size if file.is_growing else sys.maxsize
        if file.span:
            start, end = (_next_line_start(unpacked.stored, at, file) for at in file.span)
            left = end - unpacked.stored.seek(start)
        while data := unpacked.stream.read(min(size, left)):
            yield Chunk(data, 0, unpacked.stored.tell())
            size, left = CHUNK_BYTES if len(data) == size else size, left - len(data)
    yield Chunk(b"", 0, file.size)


def _next_line_start(stream: BinaryIO, offset: int, file: InputFile) -> int:
    """Return the first offset from this one on at which a line starts, or else the file's size.

    A line ends in LF, CR or CRLF, so none starts between a CR and its LF.
    """
    if not 0 < offset < file.size:
        return offset
    at = stream.seek(offset - 1)
    while data := stream.read(1 << 16):
        if end := _LINE_END.search(data):
            stream.seek(at + end.start())
            return at + end.start() + (2 if stream.read(2) == b"\r\n" else 1)
        if (at := at + len(data)) - offset > MAX_LINE_BYTES:
            raise long_line_error(file)
    return at


def check_utf8(data: bytes, file: InputFile) -> None:
    """Refuse bytes that hold a NUL, or that are not valid UTF-8."""
    if b"\0" in data:
        raise InputError(f"{file} {HOLDS_NUL}")
    try:
        if not data.isascii():
            _one_value_array(data).view(pa.string()).validate(full=True)
    except pa.ArrowInvalid:
        raise InputError(f"{file} {NOT_DECODABLE.format('UTF-8')}") from None


def _one_value_array(data: bytes) -> pa.BinaryArray:
    """Return an Arrow array whose only value is these bytes, without copying them."""
    return cut_at(data, np.array([0, len(data)], np.int32))


def cut_at(data: bytes, offsets: NDArray[np.int32]) -> pa.BinaryArray:
    """Return an Arrow array of the bytes between each offset and the next, without copying them."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), offsets.size - 1, buffers)


def arrow_integers(values: NDArray[np.int64]) -> pa.Array:
    """Return NumPy's 64-bit integers as an Arrow array, without copying them."""
    return pa.Array.from_buffers(pa.int64(), values.size, [None, pa.py_buffer(values)])


def read_ahead(
    streams: Iterable[tuple[Iterator[Callable[[], Result]], Tag]],
    in_turn: bool = False,
    threads: int | None = None,
) -> Iterator[tuple[Result, Tag]]:
    """Run tasks on threads, and yield each result with its stream's tag, in a repeatable order.

    A stream is an iterator of functions to call, paired with any tag.
    Several streams are advanced at once, so that they unpack in parallel, unless `in_turn`.
    The tasks run only a bounded way ahead of the caller. With `threads` 1 the caller runs them.
    """
    if threads == 1:
        yield from ((task(), tag) for tasks, tag in streams for task in tasks)
        return
    threads = min(threads or os.cpu_count() or 1, MOST_THREADS)
    waiting, at_once = iter(streams), 1 if in_turn else threads
    turns: deque[tuple[Future[Callable[[], Result] | None], Iterator[Callable[[], Result]], Tag]]
    turns, running = deque(), deque[tuple[Future[Result], Tag]]()
    with ThreadPoolExecutor(threads + at_once) as pool:

        def advance(tasks: Iterator[Callable[[], Result]], tag: Tag) -> None:
            """Start fetching a stream's next task on a thread, and put the stream in the queue."""
            turns.append((pool.submit(lambda: next(tasks, None)), tasks, tag))

        while True:
            for stream in islice(waiting, at_once - len(turns)):
                advance(*stream)
            if turns and len(running) <= threads:
                step, tasks, tag = turns.popleft()
                if task := step.result():
                    advance(tasks, tag)
                    running.append((pool.submit(task), tag))
            elif running:
                future, tag = running.popleft()
                yield future.result(), tag
            else:
                return
