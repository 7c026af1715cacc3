"""The current snapshot of a Delta table. `deltalake` replays the log."""

import json
import re
import string
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from spark_npmle.inputs.tables._deletes import checked_vector, packed_positions, vector_positions
from spark_npmle.inputs.tables._snapshot import (
    Snapshot,
    TableColumn,
    TableFile,
    UnreadableTable,
    place_beside,
    split_uri,
    struct_of,
)
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import locate

DELTA_LOG = "_delta_log"

# The reader features that are applied here, or that ask nothing more of us. Others are refused.
_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    # Writers turn these on unasked. A column of that type is still refused.
    "variantType",
    "variantType-preview",
}
_TYPES = {
    "string": pa.string(),
    "binary": pa.binary(),
    "boolean": pa.bool_(),
    "byte": pa.int8(),
    "short": pa.int16(),
    "integer": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
    "void": pa.null(),
}
_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint\..*(?:parquet|json))")
_Z85 = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
# Fetching small remote files is nearly all waiting.
_THREADS = 16


def delta_files(root: Location) -> list[TableFile]:
    """Return the files of the latest version of the Delta table in a directory."""
    from deltalake import DeltaTable

    # The library reads a local copy of the log, so it needs no client or keys of its own.
    with tempfile.TemporaryDirectory(prefix="spark-npmle-") as scratch:
        _copy_log(root / DELTA_LOG, locate(scratch) / DELTA_LOG)
        table = DeltaTable(scratch)
        _check_protocol(table.protocol())
        metadata, schema = table.metadata(), json.loads(table.schema().to_json())
        version, actions = table.version(), pa.table(table.get_add_actions())
    mode = metadata.configuration.get("delta.columnMapping.mode", "none").lower()
    keys = metadata.partition_columns
    columns = tuple(
        replace(column, id=None, stored_names=()) if column.name in keys else column
        for column in (_column(field, mode) for field in schema["fields"])
    )
    snapshot = Snapshot("delta", root, version, columns)
    partitions = [column for column in columns if column.name in keys]

    def file_of(row: int) -> TableFile:
        """Return the file that one row of the log's live `add` actions describes."""
        has_vectors = "deletion_vector" in actions.column_names
        vector = actions["deletion_vector"][row].as_py() if has_vectors else None
        return TableFile(
            *(_place(root, actions["path"][row].as_py()), actions["size_bytes"][row].as_py()),
            *(root, root),
            snapshot=snapshot,
            constants={c: actions["partition"][row][c.name].cast(c.type) for c in partitions},
            deleted_positions=_deleted_positions(root, vector) if vector else b"",
        )

    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(file_of, range(actions.num_rows)))


def _copy_log(log: Location, target: Location) -> None:
    """Copy the log from its last checkpoint on. Commits that land later have no effect."""
    first = 0
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):  # It is only a hint.
        first = int(json.loads((log / "_last_checkpoint").read())["version"])
    found = [match for child in log.children() if (match := _LOG_FILE.fullmatch(child.name))]
    commits = {int(match[1]) for match in found if match[2] == "json"}
    checkpoints = {int(match[1]) for match in found if match[2] != "json"}
    if not found:
        raise UnreadableTable("its log has no commits")
    needed = range(max(checkpoints, default=-1) + 1, max(commits, default=-1) + 1)
    if (missing := next((number for number in needed if number not in commits), None)) is not None:
        raise UnreadableTable(f"its log lacks version {missing}")
    names = [match[0] for match in found if first not in checkpoints or int(match[1]) >= first]
    names += [f"_sidecars/{child.name}" for child in (log / "_sidecars").children()]
    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(lambda name: (log / name).mirror(target / name), names))


def _check_protocol(protocol: Any) -> None:
    """Refuse a table that asks something of its readers that is not done here."""
    if protocol.min_reader_version > 3:
        raise UnreadableTable(f"it needs a reader of version {protocol.min_reader_version}")
    unknown = set(protocol.reader_features or ()) - _FEATURES
    # With this one, the latest commits may be known only to a catalog.
    unknown |= {"coordinatedCommits-preview"}.intersection(protocol.writer_features or ())
    if unknown:
        raise UnreadableTable(f"it uses the feature {min(unknown)}, which is not supported")


def _column(field: dict[str, Any], mode: str) -> TableColumn:
    """Return a field of the table's JSON schema. `mode` is how it maps columns to stored ones."""
    column, notes = _typed(field["name"], field["type"], mode), field["metadata"]
    if mode == "id":
        return replace(column, id=int(notes["delta.columnMapping.id"]))
    name = field["name"] if mode == "none" else notes["delta.columnMapping.physicalName"]
    return replace(column, stored_names=(name,))


def _typed(name: str, kind: Any, mode: str) -> TableColumn:
    """Return a column of this name, with a type of the table's JSON schema."""
    if isinstance(kind, str):
        if decimal := re.fullmatch(r"decimal\((\d+), *(\d+)\)", kind):
            return TableColumn(name, pa.decimal128(int(decimal[1]), int(decimal[2])))
        if kind not in _TYPES:
            raise UnreadableTable(f'its column "{name}" is a {kind}, which is not supported')
        return TableColumn(name, _TYPES[kind])
    if kind["type"] == "struct":
        fields = tuple(_column(field, mode) for field in kind["fields"])
        return TableColumn(name, struct_of(fields), children=fields)
    is_map = kind["type"] == "map"
    parts = ["keyType", "valueType"] if is_map else ["elementType"]
    inner = tuple(_typed(name, kind[part], mode) for part in parts)
    build = pa.map_ if is_map else pa.list_
    return TableColumn(name, build(*(each.type for each in inner)), children=inner)


def _place(root: Location, logged: str) -> Location:
    """Return the file that the log names by a percent-encoded path, relative or not."""
    is_absolute = split_uri(logged)[1].startswith("/")
    return place_beside(root, unquote(logged)) if is_absolute else root / unquote(logged)


def _deleted_positions(root: Location, descriptor: dict[str, Any]) -> bytes:
    """Read the deletion vector that a file's entry in the log describes, as packed positions."""
    text, size = descriptor["pathOrInlineDv"], descriptor["sizeInBytes"]
    if descriptor["storageType"] == "i":
        vector = _from_z85(text)[:size]
    else:
        if descriptor["storageType"] == "p":
            place = _place(root, text)
        else:  # A directory's name, which may be empty, and then a UUID in 20 characters.
            name = f"deletion_vector_{uuid.UUID(bytes=_from_z85(text[-20:]))}.bin"
            place = root / text[:-20] / name
        with place.open() as stream:
            stream.seek(descriptor["offset"] or 1)  # The file's first byte is its version.
            vector = checked_vector(stream.read(size + 8))
    positions = vector_positions(vector)
    if positions.size != descriptor["cardinality"]:
        raise UnreadableTable("a deletion vector disagrees with the log on its number of rows")
    return packed_positions(positions)


def _from_z85(text: str) -> bytes:
    """Decode ZeroMQ's base 85, in which five characters stand for four bytes."""
    groups = (text[start : start + 5] for start in range(0, len(text), 5))
    numbers = (sum(_Z85.index(c) * 85**i for i, c in enumerate(each[::-1])) for each in groups)
    return b"".join(number.to_bytes(4, "big") for number in numbers)
