"""Many writers on one corpus on real S3, beside a vacuum, while some are killed."""

import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from spark_npmle import jobs

from cluster.sample import counts_in, latest_model
from support import environment

# Adds each batch that it is given, again after a lost race or a vacuum, and says when one is in.
WRITER = """
import sys
from spark_npmle import ConflictError, jobs

root, *batches = sys.argv[1:]
for batch in batches:
    while True:
        try:
            print("start", flush=True)
            jobs.update(f"{root}/in/{batch}.txt", f"{root}/corpus", batch, engine="duckdb")
            break
        except ConflictError:
            pass
"""


def add_inputs(bucket, names):
    for name in names:
        bucket.write(f"in/{name}.txt", f"{name} all all\n".encode())


def assert_each_is_there_once(bucket, names):
    shown = jobs.show(f"{bucket.uri('s3')}/corpus", engine="duckdb")
    assert (sorted(shown["batches"]), shown["version"]) == (sorted(names), len(names))
    expected = dict.fromkeys(names, 1) | {"all": 2 * len(names)}
    assert counts_in(bucket, latest_model(bucket, "corpus")) == expected


def test_eight_processes_make_forty_updates(bucket):
    root, names = bucket.uri("s3"), [f"b{number}" for number in range(40)]
    add_inputs(bucket, ["first", *names])
    jobs.update(
        f"{root}/in/first.txt", f"{root}/corpus", "first", method="empirical", engine="duckdb"
    )
    done, dropped, codes = threading.Event(), [], []

    def vacuum():
        while not done.wait(0.2):
            dropped.extend(jobs.vacuum(f"{root}/corpus", 1, engine="duckdb")["versions_dropped"])

    def write(number):
        """Run a writer of five batches. Every other one is killed twice, and run again whole."""
        command, chance = (
            [sys.executable, "-c", WRITER, root, *names[number::8]],
            random.Random(number),
        )
        for is_killed in [True, True, False] if number % 2 else [False]:
            with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) as process:
                if is_killed:
                    for _ in range(chance.randint(1, 2)):
                        process.stdout.readline()
                    done.wait(chance.uniform(0, 2))
                    process.kill()
                process.communicate()
            codes.append(process.returncode)

    with ThreadPoolExecutor(9) as pool:
        cleaner = pool.submit(vacuum)
        try:
            list(pool.map(write, range(8)))
        finally:
            done.set()
        cleaner.result()
    assert set(codes) == {0, -9}
    assert dropped
    assert_each_is_there_once(bucket, ["first", *names])

    jobs.vacuum(f"{root}/corpus", 1, engine="duckdb")
    left = [key.split("/")[1:4] for key in bucket.files() if key.startswith("corpus/")]
    assert not [parts for parts in left if parts[0] == "runs"]
    kept = {tuple(parts) for parts in left if parts[0] == "data"}
    assert sorted(name for *_, name in kept) == ["batch"] * 41 + ["model-41"]


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
def test_writers_through_s3a_and_from_python_race_each_other(bucket, spark):
    names = [f"b{number}" for number in range(4)]
    add_inputs(bucket, names)

    def write(name):
        is_spark = name in names[:2]
        root = bucket.uri("s3a" if is_spark else "s3")
        options = {"spark": spark} if is_spark else {"engine": "duckdb"}
        jobs.update(f"{root}/in/{name}.txt", f"{root}/corpus", name, **options)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, names))
    assert_each_is_there_once(bucket, names)
