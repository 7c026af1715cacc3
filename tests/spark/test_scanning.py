"""The files that Spark scans are the files that were listed."""

import os
from types import SimpleNamespace

import pytest

from spark_npmle import InputError
from spark_npmle.engines.spark._session import scoped
from spark_npmle.engines.spark.readers import _scans
from spark_npmle.engines.spark.readers._scans import file_name, scan, spark_uri
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.storage._table import locate

from support import write


def source_of(path):
    return SimpleNamespace(files=list_files([locate(path)]))


def lines(spark, source, tmp_path):
    frame = scan(spark.read.format("text"), source, locate(tmp_path / "scratch"))
    return sorted(map(tuple, frame.select("value", file_name(source)).collect()))


@pytest.mark.parametrize("accents", [True, False], ids=["UTF-8 JVM", "ASCII JVM"])
def test_each_row_knows_its_file_whatever_the_name(spark, tmp_path, monkeypatch, accents):
    monkeypatch.setattr(_scans, "spells_names_as_python", lambda _: accents)
    names = ["é", "語" * 80, "a:b", "~/~:", "a+b %41", "[*]{,}", "new\nline", "back\\slash", " "]
    names += [os.fsdecode(b"\xe8"), os.fsdecode(b"\xe9")]
    for name in names:
        write(tmp_path / "in" / name, ascii(name))
    source = source_of(tmp_path / "in")
    assert len({str(file) for file in source.files}) == len(names)
    assert lines(spark, source, tmp_path) == sorted(
        (file.location.read().decode(), str(file)) for file in source.files
    )


def test_a_file_that_arrives_after_the_listing_is_not_read(spark, tmp_path):
    path = write(tmp_path / "in" / "a", "a")
    source = source_of(path.parent)
    write(tmp_path / "in" / "b", "b")
    assert lines(spark, source, tmp_path) == [("a", str(path))]


def test_a_file_whose_size_is_not_the_listed_one_is_refused(spark, tmp_path):
    source = source_of(write(tmp_path / "in" / "a", "a").parent)
    write(tmp_path / "in" / "a", "a\nb")
    with pytest.raises(InputError, match=r"in/a \(1 bytes\)"):
        lines(spark, source, tmp_path)


def test_a_file_that_spark_skips_for_a_reason_of_its_own_is_refused(spark, tmp_path):
    write(tmp_path / "in" / "a", "a")
    source = source_of(write(tmp_path / "in" / "b", "b").parent)
    with pytest.raises(InputError, match=r"does not find \S+in/b"):
        scan(spark.read.format("text").option("pathGlobFilter", "a"), source, locate(tmp_path))


def test_the_sessions_settings_drop_no_line(spark, tmp_path):
    path = write(tmp_path / "a", "a long line\n")
    settings = {
        "mapreduce.input.linerecordreader.line.maxlength": "5",
        "textinputformat.record.delimiter": " ",
        "spark.sql.sources.useV1SourceList": "",
    }
    with scoped(spark, settings):
        assert spark.read.text(str(path)).collect() == []
        assert lines(spark, source_of(path), tmp_path) == [("a long line", str(path))]


def test_a_path_that_the_jvm_would_write_under_another_name_is_refused(spark, monkeypatch):
    assert spark_uri(spark, locate("/modèle")) == "file:/modèle"
    with pytest.raises(InputError, match="Rename"):
        spark_uri(spark, locate(os.fsdecode(b"/mod\xe8le")))
    monkeypatch.setattr(_scans, "spells_names_as_python", lambda _: False)
    with pytest.raises(InputError, match="LC_ALL"):
        spark_uri(spark, locate("/modèle"))
