"""DuckDB's own scanner, for the plain parquet that it reads just as the Python reader does."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import duckdb
import pyarrow as pa
from duckdb import ColumnExpression, ConstantExpression
from pyarrow import types

from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.engines.duckdb._session import Connection, Relation, connect
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._columnar import ColumnarLayout, mergeable_column
from spark_npmle.inputs.formats._format import Source, first_failing
from spark_npmle.inputs.formats.parsers._columnar_files import unreadable_error
from spark_npmle.inputs.streams._chunks import MOST_THREADS
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._columns import FieldPath
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._location import Location
from spark_npmle.storage._scratch import scratch_directory

# Each is a branch of the query, so the smaller sources of a motley input are left to Python.
_MOST_SCANS = 8

# Counting by dictionaries is about this many times as quick on one core, in files of this size.
_DICTIONARY_GAIN, _LARGE_FILE = 3, MIB

# Outside a dictionary, a string takes four bytes for its length, and then its own.
_PLAIN_STRING_BYTES = 6

_PLAIN_NAME = re.compile(r"\w[\w .:-]*")

# A message that quotes a damaged file's bytes may fail to decode.
_FAILURES = (duckdb.Error, UnicodeDecodeError)

# Failures that no damage to a file can explain.
_NOT_FILE_DAMAGE = re.compile(
    r"\[spark-npmle\]|No space left on|Disk quota exc|File too large|Out of Memory Error|"
    r"^Query interrupted|^INTERRUPT Error"
)


# DuckDB takes the first for a glob's wildcards and separator, and cannot take the bytes at all.
_UNSAFE_IN_PATH = re.compile(r"[*?\[\\\udc80-\udcff]")


def duckdb_can_open(location: Location) -> bool:
    """Return whether DuckDB can open a file by itself: it is local, and has a plain path."""
    return location.is_local and not _UNSAFE_IN_PATH.search(location.path)


def scannable(connection: Connection, source: Input, wanted: Wanted) -> list[Source]:
    """Return the input's parquet sources that DuckDB will scan itself, without Python's reader."""
    if wanted.keep_rows or wanted.roles or source.reading.encoding:
        return []
    found = (e for e in source.sources if _is_simple_parquet(e) and not e.needs_python(wanted))
    largest = sorted(found, key=lambda each: -sum(file.size for file in each.files))[:_MOST_SCANS]
    return [each for each in largest if not _is_quicker_in_python(connection, each, wanted)]


def _is_quicker_in_python(connection: Connection, source: Source, wanted: Wanted) -> bool:
    """Return whether Python's reader, by counting dictionary indices, would beat DuckDB's scan."""
    sizes = [file.size for file in source.files]
    column = mergeable_column(source, wanted)
    if column is None or sum(sizes) < _LARGE_FILE * len(sizes):
        return False
    [(threads,)] = connection.sql("select current_setting('threads')").fetchall()
    at_once = min(sum(sizes) / max(sizes), MOST_THREADS)  # Python gives a file only one thread.
    median = sorted(source.files, key=lambda file: file.size)[len(sizes) // 2]
    return threads <= _DICTIONARY_GAIN * at_once and _is_mostly_indices(connection, median, column)


def _is_mostly_indices(connection: Connection, file: InputFile, column: str) -> bool:
    """Return whether a parquet file's footer shows a column too small to hold each row's string."""
    try:
        chunks = connection.table_function("parquet_metadata", [file.location.path])
        own = chunks.filter(ColumnExpression("path_in_schema") == ConstantExpression(column))
        [(size,)] = own.aggregate("sum(total_uncompressed_size) / sum(num_values)").fetchall()
    except _FAILURES:  # The scan will fail too, and name the file.
        return False
    return size is not None and size < _PLAIN_STRING_BYTES


def _is_simple_parquet(source: Source) -> bool:
    """Return whether DuckDB's own scanner can read a source: whole, local parquet files.

    Their codecs must be common. The symbols' column must be a string or an integer, any counts'
    column an integer, and both must be at the top level, with names that need no escaping.
    """
    layout = source.layout
    if not isinstance(layout, ColumnarLayout) or layout.format != "parquet" or layout.rare_codecs:
        return False
    named = (field for field in layout.needed if _PLAIN_NAME.fullmatch(field.name))
    kinds: dict[FieldPath, pa.DataType] = {(field.name,): field.type for field in named}
    symbol = kinds.get(layout.chosen.symbol, pa.null())
    count = kinds.get(layout.chosen.count or (), pa.null())
    return bool(
        (types.is_string(symbol) or types.is_integer(symbol))
        and (layout.chosen.count is None or types.is_integer(count))
        and not (layout.is_altered(keep_rows=False) or layout.has_odd_names)
        and all(duckdb_can_open(file.location) and not file.span for file in source.files)
    )


def scan_parquet(connection: Connection, source: Source, wanted: Wanted) -> Relation:
    """Scan a source's parquet files as `value` and `weight`. DuckDB checks that text is UTF-8."""
    # A weight that is only summed can be narrow. DuckDB then keeps each sum in 64 bits, not 128.
    layout, weight = source.layout, "1::smallint" if wanted.merges_rows else "1::bigint"
    assert isinstance(layout, ColumnarLayout)
    if layout.chosen.count:
        count = f'"{layout.chosen.count[0]}"'
        # DuckDB would answer `between` from the footer's statistics, without a look at the rows.
        fits = f"greatest({count}, 0) = least({count}, {MAX_COUNT})"
        weight = f"if({fits}, {count}, error('Not a count'))::bigint"
    paths = [file.location.path for file in source.files]
    rows = connection.read_parquet(paths, hive_partitioning=False)
    return rows.select(f'"{layout.chosen.symbol[0]}"::varchar as value, {weight} as weight')


@contextmanager
def name_bad_file(sources: Sequence[Source]) -> Iterator[None]:
    """If a parquet scan in the block fails, find the damaged file and raise an error that names it.

    Python reads that file, so that it is refused in the usual words.
    """
    try:
        yield
    except _FAILURES as error:
        if _NOT_FILE_DAMAGE.search(str(error)) or not (bad := first_failing(sources, _scan_fails)):
            raise
        deque(Batches(bad, Wanted()), maxlen=0)
        raise unreadable_error(bad.files[0], "parquet", error) from error


def _scan_fails(source: Source) -> bool:
    """Return whether DuckDB fails to read all of the source's parquet files.

    It uses a new connection, since some failures leave a database unusable.
    """
    with scratch_directory() as spill, connect(spill.path, None, None) as connection:
        try:
            rows = scan_parquet(connection, source, Wanted())
            rows.aggregate("bit_xor(hash(value, weight))").fetchall()
        except _FAILURES as error:
            return not _NOT_FILE_DAMAGE.search(str(error))
    return False
