"""Files that change while they are read. A log may grow; any other change is refused."""

import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, BinaryIO, TypeVar

from spark_npmle._errors import InputError
from spark_npmle._progress import log
from spark_npmle.inputs.discovery._files import by_directory
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.tables._snapshot import TableFile
from spark_npmle.storage._location import Location
from spark_npmle.storage._storage import Status

if TYPE_CHECKING:
    from spark_npmle.inputs.discovery._input import Input

Result = TypeVar("Result")

# From this many files in a remote directory, listing it is quicker than asking about each.
_WORTH_LISTING = 4

# A file's checksum covers this much at each end.
_END_BYTES = 4096

# A file that was written this many seconds ago, or less, is looked at again before it is read.
_RECENT = 3600


def checksum_of(stream: BinaryIO, size: int) -> tuple[int, int]:
    """Return the size, and a checksum of the two ends of a file's first `size` bytes."""
    stream.seek(0)
    start = stream.read(min(size, _END_BYTES))
    stream.seek(max(size - _END_BYTES, len(start)))
    return size, zlib.crc32(start + stream.read(min(size - len(start), _END_BYTES)))


def read_steadily(source: "Input", read: Callable[["Input"], Result]) -> tuple["Input", Result]:
    """Call `read` on the input, and refuse the result if a file has shrunk or been replaced.

    If a log has grown, its listed size may have ended inside a line. It is then cut at its last
    whole line within that size, and `read` is called again. Returns the input as it was read too.
    """
    grown = grown_files(
        [file for file in source.files if file.checksum and file.modified > time.time() - _RECENT]
    )
    while True:
        source = _with_whole_lines(source, grown) if grown else source
        try:
            result = read(source)
        except Exception:
            grown = []
            with suppress(OSError):
                grown = grown_files(source.files, is_read=False)
            if not grown:
                raise
        else:
            if not (grown := grown_files(source.files)):
                return source, result
        log.info("%s is being appended to: reading its whole lines again", grown[0])


def grown_files(files: Sequence[InputFile], is_read: bool = True) -> list[InputFile]:
    """Return the logs that are newly found to be growing, and refuse a file with any other change.

    A table's files never change, and it may remove them once they have been read.
    """
    grown = []
    ours = (file for file in files if not (is_read and isinstance(file, TableFile)))
    for directory, group in by_directory(ours).items():
        # An object store may round a time to the second in one answer, and not in another.
        slack = 0 if directory.is_local else 1
        for file, now in zip(group, _statuses(directory, group), strict=True):
            if isinstance(file, TableFile):
                if not now:
                    raise InputError(
                        f"{file} was removed from its table while it was being read. Run again."
                    )
            elif not now or now.size != file.size or abs(now.modified - file.modified) > slack:
                if not (now and _was_appended_to(file, now)):
                    raise InputError(
                        f"{file} {'changed' if now else 'vanished'} while it was being read. Read "
                        "only files that are complete, or logs that are only appended to."
                    )
                grown += [file] if file.size and not file.is_growing else []
    return grown


def _statuses(directory: Location, files: list[InputFile]) -> list[Status | None]:
    """Return the present status of some files of one directory."""
    if directory.is_local or len(files) < _WORTH_LISTING:
        return [file.location.status() for file in files]
    by_name = {child.name: child for child in directory.children()}
    return [by_name.get(file.location.name) for file in files]


def _was_appended_to(file: InputFile, now: Status) -> bool:
    """Return whether a file is still the one that was listed, with only more bytes at its end."""
    if not file.location.is_local or now.inode != file.inode:
        return False
    if not file.checksum:
        return not file.size
    with file.location.open() as stream:
        size = file.checksum[0]
        return now.size > size and checksum_of(stream, size) == file.checksum


def _with_whole_lines(source: "Input", grown: list[InputFile]) -> "Input":
    """Return the input with these logs cut at their last whole lines, in sources of their own."""
    cut = {f.location: replace(f, size=_end_of_lines(f), is_growing=True) for f in grown}
    sources = []
    for each in source.sources:
        pairs = [(cut.get(f.location, f), n) for f, n in zip(each.files, each.numbers, strict=True)]
        for is_growing in (False, True):
            if own := [(f, n) for f, n in pairs if f.is_growing == is_growing and f.size]:
                sources.append(
                    replace(each, files=[f for f, _ in own], numbers=[n for _, n in own])
                )
    if not sources:
        raise InputError(f"There are no symbols in the input: {grown[0]} has no whole line yet.")
    return replace(source, files=[cut.get(f.location, f) for f in source.files], sources=sources)


def _end_of_lines(file: InputFile) -> int:
    """Return where the last whole line within a file's listed size ends."""
    with file.location.open() as stream:
        for end in range(file.size, 0, -_END_BYTES):
            start = stream.seek(max(end - _END_BYTES, 0))
            data = stream.read(end - start)
            if found := max(data.rfind(b"\n"), data.rfind(b"\r")) + 1:
                return start + found
    return 0
