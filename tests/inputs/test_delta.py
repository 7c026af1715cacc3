"""Delta directories, against what `deltalake` itself reads from them."""

import json
import shutil
import sys
from collections import Counter
from dataclasses import replace
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.engines.duckdb.readers._parquet import scannable
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import inspect_input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._table import locate
from spark_npmle.workflows import _input_counts

from support import column_of, counts, estimate
from tables import add_deletion_vector, delta_actions, delta_commit, library, visits

deltalake = library("deltalake")
pytestmark = pytest.mark.usefixtures("embedded")
VECTORS = {"delta.enableDeletionVectors": "true"}


def their_rows(root):
    return sorted(pa.table(deltalake.DeltaTable(root).scan()).to_pylist(), key=lambda r: r["id"])


def their_counts(root, column="page"):
    return Counter(row[column] for row in their_rows(root))


def our_rows(read, root):
    rows = read(root, column="id", keep_rows=True).rows
    return sorted((row["row"] for row in rows), key=lambda row: row["id"])


def adds(root, version=0):
    return [action["add"] for action in delta_actions(root, version) if "add" in action]


def change_schema(root, change):
    [metadata] = [each["metaData"] for each in delta_actions(root, 0) if "metaData" in each]
    schema = json.loads(metadata["schemaString"])
    change(schema["fields"])
    delta_commit(root, {"metaData": metadata | {"schemaString": json.dumps(schema)}})


@pytest.fixture
def root(tmp_path):
    """A partitioned table after deletes, an update, compaction and a checkpoint."""
    root = tmp_path / "visits"
    deltalake.write_deltalake(root, visits(0, 30), partition_by="day", configuration=VECTORS)
    deltalake.write_deltalake(root, visits(30, 60), mode="append")
    table = deltalake.DeltaTable(root)
    table.delete("id % 5 = 0")
    table.update({"page": "'moved'"}, predicate="id < 9")
    table.optimize.compact()
    table.create_checkpoint()
    deltalake.write_deltalake(root, visits(60, 90), mode="append")
    return root


def with_vectors(root):
    version = deltalake.DeltaTable(root).version()
    for add, storage in zip(adds(root, version), "iup", strict=True):
        add_deletion_vector(root, add, [0, 3, 9], storage)
    return root


def test_deletes_an_update_compaction_and_deletion_vectors_are_applied(read, root):
    assert read(root, column="page").counts == their_counts(root)
    assert len(their_rows(with_vectors(root))) == 90 - 12 - 9
    assert read(root, column="page").counts == their_counts(root)
    assert our_rows(read, root) == their_rows(root)


def test_a_partition_column_can_hold_the_symbols_or_the_documents(read, root):
    assert read(root, column="day").counts == their_counts(root, "day")
    deltalake.DeltaTable(root).delete("day is null")
    rows = read(root, column="page", document_column="day").rows
    found = Counter((row["value"], row["document"]) for row in rows)
    assert found == Counter((row["page"], row["day"]) for row in their_rows(root))


def test_only_the_files_that_need_it_leave_the_engines_own_scan(root, connection):
    def scanned():
        source = inspect_input(list_files([locate(root)]), Reading(column="page"))
        return sum(len(each.files) for each in scannable(connection, source, Wanted())), len(
            source.files
        )

    live = len(deltalake.DeltaTable(root).file_uris())
    assert scanned() == (live, live)
    with_vectors(root)
    assert scanned() == (live - 3, live)


def test_every_command_reads_it_and_the_model_names_the_version(root, tmp_path):
    version = deltalake.DeltaTable(with_vectors(root)).version()
    assert counts(tmp_path, root, column="page") == their_counts(root)
    described = json.loads((tmp_path / "model" / "model.json").read_text())["input"]
    assert described["snapshots"] == [{"table": str(root), "format": "delta", "id": version}]

    jobs.score(root, tmp_path / "model", tmp_path / "scores")
    scored = pq.read_table(tmp_path / "scores").select(["id", "page", "day"]).sort_by("id")
    assert scored.to_pylist() == their_rows(root)
    summary = jobs.update(root, tmp_path / "corpus", "1", column="page")
    assert column_of(summary, "count") == their_counts(root)
    assert summary["input"] == described

    (tmp_path / "log.txt").write_text("moved moved p1\n")
    listed = {"vocabulary": root, "vocabulary_column": "page"}
    found = counts(tmp_path, tmp_path / "log.txt", **listed)
    assert found == dict.fromkeys(their_counts(root), 0) | {"moved": 2, "p1": 1}
    assert "snapshots" not in estimate(tmp_path, tmp_path / "log.txt")["input"]


def test_a_commit_during_the_run_changes_nothing(root, tmp_path, monkeypatch, engine):
    before = their_counts(root)

    def commit_first(*arguments):
        deltalake.write_deltalake(root, visits(100, 103), mode="overwrite")
        return inspect_input(*arguments)

    monkeypatch.setattr(_input_counts, "inspect_input", commit_first)
    assert counts(tmp_path, root, column="page") == before != their_counts(root)


def test_a_vector_is_applied_across_row_groups(read_on, tmp_path):
    small = deltalake.WriterProperties(max_row_group_size=7)
    deltalake.write_deltalake(
        tmp_path, visits(0, 40), writer_properties=small, configuration=VECTORS
    )
    add_deletion_vector(tmp_path, adds(tmp_path)[0], [6, 7, *range(14, 21), 39], "u")
    left = [*range(6), *range(8, 14), *range(21, 39)]
    assert read_on("duckdb", tmp_path, column="id").counts == {str(n): 1 for n in left}

    # Tasks that share the file each take some of its row groups.
    [source] = inspect_input(list_files([locate(tmp_path)]), Reading(column="id")).sources
    [file] = source.files
    halves = [
        replace(file, span=span) for span in [(0, file.size // 2), (file.size // 2, file.size)]
    ]
    batches = Batches(replace(source, files=halves, numbers=[0, 1]), Wanted())
    assert sorted(int(value) for batch in batches for value in batch["value"].to_pylist()) == left


def test_columns_that_are_mapped_swapped_or_dropped_and_added_again_keep_their_values(
    read, tmp_path
):
    rows = visits(0, 9).append_column("note", [["old"] * 9])
    rows = rows.append_column("on", [[date(2026, 1, 1 + n % 2) for n in range(9)]])
    rows = rows.append_column("tags", [[[{"a": "x", "b": n}] for n in range(9)]])
    mapped = {"delta.columnMapping.mode": "name"}
    deltalake.write_deltalake(tmp_path, rows, partition_by="on", configuration=mapped)

    def change(fields):
        fields[1]["name"], fields[2]["name"] = "day", "page"
        fields[5]["type"]["elementType"]["fields"][0]["name"] = "c"
        new = {"delta.columnMapping.id": 99, "delta.columnMapping.physicalName": "col-new"}
        fields[3]["metadata"] = new

    change_schema(tmp_path, change)
    expected = [
        row
        | {"page": row["day"], "day": row["page"], "note": None}
        | {"tags": [{"c": "x", "b": row["id"]}]}
        for row in rows.to_pylist()
    ]
    assert our_rows(read, tmp_path) == expected == their_rows(tmp_path)


def test_a_column_that_was_added_is_null_in_older_files(read, tmp_path):
    deltalake.write_deltalake(tmp_path, visits(0, 5))
    more = visits(5, 8).append_column("note", [["new"] * 3])
    deltalake.write_deltalake(tmp_path, more, mode="append", schema_mode="merge")
    assert read(tmp_path, column="note").counts == {None: 5, "new": 3}


def test_a_moved_table_without_its_early_commits_is_read_once_however_often_named(root, tmp_path):
    expected = their_counts(root)
    moved = shutil.move(root, tmp_path / "a b%20#é")
    for number in range(3):
        (moved / "_delta_log" / f"{number:020}.json").unlink()
    with pytest.warns(InputWarning, match="more than once"):
        assert counts(tmp_path, [moved, tmp_path / "a b*"], column="page") == expected


def first_new_file(root):
    return max(list_files([locate(root)]), key=lambda f: f.location.status().modified).location


def needs(root, feature):
    lists = {"readerFeatures": [feature], "writerFeatures": [feature]}
    delta_commit(root, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **lists}})


def flip_a_bit(root):
    file = next(with_vectors(root).glob("ab/*.bin"))
    data = bytearray(file.read_bytes())
    data[-6] ^= 1
    file.write_bytes(data)


def skip_a_version(root):
    version = deltalake.DeltaTable(root).version()
    (root / "_delta_log" / f"{version + 2:020}.json").write_text("{}\n")


def elsewhere(root):
    delta_commit(root, {"add": adds(root)[0] | {"path": "other://place/a.parquet"}})


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda root: needs(root, "catalogManaged"), "Delta table.*--table"),
        (lambda root: needs(root, "somethingNew"), "somethingNew.*--table"),
        (flip_a_bit, "deletion vector is damaged"),
        (lambda root: shutil.rmtree(with_vectors(root) / "ab"), "No such file.*deletion_vector"),
        (skip_a_version, "lacks version"),
        (elsewhere, "not on the same disk or bucket"),
        (lambda root: first_new_file(root).delete(), "No such file"),
        (lambda root: pq.write_table(visits(0, 1), first_new_file(root).path), "log says"),
        (lambda root: deltalake.DeltaTable(root).delete(), "no rows at present"),
    ],
)
def test_a_table_that_cannot_be_read_right_is_refused(root, tmp_path, harm, message):
    harm(root)
    with pytest.raises(InputError, match=message):
        estimate(tmp_path, root, column="page")


def test_a_part_of_a_table_or_a_wrong_flag_is_refused(root, tmp_path):
    for part in (root / "day=007", root / "*", root / "*" / "*.parquet", tmp_path):
        with pytest.raises(InputError, match="Name the table's own directory"):
            list_files([locate(part)])
    with pytest.raises(InputError, match="second time"):
        list_files([locate(root), first_new_file(root)])
    with pytest.raises(InputError, match="--format csv does not apply to the table"):
        estimate(tmp_path, root, format="csv")
    with pytest.raises(InputError, match="overlaps the input"):
        jobs.estimate(root, root / "model", column="page")


def test_a_missing_extra_is_named(root, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"^[^\n]*pip install 'spark-npmle\[delta\]'[^\n]*$"):
        list_files([locate(root)])
