"""Detecting one file's format and layout, from its name and its first bytes or its footer."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from typing import Any, NamedTuple

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._changes import checksum_of
from spark_npmle.inputs.formats._format import Layout, LayoutRequest
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.streams._codecs import codec_suffix, opened, stem_and_suffix
from spark_npmle.inputs.streams._files import ZIP, InputFile, members
from spark_npmle.inputs.streams._heads import Head
from spark_npmle.inputs.tables._snapshot import TableFile

# Detecting a remote file's layout is nearly all waiting.
_REMOTE_THREADS = 16


class DetectedLayout(NamedTuple):
    """A file, and how it is to be read."""

    file: InputFile
    format: str
    # None if the file holds no rows. An error is kept, since a wrong flag would explain it better.
    layout: Layout | InputError | None
    is_ordinary: bool = True


def detect_all(files: Sequence[InputFile], request: LayoutRequest) -> Iterator[DetectedLayout]:
    """Yield the format and layout of every file in order. Remote files are read in parallel."""
    if all(file.location.is_local for file in files):
        for file in files:
            yield from detect_layouts(file, request)
        return
    context, pool = copy_context(), ThreadPoolExecutor(_REMOTE_THREADS)
    try:
        for found in pool.map(
            lambda file: context.copy().run(list, detect_layouts(file, request)), files
        ):
            yield from found
    finally:
        pool.shutdown(cancel_futures=True)


def named_format(file: InputFile, reading: Reading) -> str | None:
    """Return the format that --format or the file's extension gives, or None if neither does."""
    if isinstance(file, TableFile):
        if reading.format not in (None, "parquet"):
            raise InputError(f"--format {reading.format} does not apply to the table {file.root}.")
        return "parquet"
    suffix = stem_and_suffix(file)[1]
    if suffix == ".conllu" and reading.column:  # With no column named, it is text.
        suffix = ".tsv"
    return reading.format or format_of_suffix(suffix)


def format_of_suffix(suffix: str) -> str | None:
    """Return the format that a file name's ending suggests, if any."""
    return next((each.name for each in FORMATS.values() if suffix in each.suffixes), None)


def _format_of_start(data: bytes) -> str:
    """Return the format whose signature these bytes start with, or else text."""
    signed = ((each.name, each.signature) for each in FORMATS.values() if each.signature)
    return next((name for name, start in signed if re.match(start, data, re.DOTALL)), "text")


def detect_layouts(file: InputFile, request: LayoutRequest) -> Iterator[DetectedLayout]:
    """Yield the format and layout of a file, or of each member if it is a zip archive."""
    format = named_format(file, request.reading)
    has_footer = format and FORMATS[format].layout_from_footer
    if not file.size:
        if has_footer or codec_suffix(file):
            raise InputError(f"{file} has no bytes at all, so it is half-written.")
        return
    if format and has_footer:
        found = _detect_layout(file, format, None, request)
        if not isinstance(found.layout, InputError):  # Or else it may be an archive.
            yield found
            return
    with opened(file) as unpacked:
        head = Head(file, unpacked, skips_rows=bool(request.reading.max_bad_rows))
        if not head.is_wrapped and ZIP.match(head.data):
            for member in members(file, unpacked.stored, request.reading.ignore):
                yield from detect_layouts(member, request)
        else:
            found = _detect_layout(file, format or _format_of_start(head.data), head, request)
            if file.location.is_local and not head.is_wrapped and _may_grow(found.layout):
                found = found._replace(
                    file=replace(file, checksum=checksum_of(unpacked.stored, file.size))
                )
            yield found


def _may_grow(layout: Any) -> bool:
    """Return whether a file of this layout is whole wherever a line ends, as a log is."""
    has_lines = hasattr(layout, "encoding") and not layout.encoding.line_end
    return layout is None or (has_lines and getattr(layout, "is_lines", True))


def _detect_layout(
    file: InputFile, name: str, head: Head | None, request: LayoutRequest
) -> DetectedLayout:
    """Return a file's layout in the format of this name, or the error that finding it raised.

    `head` is the start of the file. A format that has a footer does not need it.
    """
    format = FORMATS[name]
    try:
        if format.layout_from_footer:
            return DetectedLayout(file, name, format.layout_from_footer(file, request))
        assert head is not None
        assert format.layout_from_head is not None
        layout = format.layout_from_head(head, request)
        return DetectedLayout(file, name, layout, head.is_splittable)
    except InputError as error:
        return DetectedLayout(file, name, error)
