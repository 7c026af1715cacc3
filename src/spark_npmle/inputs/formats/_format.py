"""What a look at one file says about how to read it. Files with equal layouts are read together."""

from dataclasses import dataclass, field

from spark_npmle.inputs.discovery._files import InputFile
from spark_npmle.inputs.streams._heads import Encoding
from spark_npmle.inputs.values._columns import Chosen, FieldPath


@dataclass(frozen=True)
class TextLayout:
    encoding: Encoding


@dataclass(frozen=True)
class CountsLayout:
    """A symbol and its count on each line."""

    encoding: Encoding
    count_first: bool
    # Whether a tab stands between them, so that the count too may hold spaces.
    by_tab: bool


@dataclass(frozen=True)
class TableLayout:
    symbol: FieldPath
    count: FieldPath | None
    # A column that looks as if it holds counts, though none was named.
    unused_counts: str | None = field(compare=False)
    document: FieldPath | None

    @property
    def chosen(self) -> Chosen:
        return Chosen(self.symbol, self.count, self.unused_counts, self.document)

    @property
    def paths(self) -> list[FieldPath]:
        """Of the columns that were chosen."""
        return [path for path in (self.symbol, self.count, self.document) if path]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quotes: bool = True
    # How a quote is written inside quotes: after a "quote" or a "backslash". If the head does not
    # tell, each row is read in the one way that fits it.
    escape: str | None = "quote"
    # Whether a run of spaces is one delimiter.
    is_aligned: bool = False


@dataclass(frozen=True)
class DelimitedLayout(TableLayout):
    encoding: Encoding
    dialect: Dialect
    has_header: bool
    names: tuple[str, ...]
    # The rows above the data, as they are spelled: a `sep=` line, a title, the header.
    preamble: tuple[str, ...]
    # Whether quotes may hold line breaks, so that the file is not split line by line.
    whole: bool
    # Whether it is a W3C log, in which no line that starts with # is data.
    has_directives: bool = False


@dataclass(frozen=True)
class JsonLayout(TableLayout):
    encoding: Encoding
    is_array: bool
    # The partition keys that no key of the records hides.
    partitions: tuple[str, ...]
    # Whether there is one object a line, and not an array of them or a stream.
    is_lines: bool = True
    # Whether the symbols' field lies inside an array of objects.
    within_arrays: bool = False


Layout = TextLayout | CountsLayout | TableLayout


@dataclass(frozen=True)
class Source:
    """Files that share a layout and partition keys."""

    layout: Layout
    files: list[InputFile]
    # Each file's rank among all the input's, members of archives included.
    numbers: list[int] = field(default_factory=list)
    # Whether the files are plain, or gzip or bzip2 under those codecs' usual names.
    is_ordinary: bool = True
