"""Text and lists of counts as rows, and the documents that rows belong to."""

import bz2
import gzip
from collections import defaultdict

import pytest

from spark_npmle import InputError
from spark_npmle.inputs.streams import _chunks

from packing import SIGNED
from support import write

TEXT = "Café “au” lait—don’t\nthe café  costs €5\n\nthe end\n"


def times(number, text=TEXT):
    return {line or None: number for line in text.splitlines()}


def test_marks_line_ends_and_compression_do_not_change_what_is_read(tmp_path, read, monkeypatch):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 1)
    forms = {
        "bom.txt": TEXT.encode("utf-8-sig"),
        "crlf.txt": TEXT.replace("\n", "\r\n"),
        "cr.txt": TEXT.replace("\n", "\r"),
        "le.txt": TEXT.replace("\n", "\r\n").encode("utf-16"),
        "be.txt": ("\ufeff" + TEXT.replace("\n", "\r")).encode("utf-16-be"),
        "32.txt": TEXT.replace("\n", "\r", 1).encode("utf-32"),
        "a.txt.gz": gzip.compress(TEXT.encode("utf-8-sig")),
        "a.txt.bz2": bz2.compress(TEXT.encode()),
        "16.gz": gzip.compress(TEXT.encode("utf-16")),
    }
    for name, content in forms.items():
        write(tmp_path / name, content)
    values = [row["value"] for row in read(tmp_path, keep_rows=True).rows]
    assert values == TEXT.splitlines() * len(forms)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", TEXT),
        ("mac-roman", "café\n"),
        ("shift_jis", "日本 語 日本\n"),
        ("utf-16-be", TEXT),
        ("cp037", "an EBCDIC line\n"),
    ],
)
def test_a_code_page_is_read_with_the_flag(tmp_path, read, encoding, text):
    found = read(write(tmp_path / "a.txt", text.encode(encoding)), encoding=encoding)
    assert (found.counts, found.bad_characters) == (times(1, text), 0)


@pytest.mark.parametrize("pack", [bytes, SIGNED[".zst"]], ids=["plain", "zstd"])
def test_a_bad_byte_deep_in_a_file_is_refused_or_with_the_flag_counted(tmp_path, read, pack):
    start = (b"word" * 25 + b"\n") * 1000
    path = write(tmp_path / "deep.txt", pack(start + b"a\xff b\xfe " + "c\ufffd".encode()))
    with pytest.raises(
        InputError, match=r"^\S+deep\.txt is not valid UTF-8.*--encoding.*counted\.$"
    ):
        read(path)
    found = read(path, encoding="utf-8")
    assert (found.counts["a\ufffd b\ufffd c\ufffd"], found.bad_characters) == (1, 2)
    with pytest.raises(InputError, match=r"deep\.txt holds NUL"):
        read(write(path, pack(start + b"\0")))


def test_a_symbol_and_its_count_may_come_in_either_order(tmp_path, read):
    write(tmp_path / "after.txt", "a 2\nnew york  7\n\n1984 3\r\n")
    write(tmp_path / "uniq.txt", "      2 a\n      7 route 66\n      4 \n")
    write(tmp_path / "tabs.tsv", 'a\t1 000\n" 5\t1\n')
    write(tmp_path / "first.tsv", "1,000\ta\n")
    expected = {"a": 2004, "new york": 7, "1984": 3, "route 66": 7, '" 5': 1, None: 4}
    assert read(tmp_path, format="counts").counts == expected


def test_where_either_end_could_be_the_count_a_flag_must_say(tmp_path, read_on):
    path = write(tmp_path / "a.txt", "404 7\n200 9\n")
    with pytest.raises(InputError, match=r"either end.*--count-column"):
        read_on("duckdb", path, format="counts")
    assert read_on("duckdb", path, format="counts", count_column="2").counts == {"404": 7, "200": 9}
    assert read_on("duckdb", path, format="counts", count_column="1").counts == {"7": 404, "9": 200}


def test_a_line_without_its_count_is_refused(tmp_path, read):
    path = write(tmp_path / "a.txt", "some words 1\n" * 9000 + "2 late\n")
    with pytest.raises(InputError, match=r"a\.txt, 'late' is not a count"):
        read(path, format="counts")


def documents(found):
    grouped = defaultdict(list)
    for row in found.rows:
        grouped[row["document"]] += "".join(row["value"]).split()
    return sorted("".join(sorted(words)) for words in grouped.values() if words)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("file", ["abc", "de", "f"]), ("row", list("abcdef")), ("block", ["ab", "c", "d", "e", "f"])],
)
def test_a_document_is_a_file_a_row_or_a_block(tmp_path, read, monkeypatch, kind, expected):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 2)
    write(tmp_path / "1.txt", "a\nb\n \n\nc\n")
    write(tmp_path / "2.txt.zst", SIGNED[".zst"](b"d\n\ne"))
    write(tmp_path / "3.txt", "f".encode("utf-16"))
    assert documents(read(tmp_path, documents=kind)) == expected


def test_a_document_is_a_columns_value_in_any_format_and_is_never_blank(tmp_path, read):
    write(tmp_path / "a.csv", "w,user\na,1\nb, x\n")
    write(tmp_path / "b.jsonl", '{"w": "c", "user": 1}\n{"w": "d", "user": "x"}\n')
    write(tmp_path / "user=x" / "c.csv.xz", SIGNED[".xz"](b"w\ne\n"))
    assert documents(read(tmp_path, document_column="user")) == ["ac", "bde"]
    with pytest.raises(InputError, match=r"b\.jsonl has a row with no value for --document-column"):
        read(
            write(tmp_path / "b.jsonl", '{"w": "c", "user": 1}\n{"w": "d"}'), document_column="user"
        )
