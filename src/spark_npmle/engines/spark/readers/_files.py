"""Reading input files, or a caller's DataFrame, as rows with a `value` and a `weight`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_npmle._errors import InputError
from spark_npmle.engines.spark._refusals import UnpackingError, refusals
from spark_npmle.engines.spark._session import can_set, scoped
from spark_npmle.engines.spark.readers import _columnar, _python_reader
from spark_npmle.engines.spark.readers._common_types import with_common_row_type
from spark_npmle.engines.spark.readers._encodings import ANY_ENCODING, SOME_VALUE, decoded
from spark_npmle.engines.spark.readers._jvm_reader import LineScan, can_scan
from spark_npmle.engines.spark.readers._scans import V1_READERS, confirm_files
from spark_npmle.engines.spark.readers._values import counted_columns, exact_column, field_paths
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.formats._columnar import ColumnarLayout
from spark_npmle.inputs.formats._format import Source, first_failing
from spark_npmle.inputs.streams._codecs import HALF_WRITTEN
from spark_npmle.inputs.streams._heads import Encoding
from spark_npmle.inputs.values._columns import Chosen, choose
from spark_npmle.inputs.values._rows import Faults, Rows, Wanted
from spark_npmle.storage._location import Location

_OWNER = "The DataFrame"


@contextmanager
def read(
    spark: SparkSession, source: Input, wanted: Wanted, shared: Location
) -> Iterator[Rows[DataFrame]]:
    """Yield the rows of the input's files. Inside the block, a bad row raises InputError."""
    reading = source.reading
    wanted = replace(wanted, checks_text=wanted.checks_text and not reading.encoding)
    is_utf8 = all(map(_is_utf8, source.sources))

    @cache
    def faults() -> Faults:
        """Return what is replaced or skipped in the whole input."""
        parts = source.sources if reading.encoding or reading.max_bad_rows else []
        return sum((_count_faults(spark, each, wanted, shared) for each in parts), Faults())

    with scoped(spark, V1_READERS | _columnar.SETTINGS | ({} if is_utf8 else ANY_ENCODING)):
        try:
            with refusals():
                if reading.max_bad_rows:
                    faults().check(reading.max_bad_rows)
                yield Rows(_read_input(spark, source, wanted, shared), faults)
        except UnpackingError as error:
            fails = partial(_fails_to_unpack, spark, wanted, shared)
            if (bad := first_failing(source.sources, fails)) is None:
                raise
            raise InputError(f"Cannot read {bad.files[0]}: {HALF_WRITTEN}") from error
        except InputError as error:
            if wanted.checks_text and str(error).startswith(SOME_VALUE):
                with refusals():  # Checking each row names the file.
                    _compute_and_discard(_read_input(spark, source, Wanted(), shared))
            raise


def _read_input(
    spark: SparkSession, source: Input, wanted: Wanted, shared: Location
) -> list[DataFrame]:
    """Read all of the input's sources as DataFrames that have just the wanted columns."""
    parts = (_read_source(spark, each, wanted, shared) for each in source.sources)
    frames = [frame for part in parts for frame in part]
    names = ["value", "weight", *(role.name for role in wanted.roles)]
    names += ["row", "order"] if wanted.keep_rows else []
    frames = [_add_numbers(f, wanted, i, len(frames)).select(names) for i, f in enumerate(frames)]
    return with_common_row_type(frames) if wanted.keep_rows else frames


def _read_source(
    spark: SparkSession, source: Source, wanted: Wanted, shared: Location
) -> list[DataFrame]:
    """Read files of one layout as DataFrames, in the JVM if it can, and otherwise in Python."""
    if not _is_jvm_scan(spark, source, wanted):
        confirm_files(spark, source, shared)
        return [_python_reader.read_in_python(spark, source, wanted, shared)]
    if isinstance(source.layout, ColumnarLayout):
        return _columnar.read_columnar(spark, source, wanted, shared)
    return [LineScan(spark, source, wanted, shared).read()]


def _is_jvm_scan(spark: SparkSession, source: Source, wanted: Wanted) -> bool:
    """Return whether the JVM can read the source without Python, with the settings it allows."""
    if source.needs_python(wanted) or not (_is_utf8(source) or can_set(spark, ANY_ENCODING)):
        return False
    if isinstance(source.layout, ColumnarLayout):
        return not _columnar.needs_python(source, wanted)
    return can_scan(spark, source, wanted)


def _is_utf8(source: Source) -> bool:
    """Return whether the source is strict UTF-8, which Spark reads with no change of settings."""
    encoding = getattr(source.layout, "encoding", Encoding())
    return not source.reading.encoding and encoding == Encoding()


def _add_numbers(frame: DataFrame, wanted: Wanted, index: int, frames: int) -> DataFrame:
    """Add a column of row numbers or file numbers for each role that asks for one.

    This is frame `index` of so many `frames`, which share no row number.
    """
    for role in wanted.numbering("row"):
        # Python's readers give their own, which the cells of a wide table's row share.
        own = F.col(role.name) if role.name in frame.columns else F.monotonically_increasing_id()
        frame = frame.withColumn(role.name, own * frames + index)
    for role in wanted.numbering("file"):
        if role.name not in frame.columns:  # Python's readers give their own.
            frame = frame.withColumn(role.name, F.col("file_id"))
    return frame


def _count_faults(spark: SparkSession, source: Source, wanted: Wanted, shared: Location) -> Faults:
    """Return what is replaced or skipped in a source.

    It takes a pass of its own, since a tally kept on the side would count a retried task twice.
    """
    if not _is_jvm_scan(spark, source, Wanted()):
        needed = Wanted(roles=wanted.roles, check=wanted.check)
        return _python_reader.count_faults(spark, source, needed, shared)
    if isinstance(source.layout, ColumnarLayout):
        return Faults(_columnar.count_bad_characters(spark, source, shared))
    return Faults(LineScan(spark, source, Wanted(), shared).count_bad_characters())


def _fails_to_unpack(spark: SparkSession, wanted: Wanted, shared: Location, source: Source) -> bool:
    """Read the whole source, and return whether a file failed to decompress or decode."""
    try:
        with refusals():
            _compute_and_discard(_read_source(spark, source, wanted, shared))
    except UnpackingError:
        return True
    return False


def _compute_and_discard(frames: list[DataFrame]) -> None:
    """Compute every row and column of the frames, and keep none, so that any error is raised."""
    for frame in frames:
        frame.write.format("noop").mode("append").save()


def rows_of(
    data: DataFrame, column: str | None, count_column: str | None, wanted: Wanted
) -> DataFrame:
    """Return a caller's DataFrame as rows with a `value` and a `weight`, but without `order`.

    A query that meets a bad row fails.
    """
    paths = list(field_paths(data.schema))
    chosen = choose(paths, column, count_column, _OWNER, wanted.roles)
    return chosen_rows(data, chosen, wanted, _OWNER)


def chosen_rows(data: DataFrame, chosen: Chosen, wanted: Wanted, owner: str) -> DataFrame:
    """Return a DataFrame's `chosen` columns as `value`, `weight` and what else is wanted.

    `owner` is what error messages call the data.
    """
    schema, where = data.schema, F.lit(owner)

    def checked(raw: Column, _: object) -> Column:
        """Return a column checked to be UTF-8, or unchanged if the caller checks it later."""
        return raw if wanted.checks_text else decoded(raw, "utf-8", False, where, data.sparkSession)

    columns = {field.name: (exact_column(field.name), field.dataType) for field in schema.fields}
    selected = counted_columns(columns, chosen, checked, where, owner)
    selected += [F.monotonically_increasing_id().alias(r.name) for r in wanted.numbering("row")]
    if wanted.keep_rows:
        selected.append(F.struct("*").alias("row"))
    return data.select(*selected)
