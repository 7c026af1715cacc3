"""What a look at one file says about how to read it. Files with equal layouts are read together."""

from dataclasses import dataclass, field

import pyarrow as pa

from spark_npmle.inputs._columns import FieldPath
from spark_npmle.inputs._heads import Encoding
from spark_npmle.inputs._listing import InputFile
from spark_npmle.store._files import Location


@dataclass(frozen=True)
class TextLayout:
    encoding: Encoding


@dataclass(frozen=True)
class TableLayout:
    symbol: FieldPath
    count: FieldPath | None
    # A column that looks as if it holds counts, though none was named.
    unused_counts: str | None = field(compare=False)


@dataclass(frozen=True)
class DelimitedLayout(TableLayout):
    encoding: Encoding
    delimiter: str
    quotes: bool
    has_header: bool
    names: tuple[str, ...]
    # The rows above the data, as they are spelled: a `sep=` line, a title, the header.
    preamble: tuple[str, ...]
    # Whether a file is parsed in one piece, and not line by line.
    whole: bool


@dataclass(frozen=True)
class JsonLayout(TableLayout):
    encoding: Encoding
    is_array: bool
    keys: frozenset[str] = field(compare=False)


@dataclass(frozen=True)
class ParquetLayout(TableLayout):
    # The columns that hold the symbol and the count, with their types.
    needed: tuple[tuple[str, pa.DataType], ...]

    @property
    def symbol_type(self) -> pa.DataType | None:
        """Of the whole column that holds it. None for a partition column."""
        return dict(self.needed).get(self.symbol[0])


Layout = TextLayout | DelimitedLayout | JsonLayout | ParquetLayout


@dataclass(frozen=True)
class Source:
    """Files that share a layout and partition keys."""

    layout: Layout
    files: list[InputFile]
    # The directories that hold some of these files and no others.
    whole_roots: set[Location]
