"""What the benchmarks share: their data, timing a process, and printing a table."""

import compileall
import csv
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import spark_npmle
from spark_npmle import Profile

HERE = Path(__file__).parent
COMMAND = (sys.executable, "-m", "spark_npmle")
REPEATS = int(os.environ.get("SPARK_NPMLE_REPEATS", "3"))

# pip compiled the peers when it installed them. Under PYTHONDONTWRITEBYTECODE, an editable install
# would be compiled again in every process that is timed.
compileall.compile_dir(Path(spark_npmle.__file__).parent, quiet=1)


def data():
    if "SPARK_NPMLE_DATA" not in os.environ:
        sys.exit("Set SPARK_NPMLE_DATA to the directory that docs/development.md describes.")
    return Path(os.environ["SPARK_NPMLE_DATA"])


def published(name):
    rows = np.loadtxt(data() / "profiles" / f"{name}.csv", np.int64, delimiter=",", skiprows=1)
    return Profile(*rows.T)


def surnames():
    with open(data() / "names" / "Names_2010Census.csv") as lines:
        rows = csv.DictReader(lines)
        return np.array([int(row["count"]) for row in rows if row["name"] != "ALL OTHER NAMES"])


@dataclass(frozen=True)
class Measured:
    seconds: float
    # The peak resident memory of the process that was started, without its children.
    megabytes: float
    output: str


def measure(*command):
    """Run a whole process, and wait until its JVM too has gone, so that runs do not overlap."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start, peak, children = time.perf_counter(), 0, set()
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=errors)
        while True:
            try:
                code = process.wait(0.1)
                break
            except psutil.TimeoutExpired:
                peak = max(peak, peak_bytes(process))
                children = children or set(process.children())
        seconds = time.perf_counter() - start
        psutil.wait_procs(children, timeout=120)
        for stream in (output, errors):
            stream.seek(0)
        if code:
            raise subprocess.SubprocessError(f"{command} failed: {errors.read()[-2000:]}")
        return Measured(seconds, peak / 1e6, output.read())


def peak_bytes(process):
    """Linux's high-water mark, which misses no spike between two looks."""
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss
    lines = [line for line in status.read_text().splitlines() if line.startswith("VmHWM")]
    return int(lines[0].split()[1]) * 1024 if lines else 0


def table(header, rows):
    """Markdown, row by row as they are measured."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
