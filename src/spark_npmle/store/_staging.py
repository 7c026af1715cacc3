"""Building an output directory aside, so that it appears whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase

from spark_npmle._errors import ConflictError, InputError
from spark_npmle.store._files import Location
from spark_npmle.store._runs import known_dead, new_run_name


@dataclass(frozen=True)
class Kind:
    """A kind of output: what it is called, the file that marks it, and what else it may hold."""

    name: str
    marker: str
    entries: tuple[str, ...]

    def describes(self, names: list[str]) -> bool:
        patterns = (".*", self.marker, *self.entries)
        ours = (any(fnmatchcase(name, pattern) for pattern in patterns) for name in names)
        return self.marker in names and all(ours)


@dataclass(frozen=True)
class Stage:
    result: Location
    scratch: Location


@contextmanager
def staged(output: Location, kind: Kind, overwrite: bool) -> Iterator[Stage]:
    """Yield a place to build in. If the block succeeds, its `result` becomes the output."""
    output = output.resolved()
    prefix = f".{output.name}.staging-"
    for sibling in output.parent.children() if output.is_local else []:
        if sibling.name.startswith(prefix) and known_dead(sibling.name.removeprefix(prefix)):
            _clear(output.parent / sibling.name, output)
    _check_replaceable(output, kind, overwrite)

    work = output.parent / (prefix + new_run_name())
    try:
        work.make_directory()
    except OSError as error:
        raise InputError(f"Cannot write to {output.parent}: {error.strerror}.") from error
    try:
        yield Stage(work / "result", work / "scratch")
        (work / "result").sync()
        _check_replaceable(output, kind, overwrite)
        if output.exists():
            output.rename(work / "previous")
        (work / "result").rename(output)
    except FileExistsError as error:
        raise ConflictError(f"Another run wrote {output} while this one was running.") from error
    finally:
        _clear(work, output)


def _clear(work: Location, output: Location) -> None:
    """Remove a run's work. If it stopped between its two renames, first put the old output back."""
    if (work / "previous").exists() and (work / "result").exists() and not output.exists():
        (work / "previous").rename(output)
    work.delete()


def _check_replaceable(output: Location, kind: Kind, overwrite: bool) -> None:
    status, names = output.status(), [child.name for child in output.children()]
    if status is None or (status.is_directory and not names):
        return
    if not kind.describes(names):
        raise InputError(
            f"{output} exists and is not just {kind.name}, so even --overwrite will not replace "
            "it. Choose another --output."
        )
    if not overwrite:
        raise InputError(f"{output} already holds {kind.name}. Add --overwrite to replace it.")
