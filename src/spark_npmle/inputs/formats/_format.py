"""What a format must say of itself, and what its functions are given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from spark_npmle.inputs.streams._chunks import Piece
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Head
from spark_npmle.inputs.values._columns import Chosen, FieldPath, Role, choose
from spark_npmle.inputs.values._rows import Wanted

if TYPE_CHECKING:
    from spark_npmle.inputs.formats._options import Reading

# How to read one file, as a frozen dataclass. Files with equal layouts are read together.
Layout = Hashable
Task = Callable[[], Piece]
# The columns that every reader gives. `value` may also be a list of strings.
COUNTED = {"value": pa.string(), "weight": pa.int64()}


@dataclass(frozen=True)
class TableLayout:
    """The base of the layouts of files that have columns."""

    chosen: Chosen


@dataclass(frozen=True)
class LayoutRequest:
    """What the user asked for, which bears on every file's layout."""

    reading: Reading
    roles: Sequence[Role] = ()
    # Among many files: the layouts found so far, by what in a file's start decides them.
    known: dict[Hashable, Layout] | None = None

    def choose(self, paths: Sequence[FieldPath], file: InputFile) -> Chosen:
        """Return the columns that the flags name, among these and the file's partition keys."""
        column, count = self.reading.column, self.reading.count_column
        if self.reading.wide and column is None and paths:  # Any will do: its values are not used.
            names = Counter(".".join(path) for path in paths)
            column = min(names, key=names.__getitem__)
        return choose(paths, column, count, file, self.roles, file.partitions)


@dataclass(frozen=True)
class Source:
    """Files that share a layout and partition keys, and so are read together."""

    format: str
    layout: Layout
    reading: Reading
    files: list[InputFile]
    # Each file's rank among all the input's, members of archives included.
    numbers: list[int]
    # Whether the files are plain, or gzip or bzip2 under those codecs' usual names.
    is_ordinary: bool = True
    # With --wide: each column of counts, by its name in a whole row and by the file's own for it.
    wide: tuple[tuple[str, str], ...] = ()

    def needs_python(self, wanted: Wanted) -> bool:
        """Return whether only the Python reader does what is asked, whatever the format."""
        is_special = any(f.is_growing or (f.shown_as and wanted.keep_rows) for f in self.files)
        return bool(
            is_special or self.wide or self.reading.max_bad_rows or wanted.numbering("line")
        )


class Reader(Protocol):
    """Reads the files of one source as Arrow batches."""

    # `value` and `weight`; each role that a column gives; and `row`, if the rows are kept.
    schema: pa.Schema

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield, for each part of the file in turn, a function that returns its rows.

        The functions may be called in parallel.
        """


@dataclass(frozen=True)
class Format:
    """One format of input. It has one of the two functions that find a file's layout."""

    # What --format calls it, and the ends of the file names that suggest it.
    name: str
    suffixes: tuple[str, ...]
    reader: Callable[[Source, Wanted], Reader]
    # These give None for a file with no rows. The second is for a file that describes itself.
    layout_from_head: Callable[[Head, LayoutRequest], Layout | None] | None = None
    layout_from_footer: Callable[[InputFile, LayoutRequest], Layout | None] | None = None
    # The options of `Reading` that it heeds, besides `encoding`. With `column`, it has roles too.
    options: tuple[str, ...] = ("column", "count_column", "wide")
    # A pattern for the first bytes, by which a file is known whatever its name.
    signature: bytes | None = None
    # The lowest offset at which tasks may share an uncompressed file of a layout, if they may at
    # all. The reader must then heed a file's `span`, as `chunks` does for lines.
    first_cut: Callable[[Any], int | None] = lambda layout: None


def cut_between_lines(layout: Any) -> int | None:
    """Return the `first_cut` of a file of lines: 1, or None if its line ends are wide (UTF-16)."""
    return None if layout.encoding.line_end else 1


def first_failing(sources: Iterable[Source], fails: Callable[[Source], bool]) -> Source | None:
    """Return a source of only the first file for which `fails` is true, found by halving.

    It is None if no source fails.
    """
    source = next(filter(fails, sources), None)
    while source and len(source.files) > 1:
        half = len(source.files) // 2
        first, second = (
            replace(source, files=source.files[part], numbers=source.numbers[part])
            for part in (slice(half), slice(half, None))
        )
        source = first if fails(first) else second
    return source
