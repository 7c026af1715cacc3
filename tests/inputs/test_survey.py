import gzip

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs.discovery import _input
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.storage._local import LocalStorage
from spark_npmle.storage._table import locate

from support import write


def survey(*paths, **options):
    return _input.inspect_input(list_files([locate(path) for path in paths]), Reading(**options))


@pytest.fixture
def opened(monkeypatch):
    """Every stream that the driver opens, with how far it had got when it was closed."""
    log, original = {}, LocalStorage.open

    def recording(self, path):
        stream = original(self, path)
        read, log[path] = stream.read, log.get(path, 0)

        class Counting:
            def __getattr__(self, name):
                return getattr(stream, name)

            def __enter__(self):
                return self

            def __exit__(self, *_):
                stream.close()

            def read(self, size=-1):
                data = read(size)
                log[path] += len(data)
                return data

        return Counting()

    monkeypatch.setattr(LocalStorage, "open", recording)
    return log


@pytest.mark.parametrize(
    ("suffix", "usual", "odd", "options"),
    [
        ("txt", "x", "x".encode("utf-16"), {}),
        ("csv", "name,n\nx,1\n", "n,name\n1,x\n", {"column": "name"}),
        ("csv", "name,n\nx,1\n", 'name,n\n"x\\"y",1\n', {"column": "name"}),
        ("csv", '"name","n"\nx,1\n', '"name","n"\n1,x,1\n', {"column": "name"}),
        ("csv", "x,1\ny,2\n", "x;1\ny;2\n", {"column": "1", "header": False}),
        ("jsonl", '{"w": "x"}', '{"W": "x"}', {"column": "w"}),
        ("jsonl", '{"w": "x"}', '{"w": "x"}\n{"w": ["y"]}', {"column": "w"}),
        ("jsonl", '{"w": "x"}', '{"w": "x"}\n{"w": "x"}{"w": "y"}', {"column": "w"}),
    ],
)
def test_one_odd_file_among_many_has_a_layout_of_its_own(tmp_path, suffix, usual, odd, options):
    for number in range(_input.MANY_FILES + 6):
        write(tmp_path / f"{number:02}.{suffix}", odd if number == 33 else usual)
    sources = survey(tmp_path, **options).sources
    assert [source.numbers for source in sources[1:]] == [[33]]


def test_a_thousand_like_files_do_not_draw_a_warning_each(tmp_path):
    for number in range(20):
        write(tmp_path / f"{number}.csv", "A title\nw,n\nx,1\n")
    with pytest.warns(InputWarning, match="above the header") as caught:
        survey(tmp_path, column="w")
    assert len(caught) == 3


def test_of_a_large_file_the_driver_reads_a_sliver(tmp_path, opened):
    path = write(tmp_path / "big.txt", "some words\n" * 4_000_000)
    survey(path)
    assert 0 < opened[str(path)] < 100_000


@pytest.mark.parametrize("before", [0, 100_000], ids=["first", "later"])
def test_an_enormous_line_is_refused_before_spark_starts(tmp_path, before):
    path = write(tmp_path / "a.txt", b"word\n" * before + b"word " * 8_000_000)
    with pytest.raises(InputError, match="16 MiB"):
        survey(path)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("Emma,F,20485\r\n" * 9, "--format csv"),
        ("the 40\n, 9\nnew york 7\n" * 4, "--format counts"),
        ("the\t40\n" * 9, "--format counts"),
        ("     40 the\n      7 route 66\n" * 4, "--format counts"),
        ('{"msg": "a b"}' * 30, "--format jsonl"),
        ('[\n  {\n    "msg": "a b"\n  }\n]', "--format jsonl"),
    ],
)
def test_text_that_looks_like_another_format_draws_a_warning(tmp_path, content, advice):
    with pytest.warns(InputWarning, match=advice):
        survey(write(tmp_path / "a.txt", content))


@pytest.mark.filterwarnings("error")
def test_prose_draws_none(tmp_path):
    assert survey(write(tmp_path / "a.txt", "Chapter 1\n" * 3 + "It was 1984\nand cold\n" * 9))


def test_utf8_read_as_a_code_page_draws_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="looks like UTF-8"):
        survey(write(tmp_path / "a.txt", "café au lait"), encoding="cp1252")


def test_lines_joined_into_one_value_of_a_single_column_draw_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="as one value.*--no-quotes"):
        survey(write(tmp_path / "a.csv", 'word\n"To\nbe\nnot"\n'))


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"a.txt": "Emma,F,5\n"}, {"column": "1"}, "--column does not apply.*--format"),
        ({"a.jsonl": '{"a": 1}'}, {"header": False}, "--no-header does not apply"),
        ({"a.csv": "name,rank\nx,1\n"}, {}, "columns are: name, rank"),
        ({"a.csv": "name,rank\nx,1\n"}, {"column": "surname"}, "no column.*name, rank"),
        ({"a.csv": "Name,NAME\nx,y\n"}, {"column": "name"}, "more than one.*Name, NAME"),
        ({"a.csv": "Emma,F,5\nAva,F,3\n"}, {"column": "name"}, "Emma, F, 5.*--no-header"),
        ({"a.csv": "x,1\n"}, {"column": "3", "header": False}, "columns are: 1, 2"),
        ({"a.csv": "x;1,5\ny;2,5\n"}, {"column": "1", "header": False}, "--delimiter"),
        ({"a.csv": "n\n1\n"}, {"column": "n", "count_column": "n"}, "same column"),
        ({"a.csv": "name\nx\n", "b.csv": "nom\nx\n"}, {"column": "name"}, r"b\.csv has no column"),
        ({"a.csv": "name\nx\n", "README.txt": "Hello"}, {}, "mixes tables"),
        ({"a.csv": "name\nx\n", "notes": "Hello"}, {"column": "name"}, "mixes.*notes.*--ignore"),
        ({"a.txt": "name\nx\n", "README.md": "Hi"}, {"format": "csv"}, r"mixes.*README\.md"),
        ({"a.txt": "café".encode("cp1252")}, {}, r"a\.txt is not valid UTF-8.*--encoding"),
        ({"a.txt": "words".encode("utf-16-le")}, {}, "NUL.*--encoding"),
        ({"a.txt": "x"}, {"encoding": "klingon"}, "--encoding klingon"),
        ({"a.txt.gz": gzip.compress(b"some words")[:-9]}, {}, r"a\.txt\.gz.*half-written"),
        ({"a.json": '{"a": 1}\n{"a": }\n}'}, {}, "one on each line.*line 2"),
        ({"a.parquet": ""}, {}, r"a\.parquet.*half-written"),
        ({"a.parquet": b"PAR1\x15\x04"}, {}, r"a\.parquet.*half-written"),
        ({"a.txt": ""}, {}, "no symbols"),
    ],
)
def test_what_a_first_look_shows_to_be_wrong_is_refused_by_name(tmp_path, files, options, message):
    for name, content in files.items():
        write(tmp_path / name, content)
    with pytest.raises(InputError, match=message):
        survey(tmp_path, **options)


def test_files_whose_only_columns_differ_are_not_merged(tmp_path):
    write(tmp_path / "a.csv", "name\nann\n")
    write(tmp_path / "b.csv", "bob\ncy\n")
    with pytest.raises(InputError, match="--no-header"):
        survey(tmp_path)


@pytest.mark.parametrize("content", ["ann\nbob\n", "Baby names of 2020\nname\nann\n"])
def test_a_symbol_or_title_taken_as_the_only_header_draws_a_warning(tmp_path, content):
    with pytest.warns(InputWarning, match=f"Took '{content.splitlines()[0]}' as the header"):
        survey(write(tmp_path / "a.csv", content))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("header", "column"), [("First Name", None), ("sku", "sku")])
def test_a_usual_or_named_header_draws_none(tmp_path, header, column):
    (source,) = survey(write(tmp_path / "a.csv", f"{header}\nann\n"), column=column).sources
    assert source.layout.names == (header,)


def test_a_json_key_in_two_cases_draws_a_warning(tmp_path):
    with pytest.warns(InputWarning, match='"Name" as well as "name"'):
        survey(write(tmp_path / "a.jsonl", '{"name": "a"}\n{"Name": "b"}\n'), column="name")
