"""The current snapshot of an Iceberg table. `pyiceberg` parses the metadata and the manifests."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spark_npmle.inputs.tables._deletes import (
    Positions,
    checked_vector,
    packed_positions,
    unpacked_positions,
    vector_positions,
)
from spark_npmle.inputs.tables._iceberg_metadata import current_metadata, metadata_text
from spark_npmle.inputs.tables._rows import stored_field, table_columns
from spark_npmle.inputs.tables._snapshot import (
    DeletedKeys,
    Snapshot,
    TableColumn,
    TableFile,
    UnreadableTable,
    place_beside,
    split_uri,
    struct_of,
)
from spark_npmle.inputs.values._arrow_types import plain
from spark_npmle.storage._location import Location

# Gives the file that the table's metadata names by a URI.
Finder = Callable[[str], Location]

# What a manifest says that a file holds.
_DATA, _POSITION_DELETES, _EQUALITY_DELETES = 0, 1, 2
# Fetching small remote files is nearly all waiting.
_THREADS = 16


def iceberg_files(named: Location, is_directory: bool) -> list[TableFile]:
    """Return the files of an Iceberg table's snapshot, given its directory or a metadata file."""
    from pyiceberg.table.metadata import TableMetadataUtil

    file = current_metadata(named / "metadata") if is_directory else named
    metadata = TableMetadataUtil.parse_raw(metadata_text(file).decode())
    if (current := metadata.current_snapshot()) is None:
        return []
    if file.parent.name == "metadata":
        root = file.parent.parent
    else:
        root = place_beside(file, metadata.location)
    find = partial(_place, root, metadata.location)
    mapping = metadata.name_mapping() or ()
    columns = tuple(_column(field, mapping) for field in metadata.schema().fields)
    snapshot = Snapshot("iceberg", root, current.snapshot_id, columns)
    # A delete or a partition may go by a column that has since been dropped.
    earlier = {field.field_id: field for schema in metadata.schemas for field in schema.fields}
    by_id: dict[int | None, TableColumn] = {n: _column(f, mapping) for n, f in earlier.items()}
    by_id |= {column.id: column for column in columns}
    specs = metadata.specs()

    entries = _live_entries(current.manifest_list, find)
    positions = _positions_by_file(entries[_POSITION_DELETES], find)
    keys = defaultdict(list)
    for entry in entries[_EQUALITY_DELETES]:
        listed = entry.data_file
        scope = None if specs[listed.spec_id].is_unpartitioned() else _partition(listed)
        keys[scope].append((entry.sequence_number, _deleted_keys(listed, by_id, find)))

    def file_of(entry: Any) -> TableFile:
        """Return a manifest's data file, with the deletes that were made after it was written."""
        data, written = entry.data_file, entry.sequence_number or 0
        gone = [unpacked_positions(p) for when, p in positions[data.file_path] if when >= written]
        compared = [*keys[None], *keys[_partition(data)]]
        return TableFile(
            *(find(data.file_path), data.file_size_in_bytes, root, root),
            snapshot=snapshot,
            constants=_constants(data, specs[data.spec_id], by_id),
            deleted_positions=packed_positions(np.concatenate(gone)) if gone else b"",
            deleted_keys=tuple(each for when, each in compared if when > written),
        )

    return [file_of(entry) for entry in entries[_DATA]]


def _place(root: Location, written_at: str, uri: str) -> Location:
    """Return the file that the metadata names, in a table that may have been moved to `root`."""
    (store, path), (old_store, old_root) = split_uri(uri), split_uri(written_at.rstrip("/") + "/")
    if store == old_store and path.startswith(old_root):
        return root / path[len(old_root) :].lstrip("/")
    return place_beside(root, uri)


def _live_entries(manifest_list: str, find: Finder) -> dict[int, list[Any]]:
    """Return the manifests' entries for a snapshot's files, by what the files hold."""
    from pyiceberg.manifest import read_manifest_list

    # The library only opens its files, which a `Location` can do on any storage.
    files: Any = SimpleNamespace(new_input=find)
    manifests = read_manifest_list(files.new_input(manifest_list))
    found: dict[int, list[Any]] = {_DATA: [], _POSITION_DELETES: [], _EQUALITY_DELETES: []}
    with ThreadPoolExecutor(_THREADS) as pool:
        for entries in pool.map(lambda each: each.fetch_manifest_entry(files), manifests):
            for entry in entries:
                file = entry.data_file
                if file.key_metadata:
                    raise UnreadableTable("its files are encrypted")
                if file.file_format.name not in ("PARQUET", "PUFFIN"):
                    raise UnreadableTable(f"it has {file.file_format.name} files, not parquet")
                found[file.content].append(entry)
    return found


def _column(field: Any, mapping: Any) -> TableColumn:
    """Return a field of the table's schema. `mapping` names its siblings in files without ids."""
    from pyiceberg.io.pyarrow import schema_to_pyarrow

    kind = field.field_type
    mapped = next((each for each in mapping if each.field_id == field.field_id), None)
    names, below = (tuple(mapped.names), mapped.fields) if mapped is not None else ((), ())
    inner: tuple[TableColumn, ...] = ()
    if kind.is_primitive:
        arrow = plain(schema_to_pyarrow(kind))
    elif kind.is_struct:
        inner = tuple(_column(each, below) for each in kind.fields)
        arrow = struct_of(inner)
    elif hasattr(kind, "element_field"):
        inner = (_column(kind.element_field, below),)
        arrow = pa.list_(inner[0].type)
    else:
        inner = _column(kind.key_field, below), _column(kind.value_field, below)
        arrow = pa.map_(inner[0].type, inner[1].type)
    column = TableColumn(field.name, arrow, field.field_id, names, inner)
    if field.initial_default is None:
        return column
    if inner:
        raise UnreadableTable(f'its nested column "{field.name}" has a default value')
    return replace(column, default=_scalar(field.initial_default, arrow))


def _scalar(value: Any, kind: pa.DataType) -> pa.Scalar:
    """Return a value of the table's metadata as one of Arrow's."""
    return pa.scalar(value.bytes if isinstance(value, uuid.UUID) else value, kind)


def _partition(file: Any) -> tuple[Any, ...]:
    """Return what is equal for the files of one partition. Values are spelled, so NaN is too."""
    return file.spec_id, *(repr(file.partition[index]) for index in range(len(file.partition)))


def _constants(
    file: Any, spec: Any, by_id: dict[int | None, TableColumn]
) -> dict[TableColumn, pa.Scalar]:
    """Return the value of each column by which a file is partitioned, with no transform."""
    return {
        column: _scalar(file.partition[index], column.type)
        for index, field in enumerate(spec.fields)
        if str(field.transform) == "identity" and (column := by_id.get(field.source_id))
    }


def _positions_by_file(entries: Sequence[Any], find: Finder) -> dict[str, list[tuple[int, bytes]]]:
    """Return, by data file, the sequence number and packed positions of each delete in it."""
    # A Puffin file has an entry for each of its live vectors. A vector there that has been replaced
    # does no harm, since its replacement must hold all its rows.
    latest = {e.data_file.file_path: e for e in sorted(entries, key=lambda e: e.sequence_number)}

    def read(entry: Any) -> list[tuple[str, bytes]]:
        """Return each data file that one delete file names, with its packed positions."""
        file = entry.data_file
        parse = _vectors if file.file_format.name == "PUFFIN" else _listed_positions
        return [(path, packed_positions(rows)) for path, rows in parse(find(file.file_path).read())]

    found = defaultdict(list)
    with ThreadPoolExecutor(_THREADS) as pool:
        for entry, deletes in zip(latest.values(), pool.map(read, latest.values()), strict=True):
            for path, packed in deletes:
                found[path].append((entry.sequence_number, packed))
    return found


def _vectors(data: bytes) -> Iterator[tuple[str, Positions]]:
    """Yield the data file and the deleted rows of each deletion vector in a Puffin file."""
    from pyiceberg.table.puffin import PuffinFile

    for blob in PuffinFile(data).footer.blobs:
        vector = checked_vector(data[blob.offset : blob.offset + blob.length])
        yield blob.properties["referenced-data-file"], vector_positions(vector)


def _listed_positions(data: bytes) -> Iterator[tuple[str, Positions]]:
    """Yield each data file that a position delete file names, with its deleted rows."""
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=["file_path"])
    rows = file.read(["file_path", "pos"]).unify_dictionaries()
    for group in rows.group_by("file_path").aggregate([("pos", "list")]).to_struct_array():
        yield group["file_path"].as_py(), group["pos_list"].values.to_numpy()


def _deleted_keys(file: Any, by_id: dict[int | None, TableColumn], find: Finder) -> DeletedKeys:
    """Read an equality delete file."""
    if not file.equality_ids or not by_id.keys() >= set(file.equality_ids):
        raise UnreadableTable("it deletes rows by the value of a nested field")
    columns = tuple(by_id[number] for number in file.equality_ids)
    stored = pq.ParquetFile(pa.BufferReader(find(file.file_path).read())).read()
    if any(stored_field(column, stored.schema, {}) is None for column in columns):
        raise UnreadableTable(f"its delete file {file.file_path} lacks a column")
    schema = pa.schema([(str(column.id), column.type) for column in columns])
    batches = (table_columns(columns, batch, {}) for batch in stored.to_batches())
    keys = pa.Table.from_batches([pa.record_batch(each, schema=schema) for each in batches], schema)
    return DeletedKeys(columns, keys)
