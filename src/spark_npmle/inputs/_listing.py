"""From the paths, directories and globs that a user names to the files that will be read."""

import fnmatch
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import unquote

from spark_npmle._errors import InputError, InputWarning
from spark_npmle.inputs._limits import COMPRESSION_RATIO, MIB
from spark_npmle.store._files import Location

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
        """The keys of the Hive-style `key=value` directories between the root and the file."""
        directories = self.location.path[len(self.root.path) :].split("/")[:-1]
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
            found = [file for root in _expand(named) for file in _walk(root, ignored)]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
        if not found:
            raise InputError(f"{named} holds no files to read.")
        for file in found:
            repeated += files.setdefault(file.location, file) is not file
    if repeated:
        _warn(f"{repeated:,} files were named more than once. Each is read once.")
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


def _expand(named: Location) -> list[Location]:
    """A name that exists is taken as it is, so that `day[1].csv` is not a pattern."""
    if named.exists():
        return [named]
    matches = [Location(named.origin, "/", named.system)]
    for part in named.path.strip("/").split("/"):
        matches = [match for parent in matches for match in _match(parent, part)]
    if not matches:
        problem = "matches no file" if re.search(r"[*?\[{]", named.path) else "does not exist"
        raise InputError(f"{named} {problem}.")
    return list(dict.fromkeys(matches))


def _match(parent: Location, part: str) -> list[Location]:
    if (parent / part).exists():
        return [parent / part]
    if choice := re.fullmatch(r"(.*?)\{([^{}]*)\}(.*)", part):
        parts = [choice[1] + each + choice[3] for each in choice[2].split(",")]
        return [match for each in parts for match in _match(parent, each)]
    if not re.search(r"[*?\[]", part):
        return []
    children = [
        child
        for child in parent.children()
        if is_hidden(part) or not (child.name.startswith(".") or _is_bookkeeping(child.name))
    ]
    if part == "**":
        below = [parent / child.name for child in children if child.is_directory]
        return [parent, *(match for each in below for match in _match(each, part))]
    return [parent / child.name for child in children if fnmatch.fnmatchcase(child.name, part)]


def _is_bookkeeping(name: str) -> bool:
    return name in ("_temporary", "_spark_metadata", *_TABLE_LOGS) or bool(_MARKERS.fullmatch(name))


def _walk(root: Location, ignored: list[Location]) -> Iterator[InputFile]:
    status = root.status()
    if status is None:
        raise InputError(f"{root} does not exist.")
    if not status.is_directory:
        yield InputFile(root, status.size, root)
        return
    pending = [root]
    while pending:
        directory = pending.pop()
        for child in directory.children():
            location = directory / child.name
            if child.name in _TABLE_LOGS:
                raise InputError(
                    f"{directory} is a {_TABLE_LOGS[child.name]} table, whose files include "
                    "deleted rows. Load it with Spark, and use spark_npmle.spark.estimate."
                )
            if is_hidden(child.name):
                ignored.extend([] if _MARKERS.fullmatch(child.name) else [location])
            elif child.is_directory:
                pending.append(location)
            elif child.size < 0:
                raise InputError(f"{location} is a link to a file that does not exist.")
            else:
                yield InputFile(location, child.size, root)


def check_apart(output: Location, flag: str, inputs: Sequence[Location]) -> None:
    """Refuse an output that a later run would read, or whose replacement would destroy input."""
    target = output.resolved()
    for named in inputs:
        if target.is_within(named.resolved()) or named.resolved().is_within(target):
            raise InputError(f"{flag} {output} overlaps the input {named}. Keep the two apart.")
