"""However an input is cut into splits, they hold each of its rows exactly once."""

from collections import Counter
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.inputs.discovery import _splits
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import inspect_input
from spark_npmle.inputs.discovery._splits import first_cut, split_input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats.parsers import _csv_layout
from spark_npmle.inputs.values._columns import Role
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._table import locate

from packing import SIGNED, zipped
from support import write

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

TABLE = {"column": "w", "count_column": "n"}
# Each file's content and options, and its rows.
FILES = {
    "a.txt": ("\ufeffé😀 b\r\n\r\n\ufeffc\rd\n\ne", {}, ["é😀 b", "", "\ufeffc", "d", "", "e"]),
    "b.txt": ("あ b\r\nい\n".encode("shift_jis"), {"encoding": "shift_jis"}, ["あ b", "い"]),
    "c.txt": ("  2 a b\r\n 1 é\n", {"format": "counts"}, ["a b", "é"]),
    "d.csv": ('Title\nw,n\r\n"a, ""b""",12\r\n\r\nw,n\n"é",1\n', TABLE, ['a, "b"', "é"]),
    "e.jsonl": ('{"w": "a\\n", "n": 1}\r\n\n{"n": 2, "w": "é"}', TABLE, [["a\n"], ["é"]]),
}


def inspected(path, **options):
    return inspect_input(list_files([locate(path)]), Reading(**options))


def rows_of(source, **wanted):
    return [
        row for batch in Batches(source, Wanted(threads=1, **wanted)) for row in batch.to_pylist()
    ]


def values_if_cut(source, *cuts):
    [file] = source.files
    ends = [0, *cuts, file.size]
    parts = (replace(file, span=span) for span in zip(ends, ends[1:], strict=False))  # noqa: RUF007
    return [row["value"] for part in parts for row in rows_of(replace(source, files=[part]))]


@pytest.mark.parametrize("name", FILES)
def test_a_file_may_be_cut_at_any_two_offsets(name, tmp_path, monkeypatch):
    monkeypatch.setattr(_csv_layout, "WHOLE_FILE_BYTES", 0)
    content, options, expected = FILES[name]
    [source] = inspected(write(tmp_path / name, content), **options).sources
    size = source.files[0].size
    assert first_cut(source, source.files[0]) == 1
    for first in range(1, size):
        for second in range(first, size + 1):
            assert values_if_cut(source, first, second) == expected, (first, second)


def test_parquet_is_cut_between_row_groups(tmp_path):
    words = list("abcdefghij")
    pq.write_table(pa.table({"w": words}), tmp_path / "a.parquet", row_group_size=3)
    [source] = inspected(tmp_path / "a.parquet").sources
    [file] = source.files
    for cut in range(1, file.size, 7):
        assert values_if_cut(source, cut) == words
    assert len(rows_of(replace(source, files=[replace(file, span=(0, file.size // 2))]))) == 6


def test_a_bad_row_is_refused_alike_wherever_the_cut_is(tmp_path, monkeypatch):
    monkeypatch.setattr(_csv_layout, "WHOLE_FILE_BYTES", 0)
    [source] = inspected(write(tmp_path / "a.csv", "w,n\na,1\nb,2\nc,3,4\nd,5\n"), **TABLE).sources
    for cut in range(1, source.files[0].size):
        with pytest.raises(InputError, match=r"a\.csv, the row 'c,3,4' has 3 field"):
            values_if_cut(source, cut)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("packed.txt", SIGNED[".gz"](b"a\nb\n")),
        ("a.txt.zst", SIGNED[".zst"](b"a\nb\n")),
        ("a.zip", zipped({"a.txt": "a\nb\n"})),
        ("wide.txt", "a\nb\n".encode("utf-16")),
        ("broken.csv", 'word\n"a\nb"\n'),
        ("array.json", '[{"w": "a"},\n{"w": "b"}]'),
    ],
)
def test_a_file_whose_rows_cannot_be_found_from_the_middle_is_not_cut(name, content, tmp_path):
    [source] = inspected(write(tmp_path / name, content)).sources
    assert first_cut(source, source.files[0]) is None


def test_splits_hold_each_line_once_and_number_each_row_apart(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(_splits, "SMALLEST_SPLIT", 1)
    monkeypatch.setattr(_splits, "_BYTES_A_FILE", 3)
    texts = st.text(st.sampled_from("aé \n\r"), max_size=40).map("x{}".format)

    @settings(max_examples=60)
    @given(
        st.lists(texts, min_size=1, max_size=5), st.integers(1, 9), st.sampled_from(["row", "file"])
    )
    def check(contents, cores, unit):
        directory, roles = tmp_path_factory.mktemp("in"), (Role("id", "--id", numbers=unit),)
        for number, content in enumerate(contents):
            write(directory / f"{number}.txt", content)
        splits = split_input(inspected(directory), roles, cores)
        rows = [
            row for each in splits for part in each.sources for row in rows_of(part, roles=roles)
        ]
        lines = [line for content in contents for line in content.splitlines()]
        assert Counter(row["value"] for row in rows) == Counter(lines)
        assert len({row["id"] for row in rows}) == len(lines if unit == "row" else contents)
        assert len(splits) <= cores

    check()


def test_one_large_file_is_shared_evenly_among_all_the_cores(tmp_path):
    whole = inspected(write(tmp_path / "a.txt", "a\n"))
    large = [replace(whole.files[0], size=10**10)]
    whole = replace(whole, files=large, sources=[replace(whole.sources[0], files=large)])
    for cores, tasks in [(2, 10), (64, 64), (500, 500)]:
        spans = [file.span for each in split_input(whole, (), cores) for file in each.files]
        assert len(spans) == tasks
        assert all(end - start == pytest.approx(10**10 / tasks, rel=0.01) for start, end in spans)
