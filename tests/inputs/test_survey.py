import bz2
import gzip
import os

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs import _listing, _survey
from spark_npmle.inputs._listing import list_files
from spark_npmle.inputs._reading import Reading
from spark_npmle.store._files import locate
from spark_npmle.store._local import LocalFileSystem

from support import write


def survey(*paths, **options):
    return _survey.Survey(list_files([locate(path) for path in paths]), Reading(**options))


@pytest.fixture
def opened(monkeypatch):
    """Every stream that the driver opens, with how far it had got when it was closed."""
    log, original = {}, LocalFileSystem.open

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

    monkeypatch.setattr(LocalFileSystem, "open", recording)
    return log


def test_of_thousands_of_files_the_driver_opens_a_few_and_finds_where_they_change(tmp_path, opened):
    for number in range(3000):
        write(tmp_path / f"{number:04}.csv", "name,n\nx,1\n" if number < 1234 else "n,name\n1,x\n")
    sources = survey(tmp_path, column="name").sources()
    assert [len(source.files) for source in sources] == [1234, 3000 - 1234]
    assert len(opened) < 80


def test_of_a_large_file_the_driver_reads_a_sliver(tmp_path, opened):
    path = write(tmp_path / "big.txt", "some words\n" * 4_000_000)
    survey(path)
    assert 0 < opened[str(path)] < 100_000


@pytest.mark.parametrize("before", [0, 100_000], ids=["first", "later"])
def test_an_enormous_line_is_refused_before_spark_starts(tmp_path, before):
    path = write(tmp_path / "a.txt", b"word\n" * before + b"word " * 8_000_000)
    with pytest.raises(InputError, match="16 MiB"):
        survey(path)


def test_a_large_gzip_file_draws_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(_listing, "_LARGE_GZIP", 10)
    with pytest.warns(InputWarning, match="cannot be split"):
        survey(write(tmp_path / "a.txt.gz", gzip.compress(b"words")))


def test_globs_match_directories_and_choices_but_not_markers(tmp_path):
    for name in ["a/1.txt", "a/_SUCCESS", "b/2.txt", "b/deep/3.txt", "c/4.txt"]:
        write(tmp_path / name, "x")

    def names(pattern):
        return [file.location.name for file in list_files([locate(tmp_path / pattern)])]

    assert names("{a,b}/*") == ["1.txt", "2.txt", "3.txt"]
    assert names("[bc]/?.txt") == ["2.txt", "4.txt"]
    assert names("**/3.txt") == ["3.txt"]


def test_a_file_named_twice_is_read_once_with_a_warning(tmp_path):
    path = write(tmp_path / "a.txt", "x")
    with pytest.warns(InputWarning, match="more than once"):
        assert len(survey(tmp_path, path).files) == 1


def test_hidden_data_in_a_directory_is_not_passed_over_in_silence(tmp_path):
    write(tmp_path / "a.txt", "x")
    write(tmp_path / "_b.txt", "y")
    with pytest.warns(InputWarning, match=r"_b\.txt"):
        assert len(survey(tmp_path).files) == 1


def test_a_dangling_link_is_refused(tmp_path):
    os.symlink(tmp_path / "gone", tmp_path / "a.txt")
    with pytest.raises(InputError, match="link"):
        survey(tmp_path)


def test_a_text_file_that_looks_like_a_table_draws_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="--format csv"):
        survey(write(tmp_path / "yob.txt", "Emma,F,20485\r\n" * 9))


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
        ({"a.txt": "café".encode("cp1252")}, {}, r"a\.txt is not valid UTF-8.*--encoding"),
        ({"a.txt": "words".encode("utf-16-le")}, {}, "NUL.*--encoding"),
        ({"a.txt": "x"}, {"encoding": "klingon"}, "--encoding klingon"),
        ({"a.txt": gzip.compress(b"x")}, {}, "is gzip"),
        ({"a.txt.gz": gzip.compress(b"some words")[:-9]}, {}, r"a\.txt\.gz.*half-written"),
        ({"a.txt.zst": "x"}, {}, "Use .gz"),
        ({"a.csv": b"PK\x03\x04"}, {}, "spreadsheet"),
        ({"a.json": '[\n{"a": 1}\n]'}, {}, "one on each line"),
        ({"a.parquet": ""}, {}, r"a\.parquet.*half-written"),
        ({"a.parquet": b"PAR1\x15\x04"}, {}, r"a\.parquet.*half-written"),
        ({"a.parquet": {"x": [1]}, "_delta_log/0.json": "{}"}, {}, "Delta"),
        ({"a.txt": ""}, {}, "no symbols"),
        ({"_SUCCESS": ""}, {}, "no files"),
    ],
)
def test_what_a_first_look_shows_to_be_wrong_is_refused_by_name(tmp_path, files, options, message):
    for name, content in files.items():
        write(tmp_path / name, content)
    with pytest.raises(InputError, match=message):
        survey(tmp_path, **options)


def test_a_glob_is_as_wary_as_a_directory(tmp_path):
    for name in [
        "logs/a.txt",
        "logs/a.txt._COPYING_",
        "logs/_tmp/b.txt",
        "delta/_delta_log/0",
        "delta/x",
    ]:
        write(tmp_path / name, "x")
    with pytest.warns(InputWarning, match="Ignored 2 hidden"):
        assert len(survey(tmp_path / "logs" / "*").files) == 1
    assert len(survey(tmp_path / "logs" / "_*").files) == 1
    with pytest.raises(InputError, match="Delta"):
        survey(tmp_path / "delta" / "*")


def test_a_file_that_a_link_doubles_draws_a_warning(tmp_path):
    os.symlink(write(tmp_path / "2026" / "a.txt", "x").parent, tmp_path / "latest")
    with pytest.warns(InputWarning, match="one file, by a link"):
        survey(tmp_path)


def test_files_whose_only_columns_differ_are_not_merged(tmp_path):
    write(tmp_path / "a.csv", "name\nann\n")
    write(tmp_path / "b.csv", "bob\ncy\n")
    with pytest.raises(InputError, match="--no-header"):
        survey(tmp_path).sources()


def test_files_that_no_executor_could_check_are_all_looked_at(tmp_path, monkeypatch):
    monkeypatch.setattr(_survey, "SAMPLE", 2)
    for number in range(5):
        write(tmp_path / "bz2" / f"{number}.bz2", bz2.compress(b"x")[: 4 if number == 1 else None])
        write(tmp_path / "floats" / f"{number}.parquet", {"w": [7 if number == 1 else 7.5]})
    with pytest.raises(InputError, match=r"1\.bz2"):
        survey(tmp_path / "bz2")
    assert len(survey(tmp_path / "floats").sources()) == 2


@pytest.mark.parametrize("content", ["ann\nbob\n", "Baby names of 2020\nname\nann\n"])
def test_a_symbol_or_title_taken_as_the_only_header_draws_a_warning(tmp_path, content):
    with pytest.warns(InputWarning, match=f"Took '{content.splitlines()[0]}' as the header"):
        survey(write(tmp_path / "a.csv", content))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("header", "column"), [("First Name", None), ("sku", "sku")])
def test_a_usual_or_named_header_draws_none(tmp_path, header, column):
    (source,) = survey(write(tmp_path / "a.csv", f"{header}\nann\n"), column=column).sources()
    assert source.layout.names == (header,)


def test_a_json_key_in_two_cases_draws_a_warning(tmp_path):
    with pytest.warns(InputWarning, match='"Name" as well as "name"'):
        survey(write(tmp_path / "a.jsonl", '{"name": "a"}\n{"Name": "b"}\n'), column="name")
