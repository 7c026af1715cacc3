"""Reading a source of any layout as Arrow batches, on several cores."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.inputs.formats._format import Reader, Source, Task
from spark_npmle.inputs.formats._row_search import Searched, concatenated, search
from spark_npmle.inputs.formats._short_words import with_words_merged
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.formats._wide import one_row_a_cell, with_counts
from spark_npmle.inputs.streams._chunks import Piece, arrow_integers, read_ahead
from spark_npmle.inputs.streams._files import InputFile, Member
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._rows import Faults, Wanted
from spark_npmle.text._patterns import SPACE

# A row's number is its file's, followed by this many bits of its position there.
_POSITION_BITS = 40

# The batches of files under this size are joined, since each batch costs an engine a while.
_SMALL_FILE, _JOINED_FILES = 1 << 14, 1000

NumberedFile = tuple[InputFile, int]

# A task that may run in any thread, and what finishes the results of a file's tasks in their order.
_Step = Callable[[], Searched]
_Finish = Callable[[Searched], Piece]


class Batches:
    """A source's rows, with the columns that are wanted. It can be read any number of times."""

    def __init__(
        self, source: Source, wanted: Wanted, reader: Reader | None = None, finds_rows: bool = False
    ) -> None:
        """Prepare to read the source, with this `reader` or else with its format's own.

        With `finds_rows`, the refusal of a row gives its number.
        """
        self.source, self._wanted = source, wanted
        needed = replace(wanted, keep_rows=True) if source.wide else wanted
        self._reader = reader or FORMATS[source.format].reader(source, needed)
        self._searches = bool(finds_rows or source.reading.max_bad_rows or wanted.numbering("line"))
        # The columns that follow from where a row lies, each with what it numbers.
        self._added = {role.name: role.numbers for role in wanted.roles if role.numbers}
        self._added |= {"order": "row"} if wanted.keep_rows else {}
        own = {field.name: field.type for field in self._reader.schema}
        if source.wide:
            del own["row"]
            own |= {"value": pa.string()} if source.reading.column is None else {}
        self.schema = pa.schema(own | dict.fromkeys(self._added, pa.int64()))
        # By the number of each file that has any, as of its latest reading.
        self._faults: dict[int, Faults] = {}
        self._read_to: dict[int, int] = {}

    @property
    def faults(self) -> Faults:
        """What has been replaced or skipped in the files that have been read."""
        return sum(self._faults.copy().values(), Faults())

    @property
    def bytes_read(self) -> int:
        """About how many of the stored bytes the latest reading has got through."""
        return sum(self._read_to.copy().values())

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        """Yield each file's batches in order. Files are interleaved, unless the rows are kept."""
        self._faults, self._read_to = {}, {}
        return self.of_files(list(zip(self.source.files, self.source.numbers, strict=True)))

    def of_files(
        self, files: list[NumberedFile], threads: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Yield the batches of some of the files, each given with its place in the input."""
        in_turn, threads = self._wanted.keep_rows, threads or self._wanted.threads
        for result, (number, size, finish) in read_ahead(self._streams(files), in_turn, threads):
            piece = finish(result)
            self._read_to[number] = min(piece.read_to or size, size)
            if piece.batch.num_rows:
                yield piece.batch

    def _streams(
        self, files: list[NumberedFile]
    ) -> Iterator[tuple[Iterator[_Step], tuple[int, int, _Finish]]]:
        """Yield the steps of each file or run of small files, with its number, size and finish."""
        for is_small, run in groupby(files, lambda each: _stored_size(each[0]) < _SMALL_FILE):
            while some := list(islice(run, _JOINED_FILES if is_small else 1)):
                (file, number), size = some[0], sum(_stored_size(each[0]) for each in some)
                if is_small:
                    yield self._small_file_steps(some), (number, size, lambda done: done.piece)
                else:
                    steps = (partial(self._read, file, task) for task in self._reader.tasks(file))
                    yield steps, (number, size, self._finishing(file, number))

    def _small_file_steps(self, files: list[NumberedFile]) -> Iterator[_Step]:
        """Yield steps that each give the finished rows of several small files, as one batch.

        The files are read one after another, since threads would only get in each other's way.
        """

        def joined(pieces: list[Piece]) -> Searched:
            """Return the pieces as one."""
            return _unsearched(self._merged(concatenated(pieces)._replace(read_to=None)))

        held: list[Piece] = []
        size = 0
        for file, number in files:
            finish = self._finishing(file, number)
            for task in self._reader.tasks(file):
                held.append(finish(self._read(file, task)))
                size += held[-1].batch.get_total_buffer_size()
                if size > MIB:
                    yield partial(joined, held)
                    held, size = [], 0
        if held:
            yield partial(joined, held)

    def _read(self, file: InputFile, task: Task) -> Searched:
        """Run one of a file's tasks, and look for its bad rows and its lines if that is wanted."""

        def checked(piece: Piece) -> Piece:
            """Read any columns of --wide, and refuse the values that a later step would."""
            if self.source.wide:
                return with_counts(piece, self.source, file)
            if self._searches and self._wanted.check:
                self._wanted.check(piece.batch["value"])
            return piece

        if not self._searches:
            return _unsearched(self._merged(checked(task())))
        limit, needs_lines = self.source.reading.max_bad_rows, "line" in self._added.values()
        found = search(task, checked, limit, needs_lines)
        return found._replace(piece=self._merged(found.piece))

    def _merged(self, piece: Piece) -> Piece:
        """Return the piece with one word a row and equal words merged, if that is allowed."""
        table = self._wanted.merges_words
        if table is None or self.source.wide or not set(self._added.values()) <= {"file"}:
            return piece
        return piece._replace(batch=with_words_merged(piece.batch, table))

    def _finishing(self, file: InputFile, number: int) -> _Finish:
        """Return a function that numbers a file's rows and tallies its faults, given them in order.

        `number` is the file's place in the input. The function refuses too many bad rows.
        """
        position = block = number << _POSITION_BITS
        line, units = 1, set(self._added.values())
        self._faults.pop(number, None)

        def finish(found: Searched) -> Piece:
            """Return the file's next piece, with the numbering columns added."""
            nonlocal position, block, line
            batch = found.piece.batch
            if found.bad or found.piece.bad_characters:
                self._tally(file, number, found, line)
            numbers = {"row": np.arange(position, position + len(batch))} if "row" in units else {}
            if "file" in units:
                numbers["file"] = np.full(len(batch), number)
            if "line" in units:
                numbers["line"] = found.places + line
            if "block" in units:
                lengths = pc.binary_length(pc.utf8_ltrim(batch["value"], SPACE))
                numbers["block"] = block + np.cumsum(np.from_dlpack(lengths) == 0)
                block = int(numbers["block"].max(initial=block))
            position, line = position + len(batch), line + found.length
            for name, unit in self._added.items():
                batch = batch.append_column(name, arrow_integers(numbers[unit]))
            if self.source.wide and self.source.reading.column is None:
                batch = one_row_a_cell(batch, self.source)
            return found.piece._replace(batch=batch)

        return finish

    def _tally(self, file: InputFile, number: int, found: Searched, first_line: int) -> None:
        """Add a piece's faults to its file's, and refuse more bad rows than are allowed."""
        examples = tuple(
            (number, first_line + at, f"{said} It is {found.unit} {first_line + at} of {file}.")
            for at, said in found.bad
        )
        faults = Faults(found.piece.bad_characters, len(found.bad), examples)
        self._faults[number] = self._faults.get(number, Faults()) + faults
        if found.bad:
            self.faults.check(self.source.reading.max_bad_rows)


def _unsearched(piece: Piece) -> Searched:
    """Return a piece in which no bad row or line was looked for."""
    return Searched(piece, "row", 0, np.zeros(0, np.int64), [])


def _stored_size(file: InputFile) -> int:
    """Return a file's size on disk, or a zip member's compressed size."""
    return file.entry.compress_size if isinstance(file, Member) else file.size
