"""Writing Delta and Iceberg tables with their Python libraries, and what those cannot write."""

import base64
import json
import string
import struct
import uuid
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest


def library(name):
    return pytest.importorskip(name, reason=f"{name} is not installed: see the extras")


def visits(start, stop):
    """Rows with an `id`, a `page` that repeats and a `day` that is awkward in a path."""
    ids = range(start, stop)
    days = [["a b/é%20+", "007", None][n % 3] for n in ids]
    return pa.table({"id": ids, "page": [f"p{n * n % 7}" for n in ids], "day": days})


def delta_actions(root, version):
    lines = (root / "_delta_log" / f"{version:020}.json").read_text().splitlines()
    return [json.loads(line) for line in lines]


def delta_commit(root, *actions):
    version = len(list((root / "_delta_log").glob("*.json")))
    text = "".join(json.dumps(action) + "\n" for action in actions)
    (root / "_delta_log" / f"{version:020}.json").write_text(text)


def z85(data):
    python = string.digits + string.ascii_uppercase + string.ascii_lowercase
    theirs = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
    letters = str.maketrans(python + "!#$%&()*+-;<=>?@^_`{|}~", theirs)
    return base64.b85encode(data, pad=True).decode().translate(letters)


def add_deletion_vector(root, add, positions, storage):
    """Commit a deletion vector for a Delta file: inline (i), or by a UUID (u) or a path (p)."""
    bitmap = library("pyroaring").BitMap64(positions)
    vector, name = struct.pack("<I", 1681511377) + bitmap.serialize(), uuid.uuid4()
    descriptor = {"storageType": storage, "sizeInBytes": len(vector), "cardinality": len(bitmap)}
    if storage == "i":
        descriptor["pathOrInlineDv"] = z85(vector)
    else:
        file = root / "ab" / f"deletion_vector_{name}.bin"
        file.parent.mkdir(exist_ok=True)
        length, checksum = struct.pack(">I", len(vector)), struct.pack(">I", zlib.crc32(vector))
        file.write_bytes(b"\1" + length + vector + checksum)
        named = file.as_uri() if storage == "p" else "ab" + z85(name.bytes)
        descriptor |= {"pathOrInlineDv": named, "offset": 1}
    removal = {"path": add["path"], "dataChange": True, "deletionTimestamp": 1}
    delta_commit(root, {"remove": removal}, {"add": add | {"deletionVector": descriptor}})


def new_iceberg(root, schema, partition_by=None):
    """Create a table whose catalog is in memory, and which names its metadata as catalogs do."""
    library("pyiceberg")
    from pyiceberg.catalog.noop import NoopCatalog
    from pyiceberg.io.pyarrow import PyArrowFileIO, _pyarrow_to_schema_without_ids
    from pyiceberg.partitioning import PartitionSpec
    from pyiceberg.serializers import ToOutputFile
    from pyiceberg.table import CommitTableResponse, Table
    from pyiceberg.table.metadata import new_table_metadata
    from pyiceberg.table.sorting import UNSORTED_SORT_ORDER
    from pyiceberg.table.update import update_table_metadata

    files, names = PyArrowFileIO(), []

    def stored(metadata):
        names.append(f"file://{root}/metadata/{len(names):05}-{uuid.uuid4()}.metadata.json")
        ToOutputFile.table_metadata(metadata, files.new_output(names[-1]))
        return names[-1]

    class Catalog(NoopCatalog):
        def commit_table(self, table, requirements, updates):
            new = update_table_metadata(table.metadata, updates, metadata_location=names[-1])
            return CommitTableResponse(metadata=new, metadata_location=stored(new))

    fields = _pyarrow_to_schema_without_ids(schema)
    first = new_table_metadata(fields, PartitionSpec(), UNSORTED_SORT_ORDER, f"file://{root}")
    table = Table(("db", "t"), first, stored(first), files, Catalog("memory"))
    if partition_by:
        table.update_spec().add_identity(partition_by).commit()
    return table


def add_delete_file(table, rows, ids, partition=(), spec=0):
    """Commit a delete file: of positions if `ids` is None, or else of those columns' values."""
    from pyiceberg import manifest as m
    from pyiceberg.table.snapshots import Snapshot
    from pyiceberg.table.update import AddSnapshotUpdate, SetSnapshotRefUpdate
    from pyiceberg.typedef import Record

    numbered = zip(rows.schema, ids or [2147483546, 2147483545], strict=True)
    rows = rows.cast(pa.schema(f.with_metadata({"PARQUET:field_id": str(n)}) for f, n in numbered))
    stem, parent = f"{table.location()}/metadata/{uuid.uuid4()}", table.current_snapshot()
    pq.write_table(rows, f"{stem}.parquet".removeprefix("file://"))
    file = m.DataFile.from_args(
        content=m.DataFileContent(2 if ids else 1),
        file_path=f"{stem}.parquet",
        file_format=m.FileFormat.PARQUET,
        partition=Record(*partition),
        record_count=len(rows),
        file_size_in_bytes=len(table.io.new_input(f"{stem}.parquet")),
        equality_ids=ids,
    )

    class Writer(m.ManifestWriterV2):
        def content(self):
            return m.ManifestContent.DELETES

    new, number = table.metadata.new_snapshot_id(), table.metadata.next_sequence_number()
    output = table.io.new_output(f"{stem}-m.avro")
    with Writer(table.specs()[spec], table.schema(), output, new, "null") as writer:
        writer.add(m.ManifestEntry.from_args(status=1, snapshot_id=new, data_file=file))
    output = table.io.new_output(f"{stem}.avro")
    with m.write_manifest_list(2, output, new, parent.snapshot_id, number, "null") as listing:
        listing.add_manifests([writer.to_manifest_file(), *parent.manifests(table.io)])
    changes = {"snapshot_id": new, "sequence_number": number, "manifest_list": f"{stem}.avro"}
    snapshot = Snapshot(**changes, parent_snapshot_id=parent.snapshot_id, summary=parent.summary)
    branch = SetSnapshotRefUpdate(ref_name="main", type="branch", snapshot_id=new)
    table._do_commit((AddSnapshotUpdate(snapshot=snapshot), branch), ())
