import json
import os
import warnings
from urllib.parse import quote

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs.discovery import _files
from spark_npmle.inputs.discovery._changes import grown_files
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.storage._table import locate

from standins import SYSTEMS, new_root
from support import write

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=SYSTEMS)
def root(request, tmp_path):
    return new_root(request.param, tmp_path)


def fill(root, *names):
    for name in names:
        (root / name).write(b"x")


def listed(root, *patterns):
    files = list_files([root / pattern for pattern in patterns])
    return [file.location.path.removeprefix(f"{root.path}/") for file in files]


def commit(root, batch, *names):
    """An entry of the log of the sink `s`, which was written somewhere else."""
    entries = ({"path": quote(f"hdfs://old/run=1/{name}", ":/="), "size": 1} for name in names)
    lines = ["v1", *(json.dumps(entry | {"action": "add"}) for entry in entries)]
    (root / "s/_spark_metadata" / batch).write("\n".join(lines).encode())


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("{a,b}/*", "a/1.txt b/2.txt b/deep/3.txt"),
        ("[bc]/?.txt", "b/2.txt c/4.txt"),
        ("[!ab]/*", "c/4.txt"),
        ("[^ab]/*", "c/4.txt"),
        ("**/3.txt", "b/deep/3.txt"),
        ("*/1.txt", "a/1.txt"),
    ],
)
def test_globs_match_directories_and_choices_but_not_markers(root, pattern, names):
    fill(root, "a/1.txt", "a/_SUCCESS", "b/2.txt", "b/deep/3.txt", "c/4.txt", "README")
    assert listed(root, pattern) == names.split()


def test_a_file_named_twice_is_read_once_with_a_warning(root):
    fill(root, "d/a.txt")
    with pytest.warns(InputWarning, match="more than once"):
        assert listed(root, "d", "d/a.txt") == ["d/a.txt"]


@pytest.mark.parametrize("pattern", ["d", "d/*"])
@pytest.mark.parametrize("hidden", ["_b.txt", "b._COPYING_", "_metadata_old/b", ".git/b"])
def test_hidden_data_is_ignored_but_not_in_silence(root, pattern, hidden):
    fill(root, "d/a.txt", f"d/{hidden}")
    with pytest.warns(InputWarning, match=f"Ignored 1 hidden.*{hidden.split('/')[0]}"):
        assert listed(root, pattern) == ["d/a.txt"]


def test_hidden_data_is_read_if_it_is_asked_for(root):
    fill(root, "a.txt", "_b.txt", ".c.txt")
    assert listed(root, "_*", ".c.txt") == [".c.txt", "_b.txt"]


def test_a_directory_of_markers_alone_is_refused(root):
    fill(root, "d/_SUCCESS")
    with pytest.raises(InputError, match="no files"):
        listed(root, "d")


@pytest.mark.parametrize("pattern", ["t", "t/*", "t/data/day=1", "t/data/day=*/*.parquet"])
@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("data/_delta_log/0.json", "Delta"),
        ("data/.hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
        ("data/day=1/_orc_acid_version", "Hive"),
    ],
)
def test_a_table_that_keeps_deleted_rows_is_refused_in_whole_or_part(root, pattern, mark, kind):
    fill(root, "t/data/day=1/a.parquet", f"t/{mark}")
    with pytest.raises(InputError, match=f"{kind} table.*--table"):
        listed(root, pattern)


def test_a_file_of_such_a_table_is_read_by_name_with_a_warning(tmp_path):
    fill(root := locate(tmp_path), "a.parquet", "_delta_log/0.json")
    with pytest.warns(InputWarning, match="Delta"):
        assert listed(root, "a.parquet") == ["a.parquet"]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("s", ["s/d=1/a", "s/d=1/b", "s/d=é 2%3A/a"]),
        ("*", ["other", "s/d=1/a", "s/d=1/b", "s/d=é 2%3A/a"]),
        ("s/d=1", ["s/d=1/a", "s/d=1/b"]),
        ("s/*/b", ["s/d=1/b"]),
    ],
)
def test_of_a_moved_sink_only_the_committed_files_are_listed(root, pattern, names):
    fill(root, "other", "s/d=1/a", "s/d=1/b", "s/d=1/c", "s/d=é 2%3A/a", "s/d=é 2%3A/b")
    commit(root, "8", "d=1/expired")
    commit(root, "9.compact", "d=1/a", "d=é 2%3A/a")
    commit(root, "10")
    commit(root, "11", "d=1/b")
    commit(root, ".12.tmp", "d=1/c")
    with pytest.warns(InputWarning, match="has not committed"):
        assert listed(root, pattern) == names


@pytest.mark.parametrize(
    ("batches", "message"),
    [
        ({"0": ["a", "gone"]}, "lacks 1 of the files.*gone"),
        ({"0": ["a"], "2": []}, "_spark_metadata/1 is missing"),
        ({"1": ["a"]}, "_spark_metadata/0 is missing"),
        ({"0": []}, "no files that its stream has committed"),
    ],
)
def test_a_sink_that_is_not_all_there_is_refused(root, batches, message):
    warnings.simplefilter("ignore", InputWarning)
    fill(root, "s/a")
    for batch, names in batches.items():
        commit(root, batch, *names)
    with pytest.raises(InputError, match=message):
        listed(root, "s")


def test_what_is_left_of_a_sink_can_be_read_by_a_glob(root):
    fill(root, "s/a")
    commit(root, "0", "a", "gone")
    assert listed(root, "s/*") == ["s/a"]


@pytest.mark.parametrize("number", [1, 9])
@pytest.mark.parametrize("change", ["grows", "shrinks", "is rewritten", "vanishes"])
def test_a_file_that_changes_after_the_listing_is_refused(root, number, change):
    fill(root, *(f"d/{each}" for each in range(number)))
    root.storage.backdate(root.path)
    files = list_files([root / "d"])
    fill(root, "d/newcomer")
    assert grown_files(files) == []
    if change == "vanishes":
        (root / "d/0").delete()
    else:
        (root / "d/0").write({"grows": b"xy", "shrinks": b"", "is rewritten": b"y"}[change])
    with pytest.raises(InputError, match=r"d/0 (changed|vanished)"):
        grown_files(files)


def test_a_large_gzip_file_draws_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "_LARGE_GZIP", 1)
    with pytest.warns(InputWarning, match="cannot be split"):
        list_files([locate(write(tmp_path / "a.txt.gz", "xy"))])


@pytest.mark.parametrize("pattern", [".", "*.txt"])
@pytest.mark.parametrize("make", [os.mkfifo, lambda path: os.symlink("gone", path)])
def test_a_pipe_or_dangling_link_is_refused(tmp_path, make, pattern):
    make(tmp_path / "a.txt")
    with pytest.raises(InputError, match=r"a\.txt is a broken link, a pipe"):
        list_files([locate(tmp_path / pattern)])


def test_a_file_that_a_link_doubles_draws_a_warning(tmp_path):
    os.symlink(write(tmp_path / "2026" / "a.txt", "x").parent, tmp_path / "latest")
    with pytest.warns(InputWarning, match="one file, by a link"):
        assert len(list_files([locate(tmp_path)])) == 2
