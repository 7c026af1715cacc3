"""Reading the rarer forms through the package's own readers, on the executors."""

import io
import json
import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_npmle._errors import InputError
from spark_npmle.engines.spark._executors import require_package
from spark_npmle.engines.spark._refusals import mark_refusal
from spark_npmle.engines.spark._session import cores_of, without_pandas_warning
from spark_npmle.engines.spark.readers._scans import file_name, scan
from spark_npmle.inputs.formats._batches import Batches, NumberedFile
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.formats._jsonl import JsonReader
from spark_npmle.inputs.formats.parsers._json_layout import JsonLayout
from spark_npmle.inputs.formats.parsers._json_types import Shape
from spark_npmle.inputs.streams._files import InputFile, stored_file
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._rows import BadRowError, Faults, Wanted
from spark_npmle.storage._location import Location

# Small files share a task up to about this size.
_TASK_BYTES = 8 * MIB

# Spark hands a task a remote file up to this size in one piece. A task streams a larger one by
# itself, which through Hadoop costs a few seconds to start a JVM.
LARGEST_HANDED_OVER = 64 * MIB


# From a file and its number to rows; and from a batch that names files to those and their numbers.
FileFunction = Callable[[InputFile, int], Iterable[pa.RecordBatch]]
FileLister = Callable[[pa.RecordBatch], Iterable[NumberedFile]]


def read_in_python(
    spark: SparkSession, source: Source, wanted: Wanted, shared: Location
) -> DataFrame:
    """Return a source's rows as a DataFrame, read by the package's own readers on the executors."""
    reader = None
    if isinstance(source.layout, JsonLayout) and wanted.keep_rows:
        reader = JsonReader(source, wanted, _json_shape(spark, source, shared))
    batches = Batches(source, wanted, reader)
    schema = pa.schema([*batches.schema, *([("file", pa.string())] if wanted.keep_rows else [])])

    def rows(file: InputFile, number: int) -> Iterator[pa.RecordBatch]:
        """Yield one file's rows as batches, with the file's name if whole rows are kept."""
        for batch in batches.of_files([(file, number)], threads=1):
            names = [pa.repeat(str(file), batch.num_rows)] if wanted.keep_rows else []
            yield pa.RecordBatch.from_arrays([*batch.columns, *names], schema=schema)

    frame = _map_files(spark, source, rows, schema, shared)
    if not wanted.keep_rows:
        return frame
    offset, position = F.lit(0).cast("long").alias("offset"), F.col("order").alias("position")
    return frame.withColumn("order", F.struct("file", offset, position))


def count_faults(spark: SparkSession, source: Source, wanted: Wanted, shared: Location) -> Faults:
    """Return what is replaced or skipped in a source, by a pass of its own."""
    schema = pa.schema({"faults": pa.binary()})

    def tally(file: InputFile, number: int) -> Iterator[pa.RecordBatch]:
        """Yield one row, with what is replaced or skipped in this file, if anything is."""
        batches = Batches(
            replace(source, files=[file], numbers=[number]), replace(wanted, threads=1)
        )
        with suppress(BadRowError):  # The driver refuses too many, once it has those of all files.
            deque(batches, maxlen=0)
        if batches.faults != Faults():
            yield pa.record_batch([[pickle.dumps(batches.faults)]], schema=schema)

    found = _map_files(spark, source, tally, schema, shared).collect()
    return sum((pickle.loads(row[0]) for row in found), Faults())


def _json_shape(spark: SparkSession, source: Source, shared: Location) -> Shape:
    """Return every field path and type in the source's JSON objects, by a pass of its own."""
    reader, schema = JsonReader(source, Wanted()), pa.schema([("entry", pa.string())])

    def entries(file: InputFile, _: int) -> Iterator[pa.RecordBatch]:
        """Yield the distinct field paths and types of one JSON file, each as a JSON string."""
        seen = set().union(*(task() for task in reader.shapes(file)))
        yield pa.record_batch([list(map(json.dumps, seen))], schema=schema)

    found = _map_files(spark, source, entries, schema, shared).distinct().collect()
    return {(tuple(path), kind) for path, kind in (json.loads(row[0]) for row in found)}


def _map_files(
    spark: SparkSession, source: Source, function: FileFunction, schema: pa.Schema, shared: Location
) -> DataFrame:
    """Call a function on the executors for each file and its number, and return all its rows."""
    require_package(spark, f"reading {source.files[0]}")
    numbered = list(zip(source.files, source.numbers, strict=True))
    parts = []
    if streamed := [(file, number) for file, number in numbered if _is_streamed(file)]:
        parts.append(_streaming_tasks(spark, streamed))
    if small := [(file, number) for file, number in numbered if not _is_streamed(file)]:
        parts.append(_remote_tasks(spark, source, small, shared))

    def mapped(files: FileLister) -> Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]:
        """Return the function for `mapInArrow` that reads each file that `files` lists."""

        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            """Yield the rows of each file named, marking an InputError for the driver to find."""
            try:
                for batch in batches:
                    for file, number in files(batch):
                        yield from function(file, number)
            except InputError as error:
                raise InputError(mark_refusal(str(error))) from None

        return run

    kind = from_arrow_schema(schema)
    with without_pandas_warning():
        first, *others = (frame.mapInArrow(mapped(files), kind) for frame, files in parts)
    return first.union(others[0]) if others else first


def _is_streamed(file: InputFile) -> bool:
    """Return whether a task opens the file by itself, and is not handed its bytes by Spark."""
    return file.location.is_local or file.size > LARGEST_HANDED_OVER


def _streaming_tasks(spark: SparkSession, numbered: list[NumberedFile]) -> tuple[DataFrame, Any]:
    """Return a frame of indexes of files, and a function from its batches to the files."""

    def files(batch: pa.RecordBatch) -> Iterator[NumberedFile]:
        """Yield the file, with its number, for each index in the batch."""
        yield from (numbered[index] for index in batch["id"].to_pylist())

    cores = cores_of(spark)
    tasks = max(sum(file.size for file, _ in numbered) // _TASK_BYTES, cores)
    return spark.range(len(numbered), numPartitions=min(tasks, len(numbered))), files


def _remote_tasks(
    spark: SparkSession, source: Source, numbered: list[NumberedFile], shared: Location
) -> tuple[DataFrame, Any]:
    """Return a frame of remote files' bytes, and a function from its batches to the files."""
    inside = defaultdict(list)
    for file, number in numbered:
        inside[file.path_text].append((file, number))

    def files(batch: pa.RecordBatch) -> Iterator[NumberedFile]:
        """Yield each file of the batch with its number, set to be read from the bytes in memory."""
        for name, content in zip(batch["file"], batch["content"], strict=True):
            held = cast(Any, _FileInMemory(content.as_py()))
            for file, number in inside[name.as_py()]:
                yield replace(file, location=replace(file.location, storage=held)), number

    once = replace(source, files=[stored_file(each[0][0]) for each in inside.values()])
    frame = scan(spark.read.format("binaryFile"), once, shared)
    return frame.select(file_name(once).alias("file"), "content"), files


class _FileInMemory:
    """Stands for a storage that has one file, whose bytes are in memory."""

    def __init__(self, data: bytes) -> None:
        """Hold the file's bytes."""
        self._data = data

    def open(self, path: str) -> BinaryIO:
        """Return a stream of the bytes, whatever the path."""
        return io.BytesIO(self._data)
