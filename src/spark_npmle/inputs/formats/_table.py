"""The table of formats."""

from spark_npmle.inputs.formats._columnar import ORC, PARQUET
from spark_npmle.inputs.formats._counts import COUNTS
from spark_npmle.inputs.formats._csv import CSV, TSV
from spark_npmle.inputs.formats._jsonl import JSONL
from spark_npmle.inputs.formats._text import TEXT

FORMATS = {each.name: each for each in (TEXT, CSV, TSV, JSONL, COUNTS, PARQUET, ORC)}
