"""The same contract, and whole jobs, on the local disk and through Hadoop.

Hadoop's `viewfs` needs no server. SPARK_NPMLE_TEST_URI adds a directory on a real file system.
"""

import errno
import os
import pickle
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from spark_npmle import InputError, jobs
from spark_npmle.engines.spark._session import scoped
from spark_npmle.storage._table import locate

from contracts.storages import FileContract
from standins import SYSTEMS, new_root, tree
from support import write


@pytest.fixture(params=SYSTEMS)
def root(request, tmp_path):
    return new_root(request.param, tmp_path)


@pytest.fixture(params=["file", "viewfs", "remote"])
def real(request, spark, tmp_path):
    if request.param == "file":
        yield locate(tmp_path.as_uri())
    elif request.param == "viewfs":
        table = f"t{uuid.uuid4().hex}"
        with scoped(spark, {f"fs.viewfs.mounttable.{table}.link./mount": tmp_path.as_uri()}):
            yield locate(f"viewfs://{table}//mount/a b/", lambda: spark)
    elif uri := os.environ.get("SPARK_NPMLE_TEST_URI"):
        location = locate(uri, lambda: spark) / uuid.uuid4().hex
        yield location
        location.delete()
    else:
        pytest.skip("SPARK_NPMLE_TEST_URI does not name a directory on another file system")


class TestFiles(FileContract):
    """On each of the stand-ins."""


def test_of_many_who_publish_at_once_one_wins(root):
    if not root.storage.renames_at_once:
        pytest.skip("This file system takes one writer at a time")

    def wins(number):
        try:
            (root / f"mine{number}").publish(root / "log" / str(number // 8))
        except FileExistsError:
            return False
        return True

    for number in range(80):
        (root / f"mine{number}").write(b"x")
    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(wins, range(80))) == 10


@pytest.mark.parametrize("root", ["hdfs"], indirect=True)
def test_access_that_is_really_denied_is_not_taken_for_absence(root):
    (root / "private").make_directory()
    with pytest.raises(PermissionError):
        (root / "private/a/b").status()


@pytest.mark.parametrize("root", ["hdfs"], indirect=True)
def test_a_rename_that_loses_a_race_does_not_end_up_inside_the_winner(root, monkeypatch):
    (root / "mine/file").write(b"mine")
    hdfs = root.storage._system

    def overtaken(*paths):
        monkeypatch.undo()
        (root / "out/file").write(b"theirs")
        return hdfs.rename(*paths)

    monkeypatch.setattr(hdfs, "rename", overtaken)
    with pytest.raises(FileExistsError):
        (root / "mine").rename(root / "out")
    assert tree(root) == {"mine/file": b"mine", "out/file": b"theirs"}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="There is no device that is full")
def test_a_write_to_a_full_disk_names_the_file():
    with pytest.raises(OSError, match="No space left on device: '/dev/full'"):
        locate("/dev/full").write(b"x")


def test_a_disk_without_hard_links_is_named_as_the_cause(tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)
    locate(tmp_path / "a").write(b"")
    with pytest.raises(OSError, match="hard links"):
        locate(tmp_path / "a").publish(locate(tmp_path / "b"))


@pytest.mark.parametrize(
    "promise",
    [
        TestFiles().test_files_can_be_written_read_listed_and_deleted,
        TestFiles().test_neither_rename_nor_publish_replaces_anything,
        test_of_many_who_publish_at_once_one_wins,
        TestFiles().test_nothing_is_beneath_a_file_even_if_they_share_a_name,
    ],
)
def test_real_file_systems_keep_the_same_promises(real, promise):
    promise(real)


@pytest.mark.parametrize("real", ["viewfs"], indirect=True)
def test_javas_denial_of_access_is_a_permission_error(real):
    with pytest.raises(PermissionError):
        (real.parent.parent / "beside the mounts").make_directory()


@pytest.mark.parametrize("real", ["viewfs"], indirect=True)
def test_listing_through_hadoop_takes_no_calls_to_the_jvm_for_each_file(
    real, spark, tmp_path, monkeypatch
):
    for number in range(300):
        write(tmp_path / "a b" / f"{number:03}", "x" * number)
    real.children()
    client, calls = spark._jvm._gateway_client, []
    send = client.send_command

    def counting(command, *rest, **options):
        calls.extend([command] * command.startswith(("c", "i", "r")))  # Not those that free memory.
        return send(command, *rest, **options)

    monkeypatch.setattr(client, "send_command", counting)
    assert [child.size for child in real.children()] == list(range(300))
    assert 0 < len(calls) < 40


def test_every_job_runs_on_uris(real, spark):
    (real / "in" / "_one.csv").write(b"s,n\na,2\nb,1\n")
    (real / "in" / "two.csv").write(b"n,s\n1,a\n")
    one, two, corpus = ((real / name).uri for name in ("in/_one.csv", "in/t*.csv", "corpus"))
    for _ in range(2):
        jobs.estimate([one, two], (real / "model").uri, count_column="n", overwrite=True)
    jobs.update(one, corpus, "one", count_column="n")
    updated = jobs.update(two, corpus, "two")
    assert updated["top_symbols"] == jobs.show((real / "model").uri)["top_symbols"]
    jobs.retract(corpus, "one")
    assert jobs.vacuum(corpus, keep=1)["versions_kept"] == [3]
    assert jobs.score(one, corpus, (real / "scores").uri, column="s")["unseen_rate"] == 0.5
    assert spark.read.parquet((real / "scores").uri).count() == 2


@pytest.mark.parametrize("real", ["viewfs"], indirect=True)
def test_a_location_on_hadoop_can_be_pickled(real):
    (real / "a").write(b"content")
    assert pickle.loads(pickle.dumps(real / "a")).read() == b"content"


def test_a_scheme_that_hadoop_does_not_know_is_refused(spark):
    with pytest.raises(InputError, match="nonesuch"):
        locate("nonesuch:///x", lambda: spark)
