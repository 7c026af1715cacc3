"""The dialects of CSV. Forms that should read alike share a run, to save time."""

import csv
import gzip
import io

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs.formats.parsers import _csv_layout

from support import COUNTS, write

NAMES = {"Ana": 3, "Smith, J": 2, 'the "Rock"': 5, "Zoë": 1, "a;b|c": 4, "back\\": 6, "name": 7}
TABLE = {"column": "w", "count_column": "n"}

# Rows enough that what follows them lies beyond a file's head.
FILLER = "filler-filler-filler,0\n" * 3500


def table(rows=NAMES, header=("name", "count"), reverse=False, **dialect):
    text = io.StringIO()
    lines = [header, *rows.items()]
    csv.writer(text, **dialect).writerows(line[::-1] if reverse else line for line in lines)
    return text.getvalue()


def filled(counts):
    return {symbol: n for symbol, n in counts.items() if n}


@pytest.fixture(params=["whole", "line by line"])
def mode(request, monkeypatch):
    """Large files take another route than small ones."""
    if request.param != "whole":
        monkeypatch.setattr(_csv_layout, "WHOLE_FILE_BYTES", 0)
    return request.param


@pytest.mark.usefixtures("mode")
def test_resaved_forms_of_a_csv_all_read_as_the_clean_one(tmp_path, read):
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
        write(tmp_path / name, content)
    with pytest.warns(InputWarning, match="2 row.* above the header"):
        found = read(tmp_path, column="name", count_column="count")
    assert found.counts == {name: 8 * n for name, n in NAMES.items()}


@pytest.mark.usefixtures("mode")
def test_in_one_column_every_row_below_the_header_is_a_value(tmp_path, read):
    typed = ["NULL", "NAN", "NA", "TRUE", "None", "007", "1e3", "#x", "# y", "name"]
    path = write(tmp_path / "a.csv", "\n".join(["name", *typed, "", '""']) + "\n")
    assert read(path).counts == dict.fromkeys(typed, 1) | {None: 2}


def test_a_line_break_inside_quotes_is_part_of_the_field(tmp_path, read, mode):
    rows = {f"n{i}": 1 for i in range(300)} | {"two\r\nlines": 2}
    path, options = write(tmp_path / "a.csv", table(rows)), {"count_column": "count"}
    if mode != "whole":
        with pytest.raises(InputError, match="--multiline"):
            read(path, **options)
        options["multiline"] = True
    assert read(path, **options).counts == rows


def test_counts_are_read_exactly_and_summed(tmp_path, read):
    rows = "".join(f's{i},"{text}"\n' for i, text in enumerate(COUNTS)) + "s1,3\n"
    found = read(write(tmp_path / "a.csv", "s,n\n" + rows), count_column="n").counts
    assert found == {f"s{i}": n for i, n in enumerate(COUNTS.values())} | {"s1": 10}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x", "the row 'x' has 1 field(s), not 2. Quote fields that hold ','"),
        ('"x",y,1', "has 3 field(s), not 2. Quote fields that hold ',', or check --delimiter. If"),
        ('"never closed,1\ny,2', "has a stray quote. If quotes are plain text, give --no-quotes."),
        ('"x"y,1', "has a stray quote."),
        ("x,-1", "'-1' is not a count"),
        ("x,", "'' is not a count"),
        ("n,w", "is a header with the columns in another order"),
        ('"a\\\\b,c",1', "may be an escape or not. Give --escape backslash"),
        ('"a\\"b\\n",1', "has a backslash before a quote"),
    ],
)
def test_a_malformed_row_is_refused_with_its_files_name(tmp_path, read, row, message):
    path = write(tmp_path / "bad.csv", f"w,n\n{FILLER}{row}\n")
    with pytest.raises(InputError) as refusal:
        read(path, **TABLE)
    assert str(refusal.value).startswith(f"In {path}, ")
    assert message in str(refusal.value)
    assert "\\" not in row or "--no-quotes" not in str(refusal.value)


def test_backslashes_escape_quotes_where_only_that_fits(tmp_path, read):
    escaped = '"say \\"hi\\", all",1\n"5\\"",1\n'
    write(tmp_path / "early.csv", f'w,n\n{escaped}"a\\\\b,c",1\n')
    write(tmp_path / "late.csv", f'w,n\n{FILLER}{escaped}"C:\\",1\n')
    write(tmp_path / "standard.csv", 'w,n\n"C:\\",1\n"a\\\\b,c",1\n')
    expected = {'say "hi", all': 2, '5"': 2, "C:\\": 2, "a\\b,c": 1, "a\\\\b,c": 1}
    assert filled(read(tmp_path, **TABLE).counts) == expected


@pytest.mark.parametrize(("escape", "symbol"), [("quote", "a\\\\"), ("backslash", "a\\")])
def test_a_flag_settles_a_file_that_could_be_either(tmp_path, read, escape, symbol):
    path = write(tmp_path / "a.csv", 'w,n\n"a\\\\",1\n')
    assert read(path, escape=escape, **TABLE).counts == {symbol: 1}


@pytest.mark.parametrize(
    "content",
    [
        'w\nthe\n"\nof\n,\n"\nin\n',
        'w n\nthe 5\n" 3\nof 2\n" 1\n',
        'n|w\n5|the\n3|"\n2|of\n1|"\n',
        'w,n\nthe,5\n",3\nof,2\n",1\n',
        'w\tn\n"foo\t5\nbar\t7\ntv 32"\t2\nz\t1\n',
    ],
)
@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
def test_two_stray_quotes_do_not_swallow_the_rows_between_them(tmp_path, read, content):
    with pytest.raises(InputError, match=r"several whole rows.*--no-quotes"):
        read(write(tmp_path / "a.csv", content), column="w")


def test_quotes_can_be_plain_text(tmp_path, read):
    path = write(tmp_path / "a.tsv", '"\t5\n"so\t2\n')
    options = {"header": False, "column": "1", "count_column": "2", "quotes": False}
    assert read(path, **options).counts == {'"': 5, '"so': 2}


def test_spaces_and_rs_tables_are_read(tmp_path, read):
    forms = [
        'w n\n"a b" 2\nc 1\n',
        '  w      n\n  "a b"  2\n  c      1 \n',
        '"w" "n"\n"1" "a b" 2\n"2" "c" 1\n',
        '"n"\t"w"\n"x"\t2\t"a b"\n"y"\t1\t"c"\n',
    ]
    for number, content in enumerate(forms):
        write(tmp_path / f"{number}.txt", content)
    assert read(tmp_path, format="csv", **TABLE).counts == {"a b": 8, "c": 4}


@pytest.mark.parametrize(
    "content", ["w,n\na,2,\nb,1,\n", "w,n\nx,a,2\nx,b,1\n", "w\nSmith, J\nDoe, A\n"]
)
def test_other_rows_that_are_longer_than_their_header_are_refused(tmp_path, read_on, content):
    with pytest.raises(InputError, match="field"):
        read_on("duckdb", write(tmp_path / "a.csv", content), column="w")


@pytest.mark.usefixtures("mode")
@pytest.mark.filterwarnings("ignore:Skipped 1 row")
def test_a_line_that_starts_with_a_hash_is_data_only_with_every_field(tmp_path, read):
    above = "## a note\n" * 300 + "# made on Jan 5, 2026\n"
    write(tmp_path / "a.csv", f'{above}w,n\na,2\n# part "two\n{FILLER}#,4\n# a, b, c\n#tag,1\n')
    assert filled(read(tmp_path, **TABLE).counts) == {"a": 2, "#": 4, "#tag": 1}


def test_hashtags_are_not_comments_on_a_table_of_one_odd_row(tmp_path, read_on):
    path = write(tmp_path / "a.csv", "#a\n#b\nx;y\n")
    found = read_on("duckdb", path, header=False, column="1")
    assert found.counts == {"#a": 1, "#b": 1, "x;y": 1}


def test_a_w3c_log_is_read_by_its_fields_directive(tmp_path, read):
    above = "#Version: 1.0\n#Date: 2026-01-05 00:00\n#Fields: date cs-uri-stem\n"
    write(tmp_path / "iis.log", f"{above}2026-01-05 /a\n{above}2026-01-05 /b\n")
    write(tmp_path / "cloudfront.log", f"{above}2026-01-05\t/a\n")
    assert read(tmp_path, format="csv", column="cs-uri-stem").counts == {"/a": 2, "/b": 1}
    write(tmp_path / "iis.log", f"{above}2026-01-05 /a\n#Fields: cs-uri-stem date\n/b 2026-01-05\n")
    with pytest.raises(InputError, match="another order"):
        read(tmp_path / "iis.log", format="csv", column="cs-uri-stem")


@pytest.mark.parametrize(
    "options", [{"column": "form"}, {"format": "tsv", "header": False, "column": "2"}]
)
def test_conllu_is_a_table_without_quoting(tmp_path, read, options):
    rows = "".join(f"{i}\t{word}\t{word}" + "\t_" * 7 + "\n" for i, word in enumerate('"#"', 1))
    path = write(tmp_path / "a.conllu", f'# sent_id = 1\n# text = "#"\n{rows}\n' * 2)
    assert read(path, **options).counts == {'"': 4, "#": 2}


@pytest.mark.usefixtures("mode")
def test_in_files_joined_end_to_end_a_header_is_never_data(tmp_path, read):
    joined = f'\ufeffname,x\nann,1\n{FILLER}\ufeff"name","x"\nbob,2\n"",""\nname,name\n'
    found = read(write(tmp_path / "a.csv", joined), column="name").counts
    assert found == dict.fromkeys(["ann", "bob", "name"], 1) | {"filler-filler-filler": 3500}


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
def test_a_title_may_look_like_a_header(tmp_path, read):
    path = write(tmp_path / "a.csv", "Exported,2026-12-21\nname,n\nann,1\n")
    assert read(path, column="name", count_column="n").counts == {"ann": 1}
    assert read(write(path, "Name,,\nname,sex,year\nann,F,1\n"), column="name").counts == {"ann": 1}
