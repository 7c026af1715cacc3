"""Reading the rarer forms through the package's own readers, on the executors."""

import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_npmle._errors import InputError
from spark_npmle.engines.spark._executors import require_package
from spark_npmle.engines.spark._refusals import marked
from spark_npmle.engines.spark.readers._scans import file_name, scan
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.formats._jsonl import JsonReader
from spark_npmle.inputs.formats.parsers._json_layout import JsonLayout
from spark_npmle.inputs.formats.parsers._json_types import Shape
from spark_npmle.inputs.streams._files import InputFile, stored_file
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._location import Location

# Small files share a task up to about this size.
_TASK_BYTES = 8 * MIB

# Spark hands over a remote file as one array of bytes.
_LARGEST_REMOTE = 2000 * MIB


OfFile = Callable[[InputFile, int], Iterable[pa.RecordBatch]]


def read_in_python(
    spark: SparkSession, source: Source, wanted: Wanted, shared: Location
) -> DataFrame:
    """Return the source's rows, with the columns of `Batches`."""
    reader = None
    if isinstance(source.layout, JsonLayout) and wanted.keep_rows:
        reader = JsonReader(source, wanted, _shape(spark, source, shared))
    batches = Batches(source, wanted, reader)
    schema = pa.schema([*batches.schema, *([("file", pa.string())] if wanted.keep_rows else [])])

    def rows(file: InputFile, number: int) -> Iterator[pa.RecordBatch]:
        for batch, *_ in batches.pieces(file, number):
            names = [pa.repeat(str(file), batch.num_rows)] if wanted.keep_rows else []
            yield pa.RecordBatch.from_arrays([*batch.columns, *names], schema=schema)

    frame = _map_files(spark, source, rows, schema, shared)
    if not wanted.keep_rows:
        return frame
    offset, position = F.lit(0).cast("long").alias("offset"), F.col("order").alias("position")
    return frame.withColumn("order", F.struct("file", offset, position))


def count_bad_characters_in_python(spark: SparkSession, source: Source, shared: Location) -> int:
    """Return how many characters --encoding replaces, by a pass of its own."""
    batches, schema = Batches(source, Wanted()), pa.schema([("n", pa.int64())])

    def tally(file: InputFile, number: int) -> Iterator[pa.RecordBatch]:
        total = sum(piece.bad_characters for piece in batches.pieces(file, number))
        yield pa.record_batch([[total]], schema=schema)

    return int(_map_files(spark, source, tally, schema, shared).agg(F.sum("n")).collect()[0][0])


def _shape(spark: SparkSession, source: Source, shared: Location) -> Shape:
    """Return the shape of JSON's objects, by a pass of its own."""
    reader, schema = JsonReader(source, Wanted()), pa.schema([("entry", pa.string())])

    def entries(file: InputFile, _: int) -> Iterator[pa.RecordBatch]:
        seen = set().union(*(task() for task in reader.shapes(file)))
        yield pa.record_batch([list(map(json.dumps, seen))], schema=schema)

    found = _map_files(spark, source, entries, schema, shared).distinct().collect()
    return {(tuple(path), kind) for path, kind in (json.loads(row[0]) for row in found)}


def _map_files(
    spark: SparkSession, source: Source, function: OfFile, schema: pa.Schema, shared: Location
) -> DataFrame:
    """Call a function for each file and its number, where the file can be opened."""
    require_package(spark, f"reading {source.files[0]}")
    numbered = list(zip(source.files, source.numbers, strict=True))
    parts = []
    if local := [(file, number) for file, number in numbered if file.location.is_local]:
        parts.append(_local(spark, local))
    if remote := [(file, number) for file, number in numbered if not file.location.is_local]:
        parts.append(_remote(spark, source, remote, shared))

    def mapped(
        files: Callable[[pa.RecordBatch], Iterable[tuple[InputFile, int]]],
    ) -> Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]:
        def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            try:
                for batch in batches:
                    for file, number in files(batch):
                        yield from function(file, number)
            except InputError as error:
                raise InputError(marked(str(error))) from None

        return run

    kind = from_arrow_schema(schema)
    first, *others = (frame.mapInArrow(mapped(files), kind) for frame, files in parts)
    return first.union(others[0]) if others else first


def _local(spark: SparkSession, numbered: list[tuple[InputFile, int]]) -> tuple[DataFrame, Any]:
    """Return a frame of indexes, and a function from a batch of those to files."""

    def files(batch: pa.RecordBatch) -> Iterator[tuple[InputFile, int]]:
        yield from (numbered[index] for index in batch["id"].to_pylist())

    cores = spark.sparkContext.defaultParallelism
    tasks = max(sum(file.size for file, _ in numbered) // _TASK_BYTES, cores)
    return spark.range(len(numbered), numPartitions=min(tasks, len(numbered))), files


def _remote(
    spark: SparkSession, source: Source, numbered: list[tuple[InputFile, int]], shared: Location
) -> tuple[DataFrame, Any]:
    """Return a frame of the files' bytes, and a function from a batch of those to files."""
    inside = defaultdict(list)
    for file, number in numbered:
        if file.size > _LARGEST_REMOTE:
            raise InputError(
                f"{file} is remote and over 2,000 MiB, the limit for its codec or format. Split it."
            )
        inside[str(stored_file(file))].append((file, number))

    def files(batch: pa.RecordBatch) -> Iterator[tuple[InputFile, int]]:
        for name, content in zip(batch["file"], batch["content"], strict=True):
            held = cast(Any, _Held(content.as_py()))
            for file, number in inside[name.as_py()]:
                yield replace(file, location=replace(file.location, storage=held)), number

    once = replace(source, files=[stored_file(each[0][0]) for each in inside.values()])
    frame = scan(spark.read.format("binaryFile"), once, shared)
    return frame.select(file_name(once).alias("file"), "content"), files


class _Held:
    """Stands for a file system, of one file that is in memory."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def open(self, path: str) -> BinaryIO:
        return io.BytesIO(self._data)
