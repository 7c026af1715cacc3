"""A file's format, and from a look at it, its layout."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._files import InputFile
from spark_npmle.inputs.formats._columnar import probe_columnar
from spark_npmle.inputs.formats._counts import probe_counts
from spark_npmle.inputs.formats._format import Layout
from spark_npmle.inputs.formats._looking import LayoutRequest
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._text import probe_text
from spark_npmle.inputs.formats.parsers._csv_layout import probe_delimited
from spark_npmle.inputs.formats.parsers._json_layout import probe_jsonl
from spark_npmle.inputs.streams._archives import ZIP, members
from spark_npmle.inputs.streams._codecs import codec_suffix, opened, stem_and_suffix
from spark_npmle.inputs.streams._heads import Head

_FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".tsv", ".tab"), "tsv"),
    ".csv": "csv",
    ".orc": "orc",
}
_FORMAT_OF_START = re.compile(rb"(?P<parquet>PAR1\x15)|(?P<orc>ORC.{0,64}?[\x00-\x08])", re.DOTALL)

# A layout comes from the head of a file of lines, and from the footer of a file of columns.
_BY_HEAD: dict[str, Callable[[Head, LayoutRequest], Layout | None]] = {
    "text": probe_text,
    "csv": partial(probe_delimited, usual=","),
    "tsv": partial(probe_delimited, usual="\t"),
    "jsonl": probe_jsonl,
    "counts": probe_counts,
}
_BY_FOOTER = ("parquet", "orc")

_NOTES = re.compile(r"readme|licen[cs]e|copying|changelog", re.IGNORECASE)


class DetectedLayout(NamedTuple):
    file: InputFile
    format: str
    # None if the file holds no rows. An error is kept, since a wrong flag would explain it better.
    layout: Layout | InputError | None
    is_ordinary: bool = True


def named_format(file: InputFile, reading: Reading) -> str | None:
    """Return the format that the flag or the file's name gives."""
    suffix = stem_and_suffix(file)[1]
    if suffix == ".conllu" and reading.column:  # With no column named, it is text.
        suffix = ".tsv"
    return reading.format or _FORMAT_OF_SUFFIX.get(suffix)


def is_notes(file: InputFile) -> bool:
    """Return whether the name is that of a README or the like."""
    stem, suffix = stem_and_suffix(file)
    return suffix not in _FORMAT_OF_SUFFIX and bool(_NOTES.fullmatch(stem))


def detect_layouts(file: InputFile, request: LayoutRequest) -> Iterator[DetectedLayout]:
    """Yield what a look shows of a file, or of each member if it is a zip archive."""
    format = named_format(file, request.reading)
    if not file.size:
        if format in _BY_FOOTER or codec_suffix(file):
            raise InputError(f"{file} has no bytes at all, so it is half-written.")
        return
    if format in _BY_FOOTER:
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
            start = _FORMAT_OF_START.match(head.data)
            yield _detect_layout(
                file, format or (start and start.lastgroup) or "text", head, request
            )


def _detect_layout(
    file: InputFile, format: str, head: Head | None, request: LayoutRequest
) -> DetectedLayout:
    try:
        if head is None or format in _BY_FOOTER:
            layout = probe_columnar(file, format, request)
            return DetectedLayout(file, format, layout)
        return DetectedLayout(file, format, _BY_HEAD[format](head, request), head.is_splittable)
    except InputError as error:
        return DetectedLayout(file, format, error)
