"""Whole processes, from start to exit. It needs about 5 GB in the temporary directory.

python benchmarks/processes.py [PART...]

The parts are the functions in PARTS. SPARK_NPMLE_BASELINE may name the `src` directory of another
release, which then runs beside this one.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import spark_npmle
from spark_npmle import jobs

from harness import COMMAND, HERE, REPEATS, Measured, data, measure, peak_bytes, table
from large_inputs import COPIES, many_symbols, novels, repeated, tokens

SPARK = ("--engine", "spark")
SMALL_HEAP = ("--conf", "spark.driver.memory=1g")

# Runs a command with 2 GB for all its data, as `ulimit -d` counts them.
CAPPED = ("sh", "-c", 'ulimit -d 1953125; exec "$@"', "sh")


def ours(work, command, source, *flags, before=()):
    with tempfile.TemporaryDirectory(dir=work) as output:
        return measure(*before, *COMMAND, command, source, "--output", output, "--json", *flags)


def peer(work, name, kind, source, *more):
    with tempfile.TemporaryDirectory(dir=work) as output:
        return measure(sys.executable, HERE / "peers.py", name, kind, source, f"{output}/o", *more)


def baseline(work, *arguments):
    """Return the runner of a command in the release that SPARK_NPMLE_BASELINE names, if any."""
    source = os.environ.get("SPARK_NPMLE_BASELINE")
    run = partial(ours, work, *arguments, before=("env", f"PYTHONPATH={source}"))
    return {"the baseline": run} if source else {}


def on_spark(work, command, source, *flags):
    """Return the runners of a command on Spark: this release's, and the baseline's if any."""
    arguments = (work, command, source, *flags, *SPARK)
    return {f"`{command}` on Spark": partial(ours, *arguments)} | baseline(*arguments)


def compare(title, runners):
    """Print each runner's time over the first's. They take turns, so a slow spell falls on all."""
    rounds = [[run() for run in runners.values()] for _ in range(REPEATS)]
    runs = dict(zip(runners, zip(*rounds, strict=True), strict=True))
    first = median(run.seconds for run in next(iter(runs.values())))

    def row(name, each):
        seconds = [run.seconds for run in each]
        spread = f"{median(seconds):.2f} ({min(seconds):.2f} to {max(seconds):.2f})"
        return (
            name,
            spread,
            f"{median(seconds) / first:.2f}",
            f"{max(r.megabytes for r in each):.0f}",
        )

    table((title, "seconds", "ratio", "Python's MB"), (row(*each) for each in runs.items()))


def hamlet(work):
    play = data() / "shakespeare" / "hamlet.txt"
    compare(
        "Hamlet",
        on_spark(work, "estimate", play)
        | {"embedded": partial(ours, work, "estimate", play)}
        | {f"{name}, embedded": run for name, run in baseline(work, "estimate", play).items()},
    )


def embedded(work):
    lines = ("--column", "line", "--tokenizer", "words")
    for kind, flags in {
        "text": (),
        "parquet": (),
        "csv": ("--column", "token"),
        "jsonl": lines,
    }.items():
        source = repeated(work, kind)
        runners = {
            "DuckDB's count": partial(peer, work, "duckdb", kind, source),
            "`estimate`": partial(ours, work, "estimate", source, *flags),
        }
        runners |= baseline(work, "estimate", source, *flags)
        if kind == "jsonl":
            runners["as .zst"] = partial(
                ours, work, "estimate", repeated(work, "jsonl.zst"), *flags
            )
        compare(f"100 million words as {kind}", runners)


def score(work):
    for kind in ("text", "parquet"):
        source, model = repeated(work, kind, 1), work / f"model-{kind}"
        path = jobs.estimate(source, model, engine="duckdb")["probabilities_path"]
        runners = {
            "DuckDB's join": partial(peer, work, "duckdb_score", kind, source, path),
            "`score`": partial(ours, work, "score", source, "--model", model),
        }
        compare(f"11 million words as {kind}", runners)

    def lookups(look):
        start = time.perf_counter()
        look(tokens()[:1_000_000].to_pylist())
        return Measured(time.perf_counter() - start, 0, "")

    def by_dictionary(words):
        rows = pq.read_table(path).to_pydict()
        return list(map(dict(zip(rows["symbol"], rows["probability"], strict=True)).get, words))

    runners = {
        "a dict of the table": by_dictionary,
        "`load`": lambda w: spark_npmle.load(model).probability(w),
    }
    compare("a million lookups", {name: partial(lookups, look) for name, look in runners.items()})


def spark(work):
    for kind in ("text", "parquet"):
        source = repeated(work, kind)
        bare = {"PySpark's count": partial(peer, work, "spark", kind, source)}
        in_jvm = {"`--scan jvm`": partial(ours, work, "estimate", source, *SPARK, "--scan", "jvm")}
        compare(f"100 million words as {kind}", bare | on_spark(work, "estimate", source) | in_jvm)


def spark_billion(work):
    for kind in ("text", "parquet"):
        source = repeated(work, kind, 10 * COPIES)
        runners = {
            "PySpark's count": partial(peer, work, "spark", kind, source),
            "`estimate` on Spark": partial(ours, work, "estimate", source, *SPARK),
        }
        compare(f"a billion words as {kind}", runners)


def watched(work, source, *flags):
    """Print how many cores a native scan's Python workers use while they run, and their memory."""
    command = [*COMMAND, "estimate", source, "--output", work / "watched", "--overwrite", *SPARK]
    process = psutil.Popen([*map(str, command), *flags], stdout=subprocess.DEVNULL)
    peak, used, times = 0, {}, []
    while process.poll() is None:
        time.sleep(0.2)
        with suppress(psutil.NoSuchProcess):
            workers = [p for p in process.children(True) if "pyspark.daemon" in p.cmdline()]
            peak = max([peak, *map(peak_bytes, workers)])
            before = sum(used.values())
            used |= {worker.pid: sum(worker.cpu_times()[:2]) for worker in workers}
            times += [time.perf_counter()] if sum(used.values()) > before + 0.05 else []
    assert process.returncode == 0
    busy = sum(used.values()) / (times[-1] - times[0])
    row = (source.name, f"{times[-1] - times[0]:.0f}", f"{busy:.2f}", f"{peak / 1e6:.0f}")
    table(("input", "seconds in tasks", "cores busy", "a task's MB"), [row])


def one_large_file(work):
    """It needs 10 GB more in the temporary directory."""
    with (work / "10 GB.txt").open("wb") as file:
        file.writelines(novels() for _ in range(10**10 // len(novels()) + 1))
    watched(work, work / "10 GB.txt")
    (work / "10 GB.txt").unlink()


def task_memory(work):
    watched(work, many_symbols(work), "--conf", "spark.master=local[1]")


def spark_score(work):
    source, model = repeated(work, "text", 1), ("--model", work / "model")
    # The baseline may not read this release's format, but this release reads the baseline's.
    before = ("env", f"PYTHONPATH={os.environ.get('SPARK_NPMLE_BASELINE', '')}")
    measure(*before, *COMMAND, "estimate", source, "--output", work / "model")
    compare("11 million words as text", on_spark(work, "score", source, *model))


def vocabulary(work):
    source = many_symbols(work)
    runners = {
        "DuckDB's count": partial(peer, work, "duckdb", "parquet", source),
        "`estimate`, capped at 2 GB": partial(ours, work, "estimate", source, before=CAPPED),
    }
    compare("20 million symbols", runners)


def spark_vocabulary(work):
    source = many_symbols(work)
    bare = {"PySpark's count": partial(peer, work, "spark", "parquet", source)}
    compare(
        "20 million symbols, on a 1 GB heap", bare | on_spark(work, "estimate", source, *SMALL_HEAP)
    )


def scaling(work):
    runners = {
        f"{copies} copies": partial(
            ours, work, "estimate", repeated(work, "text", copies), before=CAPPED
        )
        for copies in (COPIES, 10 * COPIES)
    }
    compare("the novels, capped at 2 GB", runners)


def skew(work):
    ids = np.random.default_rng(0).integers(0, 400_000, 4 * len(tokens()))
    kinds = {"even": ids, "one symbol holds half": np.where(np.arange(ids.size) % 2, ids, 0)}
    for name, each in kinds.items():
        pq.write_table(pa.table({"token": pa.array(each).cast("string")}), work / f"{name}.parquet")
    runners = {
        n: partial(ours, work, "estimate", work / f"{n}.parquet", *SMALL_HEAP) for n in kinds
    }
    compare(f"{ids.size:,} tokens on Spark", runners)


def updates(work):
    """Time a corpus's 2nd and 30th days, each with all of 200,000 symbols and 300,000 tokens more.

    These run in one warm process, so that its start cannot hide any growth.
    """
    random = np.random.default_rng(0)

    def update(corpus, day):
        ids = np.concatenate([np.arange(200_000), random.zipf(1.2, 300_000) % 200_000])
        pq.write_table(pa.table({"token": pa.array(ids).cast("string")}), work / "day.parquet")
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):  # Such counts look cut.
            jobs.update(work / "day.parquet", corpus, str(day), engine="duckdb")
        return Measured(time.perf_counter() - start, 0, "")

    def update_a_copy(day):
        shutil.rmtree(work / "copy", ignore_errors=True)
        return update(shutil.copytree(work / str(day), work / "copy"), day)

    update(work / "2", 1)
    shutil.copytree(work / "2", work / "30")
    for day in range(2, 30):
        update(work / "30", day)
    compare("an update", {f"day {day}": partial(update_a_copy, day) for day in (2, 30)})


def files(work):
    lines, source = novels().splitlines(keepends=True), work / "files"
    for number in range(100_000):
        path = source / str(number // 1000) / f"{number}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(lines[number])
    alone = {"embedded": partial(ours, work, "estimate", source)}
    compare("100,000 files of one line", on_spark(work, "estimate", source) | alone)


PARTS = (
    *(hamlet, embedded, score, vocabulary, scaling, updates, files),
    *(spark, spark_billion, one_large_file, task_memory, spark_score, spark_vocabulary, skew),
)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    with tempfile.TemporaryDirectory() as directory:
        for name in sys.argv[1:] or parts:
            parts[name](Path(directory))
