"""A job's input, files or a catalog table: finding it, and counting it."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple, Protocol

from spark_npmle._errors import InputError, warn
from spark_npmle._options import build, option
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._native import open_scan
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._bad_rows import numbering_refusals
from spark_npmle.inputs.discovery._changes import grown_files, read_steadily
from spark_npmle.inputs.discovery._files import check_apart, list_files
from spark_npmle.inputs.discovery._input import Input, apparent_format, has_column, inspect_input
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values._columns import Role
from spark_npmle.inputs.values._rows import Faults, Rows, Wanted
from spark_npmle.kinds._kind import Counts, RowsToCount
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._counts import UNKNOWN
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._tally import Tally
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import PathLike
from spark_npmle.workflows._job import Inputs, Job
from spark_npmle.workflows._models import kept_rows, wanted_for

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

    def ignoring(self, globs: Sequence[str]) -> "Origin":
        """Return the same input, less the files that these globs match and no others."""

    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> Input:
        """Work out the input's format and columns, and return it as an `Input` ready to read.

        `roles` names the columns needed beside the symbols, such as each row's document.
        """


class NamedFiles:
    """The files under the paths that a user named. They are listed when first needed."""

    def __init__(
        self, named: list[Location], pipes: Mapping[Location, str], ignore: Sequence[str]
    ) -> None:
        """Keep the paths, without listing them yet. `pipes` names those that are copies of one."""
        self._named, self._pipes, self._ignore = named, pipes, ignore

    @cached_property
    def files(self) -> list[InputFile]:
        """The files under the paths, listed once."""
        files = list_files(self._named, self._ignore)
        return [
            replace(f, shown_as=self._pipes[f.location]) if f.location in self._pipes else f
            for f in files
        ]

    @property
    def kind(self) -> str:
        """The format that the files seem to have, such as `csv`, if no flag says otherwise."""
        return apparent_format(self.files)

    def check_apart(self, output: Location, flag: str) -> None:
        """Refuse an output, named by `flag`, that overlaps the input paths or their matches."""
        check_apart(output, flag, self._named)
        check_apart(output, flag, list({file.root for file in self.files}))

    def has_column(self, reading: Reading, name: str) -> bool:
        """Say whether the files, read with these options, have a column of this name."""
        return has_column(self.files, reading, name)

    def ignoring(self, globs: Sequence[str]) -> "NamedFiles":
        """Return the same input, less the files that these globs match and no others."""
        return self if globs == self._ignore else NamedFiles(self._named, self._pipes, globs)

    def survey(self, reading: Reading, roles: Sequence[Role] = ()) -> Input:
        """Detect the files' format and layout, and return them as an input ready to read."""
        return inspect_input(self.files, reading, roles)


def origin_of(
    job: Job, inputs: Inputs | None, options: Mapping[str, Any], output: PathLike
) -> Origin:
    """Return a job's input: the files that `inputs` names, or the table that --table does.

    Call it before anything else starts Spark, so that a new session has Hive's catalog. A pipe
    among the inputs is copied, beside the `output` if the engine needs that.
    """
    catalog = build(Catalog, options)
    if catalog.table is None:
        if catalog.where is not None:
            raise InputError("--where needs --table. To choose among files, use a glob.")
        named, pipes = job.locate_inputs([] if inputs is None else inputs, output)
        return NamedFiles(named, pipes, build(Reading, options).ignore)
    if inputs:
        raise InputError("Give INPUT or --table, not both.")
    return job.catalog_table(catalog.table, catalog.where)


@contextmanager
def rows_of(engine: Engine, source: Input, wanted: Wanted) -> Iterator[Rows[Frame]]:
    """Yield the input's rows. If the block refuses one of them, the error gives its number."""
    with numbering_refusals(source, wanted), engine.read(source, wanted) as rows:
        yield rows


def tallied(faults: Faults, reading: Reading) -> dict[str, int]:
    """Return a reader's faults by name. Refuse too many bad rows, and show the first of a few."""
    faults.check(reading.max_bad_rows)
    if faults.bad_rows:
        first = "".join(f"\n  {example[2]}" for example in faults.examples)
        warn(f"Skipped {faults.bad_rows:,} bad row(s), starting with:{first}")
    rows = {"bad_rows": faults.bad_rows} if reading.max_bad_rows else {}
    return {"bad_characters": faults.bad_characters} | rows


class CountedInput(NamedTuple):
    """An input's counts, and how they came about."""

    counts: Counts
    # The input as it was read: a growing log is cut at its last whole line.
    source: Input
    # What was left out or replaced, by reason.
    skipped: dict[str, int]
    # How Spark scanned it.
    scan: str | None


@contextmanager
def count_input(
    work: Work, source: Input, recipe: Recipe, vocabulary: Frame | None
) -> Iterator[CountedInput]:
    """Count the input's symbols, and yield the result. A file that has changed is refused.

    Use the counts inside the block: Spark reads the input again for any that it has lost.
    """
    source.warn_of_unused_counts()
    kind, wanted = kind_for(recipe.modelling), wanted_for(recipe)
    is_large, partial = source.describe()["bytes"] >= LARGE_INPUT, kind.partial_count(recipe)
    if partial:
        count_rows = partial.count
        partial = replace(
            partial, count=lambda engine, rows: count_rows(engine, kept_rows(rows, recipe))
        )

    def count(source: Input) -> tuple[Counts, Faults, str | None]:
        """Count the input once, and leave its scan open until the caller's block ends."""
        with numbering_refusals(source, wanted), ExitStack() as scanning:
            rows, scan = scanning.enter_context(open_scan(work, source, wanted, partial))
            with work.progress.stage("count", f"Counting {source}"), ThreadPoolExecutor(1) as aside:
                if is_large:  # Spare the fit a third of a second.
                    aside.submit(import_module, "scipy.optimize")
                frames = rows.frames if rows.is_counted else kept_rows(rows.frames, recipe)
                counts = kind.count(
                    work, RowsToCount(frames, vocabulary, is_large, rows.is_counted), recipe
                )
                faults = rows.faults()
            scans.enter_context(scanning.pop_all())
        return counts, faults, scan

    try:
        with ExitStack() as scans:
            source, (counts, faults, scan) = read_steadily(source, count)
            skipped = counts.tally.skipped | tallied(faults, source.reading)
            _warn_if_most_are_dropped(counts.tally)
            yield CountedInput(counts, source, skipped, scan)
    except Exception:
        with suppress(OSError):  # A change explains the failure better.
            grown_files(source.files, is_read=False)
        raise
    grown_files(source.files)


def _warn_if_most_are_dropped(found: Tally) -> None:
    """Warn if most tokens are outside the vocabulary. A language model's total has them too."""
    dropped, counted = found.tokens[UNKNOWN], found.profile.tokens
    total = counted + dropped if found.symbols[UNKNOWN] else counted
    if 2 * dropped > total:
        warn(
            f"{dropped / total:.0%} of the tokens are not in --vocabulary. Check its case and "
            "--tokenizer. If its lines hold more than a symbol, give --vocabulary-column."
        )
