"""Finding the file that made a scan fail, when the engine does not name it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from spark_npmle.inputs.formats._format import Source


def first_failing(sources: Iterable[Source], fails: Callable[[Source], bool]) -> Source | None:
    """Return a source of that one file, found by halving; or None if no source fails."""
    source = next(filter(fails, sources), None)
    while source and len(source.files) > 1:
        half = len(source.files) // 2
        first, second = (
            replace(source, files=source.files[part], numbers=source.numbers[part])
            for part in (slice(half), slice(half, None))
        )
        source = first if fails(first) else second
    return source
