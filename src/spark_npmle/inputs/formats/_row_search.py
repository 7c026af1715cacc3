"""Finding the bad rows in a part of a file, and the line that each good one starts on.

A reader takes thousands of rows at once, and says only that one of them is bad. So the part is read
again in halves, and those in halves, as far as single rows. A clean run does none of this.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints
from spark_npmle.inputs.formats._format import Task
from spark_npmle.inputs.streams._chunks import Chunk, Piece, check_utf8, chunks
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Encoding, line_ends

# Reads the rows from one index up to another.
RunReader = Callable[[int, int], Piece]


@runtime_checkable
class DivisibleTask(Protocol):
    """A reading task that can also read any run of its rows alone."""

    @property
    def unit(self) -> str:
        """What a place in the file is counted in: `line` or `row`."""

    def __call__(self) -> Piece:
        """Read all the rows."""

    def length(self) -> int:
        """Return how many lines or rows of the file the task covers."""

    def divided(self) -> tuple[Ints, RunReader]:
        """Return the place, from 0, at which each row starts, and the reader of runs of them.

        A header or a blank line counts as a row here, though reading it gives none.
        """


def _single_lines(chunk: Chunk) -> list[bytes]:
    """Return a chunk's lines, with their ends."""
    return chunk.data.splitlines(keepends=True)


@dataclass(frozen=True)
class LinesTask:
    """The `DivisibleTask` of a chunk of text."""

    file: InputFile
    chunk: Chunk
    parse: Callable[[InputFile, Chunk], Piece]
    is_checked: bool = True
    # Cuts the chunk into the text of its rows.
    split: Callable[[Chunk], list[bytes]] = _single_lines
    unit: str = "line"

    def __call__(self) -> Piece:
        """Read all the rows."""
        if not self.is_checked:
            check_utf8(self.chunk.data, self.file)
        return self.parse(self.file, self.chunk)

    def length(self) -> int:
        """Return how many lines the chunk has."""
        data = self.chunk.data
        return line_ends(data) + (data[-1:] not in b"\r\n")

    def divided(self) -> tuple[Ints, RunReader]:
        """Return the line, from 0, on which each row starts, and the reader of runs of them."""
        rows, whole = self.split(self.chunk), self.chunk

        def read(start: int, stop: int) -> Piece:
            """Read these rows as a chunk of their own."""
            data = b"".join(rows[start:stop])
            part = Chunk(data, 0, whole.read_to, whole.is_first and not start)
            return replace(self, chunk=part)()

        is_one_a_line = len(rows) == self.length()
        sizes = [1] * len(rows) if is_one_a_line else list(map(line_ends, rows))
        return np.cumsum([0, *sizes])[:-1], read


def line_tasks(
    file: InputFile,
    encoding: Encoding,
    lenient: bool,
    parse: Callable[[InputFile, Chunk], Piece],
    cut: Callable[[bytes], int] = len,
    split: Callable[[Chunk], list[bytes]] = _single_lines,
) -> Iterator[Task]:
    """Yield a task that calls `parse` for each chunk of a text file.

    `encoding`, `lenient` and `cut` are as for `chunks`, and `split` as for `LinesTask`.
    """
    is_checked = lenient or bool(encoding.line_end)
    for chunk in chunks(file, encoding, lenient, cut, checks=False):
        yield LinesTask(file, chunk, parse, is_checked, split)


class Searched(NamedTuple):
    """A task's good rows, and its bad ones. Places count from 0 at the task's start."""

    piece: Piece
    unit: str
    length: int
    # The place of each good row. It means nothing unless it was asked for.
    places: Ints
    # The place of each bad row, and what is wrong with it.
    bad: list[tuple[int, str]]


def search(
    task: Task, finish: Callable[[Piece], Piece], limit: int, needs_places: bool
) -> Searched:
    """Run a task, and set its bad rows apart. It stops once there are more than `limit`.

    `finish` is applied to whatever is read, and may refuse it too.
    """
    if not isinstance(task, DivisibleTask):  # Its format cannot tell one bad row from the rest.
        piece = finish(task())
        return Searched(piece, "row", len(piece.batch), np.arange(len(piece.batch)), [])
    length = task.length()
    try:
        piece = finish(task())
        if not needs_places or len(piece.batch) == length:
            return Searched(piece, task.unit, length, np.arange(len(piece.batch)), [])
    except InputError:
        pass
    starts, read = task.divided()
    good, places, runs = [finish(read(0, 0))], [starts[:0]], [(0, starts.size)]
    bad: list[tuple[int, str]] = []
    while runs and len(bad) <= limit:
        start, stop = runs.pop()
        try:
            piece = finish(read(start, stop))
            size = len(piece.batch)
            if not needs_places or size in (0, stop - start) or stop - start == 1:
                good.append(piece)
                places.append(np.resize(starts[start:stop], size))
                continue
        except InputError as error:
            if stop - start == 1:
                bad.append((int(starts[start]), str(error)))
                continue
        middle = (start + stop) // 2
        runs += [(middle, stop), (start, middle)]
    piece = concatenated(good)
    if isinstance(task, LinesTask):  # What decoding replaced was counted for the whole chunk.
        piece = piece._replace(bad_characters=piece.bad_characters + task.chunk.bad_characters)
    return Searched(piece, task.unit, length, np.concatenate(places), bad)


def concatenated(pieces: list[Piece]) -> Piece:
    """Join pieces into one, and sum their counts of bad characters."""
    columns = zip(*(piece.batch.columns for piece in pieces), strict=True)
    joined = [pa.concat_arrays(parts) for parts in columns]
    batch = pa.RecordBatch.from_arrays(joined, schema=pieces[0].batch.schema)
    return Piece(batch, sum(piece.bad_characters for piece in pieces), pieces[-1].read_to)
