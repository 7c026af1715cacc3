"""A new format, with no edit under src/: a magic word, and then symbols that each end in a bar."""

import sys
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pytest
from pyspark import cloudpickle

from spark_npmle import InputError, jobs
from spark_npmle.inputs.formats._format import COUNTED, Format
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.streams._chunks import Piece
from spark_npmle.inputs.streams._heads import read_text

from contracts.formats import FormatContract
from support import write

MAGIC = "BARS"


@dataclass(frozen=True)
class BarsLayout:
    """All such files are alike."""


def bars_layout(head, request):
    if not head.data.startswith(MAGIC.encode()):
        raise InputError(f"{head.file} does not start with {MAGIC}.")
    return BarsLayout()


class BarsReader:
    def __init__(self, source, wanted):
        row = {"row": pa.struct({"text": pa.string()})} if wanted.keep_rows else {}
        self.schema = pa.schema(COUNTED | row)

    def tasks(self, file):
        yield partial(self._piece, file)

    def _piece(self, file):
        words = read_text(file, None).removeprefix(MAGIC).split("|")[:-1]
        rows = [{"value": word, "weight": 1, "row": {"text": word}} for word in words]
        return Piece(pa.RecordBatch.from_pylist(rows, self.schema))


BARS = Format("bars", (".bars",), BarsReader, bars_layout, options=(), signature=MAGIC.encode())


@pytest.fixture(autouse=True)
def _its_row_in_the_table(monkeypatch):
    monkeypatch.setitem(FORMATS, BARS.name, BARS)
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # Executors lack this file.


class TestBars(FormatContract):
    name, suffix = "bars", ".bars"

    def content(self, words):
        return MAGIC + "".join(f"{word}|" for word in words)


def test_it_is_known_by_its_first_bytes_and_takes_no_flag_of_another_format(tmp_path):
    file = write(tmp_path / "nameless", "BARSa b|a b|c|")
    assert jobs.estimate(file, tmp_path / "m", engine="duckdb")["symbols_seen"] == 2
    with pytest.raises(InputError, match=r"--column does not apply .* read as bars"):
        jobs.estimate(file, tmp_path / "n", column="w", engine="duckdb")
