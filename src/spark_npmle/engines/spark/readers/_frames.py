"""A DataFrame as rows with a `value` and a `weight`."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_npmle.engines.spark.readers._encodings import decoded
from spark_npmle.engines.spark.readers._values import column as named
from spark_npmle.engines.spark.readers._values import counted_columns, field_paths
from spark_npmle.inputs.values._columns import Chosen, choose
from spark_npmle.inputs.values._rows import Wanted

_OWNER = "The DataFrame"


def rows_of(
    data: DataFrame, column: str | None, count_column: str | None, wanted: Wanted
) -> DataFrame:
    """Return the frame's rows, without `order`. A query that meets a bad one fails."""
    paths = list(field_paths(data.schema))
    chosen = choose(paths, column, count_column, _OWNER, wanted.roles)
    return chosen_rows(data, chosen, wanted, _OWNER)


def chosen_rows(data: DataFrame, chosen: Chosen, wanted: Wanted, owner: str) -> DataFrame:
    """Return the same, once the columns have been found. Refusals name the `owner`."""
    schema, where = data.schema, F.lit(owner)

    def checked(raw: Column, _: object) -> Column:
        return raw if wanted.checks_text else decoded(raw, "utf-8", False, where, data.sparkSession)

    columns = {field.name: (named(field.name), field.dataType) for field in schema.fields}
    selected = counted_columns(columns, chosen, checked, where, owner)
    selected += [F.monotonically_increasing_id().alias(r.name) for r in wanted.numbering("row")]
    if wanted.keep_rows:
        selected.append(F.struct("*").alias("row"))
    return data.select(*selected)
