"""The first characters of a text file, and the encoding that they are in."""

import codecs
import re
import zlib
from dataclasses import dataclass
from functools import cached_property

from spark_npmle._errors import InputError
from spark_npmle.inputs.streams import _codecs
from spark_npmle.inputs.streams._codecs import HALF_WRITTEN, ByteStream, Unpacked, opened
from spark_npmle.inputs.streams._files import ZIP, InputFile, Member
from spark_npmle.inputs.streams._limits import LONG_LINE, MAX_LINE_BYTES, MIB, warn_of_file

HEAD_BYTES = 1 << 16

NOT_DECODABLE = (
    "is not valid {}. Name its encoding with --encoding, such as --encoding cp1252; with the flag, "
    "stray bad bytes are replaced and counted."
)
HOLDS_NUL = (
    "holds NUL bytes, so it is binary, half-written or UTF-16 without a byte-order mark. If it is "
    "text, name its encoding with --encoding."
)

# The longer marks first, since UTF-32's begins as UTF-16's does.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}

_CONVERT = "Convert it to parquet, CSV or JSON Lines"
_NOT_TEXT = {
    rb"PAR1\x15": "parquet. Read it with --format parquet",
    rb"ORC[\x00-\x08\x0e-\x1f]": "ORC. Read it with --format orc",
    rb"Obj\x01": f"Avro. {_CONVERT}, or read it as a table of Spark's with --table",
    rb"SEQ[\x04-\x06]": f"a Hadoop SequenceFile. {_CONVERT}",
    rb"ARROW1\x00|FEA1\x00": f"an Arrow (Feather) file. {_CONVERT}",
    rb"SQLite format 3\x00|.{8}DUCK.\x00": "a database. Export a table as CSV or parquet",
    rb"\x93NUMPY|\x89HDF|\x80[\x04\x05]\x95": f"NumPy, HDF5 or pickled data. {_CONVERT}",
    rb"\xd0\xcf\x11\xe0": "an Excel spreadsheet (xls) or Office document. Export it as CSV or text",
    rb"%PDF-\d\.\d\s": "a PDF. Extract its text, or leave it out",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image. Leave it out",
    rb".{257}ustar(?:\x00|  \x00)": "a tar archive. Unpack it",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive. Unpack it",
    rb"\x1f\x9d|\x5d\x00\x00[^\x00]\x00|\x89LZO|....sNaPpY|\x82SNAPPY|\x02\x21\x4c\x18": (
        "compressed in a way that is not read. Unpack it, or use gzip or zstd"
    ),
}
_KNOWN = re.compile(b"|".join(b"(%s)" % pattern for pattern in _NOT_TEXT), re.DOTALL)

# No text is full of these, in any encoding that has one byte a character. Hive splits by 1 to 3.
_CONTROLS = bytes([*range(4, 7), *range(16, 26)])

# How many places in a large file are checked for a line too long for an executor to hold.
_LINE_CHECKS = 16
_SAMPLE_BYTES, _LITTLE_BZIP2 = 4096, 1 << 17


@dataclass(frozen=True)
class Encoding:
    """A text file's character encoding."""

    name: str = "utf-8"
    # Hadoop finds the line ends itself, except where they are more than one byte wide.
    line_end: str | None = None


class Head:
    """The first bytes of an open file. More are read when they are asked for."""

    def __init__(self, file: InputFile, unpacked: Unpacked, skips_rows: bool = False) -> None:
        """Read the first bytes of a file that has been opened as `unpacked`.

        With `skips_rows`, a line that is not valid text is left for the reader to skip.
        """
        self._skips_rows = skips_rows
        self.file, self.codec, self._unpacked = file, unpacked.codec, unpacked
        self.data, self.is_all = b"", False
        self._read_to(HEAD_BYTES)
        if self.is_all and not self.is_wrapped and len(self.data) > file.size:  # It is growing.
            self.data = self.data[: self.data.rfind(b"\n") + 1] or self.data

    @property
    def is_wrapped(self) -> bool:
        """Whether the bytes came out of a codec or an archive."""
        return bool(self.codec) or isinstance(self.file, Member)

    @cached_property
    def is_splittable(self) -> bool:
        """Whether Hadoop, which goes by the name and its case, would unpack the file rightly."""
        suffix = {None: "", "gzip": ".gz", "bz2": ".bz2"}.get(self.codec)
        named = suffix == _codecs.codec_suffix(self.file) and self.file.location.path.endswith(
            suffix
        )
        return named and not isinstance(self.file, Member) and not self._is_padded_gzip()

    def _is_padded_gzip(self) -> bool:
        """Return whether zeros follow a gzip file's end. An empty member ends in nine."""
        if self.codec != "gzip":
            return False
        stored = self._unpacked.stored
        place = stored.tell()
        stored.seek(max(self.file.size - 10, 0))
        tail = stored.read(10)
        stored.seek(place)
        return not any(tail)

    def text(self, asked: str | None, size: int = 0) -> tuple[Encoding, str]:
        """Return the encoding and the text read so far, without a byte-order mark.

        `asked` is what --encoding says, and `size` the least number of bytes to read. A file that
        is not text is refused.
        """
        self._read_to(size)
        self._refuse_known_binary_formats()
        name = _encoding_of(self.data, asked, self.file)
        decoder = codecs.getincrementaldecoder(name)("replace" if asked else "strict")
        try:
            text = decoder.decode(self.data, final=self.is_all).removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            text = self.data[: error.start].decode(name, "replace") + "\0"
            problem = NOT_DECODABLE.format(name.upper())
        else:
            problem = HOLDS_NUL
        is_wide = name.startswith(("utf-16", "utf-32"))
        if "\0" in text and not is_wide:
            self._refuse_binary()
        if "\0" in text and not asked:
            if is_wide or not self._skips_rows or 4 * self.data.count(0) > len(self.data):
                line = line_ends(text.partition("\0")[0].encode(errors="replace")) + 1
                raise InputError(f"{self.file} {problem} The first such byte is in line {line}.")
            text = self.data.decode(name, "replace").removeprefix("\ufeff")
        line_end = "\r" if is_wide and "\r" in text and "\n" not in text else "\n"
        return Encoding(name, line_end if is_wide else None), text

    def lines(self, asked: str | None, size: int = 0) -> tuple[Encoding, str]:
        """Return the encoding and the file's first whole lines. An overlong line is refused.

        `asked` is what --encoding says, and `size` the least number of bytes to read.
        """
        self._read_to(size)
        self._refuse_known_binary_formats()
        if not self.is_all:
            self.data += _rest_of_line(self._unpacked.stream, self.file)
            self._read_to(len(self.data) + 5)  # Completes a wide line end.
        encoding, text = self.text(asked)
        end = len(text) if self.is_all else max(text.rfind("\n"), text.rfind("\r")) + 1
        return encoding, text[:end]

    def check_rest_of_file(self) -> None:
        """Sample the rest of the file, and refuse an overlong line or a bzip2 file cut short.

        Hadoop would survive neither.
        """
        stored, size = self._unpacked.stored, self.file.size
        if not self.is_wrapped:
            for start in range(0, size, max(MAX_LINE_BYTES, size // _LINE_CHECKS))[1:]:
                stored.seek(start)
                _rest_of_line(stored, self.file)
        if not self.codec or not self.is_splittable or self.is_all:
            return
        stored.seek(size // 2)
        sample = stored.read(_SAMPLE_BYTES)
        # Packed bytes that pack again may unpack to any length, and so may a little bzip2.
        is_suspect = 2 * len(zlib.compress(sample, 1)) < len(sample)
        if is_suspect or (self.codec == "bz2" and size <= _LITTLE_BZIP2):
            with opened(self.file) as again:
                for _ in range(_LINE_CHECKS):
                    _rest_of_line(again.stream, self.file)
                    again.stream.read(MAX_LINE_BYTES)
        if self.codec == "bz2":
            stored.seek(max(size - 11, 0))
            tail = int.from_bytes(stored.read(11))
            # The end mark's 48 bits come before a checksum of 32, and up to 7 of padding.
            if all((tail >> (32 + pad)) & (2**48 - 1) != 0x177245385090 for pad in range(8)):
                raise EOFError("It has no proper end.")

    def _read_to(self, size: int) -> None:
        """Read on until `data` has this many bytes, or the file ends."""
        if not self.is_all and size > len(self.data):
            self.data += self._unpacked.stream.read(size - len(self.data))
            self.is_all = len(self.data) < size

    def _refuse_known_binary_formats(self) -> None:
        """Refuse a file that starts like a PDF, an image, a nested archive or the like."""
        if known := _KNOWN.match(self.data):
            assert known.lastindex
            raise InputError(f"{self.file} is {list(_NOT_TEXT.values())[known.lastindex - 1]}.")
        if self.is_wrapped and (ZIP.match(self.data) or _codecs.signed_codec(self.data)):
            raise InputError(f"{self.file} is an archive inside an archive. Unpack the outer one.")

    def _refuse_binary(self) -> None:
        """Refuse a file that no --encoding would turn into text, so that none is suggested."""
        if _codecs.codec_suffix(self.file) and not self.codec:
            raise InputError(f"Cannot read {self.file}: {HALF_WRITTEN} No codec fits its start.")
        controls = len(self.data) - len(self.data.translate(None, _CONTROLS))
        if 50 * controls > len(self.data) and not _may_be_utf16(self.data):
            raise InputError(f"{self.file} is a binary file, not text. Leave it out.")


def read_text(file: InputFile, encoding: str | None) -> str:
    """Return the whole text of a small file, decompressed and decoded."""
    with opened(file) as unpacked:
        head = Head(file, unpacked)
        name = head.lines(encoding)[0].name
        rest = iter(lambda: unpacked.stream.read(MAX_LINE_BYTES), b"")
        try:
            return b"".join([head.data, *rest]).decode(name).removeprefix("\ufeff")
        except UnicodeError:
            raise InputError(f"{file} is not valid {name}. See --encoding.") from None


def _rest_of_line(stream: ByteStream, file: InputFile) -> bytes:
    """Read and return blocks up to the first that has a line end. An overlong line is refused."""
    parts: list[bytes] = []
    while part := stream.read(4096):
        parts.append(part)
        if b"\n" in part or b"\r" in part:
            break
        if len(parts) * 4096 > MAX_LINE_BYTES:
            raise long_line_error(file)
    return b"".join(parts)


def long_line_error(file: InputFile) -> InputError:
    """Return the refusal of a file's overlong line. It reads the file again, to number that."""
    lines, length, last = 0, 0, b""
    with opened(file) as unpacked:
        while data := unpacked.stream.read(MIB):
            if length + len(re.split(rb"[\r\n]", data, maxsplit=1)[0]) > MAX_LINE_BYTES:
                return InputError(f"{file} {LONG_LINE} It is line {lines + 1}.")
            end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
            lines += line_ends(last + data) - line_ends(last)
            length, last = len(data) - end + (0 if end else length), data[-1:]
    return InputError(f"{file} {LONG_LINE}")


def line_ends(data: bytes) -> int:
    """Return how many lines end in these bytes, by LF, CR or CRLF."""
    returns = data.count(b"\r")
    return data.count(b"\n") + returns - (returns and data.count(b"\r\n"))


def _may_be_utf16(data: bytes) -> bool:
    """Whether every other byte takes few values, as in UTF-16 of an alphabet."""
    return min(len(set(data[::2])), len(set(data[1::2]))) <= 4


def _encoding_of(data: bytes, asked: str | None, file: InputFile) -> str:
    """Return the encoding that a byte-order mark shows, or else the `asked` one, or else UTF-8."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    if asked in ("utf-16", "utf-32"):
        big_endian = data[::2].count(0) > data[1::2].count(0) or data.startswith(b"\0")
        return asked + ("-be" if big_endian else "-le")
    if asked and not asked.startswith("utf") and _is_utf8_beyond_ascii(data):
        warn_of_file(
            "utf-8", f"{file} looks like UTF-8, but is read as {asked} because of --encoding."
        )
    return asked or "utf-8"


def _is_utf8_beyond_ascii(data: bytes) -> bool:
    """Return whether the bytes are valid UTF-8 with at least one character that is not ASCII."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    return not text.isascii() and "\ufffd" not in text
