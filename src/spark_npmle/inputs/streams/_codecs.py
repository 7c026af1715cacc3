"""A file's bytes, unpacked as a stream by the codec that its first bytes or its name show."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO, NamedTuple, Protocol
from zipfile import BadZipFile

import pyarrow as pa

from spark_npmle._errors import InputError, raise_unless_files_fault
from spark_npmle.inputs.streams._files import InputFile, Member
from spark_npmle.inputs.streams._limits import MIB

HALF_WRITTEN = "it may be corrupt or half-written."

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d(?:1AY&SY|\x17rE8P)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # Or a frame to skip, as pzstd writes.
    "xz": rb"\xfd7zXZ",
    "lz4": rb"\x04\x22\x4d\x18",
}
_SIGNED = re.compile(b"|".join(b"(?P<%s>%s)" % (n.encode(), s) for n, s in _SIGNATURES.items()))

# What is left of a signature in a file that was cut inside it.
_STARTS = (b"x", b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"\x04\x22\x4d\x18")

# Hadoop's own codecs have no signature.
_BY_SUFFIX = {".deflate": "deflate", ".snappy": "snappy", ".lz4": "lz4_raw"}
_SUFFIXES = (".gz", ".gzip", ".bz2", ".zst", ".zstd", ".xz", *_BY_SUFFIX)

# Hadoop writes blocks of 256 KiB, or of one line if that is longer.
_LARGEST_BLOCK = 64 * MIB

_SKIPPABLE = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")
_XZ = partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)


class ByteStream(Protocol):
    """Anything that bytes can be read from."""

    def read(self, size: int, /) -> bytes:
        """Return this many bytes, or fewer only at the end."""


class Unpacked(NamedTuple):
    """An open file: its decompressed bytes, its codec if it has one, and its stored bytes."""

    stream: ByteStream
    codec: str | None
    # The bytes as they are stored, which can be sought in.
    stored: BinaryIO


def codec_suffix(file: InputFile) -> str:
    """Return the end of the file's name if it is a codec's, such as `.gz`."""
    name = file.name.lower()
    return name[name.rfind(".") :] if name.endswith(_SUFFIXES) else ""


def stem_and_suffix(file: InputFile) -> tuple[str, str]:
    """Return a file's stem and extension, codec aside: `words` and `.csv` for `words.CSV.gz`."""
    name = file.name
    name = name[: len(name) - len(codec_suffix(file))]
    stem, dot, suffix = name.rpartition(".")
    return (stem, dot + suffix.lower()) if stem else (name, "")


def signed_codec(start: bytes) -> str | None:
    """Return the codec whose signature these bytes start with."""
    found = _SIGNED.match(start)
    return found.lastgroup if found else None


@contextmanager
def opened(file: InputFile) -> Iterator[Unpacked]:
    """Open a file to be decompressed as it is read. Any failure becomes an error that names it."""
    try:
        with file.location.open() as outer:
            stored = file.open_in(outer) if isinstance(file, Member) else outer
            codec = _codec_of(_first_bytes(stored), codec_suffix(file))
            stored.seek(0)
            yield Unpacked(_UNPACKERS[codec](stored) if codec else stored, codec, stored)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile, pa.ArrowException) as error:
        raise_unless_files_fault(error)
        if "requires too much memory" in str(error):
            raise InputError(
                f"Cannot read {file}: it was made with zstd --long, for a window over 128 MiB. "
                "Unpack it with zstd -d --long=31, and compress it again without that flag."
            ) from error
        raise InputError(f"Cannot read {file}: {HALF_WRITTEN} {error}") from error


def _first_bytes(stored: BinaryIO) -> bytes:
    """Return the bytes that show a file's codec: past any frames that zstd and LZ4 both skip."""
    first = start = stored.read(16)
    place = 0
    while _SKIPPABLE.match(start):
        place += 8 + int.from_bytes(start[4:8], "little")
        stored.seek(place)
        start = stored.read(16)
    return start if signed_codec(start) == "lz4" else first


def _codec_of(start: bytes, suffix: str) -> str | None:
    """Return the codec that a file's first bytes or its extension show, or None if it is plain."""
    if (codec := signed_codec(start)) or not suffix:
        return codec
    if any(each.startswith(start) for each in _STARTS) or re.fullmatch(rb"BZ?|BZh.{0,6}", start):
        raise EOFError("It ends before its data begin.")
    if start.startswith((b"PAR1", b"ORC")):
        return None
    # Hadoop's blocks start with a length, and its deflate with zlib's two bytes.
    is_zlib = start[0] & 0x8F == 8 and int.from_bytes(start[:2]) % 31 == 0
    fits = is_zlib if suffix == ".deflate" else start[0] <= _LARGEST_BLOCK >> 24
    return _BY_SUFFIX.get(suffix) if fits else None


class _IteratorStream:
    """A stream of the bytes that an iterator gives."""

    def __init__(self, parts: Iterator[bytes]) -> None:
        """Wrap an iterator of byte strings."""
        self._parts, self._held = parts, bytearray()

    def read(self, size: int) -> bytes:
        """Return this many bytes, or fewer only at the end."""
        while len(self._held) < size and (part := next(self._parts, None)) is not None:
            self._held += part
        data = bytes(self._held[:size])
        del self._held[:size]
        return data


def _arrow_stream(codec: str, stored: BinaryIO) -> ByteStream:
    """Return a stream that decompresses the stored bytes with one of Arrow's codecs."""
    stream: ByteStream = pa.CompressedInputStream(pa.PythonFile(stored, "r"), codec)
    return stream


def _stream_parts(
    new: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], stored: BinaryIO
) -> Iterator[bytes]:
    """Yield the decompressed bytes of bzip2 or xz streams that follow one another in a file.

    `new` makes a decompressor. Python's `open` would pass over a damaged later stream.
    """
    data = b""
    while data or (data := stored.read(1 << 16)):
        if data := data.lstrip(b"\0"):  # xz allows padding between streams.
            unpacker = new()
            while not unpacker.eof:
                if unpacker.needs_input and not (data := data or stored.read(1 << 16)):
                    raise EOFError("It has no proper end.")
                yield unpacker.decompress(data, MIB)
                data = b""
            data = unpacker.unused_data


def _gzip_parts(stored: BinaryIO) -> Iterator[bytes]:
    """Yield the decompressed bytes of a gzip file's members. Zeros may follow, as on a tape."""
    data = b""
    while data or (data := stored.read(1 << 16)):
        if data := data.lstrip(b"\0"):
            unpacker = zlib.decompressobj(zlib.MAX_WBITS + 16)
            while not unpacker.eof:
                data = data or stored.read(1 << 18)
                yield (part := unpacker.decompress(data, MIB))
                if not (data or part or unpacker.eof):
                    raise EOFError("It has no proper end.")
                data = unpacker.unconsumed_tail
            data = unpacker.unused_data


def _hadoop_parts(unpack: Callable[[bytes, int], bytes], stored: BinaryIO) -> Iterator[bytes]:
    """Yield the decompressed bytes of a file in Hadoop's block format, for snappy or LZ4.

    A block is its length, and then parts that each have theirs. `unpack` decompresses a part, given
    the most bytes that it may hold.
    """

    def read_exactly(size: int) -> bytes:
        """Read this many bytes, or raise if the file ends first or the size is implausible."""
        if size > _LARGEST_BLOCK or len(data := stored.read(size)) < size:
            raise EOFError("It ends inside a block.")
        return data

    while first := stored.read(1):
        left = int.from_bytes(first + read_exactly(3))
        while left:
            if not 0 < left <= _LARGEST_BLOCK:
                raise OSError("A block has the wrong length.")
            part = unpack(read_exactly(int.from_bytes(read_exactly(4))), left)
            left -= len(part)
            yield part


def _unpack_snappy(data: bytes, most: int) -> bytes:
    """Decompress one snappy block, of at most `most` bytes."""
    size = 0
    for place, byte in enumerate(data[:5]):  # Its length comes first, seven bits to a byte.
        size |= (byte & 127) << (7 * place)
        if byte < 128:
            break
    return bytes(pa.decompress(data, min(size, most), "snappy"))


def _unpack_lz4(data: bytes, most: int) -> bytes:
    """Decompress one raw LZ4 block, of at most `most` bytes.

    Neither LZ4 nor Arrow tells its length, so the smallest buffer that it fits is searched for.
    """
    low, high, size = 0, most, most - 1
    found = pa.decompress(data, most, "lz4_raw")
    while low < high:
        try:
            found, high = pa.decompress(data, size, "lz4_raw"), size
        except OSError:
            low = size + 1
        size = (low + high) // 2
    return bytes(found)


_UNPACKERS: dict[str, Callable[[BinaryIO], ByteStream]] = {
    **{codec: partial(_arrow_stream, codec) for codec in ("zstd", "lz4")},
    "gzip": lambda stored: _IteratorStream(_gzip_parts(stored)),
    "deflate": partial(_arrow_stream, "gzip"),  # Arrow's gzip knows zlib's header too.
    "bz2": lambda stored: _IteratorStream(_stream_parts(bz2.BZ2Decompressor, stored)),
    "xz": lambda stored: _IteratorStream(_stream_parts(_XZ, stored)),
    "snappy": lambda stored: _IteratorStream(_hadoop_parts(_unpack_snappy, stored)),
    "lz4_raw": lambda stored: _IteratorStream(_hadoop_parts(_unpack_lz4, stored)),
}
