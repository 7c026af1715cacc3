"""A job's input, files or a catalog table: finding it, counting it, and reading its vocabulary."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, Protocol

from spark_npmle._errors import InputError
from spark_npmle._options import build, option
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._native import open_scan
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._files import check_apart, list_files, refuse_if_changed
from spark_npmle.inputs.discovery._input import Input, apparent_format, has_column, inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values._columns import Role
from spark_npmle.inputs.values._rows import Rows, Wanted
from spark_npmle.kinds._kind import Counts, RowsToCount, SizedFrame
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._counts import vocabulary_of
from spark_npmle.steps._frames import row_count
from spark_npmle.steps._recipe import Recipe
from spark_npmle.storage._location import Location
from spark_npmle.text._options import Tokenizing, Vocabulary
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._models import wanted_for

# Below this many bytes of input, a second aggregate costs less than finding out that it is idle.
LARGE_INPUT = 64 << 20


@dataclass(frozen=True)
class Catalog:
    """A table in place of INPUT"""

    table: str | None = option(None, str, "a table or view of Spark's catalog", metavar="NAME")
    where: str | None = option(
        None, str, "a Spark SQL predicate that its rows must meet", metavar="SQL"
    )


class Origin(Protocol):
    """A job's input, files or a catalog table, before it is known how to read it."""

    @property
    def kind(self) -> str:
        """The format that the input seems to have, if no flag says otherwise."""

    def check_apart(self, output: Location, flag: str) -> None:
        """Refuse an output, named by `flag`, that overlaps the input."""

    def has_column(self, reading: Reading, name: str) -> bool:
        """Say whether the input, read with these options, has a column of this name."""

    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> Input:
        """Work out the input's format and columns, and return it as an `Input` ready to read.

        `roles` names the columns needed beside the symbols, such as each row's document.
        """


class NamedFiles:
    """The files under the paths that a user named. They are listed when first needed."""

    def __init__(self, named: list[Location]) -> None:
        """Keep the paths, without listing them yet."""
        self._named = named

    @cached_property
    def _files(self) -> list[InputFile]:
        """The files under the paths, listed once."""
        return list_files(self._named)

    @property
    def kind(self) -> str:
        """The format that the files seem to have, such as `csv`, if no flag says otherwise."""
        return apparent_format(self._files)

    def check_apart(self, output: Location, flag: str) -> None:
        """Refuse an output, named by `flag`, that overlaps the input paths or their matches."""
        check_apart(output, flag, self._named)
        check_apart(output, flag, list({file.root for file in self._files}))

    def has_column(self, reading: Reading, name: str) -> bool:
        """Say whether the files, read with these options, have a column of this name."""
        return has_column(self._files, reading, name)

    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> Input:
        """Detect the files' format and layout, and return them as an input ready to read."""
        return inspect_input(self._files, reading, roles)


def origin_of(job: Job, inputs: Inputs | None, options: Mapping[str, Any]) -> Origin:
    """Return a job's input: the files that `inputs` names, or the table that --table does.

    Call it before anything else starts Spark, so that a new session has Hive's catalog.
    """
    catalog = build(Catalog, options)
    if catalog.table is None:
        if catalog.where is not None:
            raise InputError("--where needs --table. To choose among files, use a glob.")
        return NamedFiles(job.locate_all([] if inputs is None else inputs))
    if inputs:
        raise InputError("Give INPUT or --table, not both.")
    return job.catalog_table(catalog.table, catalog.where)


@contextmanager
def rows_of(engine: Engine, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
    """Yield the input's rows. After the block, raise an error if a file changed meanwhile."""
    with refuse_if_changed(source.files), engine.read(source, wanted) as rows:
        yield rows


@contextmanager
def count_input(
    work: Work, source: Input, recipe: Recipe, vocabulary: Frame | None
) -> Iterator[tuple[Counts, dict[str, int], str | None]]:
    """Count the input's symbols. Yield the counts, the skipped tokens by reason, and Spark's scan.

    Use them inside the block: Spark reads the input again for any that it has lost.
    """
    source.warn_of_unused_counts()
    kind, wanted = kind_for(recipe.modelling), wanted_for(recipe)
    is_large, partial = source.describe()["bytes"] >= LARGE_INPUT, kind.partial_count(recipe)
    with (
        refuse_if_changed(source.files),
        open_scan(work, source, wanted, partial) as (rows, scan),
    ):
        with work.progress.stage("count", f"Counting {source}"), ThreadPoolExecutor(1) as aside:
            if is_large:  # Spare the fit a third of a second.
                aside.submit(import_module, "scipy.optimize")
            is_counted = scan == "native" and partial is not None
            counts = kind.count(
                work, RowsToCount(rows.frames, vocabulary, is_large, is_counted), recipe
            )
            skipped = counts.tally.skipped | {"bad_characters": rows.bad_characters()}
        yield counts, skipped, scan


def read_vocabulary(
    work: Work, locations: list[Location], options: Mapping[str, Any], tokenizing: Tokenizing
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
            size = row_count(engine, symbols)
        if not size:
            raise InputError("It lists no symbols.")
    except InputError as error:
        message = str(error).replace("--column", "--vocabulary-column")
        raise InputError(f"--vocabulary: {message}") from error
    return SizedFrame(symbols, size)
