"""Iceberg directories, against what `pyiceberg` itself reads from them."""

import gzip
import json
import shutil
import sys
import uuid
import warnings
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.storage._table import locate

from support import counts, estimate
from tables import add_delete_file, library, new_iceberg, visits

types = library("pyiceberg.types")
pytestmark = [
    pytest.mark.usefixtures("embedded"),
    pytest.mark.filterwarnings("ignore:.*newest metadata"),
]


def their_rows(table):
    return table.scan().to_arrow().sort_by("id").to_pylist()


def their_counts(table, column="page"):
    return Counter(row[column] for row in their_rows(table))


def our_rows(read, root):
    rows = read(root, column="id", keep_rows=True).rows
    return sorted((row["row"] for row in rows), key=lambda row: row["id"])


def snapshot_read(path):
    [found] = {file.snapshot.id for file in list_files([locate(path)])}
    return found


def metadata_file(table):
    return Path(table.metadata_location.removeprefix("file://"))


@pytest.fixture
def root(tmp_path):
    return tmp_path / "visits"


@pytest.fixture
def table(root):
    """A partitioned table after a delete that rewrote its files."""
    table = new_iceberg(root, visits(0, 3).schema, partition_by="day")
    table.append(visits(0, 30))
    table.delete("id < 4")
    return table


def test_deletes_and_a_renamed_column_are_applied(read, table, root):
    assert read(root, column="page").counts == their_counts(table)
    file = next(iter(table.scan().plan_files())).file
    positions = pa.table({"file_path": [file.file_path] * 2, "pos": [0, 5]})
    add_delete_file(table, positions, None, [file.partition[0]], spec=1)
    table.update_schema().rename_column("page", "url").commit()
    table.append(visits(30, 36).rename_columns(["id", "url", "day"]))
    assert len(their_rows(table)) == 36 - 4 - 2
    assert read(root, column="url").counts == their_counts(table, "url")
    assert our_rows(read, root) == their_rows(table)


def test_a_column_that_was_dropped_and_added_again_has_none_of_its_old_values(read, table, root):
    table.update_schema().delete_column("page").commit()
    table.update_schema().add_column("page", types.StringType()).commit()
    table.append(pa.table({"id": [99], "day": ["007"], "page": ["new"]}))
    assert read(root, column="page").counts == {None: 26, "new": 1} == their_counts(table)


def test_nested_fields_go_by_id_and_a_widened_type_is_spelled_as_it_now_is(read_on, root):
    fields = [
        ("id", pa.int32()),
        ("x", pa.float32()),
        ("who", pa.struct({"a": "string", "b": "string"})),
    ]
    schema = pa.schema([*fields, ("seen", pa.map_(pa.string(), pa.struct({"n": "int64"})))])
    table = new_iceberg(root, schema)
    row = {"id": 1, "x": 0.1, "who": {"a": "A", "b": "B"}, "seen": [("k", {"n": 1})]}
    table.append(pa.Table.from_pylist([row, {"id": 2}], schema))
    for old, new in [("who.a", "c"), ("who.b", "a"), ("who.c", "b"), ("seen.value.n", "m")]:
        table.update_schema().rename_column(old, new).commit()
    table.update_schema().update_column("x", types.DoubleType()).commit()
    assert read_on("duckdb", root, column="who.a").counts == {"B": 1, None: 1}
    assert read_on("duckdb", root, column="x").counts == {"0.10000000149011612": 1, None: 1}
    assert our_rows(lambda *a, **k: read_on("duckdb", *a, **k), root) == their_rows(table)


def test_an_equality_delete_removes_only_earlier_rows_of_its_partition(read, table, root):
    """pyiceberg refuses these, so the rows are worked out from the specification."""
    add_delete_file(table, pa.table({"page": ["p1"]}), [2], ["007"], spec=1)
    add_delete_file(table, pa.table({"page": ["p2", "p4"], "day": [None, "007"]}), [2, 3])
    table.append(visits(30, 60))
    table.update_schema().delete_column("page").commit()
    gone = {("p1", "007"), ("p2", None), ("p4", "007")}
    rows = visits(4, 60).to_pylist()
    left = [r["id"] for r in rows if r["id"] >= 30 or (r["page"], r["day"]) not in gone]
    assert len(left) < len(rows)
    assert read(root, column="id").counts == {str(n): 1 for n in left}


def test_files_without_ids_go_by_the_tables_name_mapping_or_are_refused(root, tmp_path):
    table = new_iceberg(root, visits(0, 3).schema)
    pq.write_table(visits(0, 9), tmp_path / "outside.parquet")
    table.add_files([str(tmp_path / "outside.parquet")])
    table.update_schema().rename_column("page", "url").commit()
    assert counts(tmp_path, root, column="url") == their_counts(table, "url")
    table.transaction().remove_properties("schema.name-mapping.default").commit_transaction()
    with pytest.raises(InputError, match=r"no field ids.*--table"):
        estimate(tmp_path, root, column="url")


def test_an_added_column_has_its_default_in_older_rows(table, root, tmp_path):
    metadata = json.loads(metadata_file(table).read_text())
    field = {"id": 9, "name": "on", "type": "date", "required": False}
    metadata["schemas"][0]["fields"].append(field | {"initial-default": "2026-01-02"})
    metadata_file(table).write_text(json.dumps(metadata))
    assert counts(tmp_path, root, column="on") == {"2026-01-02": 26}


def test_a_table_that_was_moved_is_read_where_it_is_now(table, root, tmp_path):
    file = next(iter(table.scan().plan_files())).file
    positions = pa.table({"file_path": [file.file_path], "pos": [1]})
    add_delete_file(table, positions, None, [file.partition[0]], spec=1)
    expected, moved = their_counts(table), shutil.move(root, tmp_path / "moved")
    assert counts(tmp_path, moved, column="page") == expected
    assert json.loads((tmp_path / "model" / "model.json").read_text())["input"]["snapshots"] == [
        {"table": str(moved), "format": "iceberg", "id": table.current_snapshot().snapshot_id}
    ]


def test_a_catalogs_newest_metadata_draws_a_warning_unless_it_is_named_or_hinted(table, root):
    old, old_id = metadata_file(table), table.current_snapshot().snapshot_id
    table.append(visits(30, 33))
    with pytest.warns(InputWarning, match="Only its catalog knows"):
        assert snapshot_read(root) == table.current_snapshot().snapshot_id
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert snapshot_read(old) == old_id
        (root / "metadata" / "version-hint.text").write_text(metadata_file(table).name)
        assert snapshot_read(root) == table.current_snapshot().snapshot_id
    with pytest.raises(InputError, match="second time"):
        list_files([locate(old), locate(root)])


def test_hadoops_highest_version_is_current_though_the_hint_lags(table, root):
    for number, file in enumerate(sorted(root.glob("metadata/*.json")), 7):
        file.with_name(f"v{number}.gz.metadata.json").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    (root / "metadata" / "version-hint.text").write_text("9\n")
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert snapshot_read(root) == table.current_snapshot().snapshot_id
    (root / "metadata" / "version-hint.text").write_text("11")
    with pytest.raises(InputError, match="in doubt"):
        snapshot_read(root)


@pytest.mark.parametrize("cause", ["lost race", "two styles", "old hint", "made again"])
def test_a_table_whose_current_metadata_is_in_doubt_is_refused(table, root, cause):
    current = metadata_file(table)
    if cause == "made again":
        new_iceberg(root, visits(0, 3).schema).append(visits(0, 3))
    elif cause == "old hint":
        current.with_name("version-hint.text").write_text(min(root.glob("metadata/*.json")).name)
    else:
        start = "v1" if cause == "two styles" else f"{current.name[:5]}-{uuid.uuid4()}"
        shutil.copy(current, current.with_name(f"{start}.metadata.json"))
    with pytest.raises(InputError, match=r"in doubt.*Name the current \.metadata\.json"):
        snapshot_read(root)
    assert snapshot_read(current) == table.current_snapshot().snapshot_id


def test_a_part_a_damaged_table_an_empty_one_and_a_missing_extra_are_refused(
    table, root, tmp_path, monkeypatch
):
    for part in (root / "data", root / "data" / "day=007", root / "*"):
        with pytest.raises(InputError, match="Name the table's own directory"):
            list_files([locate(part)])
    Path(table.current_snapshot().manifest_list.removeprefix("file://")).write_bytes(b"Obj")
    with pytest.raises(InputError, match=r"Cannot read .* as an Iceberg table"):
        snapshot_read(root)
    new_iceberg(tmp_path / "empty", visits(0, 3).schema)
    with pytest.raises(InputError, match="no rows at present"):
        snapshot_read(tmp_path / "empty")
    monkeypatch.setitem(sys.modules, "pyiceberg.table.metadata", None)
    with pytest.raises(InputError, match=r"pip install 'spark-npmle\[iceberg\]'"):
        snapshot_read(root)
