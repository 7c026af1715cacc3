"""The product's own kinds, formats and local storage keep the same contracts as new ones."""

import io
import json

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.kinds._table import KINDS
from spark_npmle.storage._table import locate

from contracts.formats import FormatContract
from contracts.kinds import KindContract
from contracts.storages import StorageContract


class TestPlain(KindContract):
    name, options, offers = "plain", {}, {"evaluate", "forecast", "probability", "in_memory"}


class TestDocuments(KindContract):
    name, options, offers = "documents", {"document_column": "host"}, TestPlain.offers


class TestBackoff(KindContract):
    name, options, offers = "backoff", {"order": 2}, {"export", "forecast", "in_memory"}


class TestGroups(KindContract):
    name, options, offers = "groups", {"group_column": "host"}, {"probability", "in_memory"}


class TestText(FormatContract):
    name, suffix = "text", ".txt"

    def content(self, words):
        return "\n".join(words)


class TestCsv(FormatContract):
    name, suffix = "csv", ".csv"

    def content(self, words):
        return "\n".join(["word", *words])


class TestTsv(TestCsv):
    name, suffix = "tsv", ".tsv"


class TestJsonLines(FormatContract):
    name, suffix = "jsonl", ".jsonl"

    def content(self, words):
        return "\n".join(json.dumps({"word": word}) for word in words)


class TestCounts(FormatContract):
    name, suffix = "counts", None

    def content(self, words):
        return "".join(f"{word}\t1\n" for word in words)


class TestParquet(FormatContract):
    name, suffix, write_table = "parquet", ".parquet", staticmethod(pq.write_table)

    def content(self, words):
        buffer = io.BytesIO()
        self.write_table(pa.table({"word": words}), buffer)
        return buffer.getvalue()


class TestOrc(TestParquet):
    name, suffix, write_table = "orc", ".orc", staticmethod(pyarrow.orc.write_table)


class TestLocalDisk(StorageContract):
    @pytest.fixture
    def root(self, tmp_path):
        return locate(tmp_path)


def test_none_is_left_out():
    tested = {getattr(each, "name", None) for key, each in globals().items() if key[:4] == "Test"}
    assert tested >= {*KINDS, *FORMATS}
