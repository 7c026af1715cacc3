"""What many tests share."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

from spark_npmle import Profile, jobs

ROOT = Path(__file__).parent.parent
SPARK_HOME = Path(pyspark.__file__).parent

# Starts a JVM in half the time.
QUICK_JVM = "spark.driver.extraJavaOptions=-XX:+UseSerialGC -XX:TieredStopAtLevel=1"

# Text of the alphabets from Latin to Arabic, and of those that tokenizers treat specially.
_SPECIAL = [
    *"aB7 éÉİΣς\u0301'’.-\t\u00a0\u00ad\u200b\u200c\u200dЖन्😀",
    "\x1b[1;31m",
    "\x1b[ q",
    "  ",
]
_ANY = st.characters(
    max_codepoint=0x7FF,
    categories=["L", "M", "N", "P", "S", "Z"],
    exclude_characters="\u061d\u0338",
)
TEXTS = st.lists(st.sampled_from(_SPECIAL) | _ANY, max_size=20).map("".join)


def examples(strategy, number):
    """This many seeded examples at once, for a test that gives them all to one Spark run."""
    drawn = []

    @settings(max_examples=number, phases=[Phase.generate])
    @given(strategy)
    def keep(example):
        drawn.append(example)

    keep()
    assert len(drawn) == number
    return drawn


def load_profile(data, name):
    with open(data / "profiles" / f"{name}.csv") as lines:
        rows = [[int(cell) for cell in row] for row in list(csv.reader(lines))[1:]]
    return Profile(*zip(*rows, strict=True))


def write(path, content):
    """Text or bytes as they are; a dict of columns or an Arrow table as parquet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict | pa.Table):
        pq.write_table(pa.table(content), path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def frame(spark, **columns):
    """A small DataFrame built from literals, so that no Python worker has to start."""
    sample = {name: next(v for v in values if v is not None) for name, values in columns.items()}
    kinds = {str: "string", int: "long", float: "double", list: "array<string>"}
    schema = ", ".join(f"`{name}` {kinds[type(value)]}" for name, value in sample.items())
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    parsed = F.from_json(F.lit(json.dumps(rows)), f"array<struct<{schema}>>")
    return spark.range(1, numPartitions=1).select(F.inline(parsed))


def column_of(result, name):
    parts = [p for p in Path(result["probabilities_path"]).iterdir() if p.suffix == ".parquet"]
    table = pa.concat_tables(pq.ParquetFile(part).read() for part in parts).to_pydict()
    assert len(set(table["symbol"])) == len(table["symbol"])
    return dict(zip(table["symbol"], table[name], strict=True))


def estimate(tmp_path, inputs, **options):
    return jobs.estimate(inputs, tmp_path / "model", overwrite=True, **options)


def counts(tmp_path, inputs, **options):
    return column_of(estimate(tmp_path, inputs, **options), "count")


def environment(**changes):
    """For a new process that has this interpreter's tools, and no link to the tests' Spark."""
    own = {key: value for key, value in os.environ.items() if not key.startswith("PYSPARK_GATE")}
    path = f"{Path(sys.executable).parent}{os.pathsep}{own['PATH']}"
    merged = own | {"PATH": path, "SPARK_LOCAL_IP": "127.0.0.1"} | changes
    return {key: str(value) for key, value in merged.items() if value is not None}


def run(*command, cwd=None, **changes):
    return subprocess.run(
        [str(word) for word in command],
        env=environment(**changes),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )


def json_of(process):
    assert process.returncode == 0, process.stderr[-3000:]
    return json.loads(process.stdout)


COUNTS = {
    "0": 0,
    "007": 7,
    " 12 ": 12,
    "+4": 4,
    "3000000000": 3_000_000_000,
    "999999999999999": 999_999_999_999_999,
    "12.0": 12,
    "12,00": 12,
    "1e3": 1000,
    "1.5E+03": 1500,
    "1,234": 1234,
    "1,234.00": 1234,
    "1 234": 1234,
    "1\u202f234,0": 1234,
    "1.234.567": 1_234_567,
}
NOT_COUNTS = [
    "",
    "-1",
    "1.5",
    "1.000",
    "1.234",
    "1,23",
    "0,100",
    "1e-1",
    "1e16",
    "1e99",
    "NaN",
    "٣",
    "9" * 25,
]
