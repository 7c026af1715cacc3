"""What the reader of each format gives, and the checks that all of them make."""

import re
from array import array
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._files import InputFile
from spark_npmle.inputs.streams._archives import stored_file
from spark_npmle.text._patterns import SPACE

# Made from a buffer, since Arrow imports pandas to convert any Python value.
ONE = pa.Array.from_buffers(pa.int64(), 1, [None, pa.py_buffer(array("q", [1]))])[0]

NO_DOCUMENT = "has a row with no value for --document-column. Fill those in, or leave them out."


class Piece(NamedTuple):
    batch: pa.RecordBatch
    bad_characters: int = 0
    # How far into the stored file it ends, if the reader can tell.
    read_to: int | None = None


Task = Callable[[], Piece]


class Reader(Protocol):
    """Reads the files of one source."""

    # `value` and `weight`; `document` if a column gives it; `row` if the rows are kept.
    schema: pa.Schema

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield a function for each piece of the file in turn. They may be called in parallel."""


def partition_values(file: InputFile) -> dict[str, str | None]:
    """Return the values of the Hive-style `key=value` directories above the file."""
    keys = file.partitions
    pairs = (name.partition("=") for name in str(stored_file(file)).split("/")[:-1] if keys)
    found = {unquote(key): unquote(value) for key, equals, value in pairs if equals}
    return {key: None if found[key] == "__HIVE_DEFAULT_PARTITION__" else found[key] for key in keys}


def partition_columns(file: InputFile, rows: int) -> dict[str, pa.Array]:
    """Return the same values, each repeated for this many rows."""
    values = partition_values(file).items()
    return {key: pa.repeat(pa.scalar(value, pa.string()), rows) for key, value in values}


def checked_documents(values: pa.Array, file: object) -> pa.Array:
    """Return a document column's strings, trimmed. A null or blank one is refused."""
    trimmed = pc.utf8_trim(values, SPACE)
    if trimmed.null_count or pc.min(pc.binary_length(trimmed)).as_py() == 0:
        raise InputError(f"{file} {NO_DOCUMENT}")
    return trimmed


def excerpt(text: str) -> str:
    """Return the start of a value, quoted and on one line, for a message."""
    return "'" + re.sub("[\0-\x1f\x7f-\x9f]", " ", text[:60]) + "'"
