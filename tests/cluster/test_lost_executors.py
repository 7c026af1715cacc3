"""On a real cluster, a killed executor and speculative tasks change no count."""

import json
import sys
from contextlib import suppress

import psutil
import pytest

from spark_npmle import jobs

from cluster.rig.processes import running
from cluster.sample import (
    KINDS,
    LocalDirectory,
    column_in,
    counts_in,
    lines_of,
    text_of,
    word_counts,
)
from support import ROOT, SPARK_HOME, write

RUNS = {
    "plain-native": KINDS["plain"] | {"scan": "native", "max_bad_rows": 5},
    "documents-jvm": KINDS["documents"] | {"scan": "jvm"},
    # Without documents, what calibration holds out depends on how the rows were read.
    "backoff-jvm": KINDS["backoff"] | {"documents": "row", "scan": "jvm"},
}
DRIVER = """
import json, sys
from pyspark.sql import SparkSession
from spark_npmle import jobs
from spark_npmle.inputs.discovery import _splits

_splits.SMALLEST_SPLIT = 1
spark = SparkSession.builder.getOrCreate()
for name, options in json.loads(sys.argv[2]).items():
    spark.sparkContext.setJobGroup(name, name)
    bad = [f"{sys.argv[1]}/bad.txt"] if "max_bad_rows" in options else []
    inputs = [f"{sys.argv[1]}/logs", *bad]
    jobs.estimate(inputs, f"{sys.argv[1]}/{name}", spark=spark, **options)
spark.stop()
"""
# Any task that has run for a tenth of a second gets a twin on the other worker, if that is idle.
SETTINGS = {
    "spark.speculation": "true",
    "spark.speculation.quantile": "0.1",
    "spark.speculation.multiplier": "0",
    "spark.speculation.efficiency.enabled": "false",
    "spark.speculation.task.duration.threshold": "100ms",
    "spark.sql.files.maxPartitionBytes": "4m",
    "spark.eventLog.enabled": "true",
    "spark.eventLog.compress": "false",
    "spark.eventLog.rolling.enabled": "false",
}


def events_of(directory, run):
    """Return the events in Spark's log from a run's first job up to the next run's."""
    current, found = None, []
    for line in "".join(path.read_text("latin-1") for path in directory.glob("app*")).splitlines():
        if '"Event":"SparkListener' in line[:30] and line.endswith("}"):
            with suppress(ValueError):  # The last line may be half-written.
                event = json.loads(line)
                current = event.get("Properties", {}).get("spark.jobGroup.id", current)
                found += [event] if current == run else []
    return found


def holder_of_counts(events):
    """Return an executor that has written shuffle files, which later stages need."""
    for event in events:
        written = event.get("Task Metrics", {}).get("Shuffle Write Metrics", {})
        if (
            written.get("Shuffle Records Written")
            and event["Task End Reason"]["Reason"] == "Success"
        ):
            return event["Task Info"]["Executor ID"]
    return None


def kill_executor(cluster, number):
    for process in (each for worker in cluster.processes for each in worker.family()):
        with suppress(psutil.NoSuchProcess):
            if f"--executor-id {number} " in " ".join(process.cmdline()):
                process.kill()


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
def test_each_kind_survives_a_killed_executor_and_speculation(standalone, tmp_path):
    place, days = LocalDirectory(tmp_path), [lines_of(day) for day in range(3)]
    for day, lines in enumerate(days):
        place.write(f"logs/{day}.txt", text_of(lines))
    write(tmp_path / "bad.txt", b"caf\xe9\n" * 5)
    (log := tmp_path / "events").mkdir()
    settings = SETTINGS | {"spark.eventLog.dir": log, "spark.executorEnv.PYTHONPATH": ROOT / "src"}
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", standalone.url]
    command += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    command += [write(tmp_path / "driver.py", DRIVER), tmp_path, json.dumps(RUNS)]
    python = {"PYSPARK_PYTHON": sys.executable, "PYTHONPATH": ROOT / "src"}

    with running(tmp_path / "driver", *command, **standalone.environment | python) as driver:
        for run in RUNS:
            victim = driver.wait_until(lambda run=run: holder_of_counts(events_of(log, run)))
            kill_executor(standalone, victim)
        assert driver.popen.wait(timeout=400) == 0, driver.output()[-4000:]

    assert jobs.show(tmp_path / "plain-native")["skipped"]["bad_rows"] == 5
    for run, options in RUNS.items():
        events = events_of(log, run)
        assert any(event["Event"] == "SparkListenerExecutorRemoved" for event in events), run
        assert counts_in(place, run) == word_counts([line for lines in days for line in lines])
        jobs.estimate(
            tmp_path / "logs", tmp_path / "local", overwrite=True, **options, engine="duckdb"
        )
        expected = column_in(place, "local", "probability")
        assert column_in(place, run, "probability") == pytest.approx(expected)
        assert any(event.get("Task Info", {}).get("Speculative") for event in events), run
