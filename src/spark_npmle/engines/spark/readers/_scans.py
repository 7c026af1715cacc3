"""Pointing Spark at exactly the files that were listed, and knowing which one a row came from."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from spark_npmle._errors import InputError
from spark_npmle.engines._spark_submit import LOCALE_CURE
from spark_npmle.engines.spark._connect import SHARING_CURE
from spark_npmle.engines.spark._session import is_connect, scoped, spells_names_as_python
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.streams._files import InputFile, is_hidden, stored_file
from spark_npmle.storage._java import tabulate
from spark_npmle.storage._location import Location
from spark_npmle.store._tables import parts_of

_ALIASES = "spark-npmle-aliases"

# File systems allow 255 bytes in a name.
_LONGEST_NAME = 200

# Paths are literal, and no setting of the session may turn a bad file or line into missing rows.
EXACT_FILE_OPTIONS = {
    "__globPaths__": "false",
    "recursiveFileLookup": "true",
    "ignoreCorruptFiles": "false",
    "ignoreMissingFiles": "false",
    "mapreduce.input.linerecordreader.line.maxlength": str(2**31 - 1),
}

# Only these readers have the `_metadata` column.
V1_READERS = {"spark.sql.sources.useV1SourceList": "avro,csv,json,kafka,orc,parquet,text"}

_ORIGIN = re.compile(r"[^/]*(//[^/]*)?")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")

# Two machines' views of one file may round its time differently.
_SAME_TIME_SECONDS = 2

# Each file's path, and its size.
Listing = Counter[tuple[str, int]]


def scan(reader: DataFrameReader, source: Source, shared: Location) -> DataFrame:
    """Load a source's files, once Spark's own listing shows just those, at the same sizes."""
    spark = _session_of(reader)
    accents = spells_names_as_python(spark)
    files, roots = [], Counter[Location]()
    for file in source.files:
        if _needs_alias(file.location, accents):
            files.append((_make_alias(file, shared), file.size))
        else:
            files.append((file.location, file.size))
            roots[file.root] += file.size
    if any(location.is_within(shared) for location, _ in files):
        spark_uri(spark, shared)
    # Spark lists a directory much faster than it looks up its files.
    whole = [
        file.root != file.location and roots[file.root] == file.root_size for file in source.files
    ]
    if any(whole) and not is_connect(spark):  # Connect would list it anew for each query.
        pairs = zip(source.files, files, whole, strict=True)
        paths = dict.fromkeys(file.root if all_ours else seen[0] for file, seen, all_ours in pairs)
        with suppress(Exception):  # It may take other files there for data, and fail on those.
            return _load_exactly(reader, list(paths), files)
    return _load_exactly(reader, [location for location, _ in files], files)


def scan_table(reader: DataFrameReader, table: Location) -> DataFrame:
    """Load the parquet files of a table that we stored, checking that Spark sees just those."""
    parts = parts_of(table)
    spark_uri(_session_of(reader), table)
    return _load_exactly(reader, list(parts), list(parts.items()))


def confirm_files(spark: SparkSession, source: Source, shared: Location) -> None:
    """Refuse a source unless a Connect server sees its files, just now, as they were listed."""
    if is_connect(spark):
        stored = {file.location: file for file in map(stored_file, source.files)}
        scan(spark.read.format("binaryFile"), replace(source, files=list(stored.values())), shared)


def confirm_shared(spark: SparkSession, shared: Location) -> None:
    """Refuse a place to write in, unless a Connect server sees a file that we put there."""
    if is_connect(spark):
        (shared / "probe").write(b"?")
        _files_on_server(spark, [shared / "probe"])


def spark_uri(spark: SparkSession, location: Location) -> str:
    """Return the URI by which Spark reaches a place. Refuse one that it would take for another."""
    if not _java_can_name(location, spells_names_as_python(spark)):
        cure = "Rename it in UTF-8." if _NOT_UTF8.search(location.path) else LOCALE_CURE
        raise InputError(f"Spark's Java cannot spell the path {location}. {cure}")
    return location.uri


def _load_exactly(
    reader: DataFrameReader, paths: Sequence[Location], files: Sequence[tuple[Location, int]]
) -> DataFrame:
    """Load the paths, and refuse them unless Spark will scan just these files, at these sizes."""
    spark, reader = _session_of(reader), reader.options(**EXACT_FILE_OPTIONS)
    if is_connect(spark):
        frame, found = _load_on_connect(reader, paths), _files_on_server(spark, paths)
    else:
        jvm: Any = spark._jvm
        # A list would cross to the JVM one item at a time.
        uris = jvm.java.util.regex.Pattern.compile("\0").split("\0".join(p.uri for p in paths))
        with scoped(spark, V1_READERS):
            frame = reader._df(reader._jreader.load(uris))
            found = _files_to_be_scanned(jvm, frame)
    listed = Counter((location.path, size) for location, size in files if size)
    if found != listed:
        path, size = min(listed - found or found - listed)
        problem = "does not find" if listed - found else "would also read"
        raise InputError(
            f"Spark {problem} {path} ({size:,} bytes), so its counts would be wrong. If the file "
            "is being written, wait; otherwise copy it to a plain name in another directory."
            + (f" {SHARING_CURE}" if is_connect(spark) else "")
        )
    return frame


def _files_to_be_scanned(jvm: Any, frame: DataFrame) -> Listing:
    """Return the path and size of each file, empty ones apart, that Spark will read for a frame."""
    index = frame._jdf.queryExecution().analyzed().collectLeaves().head().relation().location()
    no_filters = jvm.PythonUtils.toSeq([])
    parts = index.listFiles(no_filters, no_filters)
    kind = "org.apache.spark.sql.execution.datasources.FileStatusWithMetadata"
    found: Listing = Counter()
    for number in range(parts.size()):
        rows = tabulate(jvm, parts.apply(number).files(), kind, ("getPath", "getLen"))
        found.update((_ORIGIN.sub("", uri, 1), int(size)) for uri, size in rows if size != "0")
    return found


def _load_on_connect(reader: DataFrameReader, files: Sequence[Location]) -> DataFrame:
    """Load files by their exact names. A Connect server takes each for a glob, so escape them."""
    patterns = [re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", file.uri) for file in files]
    return reader.option("__globPaths__", "true").load(patterns)


def _files_on_server(spark: SparkSession, files: Sequence[Location]) -> Listing:
    """Return the path and size of each of the files, empty ones apart, as a Connect server sees it.

    Refuse a file that it lacks, and a local one whose time shows that the server has another.
    """
    reader = spark.read.format("binaryFile").options(**EXACT_FILE_OPTIONS)
    try:
        listed = _load_on_connect(reader, files).where(F.col("length") > 0)
        rows = listed.select("path", "length", F.unix_seconds("modificationTime")).collect()
    except AnalysisException as error:
        if missing := re.search(
            r"Path does not exist: (?:file:)?(.*?)\.(?: SQLSTATE|$)", str(error)
        ):
            raise InputError(f"Spark does not find {missing[1]}. {SHARING_CURE}") from None
        raise
    times = {uri: seconds for uri, _, seconds in rows}
    for file in files:
        ours = file.status() if file.is_local and file.uri in times else None
        if ours and abs(ours.modified - times[file.uri]) > _SAME_TIME_SECONDS:
            raise InputError(f"Spark sees another file at {file}, of another time. {SHARING_CURE}")
    return Counter((_ORIGIN.sub("", uri, 1), size) for uri, size, _ in rows)


def _session_of(reader: DataFrameReader) -> SparkSession:
    """Return a reader's session, which Connect's reader keeps under another name."""
    session: SparkSession = vars(reader).get("_spark") or vars(reader)["_client"]
    return session


def _java_can_name(location: Location, accents: bool) -> bool:
    """Return whether Java can name the path. `accents` says that it encodes as Python does."""
    if location.path.isascii() or not location.is_local:
        return True
    return accents and not _NOT_UTF8.search(location.path)


def _needs_alias(location: Location, accents: bool) -> bool:
    """Return whether Spark would miss the file under its own name.

    It skips a hidden name even when given it, and Hadoop takes a colon for a scheme's.
    """
    is_odd = is_hidden(location.name) or ":" in location.name
    return is_odd or not (location.storage.is_known_to_spark and _java_can_name(location, accents))


def _make_alias(file: InputFile, shared: Location) -> Location:
    """Link or copy a file to a plain ASCII path under `shared`, for Spark, and return that path.

    The new path ends as the file's own does, and encodes it.
    """
    code = quote(str(file), safe="").replace("._COPYING_", "%2E_COPYING_").replace("~", "%7E")
    ends = range(len(code), 0, -_LONGEST_NAME)
    pieces = ("~" + code[max(end - _LONGEST_NAME, 0) : end] for end in reversed(ends))
    alias = shared / _ALIASES / "/".join(pieces)
    if not alias.exists():
        file.location.mirror(alias)
    return alias


def file_name(source: Source) -> Column:
    """Return a column of the path of each row's file, as our messages write it."""
    name = _unquoted(F.col("_metadata.file_path"))
    if any(_needs_alias(file.location, accents=False) for file in source.files):
        code = F.replace(F.substring_index(name, f"/{_ALIASES}", -1), F.lit("/~"), F.lit(""))
        name = F.when(name.contains(f"/{_ALIASES}/~"), _unquoted(code)).otherwise(name)
    return F.regexp_replace(name, "^file:/+", "/")


def partition_values(source: Source, file: Column) -> dict[str, Column]:
    """Return the Hive-style partition columns, as strings, so that `007` stays as it is."""
    values = {}
    for key in source.files[0].partitions:
        spellings = "|".join(re.escape(each) for each in (key, quote(key, safe=" ")))
        value = _unquoted(F.regexp_extract(file, f"(?s).*/(?:{spellings})=([^/]*)/", 1))
        values[key] = F.when(value != "__HIVE_DEFAULT_PARTITION__", value)
    return values


def _unquoted(text: Column) -> Column:
    """Decode %XX and nothing else: `url_decode` alone reads + as a space, and fails on a lone %."""
    escaped = F.regexp_replace(text, "%(?![0-9A-Fa-f]{2})", "%25")
    return F.url_decode(F.replace(escaped, F.lit("+"), F.lit("%2B")))


def file_id() -> Column:
    """Return a hash of each row's file path. Two of a million match once in 40 million runs."""
    return F.xxhash64("_metadata.file_path").alias("file_id")
