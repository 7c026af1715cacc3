"""A table's snapshot as its log describes it: the columns, the files, and their deleted rows."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.storage._location import Location

_URI = re.compile(r"(?:([A-Za-z][\w+.-]*):(?://([^/]*))?)?(.*)", re.DOTALL)
# Schemes that are other names for the same store.
_SAME_STORE = {"": "file", "s3a": "s3", "s3n": "s3", "abfss": "abfs"}


class UnreadableTable(Exception):
    """A table is damaged, or uses a feature that is not read. The text says which."""


@dataclass(frozen=True)
class TableColumn:
    """A column of a table, or a field nested in one, and how to find it in a data file."""

    name: str
    type: pa.DataType
    # Its parquet field id, if the table finds columns by id.
    id: int | None = None
    # Its names in a file, which serve where ids do not.
    stored_names: tuple[str, ...] = ()
    # The fields of a struct, the element of a list, or the key and the value of a map.
    children: tuple[TableColumn, ...] = ()
    # Its value in the rows that were written before it was added.
    default: pa.Scalar | None = field(default=None, compare=False)


def struct_of(columns: tuple[TableColumn, ...]) -> pa.StructType:
    """Return the struct type that has these columns as its fields."""
    return pa.struct([(column.name, column.type) for column in columns])


@dataclass(frozen=True)
class Snapshot:
    """One state of a table."""

    # `delta` or `iceberg`.
    format: str
    root: Location
    # Delta's version, or Iceberg's snapshot id.
    id: int
    columns: tuple[TableColumn, ...] = field(compare=False, repr=False)


@dataclass(frozen=True)
class DeletedKeys:
    """An equality delete: a row is gone if its values in `columns` are those of a row of `keys`."""

    columns: tuple[TableColumn, ...]
    keys: pa.Table


@dataclass(frozen=True)
class TableFile(InputFile):
    """A parquet file of a snapshot, with all that the log says of it.

    So a task can read the file without the log, and without the table's library.
    """

    snapshot: Snapshot = field(kw_only=True)
    # The partition columns, which have one value in the whole file and may not be stored in it.
    constants: Mapping[TableColumn, pa.Scalar] = field(kw_only=True, compare=False)
    # The positions of deleted rows, as `packed_positions` gives them. Empty if there are none.
    deleted_positions: bytes = field(kw_only=True, compare=False, default=b"")
    deleted_keys: tuple[DeletedKeys, ...] = field(kw_only=True, compare=False, default=())

    @property
    def partitions(self) -> tuple[str, ...]:
        """No keys: a table's columns come from its log, whatever its directories are called."""
        return ()


def split_uri(uri: str) -> tuple[tuple[str, str], str]:
    """Return a URI's store, as its usual scheme and its host or bucket, and then its path."""
    match = _URI.fullmatch(uri)
    assert match
    scheme = (match[1] or "").lower()
    return (_SAME_STORE.get(scheme, scheme), match[2] or ""), match[3]


def place_beside(root: Location, uri: str) -> Location:
    """Return the place that a log names by a full URI or path. It must be on the table's store."""
    store, path = split_uri(uri)
    if not path.startswith("/") or (uri != path and store != split_uri(root.uri)[0]):
        raise UnreadableTable(f"its file {uri} is not on the same disk or bucket as its log")
    return Location(root.origin, posixpath.normpath(path), root.storage)
