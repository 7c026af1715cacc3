"""Building an output directory aside, so that it appears whole or not at all.

Where a rename copies, the output's marker is the first file to leave and the last to arrive. So
an output that has its marker is whole, and one that lacks it can be put back as it was.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase

from spark_npmle._errors import ConflictError, InputError, raise_unless_files_fault, warn
from spark_npmle._progress import log
from spark_npmle.storage._location import Location
from spark_npmle.storage._pipes import print_chunks
from spark_npmle.storage._runs import RUN_NAME, is_abandoned, new_run_name

# In a staging directory: the new output, the old one, and a sign that the old one has wholly left.
_RESULT, _PREVIOUS, _OLD_IS_GONE = "result", "previous", "vacated"

_INSIDE = "Name a directory inside it."


# What Hadoop and Finder leave in any directory; and what we, Spark and Databricks put in a table's.
_LITTER = re.compile(r"\..+\.crc|\.DS_Store")
_PART = re.compile(r"part-\d.*\.parquet|_SUCCESS|_(common_)?metadata|_(started|committed)_.*")


@dataclass(frozen=True)
class OutputType:
    """A type of output: what it is called, the file that marks it, and what else it may hold."""

    name: str
    marker: str
    # Globs of the paths in it: of single files, and of directories of parquet. "" is the top one.
    files: tuple[str, ...]
    tables: tuple[str, ...] = ()

    def foreign_entry(self, directory: Location, above: str = "") -> Location | None:
        """Return something in a directory that no output of this type would hold, if there is any.

        `above` is the directory's own path within the output, with a slash at its end.
        """
        for child in directory.children():
            path, place = above + child.name, directory / child.name
            if not self._may_hold(path, child.is_directory):
                return place
            if child.is_directory and (inner := self.foreign_entry(place, f"{path}/")):
                return inner
        return None

    def may_contain(self, name: str) -> bool:
        """Say whether an output of this type may have a file or directory so named at its top."""
        return self._may_hold(name, True) or self._may_hold(name, False)

    def _may_hold(self, path: str, is_directory: bool) -> bool:
        """Say whether an output of this type may have a file, or a directory, at this path."""
        parent, _, name = path.rpartition("/")
        if is_directory:
            inner = [
                *self.tables,
                *(each.rpartition("/")[0] for each in (*self.files, *self.tables)),
            ]
            return any(fnmatchcase(path, pattern) for pattern in inner)
        is_in_table = any(fnmatchcase(parent, pattern) for pattern in self.tables)
        is_own = any(fnmatchcase(path, pattern) for pattern in (self.marker, *self.files))
        return is_own or bool(_LITTER.fullmatch(name) or (is_in_table and _PART.fullmatch(name)))


@dataclass(frozen=True)
class Stage:
    """Where a run builds its output."""

    result: Location
    # For temporary files that Spark's executors must see too.
    shared: Location


@contextmanager
def staged(output: Location, expected: OutputType, overwrite: bool) -> Iterator[Stage]:
    """Yield a staging directory. If the block succeeds, its `result` becomes the output.

    What dead runs left is cleaned up first. An existing output is replaced only if `overwrite` is
    set and it is of the `expected` type.
    """
    output = output.resolved()
    if output.path == "/":  # There is no place beside it to build in.
        raise InputError(f"--output cannot be all of {output}. Name a directory inside it.")
    for run, work in _other_runs(output):
        with suppress(PermissionError):  # It is another user's.
            was_swapping = (work / _PREVIOUS).exists() or (work / _OLD_IS_GONE).exists()
            if was_swapping or is_abandoned(run, work):
                _remove_staging(work, output, expected)
    _check_replaceable(output, expected, overwrite)

    if output.is_mount_point:
        raise InputError(f"{output} is a mount point, which cannot be replaced. {_INSIDE}")
    work = _staging_path(output, new_run_name())
    try:
        work.make_directory()
        output.copy_permissions(work)
    except OSError as error:
        raise_unless_files_fault(error)
        cure = f" The output is built beside its place. {_INSIDE}" if output.exists() else ""
        raise InputError(f"Cannot write to {output.parent}: {error.strerror}.{cure}") from error
    if output.is_working_directory:
        warn(f'{output} is replaced by a new directory. A shell that is in it must run: cd "$PWD"')
    try:
        yield Stage(work / _RESULT, work / "shared")
        (work / _RESULT).sync()
        _check_replaceable(output, expected, overwrite)
        output.copy_permissions(work / _RESULT)
        # The JVM would go on renaming through an interrupt, so that has to wait for the swap.
        with ThreadPoolExecutor(1) as apart:
            apart.submit(_swap, work, output, expected).result()
    except FileExistsError as error:
        raise ConflictError(f"Another run wrote {output} while this one was running.") from error
    finally:
        try:
            _remove_staging(work, output, expected)
        except OSError as error:
            log.warning("Could not clear %s (%s). Leave it for the next run.", work, error)


@contextmanager
def staged_file(output: Location) -> Iterator[Location]:
    """Yield a temporary file to write. If the block succeeds, it replaces the output."""
    output = output.resolved()
    _clear_abandoned(output)
    draft = _staging_path(output, new_run_name())
    try:
        yield draft
        output.copy_permissions(draft)
        draft.replace(output)
    finally:
        draft.delete()


def check_file_replaceable(
    file: Location, what: str, is_ours: Callable[[Location], bool], overwrite: bool
) -> None:
    """Refuse an output file that exists, unless it is `what` we write and `overwrite` is set."""
    if (status := file.status()) is None:
        return
    if status.is_directory or not is_ours(file):
        raise InputError(f"{file} exists and is no {what}. Choose another --output.")
    if not overwrite:
        raise InputError(f"{file} already exists. Give --overwrite to replace it.")


def write_file(output: Location | None, chunks: Iterator[bytes]) -> None:
    """Write a file that appears whole or not at all. If there is none, print the bytes."""
    if output is None:
        print_chunks(chunks)
    else:
        with staged_file(output) as draft:
            draft.write(chunks)


@contextmanager
def shared_beside(output: Location) -> Iterator[Location]:
    """Yield a directory beside the output for Spark's temporary files, and then delete it.

    If the run dies, a later one deletes it.
    """
    _clear_abandoned(output.resolved())
    shared = _staging_path(output.resolved(), new_run_name())
    try:
        yield shared
    finally:
        shared.delete()


def _clear_abandoned(output: Location) -> None:
    """Delete what dead runs have left beside an output, unless it may hold an old output."""
    for run, left in _other_runs(output):
        with suppress(PermissionError):
            if not (left / _PREVIOUS).exists() and is_abandoned(run, left):
                left.delete()


def was_interrupted(output: Location) -> bool:
    """Return whether a run has moved the output aside, and not yet put another in its place."""
    return any((work / _PREVIOUS).exists() for _, work in _other_runs(output))


def _staging_path(output: Location, run: str) -> Location:
    """Return the hidden path beside the output where the named run builds its result."""
    return output.parent / f".{output.name}.staging-{run}"


def _other_runs(output: Location) -> list[tuple[str, Location]]:
    """Return the name and the staging path of each run that has one beside the output."""
    prefix, names = _staging_path(output, "").name, []
    with suppress(PermissionError):
        names = [child.name for child in output.parent.children() if child.name.startswith(prefix)]
    runs = filter(RUN_NAME.fullmatch, (name.removeprefix(prefix) for name in names))
    return [(run, _staging_path(output, run)) for run in runs]


def _swap(work: Location, output: Location, expected: OutputType) -> None:
    """Move the old output into the staging directory `work`, and the new one into its place."""
    if output.storage.renames_at_once:
        if output.exists():
            output.rename(work / _PREVIOUS)
        (work / _RESULT).rename(output)
        return
    (work / _PREVIOUS).make_directory()
    for name in reversed(_marker_last(output, expected)):
        (output / name).rename(work / _PREVIOUS / name)
    (work / _OLD_IS_GONE).write(b"")
    output.make_directory()
    for name in _marker_last(work / _RESULT, expected):
        (work / _RESULT / name).rename(output / name)


def _remove_staging(work: Location, output: Location, expected: OutputType) -> None:
    """Delete a staging directory. If its run stopped mid-swap, first put the old output back."""
    if (work / _RESULT / expected.marker).exists() and not (output / expected.marker).exists():
        if not output.storage.renames_at_once:
            _undo_swap(work, output, expected)
        elif (work / _PREVIOUS).exists():
            with suppress(FileExistsError, FileNotFoundError):  # Another run was quicker.
                (work / _PREVIOUS).rename(output)
    # With the result gone, nobody will take what is left of the old output for all of it.
    (work / _RESULT).delete()
    work.delete()


def _undo_swap(work: Location, output: Location, expected: OutputType) -> None:
    """Put the old output back entry by entry, on a storage whose renames are not atomic.

    It goes on from wherever the swap, or an earlier call, stopped.
    """
    if (work / _OLD_IS_GONE).exists():
        for name in filter(expected.may_contain, _marker_last(output, expected)):
            (output / name).delete()
        output.delete_if_empty()
        (work / _OLD_IS_GONE).delete()
    for name in _marker_last(work / _PREVIOUS, expected):
        _move_missing(work / _PREVIOUS / name, output / name)


def _move_missing(source: Location, target: Location) -> None:
    """Move to the target all that the source has and it lacks."""
    if not target.exists():
        target.parent.make_directory()
        source.rename(target)
    for child in source.children():
        _move_missing(source / child.name, target / child.name)


def _marker_last(directory: Location, expected: OutputType) -> list[str]:
    """Return the names in a directory, with the file that marks a whole output last."""
    return sorted((child.name for child in directory.children()), key=expected.marker.__eq__)


def _check_replaceable(output: Location, expected: OutputType, overwrite: bool) -> None:
    """Refuse an output that is not empty, unless it is of this type and `overwrite` is set."""
    status, names = output.status(), [child.name for child in output.children()]
    if status is None or (status.is_directory and not names):
        return
    foreign = expected.foreign_entry(output)
    if foreign or expected.marker not in names:
        raise InputError(
            f"{output} exists and is not just {expected.name}, so even --overwrite will not "
            f"replace it{f': it holds {foreign}' if foreign else ''}. Choose another --output."
        )
    if not overwrite:
        raise InputError(f"{output} already holds {expected.name}. Add --overwrite to replace it.")
