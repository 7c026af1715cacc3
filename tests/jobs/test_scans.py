"""On Spark, native scans give what the JVM's give: counts, skipped tallies and refusals."""

import random
from collections import Counter

import pytest

from spark_npmle import InputError, jobs
from spark_npmle.engines import _native
from spark_npmle.engines.spark import _executors, _mapper
from spark_npmle.inputs.discovery import _splits
from spark_npmle.inputs.formats.parsers import _csv_layout

from support import TEXTS, column_of, examples, write

pytestmark = [
    pytest.mark.usefixtures("spark"),
    pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning"),
]


@pytest.fixture(autouse=True)
def _tiny_files_are_cut(monkeypatch):
    monkeypatch.setattr(_splits, "SMALLEST_SPLIT", 1)
    monkeypatch.setattr(_splits, "_BYTES_A_FILE", 0)
    monkeypatch.setattr(_mapper, "_TASKS_BYTES", 1000)
    monkeypatch.setattr(_csv_layout, "WHOLE_FILE_BYTES", 0)


def assert_scans_agree(tmp_path, inputs, other=(("scan", "jvm"),), **options):
    native = jobs.estimate(inputs, tmp_path / "native", scan="native", **options)
    usual = jobs.estimate(inputs, tmp_path / "usual", **dict(other), **options)
    assert (native["scan"], usual["scan"]) == ("native", dict(other).get("scan"))
    assert column_of(native, "count") == column_of(usual, "count")
    assert column_of(native, "probability") == pytest.approx(column_of(usual, "probability"))
    assert native["skipped"] == usual["skipped"]
    return native


def test_generated_text_gives_the_same_counts(tmp_path):
    lines = examples(TEXTS, 200)
    write(tmp_path / "in" / "a.txt", "\r\n".join(["a", *lines[:190]]))
    write(tmp_path / "in" / "b.txt", b"b\xff\n" + "\n".join(lines[190:]).encode())
    skipped = assert_scans_agree(tmp_path, tmp_path / "in", exclude="a", encoding="utf-8")[
        "skipped"
    ]
    assert min(skipped["empty"], skipped["excluded"], skipped["bad_characters"]) > 0


def test_tables_of_several_formats_give_the_same_counts_against_a_vocabulary(tmp_path):
    write(tmp_path / "in" / "a.csv", "w,n\n" + '"a, b",2\nÉ,0\n,4\n' * 20)
    write(tmp_path / "in" / "b.jsonl", '{"w": ["c", "d"], "n": 999999999999}\n')
    write(tmp_path / "in" / "c.parquet", {"w": ["c", None], "n": [1, 1]})
    known = {"vocabulary": write(tmp_path / "known.txt", "a, b\nc\nz\n"), "drop_unknown": True}
    found = assert_scans_agree(tmp_path, tmp_path / "in", column="w", count_column="n", **known)
    assert column_of(found, "count") == {"a, b": 40, "c": 10**12, "z": 0}


@pytest.mark.parametrize(
    "options",
    [
        {"documents": "row"},
        {"document_column": "host"},
        {"order": 2, "method": "kneser-ney"},
    ],
)
def test_every_kind_gives_the_embedded_engines_model(tmp_path, options):
    chance = random.Random(0)
    rows = (f"h{chance.randrange(9)},w{chance.randrange(30)} w{n % 7} w1\n" for n in range(200))
    logs, embedded = write(tmp_path / "a.csv", "host,text\n" + "".join(rows)), {"engine": "duckdb"}
    assert_scans_agree(tmp_path, logs, embedded, column="text", tokenizer="words", **options)


def test_an_update_knows_a_batch_that_the_other_scan_counted(tmp_path):
    for name in "abc":
        write(tmp_path / "in" / f"{name}.txt", f"{name} a a\nb\n" * 9)
    first = jobs.update(tmp_path / "in", tmp_path / "corpus", "1", documents="file", scan="native")
    assert (first["scan"], first["documents"]["number"]) == ("native", 3)
    assert not jobs.update(tmp_path / "in", tmp_path / "corpus", "1", engine="duckdb")["published"]


@pytest.mark.parametrize(
    "last", [b"c,3,4\n", b"c,many\n", b'"c,3\n', b"\xff,3\n", b"c,999999999999999\n" * 2]
)
def test_the_refusals_are_the_same(tmp_path, last):
    logs, said = write(tmp_path / "a.csv", b"w,n\n" + b"a,1\n" * 20_000 + last), []
    for scan in ("native", "jvm"):
        with pytest.raises(InputError) as refusal:
            jobs.estimate(logs, tmp_path / "m", count_column="n", scan=scan)
        said.append(str(refusal.value))
    assert said[0] == said[1]


def test_a_file_that_changes_meanwhile_is_refused(tmp_path, monkeypatch):
    logs = write(tmp_path / "a.txt", "a b\n" * 50)

    def then_changed(*arguments):
        write(logs, "c\n" * 70)
        return _splits.split_input(*arguments)

    monkeypatch.setattr(_native, "split_input", then_changed)
    with pytest.raises(InputError, match="changed while it was being read"):
        jobs.estimate(logs, tmp_path / "m", scan="native")
    assert not (tmp_path / "m").exists()


def test_auto_is_native_for_large_input_if_the_executors_have_the_package(tmp_path, monkeypatch):
    def scan_of(name, **options):
        result = jobs.estimate(write(tmp_path / "a.txt", "a b a"), tmp_path / name, **options)
        assert column_of(result, "count") == Counter("aba")
        return result["scan"]

    assert scan_of("small") == "jvm"
    monkeypatch.setattr(_native, "SMALLEST_INPUT", 5)
    assert scan_of("large") == "native"
    monkeypatch.setattr(_executors, "_checked_sessions", set())
    monkeypatch.setattr(_executors, "code_digest", lambda: "edited")
    assert scan_of("lacking") == "jvm"
    with pytest.raises(InputError, match="--scan native needs spark-npmle"):
        scan_of("refused", scan="native")
