"""The first characters of a text file, and the encoding that they are in."""

import bz2
import codecs
import gzip
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.inputs._limits import LONG_LINE, MAX_LINE_BYTES
from spark_npmle.inputs._listing import InputFile

HEAD_BYTES = 1 << 16

NOT_DECODABLE = (
    "is not valid {}. Name its encoding with --encoding, such as --encoding cp1252; with the flag, "
    "stray bad bytes are replaced and counted."
)

# The longer marks first, since UTF-32's begins as UTF-16's does.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}

_NOT_TEXT = {
    rb"\x1f\x8b": "is gzip, but its name does not end in .gz. Rename it",
    rb"BZh\d1AY&SY": "is bzip2, but its name does not end in .bz2. Rename it",
    rb"PK\x03\x04": "is a zip archive or a spreadsheet. Unpack it, or export it as CSV",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": "is xz or zstd. Unpack it, or compress it as .gz or .bz2",
    rb"PAR1\x15": "is parquet. Read it with --format parquet",
    rb"(?s).{257}ustar\x00|.{257}ustar  \x00": "is a tar archive. Unpack it",
}

# How many places in a large file are checked for a line too long for an executor to hold.
_LINE_CHECKS = 16


@dataclass(frozen=True)
class Encoding:
    name: str = "utf-8"
    # Hadoop finds the line ends itself, except where they are more than one byte wide.
    line_end: str | None = None


@dataclass(frozen=True)
class Head:
    encoding: Encoding
    # Whole lines only, without a byte-order mark.
    text: str
    is_all: bool


@contextmanager
def opened(file: InputFile) -> Iterator[BinaryIO]:
    """The file's bytes, decompressed. Whatever goes wrong in reading them names the file."""
    unpack = {".gz": gzip.open, ".bz2": bz2.open}.get(file.compression)
    try:
        with file.location.open() as stream:
            yield unpack(stream) if unpack else stream  # type: ignore[operator]
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {file}: it may be corrupt or half-written. {error}"
        ) from error


def read_head(file: InputFile, encoding: str | None, size: int = HEAD_BYTES) -> Head:
    with opened(file) as stream:
        data = stream.read(size)
        for pattern, problem in _NOT_TEXT.items():
            if re.match(pattern, data):
                raise InputError(f"{file} {problem}.")
        data += _rest_of_line(stream, file)
        data += stream.read(4)  # Completes a wide line end.
        is_all = not stream.read(1)
        if not file.compression:
            for start in range(0, file.size, max(MAX_LINE_BYTES, file.size // _LINE_CHECKS))[1:]:
                stream.seek(start)
                _rest_of_line(stream, file)
    if file.compression == ".bz2":
        _check_end_of_bzip2(file)
    name = _encoding_of(data, encoding, file)
    decoder = codecs.getincrementaldecoder(name)("replace" if encoding else "strict")
    try:
        text = decoder.decode(data, final=is_all).removeprefix("\ufeff")
    except UnicodeError:
        raise InputError(f"{file} {NOT_DECODABLE.format(name.upper())}") from None
    if "\0" in text and not encoding:
        raise InputError(
            f"{file} holds NUL bytes, so it is binary, half-written or UTF-16 without a byte-order "
            "mark. If it is text, name its encoding with --encoding."
        )
    if not is_all:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    line_end = "\r" if "\r" in text and "\n" not in text else "\n"
    return Head(Encoding(name, line_end if len("\n".encode(name)) > 1 else None), text, is_all)


def read_text(file: InputFile, encoding: str | None) -> str:
    """All of a file that fits in memory."""
    name = read_head(file, encoding).encoding.name
    with opened(file) as stream:
        try:
            return stream.read().decode(name).removeprefix("\ufeff")
        except UnicodeError:
            raise InputError(f"{file} is not valid {name}. See --encoding.") from None


def _rest_of_line(stream: BinaryIO, file: InputFile) -> bytes:
    parts: list[bytes] = []
    while part := stream.read(4096):
        parts.append(part)
        if b"\n" in part or b"\r" in part:
            break
        if len(parts) * 4096 > MAX_LINE_BYTES:
            raise InputError(f"{file} {LONG_LINE}")
    return b"".join(parts)


def _check_end_of_bzip2(file: InputFile) -> None:
    """Hadoop looks for blocks, and does not mind if the mark that follows the last is missing."""
    with file.location.open() as stream:
        stream.seek(max(file.size - 11, 0))
        tail = int.from_bytes(stream.read(), "big")
    # The mark's 48 bits come before a checksum of 32, and up to 7 of padding.
    if all((tail >> (32 + padding)) & (2**48 - 1) != 0x177245385090 for padding in range(8)):
        raise InputError(f"Cannot read {file}: it has no proper end, so it is half-written.")


def _encoding_of(data: bytes, asked: str | None, file: InputFile) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    if asked in ("utf-16", "utf-32"):
        big_endian = data[::2].count(0) > data[1::2].count(0) or data.startswith(b"\0")
        return asked + ("-be" if big_endian else "-le")
    if asked and not asked.startswith("utf") and _is_utf8_beyond_ascii(data):
        warnings.warn(
            f"{file} looks like UTF-8, but is read as {asked} because of --encoding.",
            InputWarning,
            stacklevel=2,
        )
    return asked or "utf-8"


def _is_utf8_beyond_ascii(data: bytes) -> bool:
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    return not text.isascii() and "\ufffd" not in text
