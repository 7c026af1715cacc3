"""Sharing an input's files among tasks: large files are cut, and small ones are packed together."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.streams._codecs import codec_suffix
from spark_npmle.inputs.streams._files import InputFile, Member
from spark_npmle.inputs.streams._limits import COMPRESSION_RATIO, MIB
from spark_npmle.inputs.values._columns import Role

# Each task spells its own distinct symbols again, so few large tasks cost the least. One of the
# largest size takes about half a minute, and one of the smallest about a second.
LARGEST_SPLIT = 1024 * MIB
SMALLEST_SPLIT = 16 * MIB

# Opening a file costs about as much as reading this many bytes.
_BYTES_A_FILE = 32 << 10


def split_input(
    source: Input, roles: Sequence[Role], cores: int, largest: int = LARGEST_SPLIT
) -> list[Input]:
    """Return inputs of about equal size, for so many cores, that hold each row exactly once.

    None has much more than `largest` bytes, unless a file cannot be cut.
    A file stays in one piece if a role numbers its files or blocks.
    """
    units = {role.numbers for role in roles}
    total = sum(_cost(file) for each in source.sources for file in each.files)
    rounds = math.ceil(total / (largest * cores))
    size = max(math.ceil(total / (rounds * cores)), SMALLEST_SPLIT)
    # For each task: the files and their numbers, by the place of their source.
    tasks: dict[int, dict[int, list[tuple[InputFile, int]]]] = defaultdict(dict)
    position, numbers = 0, itertools.count()
    for place, each in enumerate(source.sources):
        for file, number in zip(each.files, each.numbers, strict=True):
            first = None if units & {"file", "block"} else first_cut(each, file)
            cuts = range(size - position % size, file.size, size)
            for part in _cut(file, [at for at in cuts if first and at >= first]):
                start, end = part.span or (0, _cost(file))
                task = tasks[(position + (start + end) // 2) // size]
                # Rows are numbered from their file's number, so each part needs its own.
                own = next(numbers) if "row" in units and "file" not in units else number
                task.setdefault(place, []).append((part, own))
            position += _cost(file)
    return [_input_of(source, task) for task in tasks.values()]


def first_cut(source: Source, file: InputFile) -> int | None:
    """Return the lowest offset at which a source's file may be cut, or None if it may not be."""
    is_packed = isinstance(file, Member) or codec_suffix(file) or not source.is_ordinary
    return None if is_packed else FORMATS[source.format].first_cut(source.layout)


def _cost(file: InputFile) -> int:
    """Return the work of reading a file or a zip's member, as a number of bytes of plain text."""
    if isinstance(file, Member):
        return file.entry.file_size + _BYTES_A_FILE
    return file.size * (COMPRESSION_RATIO if codec_suffix(file) else 1) + _BYTES_A_FILE


def _cut(file: InputFile, offsets: list[int]) -> list[InputFile]:
    """Return the file once for each span between these offsets; as it is, if there are none."""
    spans = itertools.pairwise([0, *offsets, file.size])
    return [replace(file, span=span) for span in spans] if offsets else [file]


def _input_of(whole: Input, task: dict[int, list[tuple[InputFile, int]]]) -> Input:
    """Return one task's files as an input. They are listed by the place of their source."""
    sources = [
        replace(whole.sources[place], files=[f for f, _ in each], numbers=[n for _, n in each])
        for place, each in task.items()
    ]
    return Input([f for each in sources for f in each.files], whole.reading, sources, whole.format)
