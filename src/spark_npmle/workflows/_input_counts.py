"""Counting a job's input files, and reading its vocabulary: what `estimate` and `update` share."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._files import list_files, refuse_if_changed
from spark_npmle.inputs.discovery._input import Input, apparent_format, inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.kinds._kind import Counts, RowsToCount, SizedFrame
from spark_npmle.kinds._table import kind_for
from spark_npmle.kinds.plain._totals import LARGE_INPUT
from spark_npmle.steps._counts import vocabulary_of
from spark_npmle.steps._frames import height
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import Location
from spark_npmle.text._options import Tokenizing, Vocabulary
from spark_npmle.workflows._models import wanted_for


@contextmanager
def rows_of(engine: Engine, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
    """Yield the input's rows, and then refuse it if a file has changed meanwhile."""
    with refuse_if_changed(source.files), engine.read(source, wanted) as rows:
        yield rows


@contextmanager
def counted(
    work: Work, source: Input, recipe: Recipe, vocabulary: Frame | None
) -> Iterator[tuple[Counts, dict[str, int]]]:
    """Yield the input's counts, and what was skipped.

    Use them inside the block: Spark reads the input again for any that it has lost.
    """
    source.warn_of_unused_counts()
    is_large = source.describe()["bytes"] >= LARGE_INPUT
    with rows_of(work.engine, source, wanted_for(recipe)) as rows:
        with work.progress.stage("count", f"Counting {source}"), ThreadPoolExecutor(1) as aside:
            if is_large:  # Spare the fit a third of a second.
                aside.submit(import_module, "scipy.optimize")
            counts = kind_for(recipe.modelling).count(
                work, RowsToCount(rows.frames, vocabulary, is_large), recipe
            )
            skipped = counts.tally.skipped | {"bad_characters": rows.bad_characters()}
        yield counts, skipped


def read_vocabulary(
    work: Work,
    locations: list[Location],
    options: Mapping[str, Any],
    tokenizing: Tokenizing,
) -> SizedFrame | None:
    """Return the distinct symbols of the files that --vocabulary names, cached; or None."""
    if not locations:
        return None
    engine, encoding = work.engine, build(Reading, options).encoding
    try:
        files = list_files(locations)
        kind = apparent_format(files)
        reading = Reading(
            format="text" if kind == "text" else None,
            encoding=None if kind in ("parquet", "orc") else encoding,
            column=build(Vocabulary, options).vocabulary_column,
        )
        source = inspect_input(files, reading)
        with (
            work.progress.stage("vocabulary", f"Reading the vocabulary: {source}"),
            rows_of(engine, source, Wanted()) as rows,
        ):
            symbols = vocabulary_of(engine, rows.frames, tokenizing)
            size = height(engine, symbols)
        if not size:
            raise InputError("It lists no symbols.")
    except InputError as error:
        message = str(error).replace("--column", "--vocabulary-column")
        raise InputError(f"--vocabulary: {message}") from error
    return SizedFrame(symbols, size)
