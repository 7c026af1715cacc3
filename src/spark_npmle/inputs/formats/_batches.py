"""Reading a source of any layout as Arrow batches, on several cores."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.inputs.formats._format import Reader, Source, Task
from spark_npmle.inputs.formats._short_words import with_words_merged
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.streams._chunks import Piece, arrow_integers, read_ahead
from spark_npmle.inputs.streams._files import InputFile, Member
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.text._patterns import SPACE

# A row's number is its file's, followed by this many bits of its position there.
_POSITION_BITS = 40

# The batches of files under this size are joined, since each batch costs an engine a while.
_SMALL_FILE, _JOINED_FILES = 1 << 14, 1000

_Finish = Callable[[pa.RecordBatch], pa.RecordBatch]


class _FileProgress(NamedTuple):
    """A file's number and stored size, and the function that adds its numbering columns."""

    number: int
    size: int
    finish: _Finish


class Batches:
    """A source's rows, with the columns that are wanted. It can be read any number of times."""

    def __init__(self, source: Source, wanted: Wanted, reader: Reader | None = None) -> None:
        """Prepare to read the source, with this `reader` or else with its format's own."""
        self._source, self._wanted = source, wanted
        self._reader = reader or FORMATS[source.format].reader(source, wanted)
        # The columns that follow from where a row lies, each with what it numbers.
        self._added = {role.name: role.numbers for role in wanted.roles if role.numbers}
        self._added |= {"order": "row"} if wanted.keep_rows else {}
        self.schema = pa.schema([*self._reader.schema, *((n, pa.int64()) for n in self._added)])
        # As of the last reading that came to its end.
        self.bad_characters = 0
        self._read_to: dict[int, int] = {}

    @property
    def bytes_read(self) -> int:
        """About how many of the stored bytes the latest reading has got through."""
        return sum(self._read_to.copy().values())

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        """Yield each file's batches in order. Files are interleaved, unless the rows are kept."""
        bad_characters, self._read_to = 0, {}
        pieces = read_ahead(self._tasks_by_file(), self._wanted.keep_rows, self._wanted.threads)
        for piece, stream in pieces:
            bad_characters += piece.bad_characters
            self._read_to[stream.number] = min(piece.read_to or stream.size, stream.size)
            if piece.batch.num_rows:
                yield stream.finish(piece.batch)
        self.bad_characters = bad_characters

    def pieces(self, file: InputFile, number: int) -> Iterator[Piece]:
        """Yield one file's batches, read in this thread. `number` is its place in the input."""
        finish = self._numbering(number)
        for task in self._reader.tasks(file):
            piece = task()
            yield Piece(finish(piece.batch), piece.bad_characters)

    def file_of(self, order: int) -> InputFile:
        """Return the file that holds the row with this value in the column `order`."""
        return self._source.files[self._source.numbers.index(order >> _POSITION_BITS)]

    def _tasks_by_file(self) -> Iterator[tuple[Iterator[Task], _FileProgress]]:
        """Yield the reading tasks of each file, or of each run of small files."""
        files = zip(self._source.files, self._source.numbers, strict=True)
        finish: _Finish
        for is_small, run in groupby(files, lambda each: _stored_size(each[0]) < _SMALL_FILE):
            while some := list(islice(run, _JOINED_FILES if is_small else 1)):
                (file, number), size = some[0], sum(_stored_size(each[0]) for each in some)
                if is_small:
                    tasks, finish = self._small_file_tasks(some), _unchanged
                else:
                    tasks, finish = self._reader.tasks(file), self._numbering(number)
                if self._wanted.merges_words and set(self._added.values()) <= {"file"}:
                    tasks = (partial(_merged, task, self._wanted.merges_words) for task in tasks)
                yield tasks, _FileProgress(number, size, finish)

    def _small_file_tasks(self, files: list[tuple[InputFile, int]]) -> Iterator[Task]:
        """Yield tasks that each give the rows of several small files, as one batch.

        The files are read one after another, since threads would only get in each other's way.
        """
        held: list[Piece] = []
        size = 0
        for piece in (piece for each in files for piece in self.pieces(*each)):
            held.append(piece)
            size += piece.batch.get_total_buffer_size()
            if size > MIB:
                yield partial(_concatenated, held)
                held, size = [], 0
        if held:
            yield partial(_concatenated, held)

    def _numbering(self, number: int) -> _Finish:
        """Return a function that adds row, file or block numbers to the batches of one file.

        `number` is the file's place in the input. The batches must be passed in order.
        """
        position = block = number << _POSITION_BITS

        def finish(batch: pa.RecordBatch) -> pa.RecordBatch:
            """Return the file's next batch, with the numbering columns added."""
            nonlocal position, block
            numbers = {"row": np.arange(position, position + batch.num_rows)}
            position += batch.num_rows
            if "file" in self._added.values():
                numbers["file"] = np.full(batch.num_rows, number)
            if "block" in self._added.values():
                lengths = pc.binary_length(pc.utf8_ltrim(batch["value"], SPACE))
                numbers["block"] = block + np.cumsum(np.from_dlpack(lengths) == 0)
                block = int(numbers["block"].max(initial=block))
            added = (arrow_integers(numbers[unit]) for unit in self._added.values())
            return pa.RecordBatch.from_arrays([*batch.columns, *added], schema=self.schema)

        return finish if self._added else _unchanged


def _stored_size(file: InputFile) -> int:
    """Return a file's size on disk, or a zip member's compressed size."""
    return file.entry.compress_size if isinstance(file, Member) else file.size


def _concatenated(pieces: list[Piece]) -> Piece:
    """Join pieces into one, and sum their counts of bad characters."""
    columns = zip(*(piece.batch.columns for piece in pieces), strict=True)
    joined = [pa.concat_arrays(parts) for parts in columns]
    batch = pa.RecordBatch.from_arrays(joined, schema=pieces[0].batch.schema)
    return Piece(batch, sum(piece.bad_characters for piece in pieces))


def _merged(task: Task, table: bytes) -> Piece:
    """Run a reading task, and return its piece with one word a row and equal words merged."""
    piece = task()
    return piece._replace(batch=with_words_merged(piece.batch, table))


def _unchanged(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Return the batch as it is."""
    return batch
