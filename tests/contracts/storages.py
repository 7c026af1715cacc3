"""What every storage must do. A subclass has a fixture `root`: a new place on it."""

import os
import pickle
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spark_npmle
from spark_npmle import jobs


def stored_rows(directory):
    parts = sorted(child.name for child in directory.children() if child.name.startswith("part-"))
    tables = (pq.read_table(pa.BufferReader((directory / name).read())) for name in parts)
    return [row for table in tables for row in table.to_pylist()]


class FileContract:
    def test_files_can_be_written_read_listed_and_deleted(self, root):
        content = bytes(range(256)) * 20_000
        (root / "d é" / "a[1]%20").write(content)
        assert (root / "d é" / "a[1]%20").read() == content
        with (root / "d é" / "a[1]%20").open() as stream:
            stream.seek(-3, os.SEEK_END)
            assert stream.read(10) == content[-3:]
        listed = [each[:3] for each in (root / "d é").children()]
        assert listed == [("a[1]%20", False, len(content))]
        (root / "d é").delete()
        (root / "d é").delete()
        assert (root / "d é").status() is None
        assert (root / "d é").children() == []
        with pytest.raises(FileNotFoundError):
            (root / "d é" / "a").read()

    def test_neither_rename_nor_publish_replaces_anything(self, root):
        for name in ("a/file", "b/file"):
            (root / name).write(name.encode())
        with pytest.raises(FileExistsError):
            (root / "a").rename(root / "b")
        with pytest.raises(FileExistsError):
            (root / "a/file").publish(root / "b/file")
        with pytest.raises(FileNotFoundError):
            (root / "gone").publish(root / "c")
        assert (root / "b/file").read() == b"b/file"

    def test_nothing_is_beneath_a_file_even_if_they_share_a_name(self, root):
        (root / "a" / "a").write(b"x")
        assert [child.name for child in (root / "a").children()] == ["a"]
        assert (root / "a/a").children() == []
        assert (root / "a/a/model.json").status() is None
        assert (root / "a/a/log/deeper").children() == []


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
class StorageContract(FileContract):
    """For a storage that Python reaches by a URI."""

    def test_a_location_can_be_pickled(self, root):
        (root / "a").write(b"content")
        copy = pickle.loads(pickle.dumps(root / "a"))
        assert (copy, copy.read()) == (root / "a", b"content")

    @pytest.mark.usefixtures("engine")
    def test_every_job_reads_and_writes_there(self, root):
        (root / "in/1.txt").write(b"a b a\nc\n")
        (root / "in/2.txt").write(b"a d\n")
        logs, model, corpus = ((root / name).uri for name in ("in", "model", "corpus"))
        jobs.estimate(f"{logs}/2.txt", model, engine="duckdb")
        jobs.estimate(logs, model, overwrite=True)
        found = {row["symbol"]: row["count"] for row in stored_rows(root / "model/probabilities")}
        assert found == Counter("abacad")
        assert spark_npmle.load(model).probabilities.num_rows == 4

        jobs.update(f"{logs}/1.txt", corpus, "1", order=2, engine="duckdb")
        assert jobs.update(f"{logs}/2.txt", corpus, "2")["tokens"] == 6
        assert jobs.vacuum(corpus, keep=1)["versions_kept"] == [2]
        jobs.score(logs, corpus, (root / "scores").uri)
        assert [row["tokens"] for row in stored_rows(root / "scores")] == [3, 1, 2]
        jobs.export(corpus, (root / "model.arpa").uri, engine="duckdb")
        assert (root / "model.arpa").read().startswith(b"\\data\\\nngram 1=7\n")
        left = [child.name for child in root.children()]
        assert left == ["corpus", "in", "model", "model.arpa", "scores"]
