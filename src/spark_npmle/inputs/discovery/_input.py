"""A job's input: its files, and how each is to be read."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from spark_npmle._errors import InputError, warn
from spark_npmle.inputs.discovery._detection import detect_layouts, named_format
from spark_npmle.inputs.discovery._sources import find_sources
from spark_npmle.inputs.formats._format import LayoutRequest, Source, TableLayout
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import warning_limit
from spark_npmle.inputs.values._columns import Chosen, Role
from spark_npmle.store._json import JsonObject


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
    def column(self) -> str | None:
        """The name of the symbols' column."""
        return ".".join(self.chosen.symbol) if self.chosen else None

    def describe(self) -> JsonObject:
        """Return the format, column, number of files and bytes, for a model to record."""
        files, size = len(self.files), sum(file.size for file in self.files)
        return {"format": self.format, "column": self.column, "files": files, "bytes": size}

    def options(self) -> JsonObject:
        """Return the reading options, and as `kind` the format that is detected without them."""
        return asdict(self.reading) | {"kind": apparent_format(self.files)}

    def warn_of_unused_counts(self) -> None:
        """Warn if a column is named like counts, but --count-column was not given."""
        if name := self.chosen and self.chosen.unused_counts:
            warn(
                f'Each row is counted once, though there is a column "{name}". '
                "If the input is already aggregated, name it with --count-column."
            )


def survey(files: list[InputFile], reading: Reading, roles: Sequence[Role] = ()) -> Input:
    """Detect each file's format and layout, and return the files grouped as an `Input`.

    Empty input, files that do not belong together, and options that do not apply are refused.
    `roles` are the further columns that the kind of model needs.
    """
    return Input(files, reading, *find_sources(files, reading, roles))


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
