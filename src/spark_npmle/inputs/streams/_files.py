"""An input file, and what its path says about it."""

from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import unquote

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
        text = str(self.location)
        return (
            text
            if text.isascii()
            else text.encode(errors="surrogateescape").decode(errors="backslashreplace")
        )

    @property
    def compression(self) -> str:
        """Hadoop goes by the name alone, and by its case."""
        return next((end for end in (".gz", ".bz2") if self.location.path.endswith(end)), "")

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.location.name.removesuffix(self.compression)).suffix.lower()

    @property
    def text_size(self) -> int:
        return self.size * (COMPRESSION_RATIO if self.compression else 1)

    @property
    def partitions(self) -> tuple[str, ...]:
        """The keys of the Hive-style `key=value` directories between the base and the file."""
        directories = self.location.path[len(self.base.path) :].split("/")[:-1]
        return tuple(unquote(name.split("=")[0]) for name in directories if "=" in name[1:])


def is_hidden(name: str) -> bool:
    """Return whether a listing leaves the name out, by Hadoop's and Spark's convention."""
    underscored = name.startswith("_") and "=" not in name
    return underscored or name.startswith(".") or name.endswith("._COPYING_")
