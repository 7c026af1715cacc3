"""Tables through a whole job, alone or beside other tables."""

import csv
import json
from collections import Counter

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs.discovery import _input

from support import column_of, counts, estimate, write

pytestmark = pytest.mark.usefixtures("engine")


def test_symbols_are_kept_as_typed_and_empty_values_are_tallied(tmp_path):
    typed = ["NULL", "NAN", "NA", "TRUE", "None", "007", "1e3", "#x", "name"]
    lines = ["name", *typed, "", '""', " Ana ", "Ana", "caf\u00e9", "cafe\u0301"]
    write(tmp_path / "in" / "a.csv", "\n".join(lines) + "\n")
    write(tmp_path / "in" / "b.jsonl", '{"name": null}\n{}\n{"name": []}\n{"name": [" ", "Ana"]}')
    result = estimate(tmp_path, tmp_path / "in")
    assert column_of(result, "count") == dict.fromkeys(typed, 1) | {"Ana": 3, "café": 2}
    assert result["skipped"]["empty"] == 6


@pytest.mark.parametrize("header", ["a.b", "`x` '); --"])
def test_any_header_can_be_named_in_any_case(tmp_path, header):
    write(tmp_path / "in" / "a.csv", f"id,{header}\n1,x\n")
    write(tmp_path / "in" / "b.parquet", {"id": [1], header: ["x"]})
    write(tmp_path / "in" / "c.jsonl", json.dumps({"id": 1, header: "x"}))
    assert counts(tmp_path, tmp_path / "in", column=header.upper()) == {"x": 3}


def test_rows_counted_once_beside_a_count_column_draw_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="--count-column"):
        estimate(tmp_path, write(tmp_path / "a.csv", "name,count\nAna,3\nBo,1\n"), column="name")


ODD_ONES = {
    "columns in another order": ("csv", "w,n\nx,1\n", "n,w\n1,x\n", None),
    "another type": ("parquet", {"w": ["1"]}, {"w": [1]}, None),
    "an array": ("jsonl", '{"w": "x"}', '{"w": ["x"]}', None),
    "another case": ("jsonl", '{"w": "x"}', '{"W": "x"}', None),
    "no such column in parquet": ("parquet", {"w": ["x"]}, {"v": ["x"]}, "has no column"),
    "no such column in csv": ("csv", "w,n\nx,1\n", "v,n\nx,1\n", "has no column"),
    "no such key": ("jsonl", '{"w": "x"}', '{"v": "x"}', "has no column"),
    "half-written": ("parquet", {"w": ["x"]}, b"PAR1\x15 and no footer", "half-written"),
    "bytes that are not text": ("parquet", {"w": [b"x"]}, {"w": [b"\xff"]}, "not valid UTF-8"),
}


@pytest.mark.parametrize(("suffix", "usual", "odd", "message"), ODD_ONES.values(), ids=ODD_ONES)
def test_an_odd_file_among_like_ones_is_noticed(tmp_path, monkeypatch, suffix, usual, odd, message):
    monkeypatch.setattr(_input, "MANY_FILES", 2)
    for number in range(5):
        write(tmp_path / "in" / f"f{number}.{suffix}", odd if number == 1 else usual)
    if message is None:
        assert list(counts(tmp_path, tmp_path / "in", column="w").values()) == [5]
    else:
        with pytest.raises(InputError, match=rf"f1\.{suffix}.*{message}"):
            estimate(tmp_path, tmp_path / "in", column="w")


def test_a_txt_that_is_a_table_is_read_by_position(tmp_path, data):
    path, expected = data / "names" / "yob2015.txt", Counter()
    for name, _, births in csv.reader(path.read_text().splitlines()):
        expected[name] += int(births)
    with pytest.warns(InputWarning, match="--min-count 5"):
        found = counts(tmp_path, path, format="csv", header=False, column="1", count_column="3")
    assert found == expected


def test_the_encoding_flag_leaves_parquets_strings_alone(tmp_path):
    write(tmp_path / "in" / "a.csv", "w\ncafé".encode("cp1252"))
    write(tmp_path / "in" / "b.parquet", {"w": ["café"]})
    write(tmp_path / "in" / "c.parquet", {"w": ["café".encode("cp1252")]})
    assert counts(tmp_path, tmp_path / "in", column="w", encoding="cp1252") == {"café": 3}


@pytest.mark.parametrize("label", ["Total", "ALL OTHER NAMES"])
def test_a_row_that_stands_for_others_draws_a_warning(tmp_path, label):
    path = write(tmp_path / "a.csv", f"s,n\na,2\nb,1\n{label},3\n")
    with pytest.warns(InputWarning, match=f"'{label}'.*--exclude"):
        estimate(tmp_path, path, count_column="n")
