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
from spark_npmle.inputs.formats._columnar import ColumnarLayout
from spark_npmle.inputs.formats._format import Source, first_failing
from spark_npmle.inputs.streams._codecs import HALF_WRITTEN
from spark_npmle.inputs.streams._heads import Encoding
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.storage._location import Location


@contextmanager
def read(
    spark: SparkSession, source: Input, wanted: Wanted, shared: Location
) -> Iterator[Rows[DataFrame]]:
    """Open an input. Inside the block, a query that meets a bad row raises InputError."""
    reading = source.reading
    wanted = replace(wanted, checks_text=wanted.checks_text and not reading.encoding)
    encodings = {getattr(each.layout, "encoding", Encoding()) for each in source.sources}
    is_utf8 = not reading.encoding and encodings == {Encoding()}

    @cache
    def bad_characters() -> int:
        parts = source.sources if reading.encoding else []
        return sum(_count_bad_characters(spark, each, shared) for each in parts)

    with scoped(spark, _columnar.SETTINGS | ({} if is_utf8 else ANY_ENCODING)):
        try:
            with refusals():
                yield Rows(_frames(spark, source, wanted, shared), bad_characters)
        except UnpackingError as error:
            fails = partial(_fails_to_unpack, spark, wanted, shared)
            if (bad := first_failing(source.sources, fails)) is None:
                raise
            raise InputError(f"Cannot read {bad.files[0]}: {HALF_WRITTEN}") from error
        except InputError as error:
            if wanted.checks_text and str(error).startswith(SOME_VALUE):
                with refusals():  # Checking each row names the file.
                    _run(_frames(spark, source, Wanted(), shared))
            raise


def _frames(
    spark: SparkSession, source: Input, wanted: Wanted, shared: Location
) -> list[DataFrame]:
    frames = [frame for each in source.sources for frame in _read(spark, each, wanted, shared)]
    names = ["value", "weight", *(role.name for role in wanted.roles)]
    names += ["row", "order"] if wanted.keep_rows else []
    frames = [_numbered(f, wanted, i, len(frames)).select(names) for i, f in enumerate(frames)]
    return aligned(frames) if wanted.keep_rows else frames


def _read(spark: SparkSession, source: Source, wanted: Wanted, shared: Location) -> list[DataFrame]:
    if _is_columnar_scan(source, wanted):
        return _columnar.read_columnar(spark, source, wanted, shared)
    if can_scan(spark, source, wanted):
        return [Scan(spark, source, wanted, shared).read()]
    return [read_in_python(spark, source, wanted, shared)]


def _is_columnar_scan(source: Source, wanted: Wanted) -> bool:
    return isinstance(source.layout, ColumnarLayout) and not _columnar.needs_python(source, wanted)


def _numbered(frame: DataFrame, wanted: Wanted, index: int, frames: int) -> DataFrame:
    """Add the roles that number files or rows, to one of several frames that share no number."""
    for role in wanted.numbering("row"):
        frame = frame.withColumn(role.name, F.monotonically_increasing_id() * frames + index)
    for role in wanted.numbering("file"):
        if role.name not in frame.columns:  # Python's readers give their own.
            frame = frame.withColumn(role.name, F.col("file_id"))
    return frame


def _count_bad_characters(spark: SparkSession, source: Source, shared: Location) -> int:
    if _is_columnar_scan(source, Wanted()):
        return _columnar.count_bad_characters(spark, source, shared)
    if can_scan(spark, source, Wanted()):
        return Scan(spark, source, Wanted(), shared).count_bad_characters()
    return count_bad_characters_in_python(spark, source, shared)


def _fails_to_unpack(spark: SparkSession, wanted: Wanted, shared: Location, source: Source) -> bool:
    try:
        with refusals():
            _run(_read(spark, source, wanted, shared))
    except UnpackingError:
        return True
    return False


def _run(frames: list[DataFrame]) -> None:
    """Compute every row and column, and keep none."""
    for frame in frames:
        frame.write.format("noop").mode("append").save()
