"""What the looks at all of an input's files share."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from spark_npmle.inputs.discovery._files import InputFile
from spark_npmle.inputs.formats._format import Layout
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._columns import Chosen, FieldPath, choose


@dataclass(frozen=True)
class LayoutRequest:
    reading: Reading
    document_column: str | None = None
    # Among many files: the layouts found so far, by what in a head decides them.
    known: dict[Hashable, Layout] | None = None

    def choose(self, paths: Sequence[FieldPath], file: InputFile) -> Chosen:
        """Return the columns that the flags name, among these and the file's partition keys."""
        column, count = self.reading.column, self.reading.count_column
        return choose(paths, column, count, file, file.partitions, self.document_column)
