"""Reading ordinary text, CSV and JSON Lines by Spark's own scan, with no Python on executors."""

from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_npmle._errors import InputError
from spark_npmle.engines.spark._refusals import refuse
from spark_npmle.engines.spark.readers import _csv, _jsonl
from spark_npmle.engines.spark.readers._common_types import without_rounding
from spark_npmle.engines.spark.readers._encodings import bad_characters, decoded, java_name
from spark_npmle.engines.spark.readers._scans import file_id, file_name, partition_values, scan
from spark_npmle.engines.spark.readers._values import role_values, weights
from spark_npmle.inputs.formats._format import Source, TableLayout
from spark_npmle.inputs.formats._text import TextLayout
from spark_npmle.inputs.formats.parsers._csv_grammar import DelimitedLayout
from spark_npmle.inputs.formats.parsers._json_layout import JsonLayout
from spark_npmle.inputs.formats.parsers._json_types import TWIN_KEYS
from spark_npmle.inputs.streams._heads import HOLDS_NUL, Encoding
from spark_npmle.inputs.streams._limits import LONG_LINE, MAX_LINE_BYTES, MAX_MULTILINE_BYTES
from spark_npmle.inputs.values._columns import FieldPath, output_names
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.storage._location import Location

# Each column that is kept adds its own checks to the query, and Spark plans a large one slowly.
_MOST_COLUMNS = 200

LineLayout = TextLayout | DelimitedLayout | JsonLayout


def can_scan(spark: SparkSession, source: Source, wanted: Wanted) -> bool:
    """Return whether the source is text, CSV or JSON Lines that the JVM can read without Python."""
    layout = source.layout
    if isinstance(layout, DelimitedLayout):
        largest = max(file.text_size for file in source.files) if layout.whole else 0
        is_usual = not layout.dialect.is_aligned and largest <= MAX_MULTILINE_BYTES
        is_usual = is_usual and not (wanted.keep_rows and len(layout.names) > _MOST_COLUMNS)
    elif isinstance(layout, JsonLayout):
        is_usual = layout.is_lines and not layout.within_arrays
    elif isinstance(layout, TextLayout):
        is_usual = not wanted.numbering("block")
    else:
        return False
    return is_usual and source.is_ordinary and bool(java_name(spark, layout.encoding.name))


@dataclass(frozen=True)
class LineScan:
    """Reads one source of text, CSV or JSON Lines in the JVM."""

    spark: SparkSession
    source: Source
    wanted: Wanted
    shared: Location

    def read(self) -> DataFrame:
        """Return the source's rows as `value`, `weight`, `file_id`, and what else is wanted."""
        layout = self.source.layout
        if isinstance(layout, DelimitedLayout):
            return self._csv(layout)
        if isinstance(layout, JsonLayout):
            return self._jsonl(layout)
        assert isinstance(layout, TextLayout)
        columns = {"file": F.col("file"), "text": F.col("text")}
        return self._select(self._lines(layout), F.col("text"), {}, columns)

    def count_bad_characters(self) -> int:
        """Return how many characters --encoding replaces, by a pass of its own."""
        layout, raw = self.source.layout, F.col("value")
        assert isinstance(layout, LineLayout)
        rows = scan(line_reader(self.spark, layout.encoding), self.source, self.shared)
        number = bad_characters(raw, layout.encoding.name, self.spark)
        if isinstance(layout, JsonLayout):
            text = decoded(raw, layout.encoding.name, True, raw, self.spark)
            number += _jsonl.half_characters(text)
        return int(rows.select(F.sum(number)).collect()[0][0] or 0)

    def _lines(self, layout: LineLayout, whole: bool = False) -> DataFrame:
        """Return the source's decoded lines, or with `whole` its entire files, as `text`."""
        lenient = self.source.reading.encoding is not None
        return read_lines(self.spark, self.source, layout.encoding, lenient, self.shared, whole)

    def _csv(self, layout: DelimitedLayout) -> DataFrame:
        """Read the source's CSV or TSV files as rows with the wanted columns."""
        lines = self._lines(layout, layout.whole)
        frame = _csv.read_fields(lines, layout, self.source.reading.multiline)
        keep, named = self.wanted.keep_rows, {path[0] for path in layout.chosen.paths}
        used = [place for place, name in enumerate(layout.names) if keep or name in named]
        own = {place: _csv.field(place, layout) for place in used}
        partitions = partition_values(self.source, F.col("file"))
        by_name = partitions | {layout.names[place]: value for place, value in own.items()}
        chosen = {path: by_name[path[0]] for path in layout.chosen.paths}
        names = output_names(layout.names, layout.has_header)
        columns = {names[place]: value for place, value in own.items()}
        columns |= {key: value for key, value in partitions.items() if key not in columns}
        value = by_name[layout.chosen.symbol[0]]
        return self._select(frame, value, chosen, columns, F.col("position"))

    def _jsonl(self, layout: JsonLayout) -> DataFrame:
        """Read the source's JSON Lines files as rows with the wanted columns."""
        frame = _jsonl.checked_records(self._lines(layout))
        lenient = bool(self.source.reading.encoding)
        partitions = partition_values(self.source, F.col("file"))
        keyed: dict[FieldPath, Column] = {(key,): partitions[key] for key in layout.partitions}
        value = keyed.get(layout.chosen.symbol)
        if value is None:
            # To counting, a string is an array of one, so arrays may turn up on any line.
            as_array = layout.is_array or not self.wanted.keep_rows
            frame, value = _jsonl.texts(frame, layout.chosen.symbol, as_array, lenient)
        chosen = {}
        for place, path in enumerate(layout.chosen.paths[1:]):  # The count's and the roles'.
            field = keyed.get(path, _jsonl.scalar(F.col("text"), path))
            frame, chosen[path] = frame.withColumn(f"field_{place}", field), F.col(f"field_{place}")
        columns = {}
        if self.wanted.keep_rows:
            schema = without_rounding(self._infer_schema(layout), frame)
            frame = frame.withColumn("record", _jsonl.parsed(F.col("line"), schema))
            names = [name for name in schema.names if name != _jsonl.CORRUPT]
            columns = {name: F.col("record").getField(name) for name in names}
        columns |= {key: each for key, each in partitions.items() if key not in columns}
        return self._select(frame, value, chosen, columns)

    def _infer_schema(self, layout: JsonLayout) -> T.StructType:
        """Return the schema that Spark infers from all the JSON lines; refuse duplicate keys."""
        reader = line_reader(self.spark, layout.encoding, "json").options(**_jsonl.LENIENT)
        try:
            return scan(reader, self.source, self.shared).schema
        except AnalysisException as error:
            if "COLUMN_ALREADY_EXISTS" not in str(error):
                raise
            raise InputError(f"{self.source.files[0]} {TWIN_KEYS}") from None

    def _select(
        self,
        frame: DataFrame,
        value: Column,
        chosen: dict[FieldPath, Column],
        columns: dict[str, Column],
        position: Column | None = None,
    ) -> DataFrame:
        """Select `value`, `weight`, `file_id`, the roles, and if wanted `row` and `order`.

        `chosen` has the text of the count and of each role. `columns` are the fields of `row`, and
        `position` orders the rows of a file.
        """
        file, weight = F.col("file"), F.lit(1)
        layout = self.source.layout
        table = layout.chosen if isinstance(layout, TableLayout) else None
        if table and (count := table.count):
            weight = weights(chosen[count], T.StringType(), (".".join(count),), file)
        selected = [value.alias("value"), weight.alias("weight"), F.col("file_id")]
        if table:
            selected += [role_values(chosen[path], role, file) for role, path in table.roles]
        if self.wanted.keep_rows:
            position = F.monotonically_increasing_id() if position is None else position
            order = F.struct(file, "offset", position.cast("long").alias("position"))
            row = F.struct(*(each.alias(name) for name, each in columns.items()))
            selected += [row.alias("row"), order.alias("order")]
        return frame.select(*selected)


def line_reader(spark: SparkSession, encoding: Encoding, format: str = "text") -> DataFrameReader:
    """Return a Spark reader that finds the ends of lines in this encoding."""
    reader = spark.read.format(format)
    if encoding.name == "utf-8":
        return reader
    name = java_name(spark, encoding.name)
    if format == "text" and not encoding.line_end:
        return reader
    return reader.options(encoding=name, lineSep=encoding.line_end or "\n")


def read_lines(
    spark: SparkSession,
    source: Source,
    encoding: Encoding,
    lenient: bool,
    shared: Location,
    whole: bool = False,
) -> DataFrame:
    """Return the files' decoded lines as `text`, with `file`, `file_id` and the split's `offset`.

    With `whole`, each file is one row. With `lenient`, bad bytes become U+FFFD.
    """
    reader = line_reader(spark, encoding).option("wholetext", whole)
    raw, file = F.col("value"), file_name(source)
    text = decoded(raw, encoding.name, lenient, file, spark)
    if encoding.line_end:
        text = F.regexp_replace(text, r"\A\ufeff|\r\z", "")
    elif not lenient:
        text = F.when(raw.contains("\0"), refuse(file, " ", HOLDS_NUL)).otherwise(text)
    if whole:
        text = F.regexp_replace(text, r"\A\ufeff", "")
    else:
        too_long = F.octet_length(raw) > MAX_LINE_BYTES
        text = F.when(too_long, refuse(file, " ", LONG_LINE)).otherwise(text)
    if encoding.line_end and not whole:  # Hadoop was told of only one kind of line end.
        text = F.explode(F.split(text, "[\r\n]"))
    return scan(reader, source, shared).select(
        text.alias("text"),
        file.alias("file"),
        file_id(),
        F.col("_metadata.file_block_start").alias("offset"),
    )
