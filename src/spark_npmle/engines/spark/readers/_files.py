"""Reading an input of any layouts as rows with a `value` and a `weight`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_npmle._errors import InputError
from spark_npmle.engines.spark._refusals import UnpackingError, refusals
from spark_npmle.engines.spark._session import scoped
from spark_npmle.engines.spark.readers import _columnar
from spark_npmle.engines.spark.readers._common_types import aligned
from spark_npmle.engines.spark.readers._encodings import ANY_ENCODING, SOME_VALUE
from spark_npmle.engines.spark.readers._jvm_reader import Scan, can_scan
from spark_npmle.engines.spark.readers._python_reader import (
    count_bad_characters_in_python,
    read_in_python,
)
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._blaming import first_failing
from spark_npmle.inputs.formats._columnar import ColumnarLayout
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._codecs import HALF_WRITTEN
from spark_npmle.inputs.streams._heads import Encoding
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location


@contextmanager
def read(
    spark: SparkSession, source: Input, wanted: Wanted, scratch: Location
) -> Iterator[Rows[DataFrame]]:
    """Open an input. Inside the block, a query that meets a bad row raises InputError."""
    reading = source.reading
    wanted = replace(wanted, checks_text=wanted.checks_text and not reading.encoding)
    encodings = {getattr(each.layout, "encoding", Encoding()) for each in source.sources}
    is_utf8 = not reading.encoding and encodings == {Encoding()}

    @cache
    def bad_characters() -> int:
        parts = source.sources if reading.encoding else []
        return sum(_count_bad_characters(spark, each, reading, scratch) for each in parts)

    with scoped(spark, _columnar.SETTINGS | ({} if is_utf8 else ANY_ENCODING)):
        try:
            with refusals():
                yield Rows(_frames(spark, source, wanted, scratch), bad_characters)
        except UnpackingError as error:
            fails = partial(_fails_to_unpack, spark, reading, wanted, scratch)
            if (bad := first_failing(source.sources, fails)) is None:
                raise
            raise InputError(f"Cannot read {bad.files[0]}: {HALF_WRITTEN}") from error
        except InputError as error:
            if wanted.checks_text and str(error).startswith(SOME_VALUE):
                with refusals():  # Checking each row names the file.
                    _run(_frames(spark, source, Wanted(), scratch))
            raise


def _frames(
    spark: SparkSession, source: Input, wanted: Wanted, scratch: Location
) -> list[DataFrame]:
    frames = [
        frame
        for each in source.sources
        for frame in _read(spark, each, source.reading, wanted, scratch)
    ]
    if wanted.documents in ("file", "row"):
        frames = [_with_documents(f, wanted, i, len(frames)) for i, f in enumerate(frames)]
    names = ["value", "weight", *["document"] * bool(wanted.documents)]
    frames = [frame.select(*names, *["row", "order"] * wanted.keep_rows) for frame in frames]
    return aligned(frames) if wanted.keep_rows else frames


def _read(
    spark: SparkSession, source: Source, reading: Reading, wanted: Wanted, scratch: Location
) -> list[DataFrame]:
    if _is_columnar_scan(source, wanted):
        return _columnar.read_columnar(spark, source, reading, wanted, scratch)
    if can_scan(spark, source, wanted):
        return [Scan(spark, source, reading, wanted, scratch).read()]
    return [read_in_python(spark, source, reading, wanted, scratch)]


def _is_columnar_scan(source: Source, wanted: Wanted) -> bool:
    return isinstance(source.layout, ColumnarLayout) and not _columnar.needs_python(source, wanted)


def _with_documents(frame: DataFrame, wanted: Wanted, index: int, frames: int) -> DataFrame:
    """Add a `document` for each file or row, which differs from those of the other frames."""
    if wanted.documents == "row":
        return frame.withColumn("document", F.monotonically_increasing_id() * frames + index)
    return frame.withColumnRenamed("file_id", "document")  # Python's readers give their own.


def _count_bad_characters(
    spark: SparkSession, source: Source, reading: Reading, scratch: Location
) -> int:
    if _is_columnar_scan(source, Wanted()):
        return _columnar.count_bad_characters(spark, source, reading, scratch)
    if can_scan(spark, source, Wanted()):
        return Scan(spark, source, reading, Wanted(), scratch).count_bad_characters()
    return count_bad_characters_in_python(spark, source, reading, scratch)


def _fails_to_unpack(
    spark: SparkSession, reading: Reading, wanted: Wanted, scratch: Location, source: Source
) -> bool:
    try:
        with refusals():
            _run(_read(spark, source, reading, wanted, scratch))
    except UnpackingError:
        return True
    return False


def _run(frames: list[DataFrame]) -> None:
    """Compute every row and column, and keep none."""
    for frame in frames:
        frame.write.format("noop").mode("append").save()
