"""A job's input: its files, grouped by their format and layout, if they belong together."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from spark_npmle._errors import InputError, warn
from spark_npmle.inputs.discovery._files import IGNORING
from spark_npmle.inputs.discovery._layouts import (
    DetectedLayout,
    detect_all,
    detect_layouts,
    format_of_suffix,
    named_format,
)
from spark_npmle.inputs.formats._columnar import ColumnarLayout
from spark_npmle.inputs.formats._format import Layout, LayoutRequest, Source, TableLayout
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.formats._wide import count_columns
from spark_npmle.inputs.streams._codecs import stem_and_suffix
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import warning_limit
from spark_npmle.inputs.tables._snapshot import TableFile
from spark_npmle.inputs.values._arrow_types import is_list
from spark_npmle.inputs.values._arrow_values import counted_schema
from spark_npmle.inputs.values._columns import Chosen, Role, folded
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.store._json import JsonObject

# Above this many files, one whose head is like an earlier one's takes its layout.
MANY_FILES = 64

_WARNINGS_OF_A_KIND = 3


_NOTES = re.compile(r"readme|licen[cs]e|copying|changelog", re.IGNORECASE)


@dataclass(frozen=True)
class Input:
    """The files that a job reads, with their format, grouped by how they are to be read."""

    files: list[InputFile]
    reading: Reading
    sources: list[Source]
    format: str

    def __str__(self) -> str:
        """Describe the input for the log: its number of files, format, size and column."""
        size = sum(file.size for file in self.files) / 1e6
        files = f"{len(self.files):,} {self.format} {'files' if len(self.files) > 1 else 'file'}"
        return f"{files} ({size:,.1f} MB)" + (f', column "{self.column}"' if self.column else "")

    @property
    def chosen(self) -> Chosen | None:
        """The columns that are read, as the first file spells them, if it is a table."""
        layout = self.sources[0].layout
        return layout.chosen if isinstance(layout, TableLayout) else None

    @property
    def has_arrays(self) -> bool:
        """Whether the values are lists of strings, and not single ones."""
        return any(_has_arrays(each.layout) for each in self.sources)

    @property
    def column(self) -> str | None:
        """The name of the symbols' column."""
        is_unused = self.reading.wide and self.reading.column is None
        return ".".join(self.chosen.symbol) if self.chosen and not is_unused else None

    def describe(self) -> JsonObject:
        """Return the format, column, files, bytes and any snapshots, for a model to record."""
        files, size = len(self.files), sum(file.size for file in self.files)
        found = {"format": self.format, "column": self.column, "files": files, "bytes": size}
        tables = dict.fromkeys(file.snapshot for file in self.files if isinstance(file, TableFile))
        snapshots = [{"table": str(s.root), "format": s.format, "id": s.id} for s in tables]
        return {**found, "snapshots": snapshots} if snapshots else found

    def options(self) -> JsonObject:
        """Return the reading options, and as `kind` the format that is detected without them."""
        return asdict(self.reading) | {"kind": apparent_format(self.files)}

    def warn_of_unused_counts(self) -> None:
        """Warn if a column is named like counts, but --count-column was not given."""
        if name := self.chosen and not self.reading.wide and self.chosen.unused_counts:
            warn(
                f'Each row is counted once, though there is a column "{name}". '
                "If the input is already aggregated, name it with --count-column."
            )


def _has_arrays(layout: Layout) -> bool:
    """Return whether the symbols of files with this layout lie in lists."""
    if isinstance(layout, ColumnarLayout):
        return is_list(counted_schema(layout.needed, layout.chosen).field("value").type)
    return bool(getattr(layout, "is_array", False))


def inspect_input(files: list[InputFile], reading: Reading, roles: Sequence[Role] = ()) -> Input:
    """Detect each file's format and layout, and return the files grouped as an `Input`.

    Empty input, files that do not belong together, and options that do not apply are refused.
    `roles` are the further columns that the kind of model needs.
    """
    request = LayoutRequest(reading, roles, {} if len(files) > MANY_FILES else None)
    seen: list[DetectedLayout] = []
    with warning_limit(_WARNINGS_OF_A_KIND):
        for each in detect_all(files, request):
            seen.append(each)
            if isinstance(each.layout, InputError):
                break
    if not seen:
        raise InputError("There are no symbols in the input: every file is empty.")
    examples = {each.format: each.file for each in reversed(seen)}
    if isinstance(error := seen[-1].layout, InputError):
        named = {named_format(file, reading): file for file in files if file.size}
        examples = {name: file for name, file in named.items() if name} | examples
    _check_formats(examples, [each.file for each in seen], request)
    if isinstance(error, InputError):
        was_named = seen[-1].file.root == seen[-1].file.location and len(files) == 1
        raise error if was_named else InputError(f"{error} {IGNORING}")
    sources = _group_by_layout(seen, reading)
    if reading.wide:
        with warning_limit(_WARNINGS_OF_A_KIND):
            sources = list(map(_with_count_columns, sources))
    elif reading.header:
        _check_one_column(sources)
    checked = {each.file.location: each.file for each in seen if each.file.checksum}
    return Input(
        [checked.get(file.location, file) for file in files], reading, sources, min(examples)
    )


def _with_count_columns(source: Source) -> Source:
    """Return a source with the columns that --wide takes for counts."""
    reader = FORMATS[source.format].reader(source, Wanted(keep_rows=True))
    return replace(source, wide=count_columns(source, reader))


def apparent_format(files: list[InputFile]) -> str:
    """Return the format that is detected without any flag, going by the largest file.

    An empty marker file among the data therefore has no effect.
    """
    largest = max(files, key=lambda file: file.size)
    if named := named_format(largest, Reading()):
        return named
    with warning_limit(0):
        found = next(detect_layouts(largest, LayoutRequest(Reading())), None)
    return found.format if found else "text"


def has_column(files: list[InputFile], reading: Reading, name: str) -> bool:
    """Return whether the largest file is a table with a column or partition key of this name."""
    request = LayoutRequest(replace(reading, column=name, count_column=None))
    try:
        with warning_limit(0):
            found = next(detect_layouts(max(files, key=lambda file: file.size), request), None)
    except InputError:  # Reading the input will say what is wrong.
        return False
    return found is not None and isinstance(found.layout, TableLayout)


def _check_formats(
    examples: dict[str, InputFile], files: list[InputFile], request: LayoutRequest
) -> None:
    """Refuse a mix of tables and plain text, and any flag that applies to none of the formats.

    `examples` has one file of each format that was found.
    """
    cure = "Leave those out with --ignore GLOB, or name the tables alone, as in 'DIR/*.csv'"
    has_tables = set(examples) != {"text"}
    if has_tables and len(files) > 1 and (notes := next(filter(_is_readme, files), None)):
        raise InputError(f"The input mixes tables with plain text, such as {notes}. {cure}.")
    if "text" in examples and len(examples) > 1:
        raise InputError(
            f"The input mixes tables with plain text, such as {examples['text']}. {cure}. If it is "
            "a table too, give --format."
        )
    optional = {name for format in FORMATS.values() for name in format.options}
    given = [(name, typed) for name, typed in request.reading.flags().items() if name in optional]
    given.sort(key=lambda each: not each[0].endswith("column"))  # The likeliest mistake first.
    given += [("column", role.flag) for role in request.roles if role.column]
    for name, typed in given:
        if not any(name in FORMATS[format].options for format in examples):
            format, file = next(iter(examples.items()))
            raise InputError(
                f"{typed} does not apply to {file}, "
                f"which is read as {format}. If that is wrong, give --format."
            )


def _group_by_layout(seen: list[DetectedLayout], reading: Reading) -> list[Source]:
    """Return a `Source` for each group of files that share a layout and partition keys."""
    groups = defaultdict(list)
    for number, each in enumerate(seen):
        if each.layout is not None and not isinstance(each.layout, InputError):
            groups[each.layout, each.file.partitions, each.is_ordinary].append(number)
    if not groups:
        raise InputError("There are no symbols in the input: no file has any rows.")
    sources = []
    for (layout, _, is_ordinary), numbers in groups.items():
        format, files = seen[numbers[0]].format, [seen[number].file for number in numbers]
        sources.append(Source(format, layout, reading, files, numbers, is_ordinary))
    return sources


def _check_one_column(sources: list[Source]) -> None:
    """Refuse tables whose columns of symbols have different names.

    That happens without --column, when each file's only column is taken.
    """
    names = {
        folded(".".join(source.layout.chosen.symbol)): source.files[0]
        for source in sources
        if isinstance(source.layout, TableLayout)
    }
    if len(names) > 1:
        (one, first), (other, second), *_ = names.items()
        raise InputError(
            f'{first} has the column "{one}", but {second} has "{other}". If the files have '
            "no header, give --no-header."
        )


def _is_readme(file: InputFile) -> bool:
    """Return whether the file is named like a README, a licence or a changelog."""
    stem, suffix = stem_and_suffix(file)
    return not format_of_suffix(suffix) and bool(_NOTES.fullmatch(stem))
