"""Detecting one file's format and layout, from its name and a sample of its bytes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._format import Layout, LayoutRequest
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.streams._archives import ZIP, members
from spark_npmle.inputs.streams._codecs import codec_suffix, opened, stem_and_suffix
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import Head

_NOTES = re.compile(r"readme|licen[cs]e|copying|changelog", re.IGNORECASE)


class DetectedLayout(NamedTuple):
    """A file, and how it is to be read."""

    file: InputFile
    format: str
    # None if the file holds no rows. An error is kept, since a wrong flag would explain it better.
    layout: Layout | InputError | None
    is_ordinary: bool = True


def named_format(file: InputFile, reading: Reading) -> str | None:
    """Return the format that --format or the file's extension gives, or None if neither does."""
    suffix = stem_and_suffix(file)[1]
    if suffix == ".conllu" and reading.column:  # With no column named, it is text.
        suffix = ".tsv"
    return reading.format or _format_of_suffix(suffix)


def _format_of_suffix(suffix: str) -> str | None:
    """Return the format that a file name's ending suggests, if any."""
    return next((each.name for each in FORMATS.values() if suffix in each.suffixes), None)


def _format_of_start(data: bytes) -> str:
    """Return the format whose signature these bytes start with, or else text."""
    signed = ((each.name, each.signature) for each in FORMATS.values() if each.signature)
    return next((name for name, start in signed if re.match(start, data, re.DOTALL)), "text")


def _is_readme(file: InputFile) -> bool:
    """Return whether the file is named like a README, a licence or a changelog."""
    stem, suffix = stem_and_suffix(file)
    return not _format_of_suffix(suffix) and bool(_NOTES.fullmatch(stem))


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
        head = Head(file, unpacked)
        if not head.is_wrapped and ZIP.match(head.data):
            for member in members(file, unpacked.stored):
                yield from detect_layouts(member, request)
        else:
            yield _detect_layout(file, format or _format_of_start(head.data), head, request)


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
