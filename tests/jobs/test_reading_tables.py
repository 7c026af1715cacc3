"""CSV and JSON Lines as users bring them, alone or beside other tables."""

import csv
import gzip
import io
import json
from collections import Counter

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs import _delimited, _survey

from support import COUNTS, column_of, counts, estimate, write

pytestmark = pytest.mark.usefixtures("spark")

NAMES = {"Ana": 3, "Smith, J": 2, 'the "Rock"': 5, "Zoë": 1, "a;b|c": 4, "back\\": 6, "name": 7}


def table(rows=NAMES, header=("name", "count"), reverse=False, **dialect):
    text = io.StringIO()
    lines = [header, *rows.items()]
    csv.writer(text, **dialect).writerows(line[::-1] if reverse else line for line in lines)
    return text.getvalue()


@pytest.fixture(params=["whole", "line by line"])
def mode(request, monkeypatch):
    """Large files take another route than small ones."""
    if request.param != "whole":
        monkeypatch.setattr(_delimited, "WHOLE_FILE_BYTES", 0)
    return request.param


@pytest.mark.usefixtures("mode")
def test_resaved_forms_of_a_csv_all_read_as_the_clean_one(tmp_path):
    forms = {
        "semicolon.csv": table(delimiter=";").encode("utf-8-sig"),
        "tab.csv": table(delimiter="\t").encode("utf-16"),
        "pipe.csv": table(delimiter="|", lineterminator="\r"),
        "quoted.csv.gz": gzip.compress(table(quoting=csv.QUOTE_ALL).encode()),
        "reversed.tsv": table(reverse=True, delimiter="\t", header=(" Name ", "COUNT")),
        "blank.csv": "\n" + table(lineterminator="\n\n") + ",\n  \n",
        "title.csv": "Names, as of 2020, all states\nTable 1,\n\n" + table(),
        "excel.csv": "sep=;\r\n" + table(delimiter=";"),
    }
    for name, content in forms.items():
        write(tmp_path / "in" / name, content)
    with pytest.warns(InputWarning, match="2 row.* above the header"):
        result = estimate(tmp_path, tmp_path / "in", column="name", count_column="count")
    assert column_of(result, "count") == {name: 8 * n for name, n in NAMES.items()}
    assert result["skipped"]["empty"] == 0


@pytest.mark.usefixtures("mode")
def test_symbols_are_kept_as_typed_and_empty_values_are_tallied(tmp_path):
    typed = ["NULL", "NAN", "NA", "TRUE", "None", "007", "1e3", "#x", "name"]
    lines = ["name", *typed, "", '""', " Ana ", "Ana", "caf\u00e9", "cafe\u0301"]
    result = estimate(tmp_path, write(tmp_path / "a.csv", "\n".join(lines) + "\n"))
    assert column_of(result, "count") == dict.fromkeys(typed, 1) | {"Ana": 2, "café": 2}
    assert result["skipped"]["empty"] == 2


def test_a_line_break_inside_quotes_is_part_of_the_field(tmp_path, mode):
    rows = {f"n{i}": 1 for i in range(300)} | {"two\r\nlines": 2}
    path, options = write(tmp_path / "a.csv", table(rows)), {"count_column": "count"}
    if mode != "whole":
        with pytest.raises(InputError, match="--multiline"):
            estimate(tmp_path, path, **options)
        options["multiline"] = True
    assert counts(tmp_path, path, **options) == rows


@pytest.mark.parametrize("header", ["first name", "a.b", "`x` '); --"])
def test_any_header_can_be_named_in_any_case(tmp_path, header):
    write(tmp_path / "in" / "a.csv", f"id,{header}\n1,x\n")
    write(tmp_path / "in" / "b.parquet", {"id": [1], header: ["x"]})
    write(tmp_path / "in" / "c.jsonl", json.dumps({"id": 1, header: "x"}))
    assert counts(tmp_path, tmp_path / "in", column=header.upper()) == {"x": 3}


def test_counts_are_read_exactly_and_summed(tmp_path):
    rows = "".join(f's{i},"{text}"\n' for i, text in enumerate(COUNTS)) + "s1,3\n"
    found = counts(tmp_path, write(tmp_path / "a.csv", "s,n\n" + rows), count_column="n")
    assert found == {f"s{i}": n for i, n in enumerate(COUNTS.values())} | {"s1": 10}


def test_quotes_can_be_plain_text(tmp_path):
    path = write(tmp_path / "a.tsv", '"\t5\n"so\t2\n')
    options = {"header": False, "column": "1", "count_column": "2", "quotes": False}
    assert counts(tmp_path, path, **options) == {'"': 5, '"so': 2}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x", "1 field"),
        ("1,x,y", "3 field"),
        ('1,"never closed\n2,y', "stray quote"),
        ('1,"x"y', "stray quote"),
        ("-1,x", "'-1' is not a count"),
        (",x", "'' is not a count"),
    ],
)
def test_a_malformed_row_is_refused_with_its_files_name(tmp_path, row, message):
    path = write(tmp_path / "bad.csv", "n,s\n" + "1,a\n" * 300 + row + "\n")
    with pytest.raises(InputError, match=rf"bad\.csv.*{message}"):
        estimate(tmp_path, path, column="s", count_column="n")


def test_rows_counted_once_beside_a_count_column_draw_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="--count-column"):
        estimate(tmp_path, write(tmp_path / "a.csv", table()), column="name")


def test_json_values_are_read_as_typed_from_any_depth(tmp_path):
    records = [{"user": {"Name": name}, "n": n} for name, n in NAMES.items()]
    records += [{"user": {"Name": value}, "n": "2"} for value in [7, "007", True, "[x]", None]]
    lines = "".join(json.dumps(record, ensure_ascii=False) + "\r\n\n" for record in records)
    write(tmp_path / "in" / "a.jsonl.gz", gzip.compress(lines.encode("utf-8-sig")))
    write(tmp_path / "in" / "b.ndjson", lines.encode("utf-16"))
    write(tmp_path / "in" / "c.json", '{"n": 1e1, "user": {"name": ["Ana", "Bo"]}}\n{"n": 1}')
    result = estimate(tmp_path, tmp_path / "in", column="user.name", count_column="n")
    expected = {name: 2 * n for name, n in NAMES.items()} | {"Ana": 16, "Bo": 10}
    assert column_of(result, "count") == expected | dict.fromkeys(["7", "007", "true", "[x]"], 4)
    assert result["skipped"]["empty"] == 5


@pytest.mark.parametrize(
    "line", ['{"w": "x"', '{"w": "x"}{"w": "y"}', '{"w": "x"},{"w": "y"}', "[1]", '{"w": {"a": 1}}']
)
def test_a_malformed_json_line_is_refused_with_its_files_name(tmp_path, line):
    path = write(tmp_path / "bad.jsonl", '{"w": "a"}\n' * 10_000 + line)
    with pytest.raises(InputError, match=r"bad\.jsonl"):
        estimate(tmp_path, path, column="w")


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
def test_an_odd_file_that_the_driver_did_not_look_at_is_noticed(
    tmp_path, monkeypatch, suffix, usual, odd, message
):
    monkeypatch.setattr(_survey, "SAMPLE", 2)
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


def test_json_numbers_keep_their_spelling_and_arrays_may_come_late(tmp_path):
    lines = [
        '{"w": 1.10, "x": NaN}',
        '{"w": 1.1}',
        '{"x": "\\\\", "w": 1e3}',
        '{"w": "a \\"1\\" 2"}',
    ]
    content = '{"w": "a"}\n' * 10_000 + "\n".join([*lines, '{"w": [1.10, -0]}'])
    expected = {"a": 10_000, "1.10": 2, "1.1": 1, "1e3": 1, 'a "1" 2': 1, "-0": 1}
    assert counts(tmp_path, write(tmp_path / "a.jsonl", content), column="w") == expected


@pytest.mark.usefixtures("mode")
def test_in_files_joined_end_to_end_a_header_is_never_data(tmp_path):
    joined = '\ufeffname,x\nann,1\n\ufeff"name","x"\nbob,2\n"",""\nname,name\n'
    assert counts(tmp_path, write(tmp_path / "a.csv", joined), column="name") == dict.fromkeys(
        ["ann", "bob", "name"], 1
    )
    with pytest.raises(InputError, match="another order"):
        estimate(tmp_path, write(tmp_path / "a.csv", joined + "x,name\n3,cy\n"), column="name")


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
def test_a_title_may_look_like_a_header(tmp_path):
    write(tmp_path / "in" / "a.csv", "Exported,2026-12-21\nname,n\nann,1\n")
    assert counts(tmp_path, tmp_path / "in", column="name", count_column="n") == {"ann": 1}
    write(tmp_path / "in" / "a.csv", "Name,,\nname,sex,year\nann,F,1\n")
    assert counts(tmp_path, tmp_path / "in", column="name") == {"ann": 1}


def test_two_stray_quotes_do_not_swallow_the_rows_between_them(tmp_path):
    path = write(tmp_path / "a.tsv", 'query\tn\n"foo\t5\nbar\t7\ntv 32"\t2\nz\t1\n')
    with pytest.raises(InputError, match="--no-quotes"):
        estimate(tmp_path, path, count_column="n")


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


def test_half_of_a_json_character_is_never_a_question_mark(tmp_path):
    whole = ["?", "\U0001f600", "\\ud83d", "\ufffd"]
    lines = [json.dumps({"w": w, "other": "cut \ud83d" * (w == "?")}) for w in whole]
    path = write(tmp_path / "a.jsonl", "\n".join(lines))
    assert counts(tmp_path, path, column="w") == dict.fromkeys(whole, 1)
    write(path, "\n".join([*lines, r'{"w": "\uDE00x\ud83d\ude00\ud83d"}']))
    with pytest.raises(InputError, match=r"a\.jsonl.*half of a character.*--encoding"):
        estimate(tmp_path, path, column="w")
    result = estimate(tmp_path, path, column="w", encoding="utf-8")
    assert set(column_of(result, "count")) == {*whole, "\ufffdx\U0001f600\ufffd"}
    assert result["skipped"]["bad_characters"] == 3
