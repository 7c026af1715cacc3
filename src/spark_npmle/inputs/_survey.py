"""The layouts of many files, from a look at a few.

Files that lie, in order of name, between two of one layout are taken to share it. The executors
check that as they read, and a file that surprises them is looked at before the next attempt.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

from spark_npmle._errors import InputError
from spark_npmle.inputs._columns import folded
from spark_npmle.inputs._layouts import DelimitedLayout, Layout, ParquetLayout, Source, TableLayout
from spark_npmle.inputs._limits import MAX_LINE_BYTES, WHOLE_FILE_BYTES
from spark_npmle.inputs._listing import InputFile
from spark_npmle.inputs._probe import check_entry, check_flags, format_of, named_format, probe
from spark_npmle.inputs._reading import Reading
from spark_npmle.store._files import Location

# Of each kind of file, this many are looked at to begin with.
SAMPLE = 64

# After this many surprises, guessing has cost more than looking at every file.
_PATIENCE = 3


class Survey:
    def __init__(self, files: list[InputFile], reading: Reading) -> None:
        self.files, self.reading = files, reading
        self._layouts: dict[InputFile, Layout | None] = {}
        self._sources: list[Source] = []
        self._surprises = 0
        kinds = defaultdict(list)
        for file in files:
            check_entry(file, reading)
            if file.size:
                kinds[named_format(file, reading), file.partitions].append(file)
        self._kinds = list(kinds.values())
        sample = [file for kind in self._kinds for file in _spread(kind)]
        examples = {format_of(file, reading): file for file in sample}
        if not examples:
            raise InputError("There are no symbols in the input: every file is empty.")
        check_flags(reading, set(examples), examples.get("text", sample[0]))
        self.format = min(examples)
        self._look_at(sample)

    @property
    def is_complete(self) -> bool:
        return len(self._layouts) == sum(map(len, self._kinds))

    def sources(self) -> list[Source]:
        self._sources = self._sources or self._grouped()
        return self._sources

    def _grouped(self) -> list[Source]:
        groups = defaultdict(list)
        for file, layout in self._assigned().items():
            if layout is not None:
                groups[layout, file.partitions].append(file)
        if not groups:
            raise InputError("There are no symbols in the input: no file has any rows.")
        self._check_one_column({layout: files[0] for (layout, _), files in groups.items()})
        under = _files_under_roots(self.files)
        return [
            Source(layout, files, _whole_roots(files, under))
            for (layout, _), files in groups.items()
        ]

    def _check_one_column(self, examples: dict[Layout, InputFile]) -> None:
        """Without --column each file offers its only one, which need not be the others'."""
        names = {
            folded(".".join(layout.symbol)): file
            for layout, file in examples.items()
            if isinstance(layout, TableLayout) and self.reading.header
        }
        if len(names) > 1:
            (one, first), (other, second), *_ = names.items()
            raise InputError(
                f'{first} has the column "{one}", but {second} has "{other}". If the files have '
                "no header, give --no-header."
            )

    def learn(self, suspects: Iterable[InputFile]) -> bool:
        """Look at files that surprised an executor. Says whether that changed any layout."""
        before = self._assigned()
        self._look_at(suspects)
        if self._assigned() == before:
            return False
        self._sources = []
        self._surprises += 1
        if self._surprises >= _PATIENCE:
            self._look_at(file for kind in self._kinds for file in kind)
        return True

    def _look_at(self, files: Iterable[InputFile]) -> None:
        pending = list(files)
        while pending:
            for file in pending:
                if file.size and file not in self._layouts:
                    self._layouts[file] = probe(file, self.reading)
            pending = [file for kind in self._kinds for file in self._doubtful(kind)]

    def _doubtful(self, kind: list[InputFile]) -> Iterable[InputFile]:
        """Files whose layout their neighbours cannot vouch for: the next ones to look at."""
        known = [index for index, file in enumerate(kind) if file in self._layouts]
        for left, right in pairwise(known):
            layout, between = self._layouts[kind[left]], kind[left + 1 : right]
            if between and (layout is None or layout != self._layouts[kind[right]]):
                yield between[len(between) // 2]
            elif layout is not None:
                yield from (file for file in between if not _checkable(layout, file))

    def _assigned(self) -> dict[InputFile, Layout | None]:
        assigned, layout = {}, None
        for kind in self._kinds:
            for file in kind:
                assigned[file] = layout = self._layouts.get(file, layout)
        return assigned


def _spread(files: list[InputFile]) -> list[InputFile]:
    """Evenly spaced files, the first and the last among them; and the largest, for long lines."""
    places = {round(step * (len(files) - 1) / (SAMPLE - 1)) for step in range(SAMPLE)}
    largest = max(files, key=lambda file: file.size)
    return [files[place] for place in sorted(places)] + [largest] * (largest.size > MAX_LINE_BYTES)


def _checkable(layout: Layout, file: InputFile) -> bool:
    """Whether an executor would notice that this file is not of this layout."""
    if isinstance(layout, ParquetLayout):  # Spark reads an integer as a float without a word.
        return not re.search("double|float|decimal", str(layout.symbol_type))
    # Nearly any bytes are valid in other encodings, and Hadoop passes over what is not bzip2.
    if layout.encoding.name != "utf-8" or file.compression == ".bz2":
        return False
    if isinstance(layout, DelimitedLayout):  # Line by line, nothing says which row is the first.
        return layout.whole and file.text_size <= WHOLE_FILE_BYTES
    return True


def _files_under_roots(files: list[InputFile]) -> Counter[Location]:
    """How many files Spark would find under each root, whichever root we first found them under."""
    under: Counter[Location] = Counter()
    for directory, number in Counter(file.location.parent for file in files if file.size).items():
        above = directory
        while above.path != "/":
            under[above] += number
            above = above.parent
    return under


def _whole_roots(files: list[InputFile], under: Counter[Location]) -> set[Location]:
    here = Counter(file.root for file in files if file.root != file.location)
    return {root for root, number in here.items() if number == under[root]}
