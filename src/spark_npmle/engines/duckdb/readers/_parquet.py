"""DuckDB's own scanner, for the plain parquet that it reads just as the Python reader does."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import duckdb
import pyarrow as pa
from duckdb import DuckDBPyConnection, DuckDBPyRelation
from pyarrow import types

from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.engines.duckdb._tables import can_spell
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._columnar import ColumnarLayout, unreadable_error
from spark_npmle.inputs.formats._format import Source, first_failing
from spark_npmle.inputs.values._columns import FieldPath
from spark_npmle.inputs.values._rows import Wanted

# Each is a branch of the query, so the smaller sources of a motley input are left to Python.
_MOST_SCANS = 8

_PLAIN_NAME = re.compile(r"\w[\w .:-]*")

# A message that quotes a damaged file's bytes may fail to decode.
_FAILURES = (duckdb.Error, UnicodeDecodeError)

# Failures that no damage to a file can explain.
_NOT_THE_FILES = re.compile(r"\[spark-npmle\]|No space left|Out of Memory|(?i:interrupt)")


def scannable(source: Input, wanted: Wanted) -> list[Source]:
    """Return the sources for DuckDB to scan itself."""
    if wanted.keep_rows or wanted.roles or source.reading.encoding:
        return []
    found = filter(_is_plain, source.sources)
    return sorted(found, key=lambda each: -sum(file.size for file in each.files))[:_MOST_SCANS]


def _is_plain(source: Source) -> bool:
    """Return whether it is parquet whose symbols are a column of strings or of integers."""
    layout = source.layout
    if not isinstance(layout, ColumnarLayout) or layout.format != "parquet" or layout.rare_codecs:
        return False
    named = (field for field in layout.needed if _PLAIN_NAME.fullmatch(field.name))
    kinds: dict[FieldPath, pa.DataType] = {(field.name,): field.type for field in named}
    symbol, count = (
        kinds.get(layout.chosen.symbol, pa.null()),
        kinds.get(layout.chosen.count or (), pa.null()),
    )
    return bool(
        (types.is_string(symbol) or types.is_integer(symbol))
        and (layout.chosen.count is None or types.is_integer(count))
        and all(can_spell(file.location) for file in source.files)
    )


def scan_parquet(connection: DuckDBPyConnection, source: Source) -> DuckDBPyRelation:
    """Return `value` and `weight`. DuckDB checks that the strings are UTF-8."""
    layout, weight = source.layout, "1"
    assert isinstance(layout, ColumnarLayout)
    if layout.chosen.count:
        count = f'"{layout.chosen.count[0]}"'
        # DuckDB would answer `between` from the footer's statistics, without a look at the rows.
        fits = f"greatest({count}, 0) = least({count}, {MAX_COUNT})"
        weight = f"if({fits}, {count}, error('Not a count'))"
    paths = [file.location.path for file in source.files]
    rows = connection.read_parquet(paths, hive_partitioning=False)
    return rows.select(f'"{layout.chosen.symbol[0]}"::varchar as value, {weight}::bigint as weight')


@contextmanager
def blaming(sources: Sequence[Source]) -> Iterator[None]:
    """When a scan fails, read the file to blame in Python, to refuse it in the usual words."""
    try:
        yield
    except _FAILURES as error:
        if _NOT_THE_FILES.search(str(error)) or not (bad := first_failing(sources, _fails)):
            raise
        deque(Batches(bad, Wanted()), maxlen=0)
        raise unreadable_error(bad.files[0], "parquet", error) from error


def _fails(source: Source) -> bool:
    """Scan on a new connection, since some failures leave a database unusable."""
    with duckdb.connect(config={"autoload_known_extensions": False}) as connection:
        try:
            scan_parquet(connection, source).aggregate("bit_xor(hash(value, weight))").fetchall()
        except _FAILURES:
            return True
    return False
