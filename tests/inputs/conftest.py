from collections import Counter
from dataclasses import dataclass
from functools import partial

import duckdb
import pytest

from spark_npmle import jobs
from spark_npmle.inputs.discovery._files import list_files
from spark_npmle.inputs.discovery._input import inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds.documents._options import document_roles
from spark_npmle.storage._table import locate


@dataclass
class Read:
    rows: list
    bad_characters: int

    @property
    def counts(self):
        """Each value's weight, untokenised. Blank values and empty arrays are under None."""
        found = Counter()
        for row in self.rows:
            values = row["value"] if isinstance(row["value"], list) else [row["value"]]
            for value in values or [None]:
                found[(value or "").strip().strip("\ufeff") or None] += row["weight"]
        return dict(found)


@pytest.fixture(scope="session")
def connection():
    with duckdb.connect() as opened:
        yield opened


@pytest.fixture
def read_on(request, connection, tmp_path_factory):
    """Read files on the engine that is named, as far as rows, which costs less than a job."""

    def on_duckdb(source, wanted, scratch):
        from spark_npmle.engines.duckdb.readers._files import read

        with read(connection, source, wanted) as rows:
            tables = list(rows.in_order() if rows.in_order else [])
            tables = tables or [frame.to_arrow_table() for frame in rows.frames]
            return [
                row for table in tables for row in table.to_pylist()
            ], rows.faults().bad_characters

    def on_spark(source, wanted, scratch):
        from spark_npmle.engines.spark.readers._files import read

        with read(request.getfixturevalue("spark"), source, wanted, scratch) as rows:
            found = [row.asDict(True) for frame in rows.frames for row in frame.collect()]
            return found, rows.faults().bad_characters

    def read(
        engine, path, keep_rows=False, documents=None, document_column=None, roles=(), **options
    ):
        roles = roles or document_roles(
            {"documents": documents, "document_column": document_column}
        )
        source = inspect_input(list_files([locate(path)]), Reading(**options), roles)
        wanted = Wanted(keep_rows, tuple(roles))
        scratch = locate(tmp_path_factory.getbasetemp() / "scratch")
        rows, bad = {"duckdb": on_duckdb, "spark": on_spark}[engine](source, wanted, scratch)
        if keep_rows:
            rows.sort(
                key=lambda row: row["order"] if engine == "duckdb" else [*row["order"].values()]
            )
        return Read(rows, bad)

    return read


@pytest.fixture
def read(read_on, engine):
    return lambda path, **options: read_on(engine, path, **options)


@pytest.fixture
def embedded(monkeypatch):
    """Run jobs on the embedded engine, unless the test asks for each `engine` in turn."""
    for name in ("estimate", "update", "score"):
        monkeypatch.setattr(jobs, name, partial(getattr(jobs, name), engine="duckdb"))
