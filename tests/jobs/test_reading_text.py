"""Text files as users bring them. Forms that should read alike share a run, to save time."""

import bz2
import gzip
import random

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.inputs import _survey

import naive
from support import column_of, counts, estimate, write

pytestmark = pytest.mark.usefixtures("spark")

TEXT = "Café “au” lait—don’t\nthe café  costs €5\n\nthe end\n"


def times(number, text=TEXT, **options):
    return {symbol: number * n for symbol, n in naive.count(text.splitlines(), **options).items()}


def test_marks_line_ends_and_compression_do_not_change_what_is_read(tmp_path):
    forms = {
        "bom.txt": TEXT.encode("utf-8-sig"),
        "crlf.txt": TEXT.replace("\n", "\r\n"),
        "cr.txt": TEXT.replace("\n", "\r"),
        "le.txt": TEXT.replace("\n", "\r\n").encode("utf-16"),
        "be.txt": ("\ufeff" + TEXT.replace("\n", "\r")).encode("utf-16-be"),
        "32.txt": TEXT.encode("utf-32"),
        "a.txt.gz": gzip.compress(TEXT.encode("utf-8-sig")),
        "a.txt.bz2": bz2.compress(TEXT.encode()),
        "16.gz": gzip.compress(TEXT.encode("utf-16")),
    }
    for name, content in forms.items():
        write(tmp_path / "in" / name, content)
    # Whole lines as symbols show a stray mark or a missed line end, which words would hide.
    assert counts(tmp_path, tmp_path / "in", tokenizer="none") == times(9, tokenizer="none")


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", TEXT),
        ("latin-1", "Müller straße\n"),
        ("mac-roman", "café\n"),
        ("koi8-r", "все люди\n"),
        ("shift_jis", "日本 語 日本\n"),
        ("utf-16-be", TEXT),
    ],
)
def test_a_code_page_is_read_with_the_flag(tmp_path, spark, encoding, text):
    result = estimate(tmp_path, write(tmp_path / "a.txt", text.encode(encoding)), encoding=encoding)
    assert column_of(result, "count") == times(1, text)
    assert result["skipped"]["bad_characters"] == 0
    assert spark.conf.get("spark.sql.legacy.javaCharsets", None) is None


def test_a_bad_byte_deep_in_a_file_is_refused_or_with_the_flag_counted(tmp_path):
    path = write(tmp_path / "deep.txt", b"word\n" * 30_000 + b"a\xff b\xfe " + "c\ufffd".encode())
    with pytest.raises(InputError, match=r"deep\.txt is not valid UTF-8.*--encoding"):
        estimate(tmp_path, path)
    assert [entry.name for entry in tmp_path.iterdir()] == ["deep.txt"]
    result = estimate(tmp_path, path, encoding="utf-8")
    assert result["skipped"]["bad_characters"] == 2
    assert column_of(result, "count") == {"word": 30_000, "a": 1, "b": 1, "c": 1}


def test_directories_globs_and_awkward_names_are_all_read(tmp_path):
    named = ["_log.txt", ".hidden", "day[1].txt", "a b/ünï, 50%+{x}.txt", "12:00:00.log"]
    others = [
        "dir/a.txt",
        "dir/day=1/b.txt",
        "dir/day=2/deep/c",
        "glob/1.log",
        "glob/2.log",
        "t/1:2",
    ]
    for name in [*named, *others, "day1.txt", "glob/3.txt"]:
        write(tmp_path / "in" / name, TEXT)
    write(tmp_path / "in" / "dir" / "_SUCCESS", "marker")
    write(tmp_path / "in" / "dir" / ".b.crc", "marker")
    write(tmp_path / "in" / "dir" / "empty.txt", "")
    inputs = [tmp_path / "in" / name for name in [*named, "dir", "glob/*.log", "t"]]
    inputs[3] = inputs[3].as_uri()
    assert counts(tmp_path, inputs) == times(len(named) + len(others))


def test_a_refusal_names_the_users_file_and_not_our_alias_for_it(tmp_path):
    path = write(tmp_path / "a b" / "_lo+g%41.txt", b"word\n" * 30_000 + b"\xff")
    with pytest.raises(InputError) as refusal:
        estimate(tmp_path, path)
    assert str(refusal.value).startswith(f"{path} is not valid")


def test_a_utf16_file_that_the_driver_did_not_look_at_is_still_read_right(tmp_path, monkeypatch):
    monkeypatch.setattr(_survey, "SAMPLE", 2)
    for number in range(5):
        write(tmp_path / "in" / f"{number}.txt", TEXT.encode("utf-16" if number == 3 else "utf-8"))
    assert counts(tmp_path, tmp_path / "in") == times(5)


@pytest.mark.parametrize(("suffix", "compress"), [(".gz", gzip.compress), (".bz2", bz2.compress)])
@pytest.mark.parametrize("missing", [4, 20_000])
def test_a_half_written_archive_is_refused(tmp_path, suffix, compress, missing):
    noise = random.Random(0).randbytes(300_000).hex("\n", 4).encode()
    path = write(tmp_path / "in" / f"half.txt{suffix}", compress(noise, 1)[:-missing]).parent
    for name in "abz":
        write(path / f"{name}{suffix}", compress(b"whole"))
    with pytest.raises(InputError, match=r"half\.txt.*half-written"):
        estimate(tmp_path, path)


def test_a_line_or_a_symbol_past_its_limit_is_refused(tmp_path):
    long_line = gzip.compress(b"word\n" * 30_000 + b"word " * 3_500_000)
    with pytest.raises(InputError, match=r"a\.gz has a line over the limit"):
        estimate(tmp_path, write(tmp_path / "a.gz", long_line))
    with pytest.raises(InputError, match="100,000 characters"):
        estimate(tmp_path, write(tmp_path / "b.txt", "x" * 100_001))


def test_input_with_no_symbols_in_it_is_refused(tmp_path):
    with pytest.raises(InputError, match="no symbols"):
        estimate(tmp_path, write(tmp_path / "a.txt", "-- ...\n\n"))


def test_utf8_read_as_a_code_page_draws_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="looks like UTF-8"):
        estimate(tmp_path, write(tmp_path / "a.txt", "café au lait"), encoding="cp1252")


@pytest.mark.parametrize("language", ["de", "el", "hi", "ru", "tr", "zh"])
def test_text_in_any_script_gives_the_counts_that_python_gives(tmp_path, data, language):
    path = next((data / "multilingual").glob(f"{language}_*"))
    assert counts(tmp_path, path) == naive.count(path.read_text().splitlines())
