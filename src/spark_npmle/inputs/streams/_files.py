"""An input file or a member of a zip archive, and what its path says about it."""

import copy
import io
import re
import stat
import struct
import zipfile
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from itertools import accumulate
from typing import Any, BinaryIO, cast
from urllib.parse import unquote

import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.inputs.streams._limits import COMPRESSION_RATIO, warn_of_file
from spark_npmle.storage._location import Location

ZIP = re.compile(rb"PK(?:\x03\x04|\x05\x06)")

# Documents that are zip archives inside, by a member that each must have.
_DOCUMENTS = {
    "xl/workbook.xml": "an Excel spreadsheet (xlsx). Export it as CSV",
    "xl/workbook.bin": "an Excel spreadsheet (xlsb). Export it as CSV",
    "[Content_Types].xml": "an Office document. Export it as text or CSV",
    "META-INF/manifest.xml": "an OpenDocument spreadsheet or text. Export it as CSV or text",
    "META-INF/container.xml": "an EPUB book. Convert it to text",
}
_TABLE_LOG = re.compile(
    r"(^|/)((_delta_log|_spark_metadata|\.hoodie)/|_orc_acid_version$|metadata/.*\.metadata\.json$)"
)
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_LITTER = re.compile(r"(.*/)?(__MACOSX/.*|\.DS_Store|_SUCCESS|\..*\.crc)", re.DOTALL)


@dataclass(frozen=True, order=True)
class InputFile:
    """A file to read, as it was when it was listed."""

    location: Location
    size: int
    # The named file or directory that it was found in.
    root: Location
    # The root or, for a glob, the directory above its first wildcard.
    base: Location
    modified: float = 0.0
    # The sizes of all the files under the root, summed.
    root_size: int = -1
    # For one task's share of a file: the offsets between which its lines or row groups start.
    span: tuple[int, int] | None = None
    # What messages call it, if it is the copy of a pipe.
    shown_as: str = ""
    # For a local file of lines: what tells a log that has grown from one that was replaced.
    inode: int = 0
    checksum: tuple[int, int] | None = None
    # Whether it is being appended to. Its `size` is then the end of its last whole line.
    is_growing: bool = False

    def __str__(self) -> str:
        """Return what messages call the file."""
        return self.shown_as or self.path_text

    @property
    def path_text(self) -> str:
        """The path, with any bytes that are not UTF-8 spelled like `\\xe9`."""
        return str(self.location).encode(errors="surrogateescape").decode(errors="backslashreplace")

    @property
    def name(self) -> str:
        """The file's name, without its directories."""
        return self.location.name

    @property
    def text_size(self) -> int:
        """The size, or for a file named .gz or .bz2 an estimate of its decompressed size.

        Hadoop goes by the name alone, and by its case.
        """
        return self.size * (
            COMPRESSION_RATIO if self.location.path.endswith((".gz", ".bz2")) else 1
        )

    @property
    def partitions(self) -> tuple[str, ...]:
        """The keys of the Hive-style `key=value` directories between the base and the file."""
        directories = self.location.path[len(self.base.path) :].split("/")[:-1]
        return tuple(unquote(name.split("=")[0]) for name in directories if "=" in name[1:])

    def parts_in_span(self, sizes: Sequence[int]) -> list[int]:
        """Return which of the file's row groups, of these sizes, belong to its span.

        The groups are laid along the file in proportion, so each starts in exactly one span.
        """
        start, end = self.span or (0, self.size)
        *befores, total = accumulate(sizes, initial=0)
        offsets = (before * self.size // (total + 1) for before in befores)
        return [index for index, offset in enumerate(offsets) if start <= offset < end]

    def partition_values(self) -> dict[str, str | None]:
        """Return the values of the Hive-style `key=value` directories above the file."""
        keys, path = self.partitions, self.path_text  # For a zip member, the archive's.
        pairs = (name.partition("=") for name in path.split("/")[:-1] if keys)
        found = {unquote(key): unquote(value) for key, equals, value in pairs if equals}
        return {k: None if found[k] == "__HIVE_DEFAULT_PARTITION__" else found[k] for k in keys}

    def partition_columns(self, rows: int) -> dict[str, pa.Array]:
        """Return a column of this many rows for each `key=value` directory above the file."""
        values = self.partition_values().items()
        return {key: pa.repeat(pa.scalar(value, pa.string()), rows) for key, value in values}


def is_hidden(name: str) -> bool:
    """Return whether a listing leaves the name out, by Hadoop's and Spark's convention."""
    underscored = name.startswith("_") and "=" not in name
    return underscored or name.startswith(".") or name.endswith("._COPYING_")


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
        return _path_of(self.entry).rpartition("/")[2]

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


def members(file: InputFile, archive: BinaryIO, ignore: Sequence[str] = ()) -> list[Member]:
    """Return the files that unzipping an archive would give, in order of name.

    Left out are links, and the files that are hidden, empty or matched by a glob of `ignore`.
    """
    try:
        entries = sorted(zipfile.ZipFile(archive).infolist(), key=lambda entry: entry.filename)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from error
    latest = {_path_of(entry): entry for entry in entries}
    _refuse_unreadable_archive(file, latest)
    found, left_out = [], defaultdict(list)
    for place, entry in enumerate(entries):
        path = _path_of(entry)
        if not entry.file_size or _LITTER.fullmatch(path) or is_ignored(path, ignore):
            continue
        member = Member(**_input_file_fields(file), place=place, entry=entry)
        if any(is_hidden(name) for name in path.split("/") if name.strip(".")):
            left_out["hidden members"].append(member)
        elif stat.S_ISLNK(entry.external_attr >> 16):
            left_out["symbolic links"].append(member)
        elif latest[path] is not entry:
            left_out["members that a later one of the same name replaces"].append(member)
        elif entry.flag_bits & 1 or entry.compress_type not in _METHODS:
            raise InputError(f"{member} is encrypted, or packed by a rare method. Unzip it first.")
        else:
            found.append(member)
    for sort, some in left_out.items():
        warn_of_file(
            sort, f"Ignored {len(some):,} {sort}, such as {some[0]}. To read one, unzip it."
        )
    return found


def _path_of(entry: zipfile.ZipInfo) -> str:
    """Return a member's path in its archive. Some of Windows's tools write it with backslashes."""
    return entry.filename.replace("\\", "/")


def _refuse_unreadable_archive(file: InputFile, paths: Collection[str]) -> None:
    """Refuse a zip that is a document inside, or that holds a table whose log says what is live."""
    if kind := next((kind for name, kind in _DOCUMENTS.items() if name in paths), None):
        raise InputError(f"{file} is {kind}.")
    if log := next(filter(_TABLE_LOG.search, paths), None):
        raise InputError(
            f"{file} holds a table whose files include deleted rows, as {log} shows. Unzip it, and "
            "name the table's directory."
        )


def is_ignored(path: str, globs: Sequence[str]) -> bool:
    """Return whether a glob matches the end of a path, or of a directory on it, in whole names."""
    patterns = (glob.removeprefix("./").strip("/") for glob in globs)
    return any(fnmatchcase(f"/{path}/", f"*/{pattern}/*") for pattern in patterns)
