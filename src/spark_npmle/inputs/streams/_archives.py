"""The members of a zip archive, as files."""

import copy
import io
import re
import struct
import zipfile
from dataclasses import dataclass, field, fields
from typing import Any, BinaryIO, cast

from spark_npmle._errors import InputError
from spark_npmle.inputs.streams._files import InputFile, is_hidden
from spark_npmle.inputs.streams._limits import warn_of_file

ZIP = re.compile(rb"PK(?:\x03\x04|\x05\x06)")

# Documents that are zip archives inside, by a member that each must have.
_DOCUMENTS = {
    "xl/workbook.xml": "an Excel spreadsheet (xlsx). Export it as CSV",
    "xl/workbook.bin": "an Excel spreadsheet (xlsb). Export it as CSV",
    "[Content_Types].xml": "an Office document. Export it as text or CSV",
    "META-INF/manifest.xml": "an OpenDocument spreadsheet or text. Export it as CSV or text",
    "META-INF/container.xml": "an EPUB book. Convert it to text",
}
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_LITTER = re.compile(r"(.*/)?(__MACOSX/.*|\.DS_Store|_SUCCESS|\..*\.crc)", re.DOTALL)


@dataclass(frozen=True)
class Member(InputFile):
    """A file inside the archive at `location`. Its `size` is the archive's."""

    place: int = field(kw_only=True)
    entry: zipfile.ZipInfo = field(kw_only=True, compare=False)

    def __str__(self) -> str:
        """Return the archive's path, followed by the member's path inside it."""
        return f"{super().__str__()}/{self.entry.filename}"

    @property
    def name(self) -> str:
        """The member's name, without its directories in the archive."""
        return self.entry.filename.rpartition("/")[2]

    def open_in(self, archive: BinaryIO) -> BinaryIO:
        """Open this member of an open zip archive, without reading its whole directory again."""
        entry = copy.copy(self.entry)
        archive.seek(max(entry.header_offset, 0))
        header = archive.read(30)
        if len(header) < 30 or not ZIP.match(header):
            raise zipfile.BadZipFile("A member is not where the directory says.")
        archive.seek(sum(struct.unpack("<HH", header[26:])), io.SEEK_CUR)
        if entry.compress_type == zipfile.ZIP_BZIP2:  # Left to our codec, which bounds its output.
            entry.compress_type, entry.file_size = zipfile.ZIP_STORED, entry.compress_size
            entry.CRC = cast(int, None)  # It is of the unpacked bytes, which bzip2 checks itself.
        return cast(BinaryIO, _BoundedZipReader(cast(Any, archive), "r", entry))


class _BoundedZipReader(zipfile.ZipExtFile):
    """Reads a little at a time, since zipfile unpacks all of what it takes from an LZMA member."""

    def read(self, n: int | None = -1) -> bytes:
        """Return `n` unpacked bytes, or fewer only at the end."""
        assert n is not None
        data = bytearray()
        while len(data) < n and (part := self.read1(min(n - len(data), 1 << 13))):
            data += part
        return bytes(data)


def stored_file(file: InputFile) -> InputFile:
    """Return the archive that holds a zip member, or any other file as it is."""
    return InputFile(**_input_file_fields(file)) if isinstance(file, Member) else file


def _input_file_fields(file: InputFile) -> dict[str, Any]:
    """Return the fields of `InputFile` by name, without those that a zip member adds."""
    return {each.name: getattr(file, each.name) for each in fields(InputFile)}


def members(file: InputFile, archive: BinaryIO) -> list[Member]:
    """Return a zip archive's files in order of name, without the hidden and the empty ones."""
    try:
        entries = sorted(zipfile.ZipFile(archive).infolist(), key=lambda entry: entry.filename)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from error
    names = {entry.filename for entry in entries}
    if kind := next((kind for name, kind in _DOCUMENTS.items() if name in names), None):
        raise InputError(f"{file} is {kind}.")
    found, hidden = [], []
    for place, entry in enumerate(entries):
        if not entry.file_size or _LITTER.fullmatch(entry.filename):
            continue
        member = Member(**_input_file_fields(file), place=place, entry=entry)
        if any(is_hidden(name) for name in entry.filename.split("/") if name.strip(".")):
            hidden.append(member)
        elif entry.flag_bits & 1 or entry.compress_type not in _METHODS:
            raise InputError(f"{member} is encrypted, or packed by a rare method. Unzip it first.")
        else:
            found.append(member)
    if hidden:
        warn_of_file(
            "hidden",
            f"Ignored {len(hidden):,} hidden members, such as {hidden[0]}. To read one, unzip it.",
        )
    return found
