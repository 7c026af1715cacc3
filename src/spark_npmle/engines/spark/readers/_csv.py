"""Splitting CSV and TSV into fields in the JVM, by the grammar that the Python reader follows."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from spark_npmle.engines.spark._refusals import excerpt, refuse
from spark_npmle.inputs.formats.parsers import _csv_grammar
from spark_npmle.inputs.formats.parsers._csv_grammar import END, LINE_END, DelimitedLayout, Grammar


def read_fields(lines: DataFrame, layout: DelimitedLayout, multiline: bool) -> DataFrame:
    """Split lines of CSV into the array `fields`, adding each row's `position` and `escape`.

    Headers and blank lines are dropped, and a malformed row fails the query.
    """
    rows = _rows_of_files(lines, layout) if layout.whole else _rows_of_lines(lines, layout)
    text, width = F.col("text"), len(layout.names)
    if width > 1 or layout.has_directives:
        rows = rows.where(~text.rlike(_csv_grammar.non_data_row(layout)))
    fields = plain = F.split(text, _delimiter(layout))
    if layout.dialect.quotes:
        rows = rows.withColumn("escape", _escape_style(layout))
        fields = F.when(text.contains('"'), _quoted_fields(layout, multiline)).otherwise(plain)
    reordered = _refuse_row(_csv_grammar.REORDERED)
    if layout.has_directives:
        fields = F.when(text.startswith("#"), reordered).otherwise(fields)
    if layout.has_header and width > 1:
        header = rf"\A\ufeff?{_csv_grammar.header_start(layout)}(?:{_delimiter(layout)}|{END})"
        is_header = text.rlike(header) & (F.size(F.array_distinct(plain)) == width)
        fields = F.when(is_header, reordered).otherwise(fields)
    size = F.size("fields")
    uneven = _refuse_row("has ", size, " ", _csv_grammar.wrong_width_message(layout))
    checked = F.when(size == width, F.col("fields")).otherwise(uneven)
    return rows.withColumn("fields", fields).withColumn("fields", checked)


def field(index: int, layout: DelimitedLayout) -> Column:
    """Return the text of the row's field at this index, without its quotes and escapes."""
    raw, escape = F.col("fields")[index], F.col("escape")
    if not layout.dialect.quotes:
        return raw
    inside = F.regexp_extract(raw, r'(?s)"(.*)"', 1)
    in_doubt = F.col("text").contains('\\"') | (raw.contains('"') & raw.contains("\\"))
    return (
        F.when((escape == "both") & in_doubt, _refuse_row(_csv_grammar.TWO_WAYS))
        .when(~F.ltrim(raw).startswith('"'), raw)
        .when(escape == "backslash", F.regexp_replace(inside, r'\\(["\\])', "$1"))
        .otherwise(F.replace(inside, F.lit('""'), F.lit('"')))
    )


def _escape_style(layout: DelimitedLayout) -> Column:
    """Return how a row escapes its quotes: "quote", "backslash", "both", or else null."""
    grammar, text = Grammar(layout.dialect), F.col("text")
    width = len(layout.names)
    fits = {each: text.rlike(rf"\A{grammar.row(each, width)}\z") for each in grammar.escapes}
    if layout.dialect.escape:
        found = F.when(fits[layout.dialect.escape], layout.dialect.escape)
    else:
        escaped = text.contains("\\") & fits["backslash"]
        found = F.when(fits["quote"], F.when(escaped, "both").otherwise("quote"))
        found = found.when(escaped, "backslash")
    return F.when(text.contains('"'), found)


def _quoted_fields(layout: DelimitedLayout, multiline: bool) -> Column:
    """Split a row that has quotes into raw fields, or fail the query if it is malformed."""
    grammar, text, escape = Grammar(layout.dialect), F.col("text"), F.col("escape")
    marked = F.concat(F.lit(layout.dialect.delimiter), text)
    split = {
        each: F.regexp_extract_all(marked, F.lit(f"{grammar.mark}({grammar.field(each)})"), 1)
        for each in grammar.escapes
    }
    first, last = grammar.escapes[0], grammar.escapes[-1]
    advice = f" {_csv_grammar.wrong_width_message(layout)} {_csv_grammar.PLAIN_QUOTES}"
    uneven = _refuse_row("has ", F.size(split[first]), advice)
    fields = (
        F.when(escape == last, split[last])
        .when(escape.isNotNull(), split[first])
        .when(text.contains('\\"'), _refuse_row(_csv_grammar.BAD_ESCAPE))
        .when(text.rlike(rf"\A{grammar.row(first)}\z"), uneven)
        .otherwise(_refuse_row(_csv_grammar.stray_quote_message(layout)))
    )
    if multiline or not layout.whole:
        return fields
    is_broken = text.contains("\n") | text.contains("\r")
    swallowed = is_broken & text.rlike(_csv_grammar.swallowed_rows(layout))
    return F.when(swallowed, _refuse_row(_csv_grammar.SWALLOWED)).otherwise(fields)


def _delimiter(layout: DelimitedLayout) -> str:
    """Return the delimiter as a pattern that Java splits on without its regex engine."""
    delimiter = layout.dialect.delimiter
    return delimiter if delimiter.isalnum() else "\\" + delimiter


def _refuse_row(*problem: str | Column) -> Column:
    """Return an expression that fails the query, naming the file, the row and this problem."""
    return refuse("In ", F.col("file"), ", the row ", excerpt(F.col("text")), " ", *problem)


def _rows_of_files(files: DataFrame, layout: DelimitedLayout) -> DataFrame:
    """Split whole files' text into CSV rows, which may span lines, each with its `position`."""
    grammar, body, width = Grammar(layout.dialect), F.col("text"), len(layout.names)
    if width == 1:  # A symbol may be spelled like the header, so only the first is dropped.
        body = F.regexp_replace(body, _csv_grammar.preamble_of(layout), "")
    pattern = F.lit(rf"(?!\z)({grammar.record(width)})(?:{LINE_END}|\z)")
    records = F.posexplode(F.regexp_extract_all(body, pattern, 1)).alias("position", "text")
    return files.select(records, "file", "file_id", "offset")


def _rows_of_lines(lines: DataFrame, layout: DelimitedLayout) -> DataFrame:
    """Take each line as a CSV row with a `position`; drop the header of a one-column file."""
    lines = lines.withColumn("position", F.monotonically_increasing_id())
    if len(layout.names) > 1 or not layout.preamble:
        return lines
    above = F.col("text").isin(*layout.preamble)
    turn = F.row_number().over(Window.partitionBy("file", "text").orderBy("offset", "position"))
    later = lines.where(above).withColumn("turn", turn).where(F.col("turn") > 1)
    return lines.where(~above).unionByName(later.drop("turn"))
