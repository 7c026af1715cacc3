"""An input file, and what its path says about it."""

from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa

from spark_npmle.inputs.streams._limits import COMPRESSION_RATIO
from spark_npmle.storage._location import Location


@dataclass(frozen=True, order=True)
class InputFile:
    """A file to read, as it was when it was listed."""

    location: Location
    size: int
    # The named file or directory that it was found in.
    root: Location
    # The same or, for a glob, the directory above its first wildcard.
    base: Location
    modified: float = 0.0
    # The sizes of all the files under the root, summed.
    root_size: int = -1

    def __str__(self) -> str:
        """Return the path, with any bytes that are not UTF-8 spelled like `\\xe9`."""
        return str(self.location).encode(errors="surrogateescape").decode(errors="backslashreplace")

    @property
    def name(self) -> str:
        """The file's name, without its directories."""
        return self.location.name

    @property
    def text_size(self) -> int:
        """The size, or for a file named .gz or .bz2 an estimate of its decompressed size.

        Hadoop goes by the name alone, and by its case.
        """
        return self.size * (
            COMPRESSION_RATIO if self.location.path.endswith((".gz", ".bz2")) else 1
        )

    @property
    def partitions(self) -> tuple[str, ...]:
        """The keys of the Hive-style `key=value` directories between the base and the file."""
        directories = self.location.path[len(self.base.path) :].split("/")[:-1]
        return tuple(unquote(name.split("=")[0]) for name in directories if "=" in name[1:])

    def partition_values(self) -> dict[str, str | None]:
        """Return the values of the Hive-style `key=value` directories above the file."""
        keys, path = self.partitions, InputFile.__str__(self)  # For a zip member, the archive's.
        pairs = (name.partition("=") for name in path.split("/")[:-1] if keys)
        found = {unquote(key): unquote(value) for key, equals, value in pairs if equals}
        return {k: None if found[k] == "__HIVE_DEFAULT_PARTITION__" else found[k] for k in keys}

    def partition_columns(self, rows: int) -> dict[str, pa.Array]:
        """Return a column of this many rows for each `key=value` directory above the file."""
        values = self.partition_values().items()
        return {key: pa.repeat(pa.scalar(value, pa.string()), rows) for key, value in values}


def is_hidden(name: str) -> bool:
    """Return whether a listing leaves the name out, by Hadoop's and Spark's convention."""
    underscored = name.startswith("_") and "=" not in name
    return underscored or name.startswith(".") or name.endswith("._COPYING_")
