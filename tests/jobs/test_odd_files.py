"""Sound files and values that a library would misread or refuse, and faults of the machine."""

import asyncio
import datetime
import errno
import gzip
import json
import os
import signal
import stat
import sys
import tempfile
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.engines.duckdb._engine import duckdb_engine
from spark_npmle.engines.spark._session import scoped
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.formats.parsers._columnar_files import read_rows
from spark_npmle.storage._table import locate

from support import counts, estimate, run, write

GEO = '{"primary_column": "g", "columns": {"g": {"encoding": "WKB"}}, "schema_version": "0.1.0"}'
SOUND = {
    "twins.parquet": (pa.table({"id": ["a"], "ID": ["b"], "ID_1": ["ok"]}), "ID_1"),
    "nameless.parquet": (pa.table({"": ["a"], "C0": ["ok"]}), "C0"),
    "geo.parquet": (pa.table({"w": ["ok"], "g": [b"1"]}, metadata={"geo": GEO}), "w"),
    "skip.txt.lz4": (
        b"\x50\x2a\x4d\x18\x04\0\0\0abcd" + pa.compress(b"ok\n", "lz4", asbytes=True),
        None,
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_file_is_read(tmp_path, name):
    content, column = SOUND[name]
    assert counts(tmp_path, write(tmp_path / name, content), column=column, engine="duckdb") == {
        "ok": 1
    }


def test_a_padded_gzip_and_both_spellings_of_a_dotted_key_are_read(tmp_path, engine):
    rows = [{"user": {"name": "a"}}] * 4000 + [
        {"user.name": "a"},
        {"user.name": "b", "user": {"id": 1}},
    ]
    write(tmp_path / "in/a.jsonl", "\n".join(map(json.dumps, rows)))
    write(tmp_path / "in/b.jsonl", "\n".join(map(json.dumps, rows[-2:] * 2000 + rows[:1])))
    write(tmp_path / "in/c.jsonl.gz", gzip.compress(b'{"user.name": "c"}') + bytes(512))
    assert counts(tmp_path, tmp_path / "in", column="user.name") == {"a": 6002, "b": 2001, "c": 1}


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_zip_gives_what_unzipping_it_would(tmp_path):
    link = zipfile.ZipInfo("latest.txt")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, text in [
            ("a.txt", "old"),
            ("a.txt", "new"),
            (link, "a.txt"),
            ("d\\.git\\config", "x"),
        ]:
            archive.writestr(name, text)
    with pytest.warns(InputWarning) as caught:
        assert counts(tmp_path, tmp_path / "a.zip", engine="duckdb") == {"new": 1}
    assert len(caught) == 3
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("t/_delta_log/0.json", "{}")
    with pytest.raises(InputError, match="deleted rows"):
        estimate(tmp_path, tmp_path / "a.zip", engine="duckdb")


@pytest.mark.parametrize("format", ["parquet", "orc"])
def test_old_dates_are_those_that_spark_wrote(tmp_path, spark, format):
    days = ["0001-01-01", "1000-02-28", "1500-03-01", "1582-10-04", "1582-10-15", "2026-12-24"]
    dates = spark.range(1).select(F.explode(F.array(*map(F.lit, days))).alias("w"))
    with scoped(spark, {"spark.sql.parquet.datetimeRebaseModeInWrite": "LEGACY"}):
        dates.select(F.to_date("w").alias("w")).write.format(format).save(str(tmp_path / "in"))
    assert counts(tmp_path, tmp_path / "in", engine="duckdb") == dict.fromkeys(days, 1)


@pytest.mark.parametrize("options", [{}, {"ngram": 2}, {"tokenizer": "characters"}])
def test_a_line_that_is_cut_into_parts_loses_no_token(tmp_path, options):
    path = write(tmp_path / "a.parquet", {"text": ["a b " * 40_000 + "c—d," * 40_000]})
    result = estimate(tmp_path, path, engine="duckdb", **{"tokenizer": "words"} | options)
    scored = jobs.score(path, tmp_path / "model", tmp_path / "out", engine="duckdb")
    expected = 320_000 if "tokenizer" in options else 160_001 - options.get("ngram", 1)
    assert result["tokens"] == scored["tokens"] == expected


def test_a_batch_of_long_values_in_a_dictionary_is_small(tmp_path):
    column = pa.DictionaryArray.from_arrays(np.zeros(5000, np.int32), ["x" * 17_000])
    pq.write_table(pa.table({"w": column}), tmp_path / "a.parquet", store_schema=False)
    [file] = list_files([locate(tmp_path / "a.parquet")])
    sizes = [
        rows.nbytes for rows, _ in read_rows(file, "parquet", pa.struct({"w": pa.string()}), None)
    ]
    assert max(sizes) < 10 << 20 < 80 << 20 < sum(sizes)


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space"), pa.ArrowMemoryError("realloc")]
)
def test_the_machines_lack_is_not_blamed_on_a_file(tmp_path, monkeypatch, fault):
    def fail():
        raise fault

    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write(tmp_path / "a.parquet", {"w": ["a"]}), "a.parquet")
    monkeypatch.setattr(tempfile, "TemporaryFile", fail)
    with pytest.raises(type(fault)):
        estimate(tmp_path, tmp_path / "a.zip", engine="duckdb")


@pytest.mark.parametrize(("kilobytes", "code"), [(700_000, 1), (1_000_000, 0), (1_400_000, 0)])
def test_under_a_small_ulimit_a_run_works_or_is_refused(tmp_path, kilobytes, code):
    command = [
        sys.executable,
        "-m",
        "spark_npmle",
        "estimate",
        write(tmp_path / "t.txt", "a b a c"),
    ]
    capped = ["sh", "-c", f'ulimit -v {kilobytes}; exec timeout -s KILL 60 "$@"', "sh"]
    done = run(*capped, *command, "--output", tmp_path / "m", OPENBLAS_NUM_THREADS=None)
    assert (done.returncode, "ulimit -v" in done.stderr) == (code, bool(code)), done.stderr


def test_a_signal_during_a_call_still_reaches_asyncio():
    async def signalled():
        arrived = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, arrived.set)
        with duckdb_engine():
            os.kill(os.getpid(), signal.SIGUSR1)
        return await asyncio.wait_for(arrived.wait(), 10)

    assert asyncio.run(signalled())


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_callers_columns_come_back_unchanged(tmp_path, in_memory):
    lists = pa.array([["a"], None, ["b", "a"]], pa.list_view(pa.string()))
    spark_npmle.estimate(lists).save(tmp_path / "m")
    others = {
        "": [1],
        "half": pa.array([1.0]).cast("float16"),
        "long": pa.array([1], pa.decimal256(50, 0)),
        "short": pa.array([1500], pa.duration("ns")),
        "day": [datetime.date(1, 1, 1)],
    }
    table = pa.table({"w": ["a"], **others})
    scored = spark_npmle.load(tmp_path / "m", in_memory=in_memory).score(table, "w")
    assert (scored.select(range(6)), scored["count"].to_pylist()) == (table, [2])


def test_score_refuses_what_is_too_deep_and_sums_past_64_bits(tmp_path):
    estimate(tmp_path, write(tmp_path / "t.txt", "a b a c"), engine="duckdb")
    deep, places = pa.array([1]), (tmp_path / "model", tmp_path / "out")
    for _ in range(70):
        deep = pa.StructArray.from_arrays([deep], ["s"])
    pq.write_table(pa.table({"w": ["a"], "c": deep}), tmp_path / "s.parquet", store_schema=False)
    with pytest.raises(InputError, match="too deep"):
        jobs.score(tmp_path / "s.parquet", *places, column="w", engine="duckdb")
    path = write(tmp_path / "o.csv", "w,n\n" + "a " * 10_000 + f",{10**15}\n")
    options = {"column": "w", "count_column": "n", "unit": "text", "engine": "duckdb"}
    assert jobs.score(path, *places, **options)["tokens"] == 10**19
