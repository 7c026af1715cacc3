"""Whole processes, from start to exit. It needs about 3 GB in the temporary directory.

python benchmarks/processes.py [count] [vocabulary] [scaling] [skew] [files] [updates]
"""

import gzip
import json
import os
import shutil
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spark_npmle import jobs

from harness import COMMAND, HERE, Measured, data, measure, table

COPIES = 9
REPEATS = 5
SMALL_HEAP = ("--conf", "spark.driver.memory=1g")


@cache
def novels():
    return b"".join(
        gzip.decompress(path.read_bytes()) for path in sorted((data() / "eltec").iterdir())
    )


@cache
def tokens():
    return pa.array(novels().decode().split())


def repeated(directory, content, copies):
    """Text or a column of tokens, that many times over, as hard links."""
    directory.mkdir()
    first = directory / ("0.txt" if isinstance(content, bytes) else "0.parquet")
    if isinstance(content, bytes):
        first.write_bytes(content)
    else:
        pq.write_table(pa.table({"token": content}), first)
    for copy in range(1, copies):
        os.link(first, first.with_stem(str(copy)))
    return directory


def estimate(work, source, *flags):
    return measure(
        *COMMAND, "estimate", source, "--output", work / "model", "--overwrite", "--json", *flags
    )


def jvm(option):
    return "--conf", f"spark.driver.extraJavaOptions=-XX:+UseParallelGC {option}"


def peer(work, name, kind, source):
    with tempfile.TemporaryDirectory(dir=work) as output:
        return measure(sys.executable, HERE / "peers.py", name, kind, source, f"{output}/counts")


def spread(runs):
    seconds = [run.seconds for run in runs]
    return f"{median(seconds):.1f} ({min(seconds):.1f} to {max(seconds):.1f})"


def ratio(runs, others):
    return f"{median(r.seconds for r in runs) / median(r.seconds for r in others):.2f}"


def count(work):
    for kind, content in {"text": novels(), "parquet": tokens()}.items():
        source = repeated(work / kind, content, COPIES)
        archive = work / f"{kind}.jsa"
        estimate(work, source, *jvm(f"-XX:ArchiveClassesAtExit={archive}"))
        archived = jvm(f"-XX:SharedArchiveFile={archive}")
        # They take turns, so that a slow spell of the machine falls on all.
        rounds = [
            (
                peer(work, "spark", kind, source),
                estimate(work, source),
                estimate(work, source, *archived),
            )
            for _ in range(REPEATS)
        ]
        bare, ours, with_archive = zip(*rounds, strict=True)
        rows = {
            "bare PySpark word count": bare,
            "spark-npmle estimate": ours,
            "the same, with a class-data archive": with_archive,
            "Counter and NLTK": [peer(work, "nltk", kind, source)],
            "DuckDB word count": [peer(work, "duckdb", kind, source)],
        }
        title = f"{json.loads(ours[0].output)['tokens']:,} tokens as {kind}"
        table(
            (title, "seconds", "ratio"), ((n, spread(r), ratio(r, bare)) for n, r in rows.items())
        )


def vocabulary(work):
    (work / "in").mkdir()
    random = np.random.default_rng(0)
    for part, ids in enumerate(np.array_split(np.arange(20_000_000), 10)):
        every = random.permutation(
            np.concatenate([ids, random.zipf(1.3, ids.size // 2) % 20_000_000])
        )
        names = pc.binary_join_element_wise("symbol", pa.array(every).cast("string"), "")
        pq.write_table(pa.table({"token": names}), work / "in" / f"{part}.parquet")
    run, bare = (
        estimate(work, work / "in", *SMALL_HEAP),
        peer(work, "spark", "parquet", work / "in"),
    )
    row = (
        f"{json.loads(run.output)['symbols_seen']:,}",
        f"{run.seconds:.0f}",
        ratio([run], [bare]),
    )
    table(
        ("symbols", "seconds", "ratio to bare count", "Python driver, MB"),
        [(*row, f"{run.megabytes:.0f}")],
    )


def scaling(work):
    runs = [estimate(work, repeated(work / str(n), novels(), n), *SMALL_HEAP) for n in (3, 30)]
    rows = [
        (f"{json.loads(r.output)['tokens']:,}", f"{r.seconds:.1f}", ratio([r], runs[:1]))
        for r in runs
    ]
    table(("tokens", "seconds", "ratio"), rows)


def skew(work):
    ids = np.random.default_rng(0).integers(0, 400_000, len(tokens()))
    kinds = {"even": ids, "one symbol holds half": np.where(np.arange(ids.size) % 2, ids, 0)}
    runs = {
        name: estimate(work, repeated(work / name, pa.array(each).cast("string"), 4), *SMALL_HEAP)
        for name, each in kinds.items()
    }
    rows = [
        (name, f"{run.seconds:.1f}", ratio([run], [runs["even"]])) for name, run in runs.items()
    ]
    table((f"{4 * ids.size:,} tokens of 400,000 symbols", "seconds", "ratio"), rows)


def updates(work):
    """Each day has every one of 200,000 symbols, and 300,000 tokens more.

    These run in one warm session, so that the JVM's start cannot hide any growth.
    """
    random = np.random.default_rng(0)

    def update(corpus, day):
        ids = np.concatenate([np.arange(200_000), random.zipf(1.2, 300_000) % 200_000])
        pq.write_table(pa.table({"token": pa.array(ids).cast("string")}), work / "day.parquet")
        start = time.perf_counter()
        jobs.update(work / "day.parquet", corpus, str(day))
        return Measured(time.perf_counter() - start, 0, "")

    update(work / "2", 1)
    shutil.copytree(work / "2", work / "30")
    for day in range(2, 30):
        update(work / "30", day)
    runs = {2: [], 30: []}
    for day in [*runs] * REPEATS:
        runs[day].append(update(shutil.copytree(work / str(day), work / "copy"), day))
        shutil.rmtree(work / "copy")
    rows = [(day, spread(each), ratio(each, runs[2])) for day, each in runs.items()]
    table(("update", "seconds", "ratio"), rows)


def files(work):
    lines = novels().splitlines(keepends=True)
    for number in range(100_000):
        path = work / "in" / str(number // 1000) / f"{number}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(lines[number])
    run = estimate(work, work / "in")
    in_stages = sum(json.loads(run.output)["timings"].values())
    row = (
        "100,000",
        f"{run.seconds:.0f}",
        f"{run.seconds - in_stages:.1f}",
        f"{run.megabytes:.0f}",
    )
    table(("files", "seconds", "of which listing and checking", "Python driver, MB"), [row])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (count, vocabulary, scaling, skew, files, updates)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as directory:
            parts[name](Path(directory))
