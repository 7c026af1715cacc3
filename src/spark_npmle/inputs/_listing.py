"""From the paths, directories and globs that a user names to the files that will be read."""

import fnmatch
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from urllib.parse import unquote

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.inputs._globs import expand
from spark_npmle.inputs._limits import COMPRESSION_RATIO, MIB
from spark_npmle.store._files import Location
from spark_npmle.store._filesystem import Status

# Files that writers leave beside their data, which nobody needs to be told were ignored.
_MARKERS = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_.*|.*\.crc|\.DS_Store")

# In these tables the directory also holds files that are no longer part of the table.
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}

_LARGE_GZIP = 128 * MIB


@dataclass(frozen=True, order=True)
class InputFile:
    location: Location
    size: int
    # The named file or directory that it was found in.
    root: Location
    # The same or, for a glob, the directory above its first wildcard.
    base: Location

    def __str__(self) -> str:
        return str(self.location)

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
    """Spark's rule for what it leaves out of a listing."""
    underscored = name.startswith("_") and "=" not in name
    return underscored or name.startswith(".") or name.endswith("._COPYING_")


def list_files(inputs: Sequence[Location]) -> list[InputFile]:
    if not inputs:
        raise InputError("No input was given.")
    files: dict[Location, InputFile] = {}
    ignored: list[Location] = []
    repeated = 0
    for named in inputs:
        try:
            found = list(_find(named, ignored))
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
        if not found:
            raise InputError(f"{named} holds no files to read.")
        for file in found:
            repeated += files.setdefault(file.location, file) is not file
    if repeated:
        _warn(f"{repeated:,} files were named more than once. Each is read once.")
    _warn_of_links(files)
    if ignored := [location for location in ignored if location not in files]:
        _warn(
            f"Ignored {len(ignored):,} hidden entries, such as {ignored[0]}. "
            "To read one, give it by name."
        )
    largest = max((f for f in files.values() if f.compression == ".gz"), key=_size, default=None)
    if largest and largest.size > _LARGE_GZIP:
        _warn(
            f"{largest} is a large gzip file, which cannot be split, so one core reads all of it. "
            "Several smaller files, or bzip2, would be read in parallel."
        )
    return sorted(files.values(), key=lambda file: file.location.uri)


def _size(file: InputFile) -> int:
    return file.size


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def _visible(directory: Location, pattern: str, ignored: list[Location]) -> list[Status]:
    """The entries that are not hidden, unless the pattern asks for hidden ones."""
    children = directory.children()
    for child in children:
        if child.name in _TABLE_LOGS:
            raise InputError(
                f"{directory} is a {_TABLE_LOGS[child.name]} table, whose files include "
                "deleted rows. Load it with Spark, and use spark_npmle.spark.estimate."
            )
    if is_hidden(pattern):
        return children
    hidden = [child.name for child in children if is_hidden(child.name)]
    wanted = [name for name in fnmatch.filter(hidden, pattern) if not _MARKERS.fullmatch(name)]
    ignored.extend(directory / name for name in wanted)
    return [child for child in children if not is_hidden(child.name)]


def _find(named: Location, ignored: list[Location]) -> Iterator[InputFile]:
    visible = partial(_visible, ignored=ignored)
    roots, base = expand(named, visible)
    for root in roots:
        status = root.status()
        if status is None:
            raise InputError(f"{root} is a link to a file that does not exist.")
        pending = [(root, status)]
        while pending:
            location, status = pending.pop()
            if status.is_directory:
                pending += [(location / child.name, child) for child in visible(location, "*")]
            elif status.size < 0:
                raise InputError(
                    f"{location} is a broken link, a pipe or the like, and not a file."
                )
            else:
                yield InputFile(location, status.size, root, base)


def _warn_of_links(files: Iterable[Location]) -> None:
    first: dict[Location, Location] = {}
    for file in files:
        if (other := first.setdefault(file.resolved(), file)) != file:
            _warn(f"{file} and {other} are one file, by a link. It is counted under each name.")
            return


def check_apart(output: Location, flag: str, inputs: Sequence[Location]) -> None:
    """Refuse an output that a later run would read, or whose replacement would destroy input."""
    target = output.resolved()
    for named in inputs:
        if target.is_within(named.resolved()) or named.resolved().is_within(target):
            raise InputError(f"{flag} {output} overlaps the input {named}. Keep the two apart.")
