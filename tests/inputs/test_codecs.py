"""Codecs and archives, and files that are not text at all."""

import gzip
import io
import random
import sys
import tarfile
import zipfile

import pytest

from spark_npmle import InputError, InputWarning
from spark_npmle.engines.spark import _executors
from spark_npmle.engines.spark._session import scoped
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams import _chunks
from spark_npmle.storage._table import locate

from packing import SIGNED, UNSIGNED, zipped
from support import counts, run, write

TEXT = b"a\nb\na\n"
NOISE = random.Random(0).randbytes(100_000).hex("\n", 4).encode()


def test_every_codec_is_read_under_any_name_and_in_several_frames(tmp_path, read):
    forms = {f"named{suffix}": pack(TEXT) for suffix, pack in (SIGNED | UNSIGNED).items()}
    for number, pack in enumerate(SIGNED.values()):
        forms[f"00000{number}_0"] = pack(TEXT[:3]) + pack(b"") + pack(TEXT[3:])
    forms["wrong.gz"] = SIGNED[".zst"](TEXT)
    forms["upper.GZ"] = gzip.compress(TEXT)
    forms["skipping.zst"] = b"\x50\x2a\x4d\x18\x01\0\0\0x" + SIGNED[".zst"](TEXT)
    forms |= dict.fromkeys(["unpacked.gz", "unpacked.snappy", "unpacked.deflate"], TEXT)
    for name, content in forms.items():
        write(tmp_path / name, content)
    assert read(tmp_path).counts == {"a": 2 * len(forms), "b": len(forms)}


@pytest.mark.parametrize("suffix", SIGNED)
def test_a_frame_may_end_just_where_a_read_does(tmp_path, read_on, monkeypatch, suffix):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", len(TEXT))
    path = write(tmp_path / "a", (SIGNED[suffix](TEXT) + SIGNED[suffix](b"")) * 3)
    assert read_on("duckdb", path).counts == {"a": 6, "b": 3}


@pytest.mark.parametrize("suffix", SIGNED | UNSIGNED)
def test_a_file_cut_anywhere_is_called_half_written(tmp_path, read_on, suffix):
    packed = (SIGNED | UNSIGNED)[suffix](NOISE)
    path = write(tmp_path / f"cut{suffix}", packed)
    assert len(read_on("duckdb", path).rows) == 25_000
    for end in (0, 1, 3, 9, len(packed) // 2, -1):
        with pytest.raises(InputError, match=r"cut\..*half-written"):
            read_on("duckdb", write(path, packed[:end]))


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".zst"])
def test_a_cut_beyond_the_head_is_refused_by_name(tmp_path, read, suffix):
    write(
        tmp_path / f"half.txt{suffix}", SIGNED[suffix](NOISE[:90_000]) + SIGNED[suffix](NOISE)[:-4]
    )
    for name in "az":
        write(tmp_path / f"{name}{suffix}", SIGNED[suffix](b"whole"))
    with pytest.raises(InputError, match=r"half\.txt.*half-written"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", SIGNED)
def test_a_damaged_second_frame_is_not_passed_over(tmp_path, read_on, suffix):
    packed = SIGNED[suffix](TEXT)
    with pytest.raises(InputError, match="half-written"):
        read_on("duckdb", write(tmp_path / "a", packed + b"?" + packed[1:]))


@pytest.mark.parametrize("format", ["text", "csv", "json"])
def test_what_spark_writes_in_each_codec_is_read_back(tmp_path, spark, read_on, format):
    values = ['say "hi", all', "C:\\", 'a\\b,"c\\', "back\\slash", "é", '"', "#1", "x" * 300_000]
    frame = spark.createDataFrame([(value,) for value in values], "w string").coalesce(1).cache()
    codecs = ["none", "gzip", "bzip2", "deflate", "snappy", "lz4"]
    for codec in codecs:
        frame.write.format(format).option("compression", codec).save(str(tmp_path / codec))
    options = {"header": False} if format == "csv" else {}
    for engine in ("duckdb", "spark"):
        assert read_on(engine, tmp_path, **options).counts == dict.fromkeys(values, len(codecs))


def test_a_zips_members_are_files(tmp_path, read):
    members = {"b/2.csv": "n;w\n1;a\n1;b\n", "1.csv": "w,n\na,1\n", "b/": ""}
    members |= {"__MACOSX/._1.csv": b"\0\5\x16\7", ".DS_Store": b"\0", "_old/3.csv": "w,n\nx,1\n"}
    methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    for method in methods:
        write(tmp_path / f"{method}.zip", zipped(members, method))
    write(tmp_path / "stored", zipped({"4.csv.gz": gzip.compress(b"w,n\nb,1\n")}))
    with pytest.warns(InputWarning, match=r"1 hidden members.*_old/3\.csv"):
        found = read(tmp_path, column="w", count_column="n", documents="file")
    assert found.counts == {"a": 8, "b": 5}
    assert len({row["document"] for row in found.rows}) == 9


def test_remote_files_reach_the_python_reader_through_spark(tmp_path, spark):
    write(tmp_path / "in" / "k=1" / "_a.csv.zst", SIGNED[".zst"](b"w\na\nb\n"))
    write(tmp_path / "in" / "b c.zip", zipped({"1.csv": "w\na\n", "2.csv": "w\nc\n"}))
    with scoped(spark, {"fs.viewfs.mounttable.codecs.link./mount": tmp_path.as_uri()}):
        inputs = [f"viewfs://codecs/mount/in/{name}" for name in ("k=1/_a.csv.zst", "b c.zip")]
        assert counts(tmp_path, inputs, column="w", spark=spark) == {"a": 2, "b": 1, "c": 1}


def test_executors_without_this_version_are_refused(tmp_path, spark, read_on, monkeypatch):
    monkeypatch.setattr(_executors, "_checked_sessions", set())
    monkeypatch.setattr(_executors, "__version__", "0.0")
    with pytest.raises(InputError, match=r"a\.zst needs spark-npmle 0\.0 on the executors"):
        read_on("spark", write(tmp_path / "a.zst", SIGNED[".zst"](TEXT)))
    assert read_on("spark", write(tmp_path / "a.gz", gzip.compress(TEXT))).counts["a"] == 2


def test_executors_with_other_code_of_this_version_are_refused(
    tmp_path, spark, read_on, monkeypatch
):
    monkeypatch.setattr(_executors, "_checked_sessions", set())
    monkeypatch.setattr(_executors, "code_digest", lambda: "edited")
    with pytest.raises(InputError, match="theirs is other code"):
        read_on("spark", write(tmp_path / "a.zst", SIGNED[".zst"](TEXT)))


def tarred():
    sink = io.BytesIO()
    with tarfile.open(fileobj=sink, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.txt"))
    return sink.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.avro", b"Obj\x01\x04\x16avro.schema\0", "is Avro. Convert"),
        ("a.xlsx", zipped({"xl/workbook.xml": "x", "[Content_Types].xml": "x"}), "xlsx.*as CSV"),
        ("a.csv", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0", "xls.*as CSV"),
        ("a.tar", tarred(), "tar archive. Unpack"),
        ("a.tgz", gzip.compress(tarred()), "tar archive. Unpack"),
        ("a.csv", b"ORC\x11\0\0\n\x06", "--format orc"),
        ("a.bin", random.Random(0).randbytes(5000), "is a binary file"),
        ("a.zip", zipped({"b.zip": zipped({"c": "x"})}), r"b\.zip is an archive inside an archive"),
        ("a.gz", gzip.compress(zipped({"c": "x"})), "archive inside an archive"),
        ("a.gz.gz", gzip.compress(gzip.compress(b"x")), "archive inside an archive"),
        ("a.zip", zipped({"c": NOISE})[:-30], "half-written"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@pytest.mark.parametrize("encoding", [None, "latin-1"])
def test_what_is_not_text_is_named_whatever_the_encoding(
    tmp_path, read_on, name, content, message, encoding
):
    with pytest.raises(InputError, match=message) as refusal:
        read_on("duckdb", write(tmp_path / name, content), encoding=encoding)
    assert "--encoding" not in str(refusal.value)


def endless(suffix, start=b"", unit=b"word "):
    """Two gigabytes with no line end, in few bytes."""
    return SIGNED[suffix](start) + SIGNED[suffix](unit * (4_000_000 // len(unit))) * 500


@pytest.mark.parametrize("suffix", [".gz", ".bz2"])
def test_an_endless_line_in_what_hadoop_would_unpack_is_refused_beforehand(tmp_path, suffix):
    path = write(tmp_path / f"a.txt{suffix}", endless(suffix, NOISE[:70_000], b"a"))
    with pytest.raises(InputError, match="line over the limit"):
        inspect_input(list_files([locate(path)]), Reading())


BOMBS = {
    "a.txt.gz": (lambda: endless(".gz", NOISE), "line over the limit"),
    "a.csv.zst": (lambda: endless(".zst", b"word\n" + NOISE), "line over the limit"),
    "a.json.xz": (lambda: endless(".xz", b'[{"w": "'), "over the limit of 16 MiB"),
    "a.jsonl.zst": (lambda: endless(".zst", b'{"w": ', b"["), "nested over 500 deep"),
    "a.zip": (lambda: zipped({"b.gz": gzip.compress(endless(".gz"))}), "inside an archive"),
}

# Runs the command on each file in one process, and prints its exit codes and its peak in kB.
MEASURING = """
import re, sys
from spark_npmle.cli import main
print(*(main(["estimate", path, "--output", sys.argv[1]]) for path in sys.argv[2:]))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_small_files_that_unpack_without_end_are_refused_in_little_memory(tmp_path):
    paths = [write(tmp_path / "in" / name, make()) for name, (make, _) in BOMBS.items()]
    process = run(sys.executable, "-c", MEASURING, tmp_path / "model", *paths)
    codes, peak = process.stdout.splitlines()
    assert codes.split() == ["2"] * len(BOMBS)
    assert int(peak) < 500_000
    for name, (_, message) in BOMBS.items():
        assert any(name in line and message in line for line in process.stderr.splitlines()), name
