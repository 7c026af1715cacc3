"""A refusal of a row says where it is, and --max-bad-rows skips a few."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.inputs.discovery import _splits
from spark_npmle.inputs.streams import _chunks

from support import column_of, estimate, write

TABLE = {"column": "w", "count_column": "n"}
GOOD = b"a b\n" * 20_000

# The file, its content, the flags, where its one bad row is, and the tokens in the others.
CASES = {
    "count": ("t.csv", b"w,n\r\n\r\na,1\r\nb,NA\r\nc,2\r\n", TABLE, "line 4", 3),
    "width": ("t.csv", b'w,n\n"a\nb",1\nc,1\nd,1\ne,1,1\nf,2', TABLE, "line 6", 5),
    "quote": ("t.csv", b'w,n\na,1\na,1\na,1\n"b,1\nc,1\n"d",1\n', TABLE, "line 5", 5),
    "json": ("t.jsonl", b'": 1}\n{"w": "a"}\n\n{"w": "b"}\n', {"column": "w"}, "line 1", 2),
    "array": (
        "t.json",
        b'[{"w": "a"},\n {"w": {"x": 1}}, {"w": "b"}]',
        {"column": "w"},
        "row 2",
        2,
    ),
    "bytes": ("t.txt.gz", gzip.compress(GOOD + b"caf\xe9\nc"), {}, "line 20001", 40_001),
    "early bytes": ("t.txt", b"a\rb\xff\rc", {}, "line 2", 2),
    "counts": ("t.txt", b"3 a\nnone\n4 b\n", {"format": "counts"}, "line 2", 7),
    "long": ("t.txt", b"a\n" + b"x" * 100_001 + b"\nb", {}, "line 2", 2),
    "marks": ("t.txt", ("a\nb\nc" + "\u0301\u0316" * 100_000).encode(), {}, "line 3", 2),
    "parquet": ("t.parquet", {"w": ["a", "b", "c"], "n": [1, 2, -3]}, TABLE, "row 3", 3),
    "role": (
        "t.csv",
        b"w,d\na,1\nb, \nc,2\n",
        {"column": "w", "document_column": "d"},
        "line 3",
        2,
    ),
    "marker": ("t.txt", b"a b\nc <s> d\n", {"order": 2}, "line 2", 2),
}
ON_SPARK = ["count", "json", "bytes", "marks", "parquet"]

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")


@pytest.mark.parametrize(
    ("case", "engine"),
    [*((case, "duckdb") for case in CASES), *((case, "spark") for case in ON_SPARK)],
    indirect=["engine"],
)
def test_a_bad_row_is_refused_by_its_number_or_skipped(tmp_path, engine, case):
    name, content, options, where, tokens = CASES[case]
    path = write(tmp_path / name, content)
    with pytest.raises(InputError, match=rf"{where}\b") as refused:
        estimate(tmp_path, path, **options)
    assert name in str(refused.value)
    with pytest.warns(InputWarning, match=rf"(?s)Skipped 1 bad row.*{where} of .*{name}"):
        result = estimate(tmp_path, path, max_bad_rows=1, **options)
    assert (result["tokens"], result["skipped"]["bad_rows"]) == (tokens, 1)


@pytest.mark.parametrize(
    ("engine", "scan"),
    [("duckdb", "auto"), ("spark", "jvm"), ("spark", "native")],
    indirect=["engine"],
)
def test_the_limit_is_for_all_files_together_and_past_it_nothing_is_written(
    tmp_path, monkeypatch, engine, scan
):
    monkeypatch.setattr(_splits, "SMALLEST_SPLIT", 1)
    for name in "ab":
        write(tmp_path / "in" / f"{name}.jsonl", '{"w": "x"}\n{"w": "y"}\n{"w"\n' * 2)
    with pytest.raises(InputError, match=r"line 3 of .*a\.jsonl.*--max-bad-rows 3"):
        jobs.update(tmp_path / "in", tmp_path / "c", "1", max_bad_rows=3, scan=scan)
    assert not list((tmp_path / "c").rglob("*.*"))
    result = jobs.update(tmp_path / "in", tmp_path / "c", "1", max_bad_rows=4, scan=scan)
    assert (column_of(result, "count"), result["skipped"]["bad_rows"]) == ({"x": 4, "y": 4}, 4)


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from(["good", "good", "good", "blank", "bad", "two lines"]), max_size=60),
    st.sampled_from(["csv", "jsonl"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_each_scored_row_has_the_line_that_it_starts_on(tmp_path, monkeypatch, sorts, suffix, end):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 64)
    lines, expected = ["w,own"] if suffix == "csv" else [], []
    for sort in ["good"] * 40 + sorts:
        number = len(lines) + 1
        if sort in ("blank", "bad"):
            lines.append("" if sort == "blank" else "x,y,z")
            continue
        expected.append(number)
        if suffix == "jsonl":
            lines.append(json.dumps({"w": "a", "own": str(number)}))
        else:
            lines += [f"a,{number}"] if sort == "good" else ['"a', f'b",{number}']
    path = write(tmp_path / f"t.{suffix}", end.join(lines))
    if not (tmp_path / "model").exists():
        estimate(tmp_path, write(tmp_path / "m.csv", "w\na\nb\na"), engine="duckdb")
    options = {"line_numbers": True, "max_bad_rows": 60, "overwrite": True, "engine": "duckdb"}
    said = jobs.score(path, tmp_path / "model", tmp_path / "out", **options)
    scored = pq.read_table(tmp_path / "out").to_pydict()
    assert scored["line"] == list(map(int, scored["own"])) == expected
    assert said["bad_rows"] == sorts.count("bad")


def test_line_numbers_start_again_in_each_file_and_a_value_of_two_symbols_is_found(
    tmp_path, engine
):
    write(tmp_path / "in" / "a.txt", "a\n\nb c\n")
    write(tmp_path / "in" / "b.txt", "c")
    estimate(tmp_path, tmp_path / "in", engine="duckdb")
    jobs.score(tmp_path / "in", tmp_path / "model", tmp_path / "out", line_numbers=True)
    assert pq.read_table(tmp_path / "out")["line"].to_pylist() == [1, 2, 3, 1]
    with pytest.raises(InputError, match=r"several symbols.*line 3 of .*a\.txt"):
        jobs.score(tmp_path / "in", tmp_path / "model", tmp_path / "other", unit="symbol")


def test_a_string_that_is_not_utf8_is_found_in_a_later_row_group(tmp_path):
    values = pa.array([b"a"] * 250 + [b"\xff"]).view(pa.string())
    (tmp_path / "interrupts").mkdir()
    pq.write_table(pa.table({"w": values}), tmp_path / "interrupts/u.parquet", row_group_size=100)
    with pytest.raises(InputError, match=r"--encoding.*row 251 of"):
        estimate(tmp_path, tmp_path / "interrupts", engine="duckdb")
