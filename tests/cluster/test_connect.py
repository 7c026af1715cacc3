"""Every command on a real Spark Connect server, beside a run on the embedded engine."""

import gzip
import json
import os
import sys
import uuid
import warnings

import pyarrow as pa
import pytest
from pyspark.sql import functions as F

import spark_npmle.spark
from spark_npmle import InputError, jobs
from spark_npmle.engines.spark import _connect
from spark_npmle.engines.spark.readers import _scans
from spark_npmle.workflows import _estimate

from cluster.rig.connect import connect_server
from cluster.rig.processes import HOST, free_port
from cluster.rig.serverless import TOKEN, serverless_front
from cluster.sample import KINDS, LocalDirectory, counts_in, latest_model, rows_of, word_counts
from cluster.test_commands import (
    LOGS,
    MONDAY,
    NEW,
    TUESDAY,
    Site,
    arpa_numbers,
    assert_same_model,
    scores_in,
    top_level,
)
from packing import SIGNED
from support import ROOT, counts, json_of, run, write

pytestmark = pytest.mark.filterwarnings("error:PySpark does not yet:FutureWarning")


@pytest.fixture(scope="module")
def server(tmp_path_factory, s3, s3a_jars):
    """It reaches the local disk and `s3a://`, and has no client for `s3://`."""
    settings = {
        "spark.driver.extraClassPath": os.pathsep.join(s3a_jars),
        # On tiny data, compiling and planning each stage anew cost more than they save.
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.adaptive.enabled": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }
    with connect_server(tmp_path_factory.mktemp("connect"), s3.spark_settings | settings) as found:
        yield found


@pytest.fixture(scope="module")
def front(server):
    with serverless_front(server) as found:
        yield found


@pytest.fixture(scope="module")
def sessions(server, front):
    """One session through the server's front, which is the active one, and one straight to it."""
    with pytest.MonkeyPatch.context() as patch:
        # This process may have a classic session too, for other modules' tests.
        patch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            from pyspark.sql.connect.session import SparkSession

            both = [SparkSession.builder.remote(each.url).create() for each in (front, server)]
        yield both
        for each in both:
            each.stop()


@pytest.fixture
def session(sessions):
    return sessions[1]


@pytest.fixture
def serverless(sessions, front):
    """A session that may not cache, make a checkpoint, or change most settings."""
    front.refused.clear()
    return sessions[0]


def site_at(place, root, **options):
    for name, content in LOGS.items():
        place.write(name, content)
    return Site(place, str(root), options)


@pytest.fixture
def local(tmp_path):
    return site_at(LocalDirectory(tmp_path / "local"), tmp_path / "local", engine="duckdb")


def command(*words, cwd=None, **variables):
    variables["SPARK_CONNECT_MODE_ENABLED"] = None
    return run(sys.executable, "-m", "spark_npmle", *words, cwd=cwd, **variables)


@pytest.mark.parametrize("kind", KINDS)
def test_each_command_gives_a_local_runs_results_where_caches_and_settings_are_refused(
    serverless, front, local, tmp_path, kind
):
    remote = site_at(LocalDirectory(tmp_path / "remote"), tmp_path / "remote", spark=serverless)
    for site in (remote, local):
        jobs.estimate(site / "logs", site / "model", **KINDS[kind], **site.options)
        jobs.score(site / "new.txt", site / "model", site / "scores", **site.options)
        if kind == "backoff":
            jobs.export(site / "model", site / "model.arpa", **site.options)
        # The first batch comes from the embedded engine, so both engines share the corpus.
        jobs.update(site / "logs/mon*", site / "corpus", "monday", **KINDS[kind], engine="duckdb")
        jobs.update(site / "logs/tuesday*", site / "corpus", "tuesday", **site.options)
    assert_same_model(remote, local, lambda _: "model", MONDAY + TUESDAY)
    assert_same_model(remote, local, lambda at: latest_model(at, "corpus"), MONDAY + TUESDAY)
    assert scores_in(remote) == pytest.approx(scores_in(local))
    assert [row["text"] for row in rows_of(remote.place, "scores")] == NEW
    if kind == "backoff":
        assert arpa_numbers(remote) == pytest.approx(arpa_numbers(local), abs=1e-5)

    for site in (remote, local):
        jobs.retract(site / "corpus", "monday", **site.options)
        assert jobs.vacuum(site / "corpus", keep=1, **site.options)["versions_kept"] == [3]
        assert jobs.show(site / "corpus", **site.options)["engine"] == site.options.get(
            "engine", "spark"
        )
    assert_same_model(remote, local, lambda at: latest_model(at, "corpus"), TUESDAY)
    assert top_level(remote) == top_level(local)
    assert not [name for name in remote.place.files() if "scratch" in name]
    assert "setting" in front.refused


def test_the_server_reads_and_writes_s3_and_the_client_fetches_no_data(
    session, bucket, local, monkeypatch
):
    remote = site_at(bucket, bucket.uri("s3"), spark=session)
    for site in (remote, local):
        site.place.write(
            "logs/more.zst", pa.compress("\n".join(NEW).encode(), "zstd", asbytes=True)
        )
    with monkeypatch.context() as patch:
        patch.setattr(spark_npmle.storage._location.Location, "copy", None)
        for site in (remote, local):
            jobs.estimate(site / "logs", site / "model", **site.options)
            jobs.score(site / "new.txt", site / "model", site / "scores", **site.options)
            jobs.update(site / "new.txt", site / "corpus", "new", **site.options)
            jobs.report(site / "model", site / "report.html", **site.options)
        loaded = spark_npmle.spark.load(session, remote / "model")
        loaded.save(remote / "copy")
    assert_same_model(remote, local, lambda _: "model", MONDAY + TUESDAY + NEW)
    assert_same_model(remote, local, lambda at: latest_model(at, "corpus"), NEW)
    assert scores_in(remote) == pytest.approx(scores_in(local))
    assert counts_in(bucket, "copy") == word_counts(MONDAY + TUESDAY + NEW)
    assert top_level(remote) == top_level(local) | {"copy"}


FILES = {
    "odd names": (
        {"a[1]*.txt": "x y", "a1.txt": "z", "b:c.txt": "x", "{d,e}\\?.txt": "w", "empty.txt": ""},
        {},
    ),
    "csv": ({"a.csv": 'w,n\n"x,y",2\nz,3\n'}, {"column": "w", "count_column": "n"}),
    "jsonl": ({"a.jsonl.gz": gzip.compress(b'{"w": "x", "n": 1.10}\n')}, {"column": "w"}),
    "an encoding": ({"a.txt": "café €".encode("cp1252") + b"\x81"}, {"encoding": "cp1252"}),
    "nanoseconds": (
        {"day=1/a.parquet": {"w": ["x", "y"], "at": pa.array([1, 2], pa.timestamp("ns"))}},
        {"column": "w"},
    ),
}


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
@pytest.mark.parametrize("case", FILES)
def test_files_are_counted_and_scored_as_locally_without_settings(serverless, tmp_path, case):
    (files, options), logs, found = FILES[case], tmp_path / "logs", []
    for name, content in files.items():
        write(logs / name, content)
    reading = {key: value for key, value in options.items() if key != "count_column"}
    for how in ({"spark": serverless}, {"engine": "duckdb"}):
        counted = counts(tmp_path, logs, **options, **how)
        jobs.score(logs, tmp_path / "model", tmp_path / "out", overwrite=True, **reading, **how)
        rows = rows_of(LocalDirectory(tmp_path), "out")
        found.append((counted, [(sorted(r), round(r["log_probability"], 9)) for r in rows]))
    assert found[0] == found[1]


def test_a_native_scan_counts_as_the_jvm_does(serverless, local, tmp_path):
    found = counts(tmp_path, local / "logs", scan="native", spark=serverless)
    assert found == word_counts(MONDAY + TUESDAY)
    assert jobs.show(tmp_path / "model", spark=serverless)["scan"] == "native"


def test_a_bad_row_is_refused_by_its_file(session, tmp_path):
    path = write(tmp_path / "a.csv", "w,n\n" + "x,1\n" * 50_000 + "y,-1\n")
    with pytest.raises(InputError, match=r"a\.csv, '-1' is not a count"):
        counts(tmp_path, path, column="w", count_column="n", spark=session)


def test_a_table_is_counted_and_is_safe_from_the_output(serverless, tmp_path):
    rows = serverless.sql("select * from values ('a', 1), ('a', 2), ('b', 2), ('c', 3) t(w, day)")
    rows.write.partitionBy("day").option("path", str(tmp_path / "a table")).saveAsTable("words")
    options = {"table": "words", "column": "w", "spark": serverless}
    assert counts(tmp_path, None, where="day < 3", **options) == {"a": 2, "b": 1}
    assert 0 < jobs.show(tmp_path / "model", spark=serverless)["input"]["bytes"] < 10_000
    with pytest.raises(InputError, match="--output"):
        jobs.estimate(None, tmp_path / "a table" / "model", **options)
    with pytest.raises(InputError, match="Spark cannot read --where"):
        counts(tmp_path, None, where="month = 1", **options)
    with pytest.raises(InputError, match="Spark cannot read --table"):
        counts(tmp_path, None, **options | {"table": "missing"})


@pytest.mark.parametrize(("suffix", "scan"), [("", "jvm"), (".zst", "jvm"), ("", "native")])
@pytest.mark.parametrize(
    ("theirs", "age", "problem"),
    [(None, 0, "does not find"), ("a b c", 0, "does not find"), ("x y", 60, "another file")],
)
def test_a_server_that_lacks_a_file_or_has_another_is_refused(
    server, session, tmp_path, monkeypatch, suffix, scan, theirs, age, problem
):
    """In /proc/self/cwd each process sees its own directory, as two machines see their own disk."""
    name, pack = f"{uuid.uuid4().hex}.txt{suffix}", SIGNED.get(suffix, bytes)
    written = write(tmp_path / name, pack(b"a b")).stat().st_mtime
    if theirs:
        os.utime(write(server.directory / name, pack(theirs.encode())), (0, written - age))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"{problem}.*{name}.*the same files"):
        counts(tmp_path, f"/proc/self/cwd/{name}", scan=scan, spark=session)
    assert not (tmp_path / "model").exists()


def test_an_output_that_the_server_does_not_see_is_refused(session, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"does not find.*the same files"):
        _scans.confirm_shared(session, _connect.locate_in(session, "/proc/self/cwd/shared"))


def test_a_file_may_grow_during_the_job_but_not_change(session, tmp_path, monkeypatch):
    path, fit_counts = write(tmp_path / "a.txt", "a b\n"), _estimate.fit_counts
    later = iter(["x y z\n", "x y z\nmore\n"])

    def grow(*arguments, **details):
        path.write_text(next(later))
        return fit_counts(*arguments, **details)

    monkeypatch.setattr(_estimate, "fit_counts", grow)
    with pytest.raises(InputError, match="changed while it was being read"):
        counts(tmp_path, path, spark=session)
    assert not (tmp_path / "model").exists()
    assert counts(tmp_path, path, spark=session) == {"x": 1, "y": 1, "z": 1}


def test_hdfs_is_refused_with_the_cure(session, tmp_path):
    with pytest.raises(InputError, match=r"--table.*spark-submit"):
        counts(tmp_path, f"hdfs://{HOST}:{free_port()}/logs", spark=session)


@pytest.mark.parametrize(
    ("kind", "checkpoints"), [("plain", True), *((kind, False) for kind in KINDS)]
)
def test_the_dataframe_api_needs_no_cache(serverless, front, local, monkeypatch, kind, checkpoints):
    monkeypatch.setattr(front, "allows_checkpoints", checkpoints)
    if checkpoints:  # Then no row may pass through the client.
        monkeypatch.setattr(_connect, "MOST_ROWS_ON_CLIENT", 0)
    lines = serverless.read.text(local / "new.txt")
    spark_npmle.spark.estimate(lines, tokenizer="words", **KINDS[kind]).save(local / "a" + "/model")
    assert front.refused >= {"cache"}
    assert ("checkpoint" in front.refused) != checkpoints
    jobs.estimate(local / "new.txt", local / "model", **KINDS[kind], **local.options)
    saved = Site(LocalDirectory(local.place.path / "a"), local / "a", {})
    assert_same_model(saved, local, lambda _: "model", NEW)


def test_without_a_cache_changing_rows_are_counted_once_and_too_many_are_refused(
    serverless, monkeypatch
):
    clock = F.reflect(F.lit("java.lang.System"), F.lit("nanoTime"))
    rows = serverless.range(300).select(F.pmod(F.hash(clock), F.lit(100)).alias("w"))
    table = spark_npmle.spark.estimate(rows).probabilities
    assert sorted(table.collect()) == sorted(table.collect())
    assert sum(row["count"] for row in table.collect()) == 300
    monkeypatch.setattr(_connect, "MOST_ROWS_ON_CLIENT", 10)
    with pytest.raises(InputError, match=r"spark_npmle\.jobs"):
        spark_npmle.spark.estimate(rows)


def test_the_command_takes_a_url_and_keeps_its_token_secret(front, tmp_path):
    write(tmp_path / "a.txt", "a b a")
    words = ("estimate", "a.txt", "--json", "--verbose", "--overwrite", "--output", "model")
    runs = [
        command(*words, "--remote", front.url, cwd=tmp_path),
        command(*words, cwd=tmp_path, SPARK_REMOTE=f"{front.url}-wrong"),
        command(*words, "--remote", f"sc://localhost:{free_port()}/;token={TOKEN}", cwd=tmp_path),
        command(*words, "--remote", f"{front.url}==", cwd=tmp_path),
        command(*words, "--remot", front.url, cwd=tmp_path),
    ]
    assert json_of(runs[0])["engine"] == "spark"
    assert counts_in(LocalDirectory(tmp_path), "model") == {"a": 2, "b": 1}
    assert [each.returncode for each in runs] == [0, 1, 1, 2, 2]
    assert all("error: Cannot connect to sc://localhost:" in each.stderr for each in runs[1:3])
    assert not [each.stderr for each in runs if TOKEN in each.stdout + each.stderr]
    place = LocalDirectory(tmp_path)
    assert not [name for name in place.files() if TOKEN.encode() in place.read(name)]


def test_groups_bad_rows_and_results_in_one_file_work_where_caches_are_refused(
    serverless, tmp_path
):
    logs = [*sorted((ROOT / "examples" / "hosts").iterdir())]
    logs.append(write(tmp_path / logs[0].name, logs[0].read_text() + "broken\n"))
    columns = {"column": "program", "group_column": "host", "time_column": "time"}
    found = []
    for name, options in {"remote": {"spark": serverless}, "local": {"engine": "duckdb"}}.items():
        with pytest.warns(spark_npmle.InputWarning, match="Skipped 1 bad row"):
            jobs.estimate(logs, tmp_path / name, max_bad_rows=1, **columns, **options)
        odd = tmp_path / f"{name}.jsonl"
        jobs.score(logs[-2], tmp_path / name, odd, max_p_value=0.05, line_numbers=True, **options)
        rows = map(json.loads, odd.read_text().splitlines())
        found.append({row["line"]: row["p_value"] for row in rows})
    assert found[0] == pytest.approx(found[1])
    assert found[0]
