"""Which files a job reads, on both engines and in any locale."""

import os
import sys

import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, InputWarning, jobs
from spark_npmle._progress import Progress
from spark_npmle.engines.spark._session import scoped
from spark_npmle.workflows import _job

from standins import new_root
from support import QUICK_JVM, ROOT, SPARK_HOME, column_of, counts, json_of, run, write

NAMES = ["plain.txt", "café.txt", "données/語.txt", os.fsdecode(b"latin-\xe9.txt")]
COUNTS = {"all": 4, "a": 1, "b": 1, "c": 1, "d": 1}


@pytest.fixture
def logs(tmp_path):
    for name, word in zip(NAMES, "abcd", strict=True):
        write(tmp_path / "logs" / name, f"all {word}\n")
    return tmp_path / "logs"


def test_files_of_any_name_are_read_and_hidden_directories_are_not(engine, logs, tmp_path):
    write(logs / "_metadata_old" / "old.txt", "hidden\n")
    model = tmp_path / "modèle [1] %41"
    with pytest.warns(InputWarning, match="_metadata_old"):
        assert column_of(jobs.estimate(logs, model), "count") == COUNTS
    with pytest.warns(InputWarning, match="_metadata_old"):
        jobs.score(logs, model, tmp_path / "scores")
    files = pq.read_table(tmp_path / "scores")["file"].to_pylist()
    assert files == sorted(f"{logs}/{name}".replace("\udce9", r"\xe9") for name in NAMES)


def test_parquet_of_any_name_is_read(engine, tmp_path):
    for name in NAMES:
        table = write(tmp_path / "table", {"w": ["a", "b", "a"]}).read_bytes()
        write(tmp_path / "in" / name.replace(".txt", ".parquet"), table)
    assert counts(tmp_path, tmp_path / "in") == {"a": 8, "b": 4}


@pytest.mark.parametrize("name", ["duckdb", pytest.param("spark", marks=pytest.mark.java)])
def test_accents_in_input_and_output_are_kept_in_the_c_locale(name, logs, tmp_path):
    flags = ["--engine", name, *["--conf", QUICK_JVM] * (name == "spark"), "--json"]
    command = [sys.executable, "-m", "spark_npmle", "estimate", logs, *flags]
    result = json_of(run(*command, "--output", tmp_path / "modèle", LC_ALL="C"))
    assert column_of(result, "count") == COUNTS
    assert sorted(os.listdir(tmp_path)) == ["logs", "modèle"]


@pytest.mark.java
@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere Java's names ignore the locale")
def test_spark_submit_without_a_locale_reads_accents_and_refuses_to_garble_them(logs, tmp_path):
    script = """
import sys
from spark_npmle.cli import main
logs, here = sys.argv[1:3]
print(
    main(["estimate", logs, "--output", f"{here}/model"]),
    main(["estimate", logs, "--output", f"{here}/mod\\u00e8le"]),
    main(["estimate", logs, "--output", f"{here}/other", *sys.argv[3:]]),
)
"""
    submit = [SPARK_HOME / "bin" / "spark-submit", "--master", "local[1]", "--conf", QUICK_JVM]
    arguments = [write(tmp_path / "job.py", script), logs, tmp_path, "--exclude", "café"]
    unset = dict.fromkeys(["LANG", "LC_ALL", "LC_CTYPE"])
    done = run(*submit, *arguments, cwd=ROOT, **unset)
    assert done.stdout.splitlines()[-1] == "0 2 2", done.stdout[-3000:]
    assert done.stdout.count("LC_ALL=C.UTF-8") == 2
    assert column_of(jobs.show(tmp_path / "model"), "count") == COUNTS
    assert sorted(os.listdir(tmp_path)) == ["job.py", "logs", "model"]


@pytest.mark.parametrize("name", ["duckdb", "spark"])
def test_a_sink_that_spark_wrote_is_read_from_where_it_is_now(name, spark, tmp_path):
    for number in range(3):
        write(tmp_path / "feed" / str(number), f"w{number}\nall\n")
    feed = spark.readStream.option("maxFilesPerTrigger", 1).text(str(tmp_path / "feed"))
    writer = feed.selectExpr("value", "'é 1' as day").writeStream.partitionBy("day")
    writer = writer.option("checkpointLocation", str(tmp_path / "checkpoint"))
    with scoped(spark, {"spark.sql.streaming.fileSink.log.compactInterval": "2"}):
        writer.trigger(availableNow=True).start(str(tmp_path / "old"), "text").awaitTermination()
    sink = (tmp_path / "old").rename(tmp_path / "sink")
    assert (sink / "_spark_metadata" / "1.compact").exists()
    expected = {"all": 3, "w0": 1, "w1": 1, "w2": 1}
    assert counts(tmp_path, sink, engine=name) == expected

    write(sink / "day=é 1" / "part-9.txt", "uncommitted\n")
    with pytest.warns(InputWarning, match="not committed 1"):
        both = counts(tmp_path, [sink, write(tmp_path / "more.txt", "more\n")], engine=name)
    assert both == expected | {"more": 1}


@pytest.mark.parametrize("change", ["a\n", "a\nx\nc\n", "x\ny\n", None])
def test_a_file_that_changes_once_it_is_listed_publishes_nothing(
    engine, change, tmp_path, monkeypatch
):
    path = write(tmp_path / "in" / "a.txt", "a\nb\n")
    write(tmp_path / "in" / "b.txt", "z\n")
    os.utime(path, (0, 0))
    stage = Progress.stage

    def changing(self, name, *rest):
        if name == "count":
            write(path, change) if change else path.unlink()
        return stage(self, name, *rest)

    monkeypatch.setattr(Progress, "stage", changing)
    with pytest.raises(InputError, match=r"a\.txt (changed|vanished)"):
        jobs.update(path.parent, tmp_path / "corpus", "a")
    assert os.listdir(tmp_path) == ["in"]


@pytest.mark.parametrize("system", ["hdfs", "s3a"])
def test_fit_works_on_a_clusters_file_system(system, tmp_path, monkeypatch):
    root = new_root(system, tmp_path)
    monkeypatch.setattr(_job.Job, "locate", lambda _, name: root / name)
    (root / "profile.csv").write((ROOT / "examples" / "profile.csv").read_bytes())
    for _ in range(2):
        fitted = jobs.fit("profile.csv", "model", overwrite=True)
    assert fitted["tokens"] == jobs.show("model")["tokens"] > 0
    assert [child.name for child in root.children()] == ["model", "profile.csv"]
