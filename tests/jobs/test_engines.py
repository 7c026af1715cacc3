"""Choosing an engine, and two engines on one corpus."""

import json
import os
import signal
import subprocess
import sys
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.engines.duckdb._engine import row_hashes

from support import ROOT, column_of, environment, json_of, run, write


def test_a_rows_hash_is_the_one_that_spark_gives():
    [unsigned] = row_hashes(pa.record_batch({"symbol": ["café"], "count": [3]}))
    assert unsigned - 2**64 == -3970307306385157514


@pytest.mark.usefixtures("spark")
def test_the_engines_update_one_corpus_in_turn_and_know_each_others_replays(tmp_path):
    corpus, texts = tmp_path / "corpus", ["Café a a", "b ΟΔΟΣ a\n\n", "İ b", "a 😀 c"]
    vocabulary = write(tmp_path / "v.txt", "café\na\nb\nοδος\nİ\nc\nunseen")
    for number, text in enumerate(texts):
        path, engines = write(tmp_path / f"{number}.txt", text), ("duckdb", "spark")
        first, second = engines[::-1] if number % 2 else engines
        options = {"window": 3, "vocabulary": vocabulary}
        added = jobs.update(path, corpus, str(number), engine=first, **options)
        assert (added["published"], added["engine"]) == (True, first)
        assert not jobs.update(path, corpus, str(number), engine=second, **options)["published"]
    result = jobs.retract(corpus, "2", engine="duckdb")
    survivors = [tmp_path / "1.txt", tmp_path / "3.txt"]
    expected = jobs.estimate(survivors, tmp_path / "m", vocabulary=vocabulary, engine="spark")
    assert column_of(result, "probability") == column_of(expected, "probability")
    assert result["skipped"] == expected["skipped"]


def test_auto_is_spark_beside_a_session_and_the_jobs_default_to_it(spark, tmp_path):
    path = write(tmp_path / "a.txt", "a b")
    assert jobs.estimate(path, tmp_path / "1", engine="auto")["engine"] == "spark"
    assert jobs.estimate(path, tmp_path / "2")["engine"] == "spark"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "hdfs:///model"}, "hdfs:///model, which is not local, needs Spark"),
        ({"conf": "a=b"}, "--conf is for Spark"),
        ({"memory": "lots"}, "--memory takes a size"),
    ],
)
def test_what_the_embedded_engine_cannot_do_is_refused(tmp_path, options, message):
    arguments = {"output": tmp_path / "m"} | options
    with pytest.raises(InputError, match=message):
        jobs.estimate(write(tmp_path / "a.txt", "a"), engine="duckdb", **arguments)


def test_every_command_runs_without_java_and_imports_nothing_that_is_slow(tmp_path):
    script = """
import json, sys
from spark_npmle.cli import main
from spark_npmle.cli import run
sys.exit = lambda code: print(json.dumps([code, [n for n, m in sys.modules.items() if m]]))
logs = sys.argv.pop()
for line in (
    f"update {logs}/2026-12-19.txt --corpus c --batch-id 1",
    f"update {logs}/2026-12-20.txt --corpus c --batch-id 2",
    "retract --corpus c --batch-id 1",
    f"score {logs} --model c --output s",
    "vacuum --corpus c --keep 1",
    f"estimate {logs} --output m",
):
    run(*line.split())
"""
    command = (sys.executable, "-c", script, ROOT / "examples" / "logs")
    process = run(*command, cwd=tmp_path, JAVA_HOME=tmp_path / "nowhere")
    ends = [json.loads(line) for line in process.stdout.splitlines() if line.startswith("[")]
    assert [code for code, _ in ends] == [0] * 6, process.stderr
    assert not {"pyspark", "pandas", "matplotlib"} & set(ends[-1][1])
    assert sorted(os.listdir(tmp_path)) == ["c", "m", "s"]


def many_symbols(path, number):
    return write(path, {"w": pa.array(range(10**15, 10**15 + number)).cast("string")})


def test_more_symbols_than_fit_in_memory_are_spilled_and_the_spill_is_removed(tmp_path):
    path = many_symbols(tmp_path / "a.parquet", 3_000_000)
    with pytest.warns(match="Nearly every value"):
        result = jobs.estimate(path, tmp_path / "m", engine="duckdb", memory="100MB")
    assert result["symbols_seen"] == 3_000_000
    assert sorted(os.listdir(tmp_path)) == ["a.parquet", "m"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_under_a_memory_cap_many_symbols_of_text_are_counted(tmp_path):
    path = write(tmp_path / "a.txt", "\n".join(f"symbol{n}" for n in range(2_000_000)))
    # Arrow's own allocator would take 1 GiB of this at once.
    script = 'ulimit -d 1400000; exec spark-npmle estimate "$0" --output "$1"'
    process = run("sh", "-c", script, path, tmp_path / "m")
    assert process.returncode == 0, process.stderr
    assert jobs.show(tmp_path / "m")["symbols_seen"] == 2_000_000


def test_out_of_disk_it_says_so_and_the_old_model_stays(tmp_path):
    before = jobs.estimate(write(tmp_path / "a.txt", "old"), tmp_path / "m", engine="duckdb")
    path = many_symbols(tmp_path / "b.parquet", 100_000)
    # Past this limit on a file's size, writing fails as it does on a full disk.
    script = 'ulimit -f 100; exec spark-npmle estimate "$0" --output "$1" --overwrite'
    process = run("sh", "-c", script, path, tmp_path / "m")
    assert process.returncode == 1
    assert "is full. Nothing was lost" in process.stderr
    assert jobs.show(tmp_path / "m") == before
    assert sorted(os.listdir(tmp_path)) == ["a.txt", "b.parquet", "m"]


def test_long_work_shows_progress_and_an_interrupt_loses_nothing(tmp_path):
    before = jobs.update(write(tmp_path / "a.txt", "old"), tmp_path / "c", "1", engine="duckdb")
    first = write(tmp_path / "in" / "0.txt", "some words again and again\n" * 500_000)
    for number in range(1, 2000):
        os.link(first, first.with_stem(str(number)))
    script = (
        "from spark_npmle.engines.duckdb import _session; _session.SECONDS_BETWEEN = 0.2;"
        "from spark_npmle.cli import run; run()"
    )
    words = ["update", first.parent, "--corpus", tmp_path / "c", "--batch-id", "2"]
    with subprocess.Popen(
        [sys.executable, "-c", script, *words], env=environment(), stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any("%" in line for line in process.stderr)
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 1
            said = process.stderr.read()
            assert said.endswith("error: Interrupted.\n")
            assert "Traceback" not in said
        finally:
            process.kill()
    assert jobs.show(tmp_path / "c") | {"published": True} == before
    assert not list((tmp_path / "c" / "runs").iterdir())


@pytest.mark.usefixtures("engine")
def test_a_models_path_is_text_whatever_signs_it_holds(tmp_path):
    path, odd = write(tmp_path / "a.txt", "a a b"), tmp_path / "k=1 it's [a]*?{é}\\%41"
    jobs.update(write(tmp_path / "z.txt", "z"), tmp_path / "k=1 it's aXY{é}\\%41", "1")
    jobs.update(path, odd, "1")
    assert column_of(jobs.update(path, odd, "2"), "count") == Counter("aabaab")
    jobs.score(path, odd, odd.with_name(odd.name + "s"))
    parts = [p for p in odd.with_name(odd.name + "s").iterdir() if p.suffix == ".parquet"]
    assert [n for p in parts for n in pq.ParquetFile(p).read()["unseen_tokens"].to_pylist()] == [0]


def test_the_command_chooses_the_embedded_engine_for_local_files(tmp_path):
    path = write(tmp_path / "a.txt", "a b").as_uri()
    result = json_of(run("spark-npmle", "estimate", path, "--output", tmp_path / "m", "--json"))
    assert (result["engine"], result["format_version"]) == ("duckdb", 3)


def test_scratch_space_is_private_under_tmpdir_and_a_killed_runs_is_cleared(tmp_path):
    script = (
        "import os; from spark_npmle.storage._scratch import scratch_directory\n"
        "with scratch_directory() as place: (place / 'spill').write(b'x'); os._exit(9)"
    )
    (temporary := tmp_path / "tmp").mkdir()
    assert run(sys.executable, "-c", script, TMPDIR=temporary).returncode == 9
    [left] = temporary.iterdir()
    assert left.stat().st_mode & 0o777 == 0o700
    logs = write(tmp_path / "a.txt", "a b a")
    run("spark-npmle", "estimate", logs, "--output", tmp_path / "m", TMPDIR=temporary)
    assert not list(temporary.iterdir())
