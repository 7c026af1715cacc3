"""The servers are what the other tests take them for."""

import socket
import sys
from urllib.error import HTTPError

import psutil
import pytest

from cluster.rig.hdfs import HOME, USER
from cluster.rig.processes import HOST, Process, listening_addresses, running
from support import json_of, run


@pytest.mark.parametrize(
    "name",
    [
        "s3",
        "hdfs",
        "yarn",
        pytest.param("standalone", marks=pytest.mark.java),
        pytest.param("connect", marks=pytest.mark.java),
    ],
)
def test_a_server_listens_only_on_loopback(request, name):
    # Whatever its --address, MinIO also listens on IPv6's loopback, and no flag stops that.
    allowed = [{HOST}, {HOST, "::1"}] if name == "s3" else [{HOST}]
    for process in request.getfixturevalue(name).processes:
        assert {address for address, _ in listening_addresses([process])} in allowed


def test_the_shared_session_listens_only_on_loopback(spark):
    jvm = Process(spark.sparkContext._gateway.proc, log=None)
    assert {address for address, _ in listening_addresses([jvm])} == {HOST}


def test_a_child_that_left_its_process_group_is_watched_and_stopped_too(tmp_path):
    child = (
        f"import os, socket, time; server = socket.create_server(({HOST!r}, 0));"
        "print('pid', os.getpid(), 'port', server.getsockname()[1], flush=True); time.sleep(600)"
    )
    parent = "import subprocess, sys; subprocess.run(sys.argv[1:], start_new_session=True)"
    with running(tmp_path, sys.executable, "-c", parent, sys.executable, "-c", child) as process:
        pid, port = map(int, process.wait_for_line(r"pid (\d+) port (\d+)\n").groups())
        assert psutil.Process(pid) in process.family()
        assert listening_addresses([process]) == {(HOST, port)}
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((HOST, port))


def test_the_user_of_hdfs_can_write_only_at_home(hdfs, hdfs_directory, spark):
    assert hdfs_directory.path.startswith(HOME)
    spark.range(1).write.parquet(f"{hdfs_directory.uri()}/allowed")
    assert "allowed/_SUCCESS" in hdfs_directory.files()
    with pytest.raises(Exception, match=f"Permission denied: user={USER}"):
        spark.range(1).write.parquet(f"{hdfs.uri}/user/refused")
    with pytest.raises(HTTPError, match="403"):
        hdfs.call("PUT", "/refused", "MKDIRS")


@pytest.mark.java
def test_the_connect_server_runs_this_package_in_its_own_directory(connect, tmp_path):
    client = """
import json, sys
from pyspark.sql import SparkSession
from spark_npmle.spark import estimate

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
spark.sql("select 'a b a'").write.text("lines")
model = estimate(spark.read.text("lines"), tokenizer="words")
print(json.dumps({row["symbol"]: row["count"] for row in model.probabilities.collect()}))
"""
    assert json_of(run(sys.executable, "-c", client, connect.url, cwd=tmp_path)) == {"a": 2, "b": 1}
    assert (connect.directory / "lines").is_dir()
    assert not (tmp_path / "lines").exists()
