"""Native scans: Spark's tasks each run the embedded engine on their own share of the files.

They hand Spark partial counts, which is far quicker than any plan inside the JVM. What a task
gives depends on its share alone, so a retry or a speculative copy cannot change a count.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec

import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle._progress import log
from spark_npmle.engines._allocator import reuse_freed_memory
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.inputs.discovery._splits import LARGEST_SPLIT, split_input
from spark_npmle.inputs.formats._batches import Batches
from spark_npmle.inputs.formats._format import Source
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._rows import Faults, Rows, Wanted
from spark_npmle.storage._hadoop import HadoopStorage
from spark_npmle.storage._location import Location

# Below this many bytes of input, starting Python on the executors costs more than it saves.
SMALLEST_INPUT = 64 * MIB
# What DuckDB may hold in a task. Beyond it, its table of counts spills to the executor's TMPDIR.
TASK_MEMORY = 400 * MIB
# All that a task may use, with Python and its libraries.
TASK_BOUND = 1024 * MIB

# On the embedded engine each part of the input is a branch of the later queries.
_MOST_PARTS = 128

_NEEDED_BY = "--scan native"
_BATCH_ROWS = 1 << 16
_PROBLEM = pa.schema({"problem": pa.string()})


@dataclass(frozen=True)
class PartialCount:
    """What a task makes of its rows: a frame whose counts can be added to those of other tasks."""

    schema: pa.Schema
    count: Callable[[Engine, Sequence[Frame]], Frame]
    # For counts that may have nearly as many rows as the input: how many of its bytes to count at
    # once. DuckDB can fail to spill an aggregate of tens of millions of rows.
    part_bytes: int | None = None


@contextmanager
def open_scan(
    work: Work, source: Input, wanted: Wanted, partial: PartialCount | None
) -> Iterator[tuple[Rows[Frame], str | None]]:
    """Yield the rows to count, and the scan that gives them: `native`, `jvm`, or None off Spark.

    A native scan gives the frame that `partial` makes, if there is one, in place of plain rows.
    If `partial` asks for small parts, the embedded engine gives such a frame for each part.
    """
    engine = work.engine
    if native := _native_input(engine, source, work.scan, can_count=partial is not None):
        faults = Faults()
        if source.reading.encoding or source.reading.max_bad_rows:
            with engine.read(source, wanted) as rows:
                faults = rows.faults()
        with engine.input_errors():
            frames = scan_natively(engine, native, wanted, partial)
            yield Rows(frames, lambda: faults, is_counted=partial is not None), "native"
    elif engine.name != "spark" and partial and (parts := _parts(source, wanted, partial)):
        with ExitStack() as stack:
            read = [stack.enter_context(engine.read(part, wanted)) for part in parts]
            frames = [partial.count(engine, rows.frames) for rows in read]

            def all_faults() -> Faults:
                """Return what was replaced or skipped in all the parts."""
                return sum((rows.faults() for rows in read), Faults())

            yield Rows(frames, all_faults, is_counted=True), None
    else:
        with engine.read(source, wanted) as rows:
            yield rows, "jvm" if engine.name == "spark" else None


def _parts(source: Input, wanted: Wanted, partial: PartialCount) -> list[Input]:
    """Return the parts that the embedded engine counts in turn; none if it counts all at once."""
    size = sum(file.text_size for file in source.files)
    if not partial.part_bytes or size <= partial.part_bytes:
        return []
    return split_input(source, wanted.roles, 1, max(partial.part_bytes, size // _MOST_PARTS))


def _native_input(engine: Engine, source: Input, asked: str, can_count: bool) -> Input | None:
    """Return the input as tasks will open it, or None if the engine's own scan is to read it.

    Args:
        engine: The job's engine. Only one that has tasks can scan natively.
        source: The input, as the driver has found it.
        asked: The value of --scan.
        can_count: Whether the kind of model has a partial count. If not, tasks gain nothing.
    """
    if engine.name != "spark" or asked == "jvm":
        return None
    if not source.files:
        if asked == "native":
            raise InputError("--scan native is for files, and does not apply to --table.")
        return None
    if asked == "auto" and not (can_count and _is_worth_it(source)):
        return None
    direct = _with_direct_locations(source)
    if asked == "auto" and _is_on_hadoop(direct):
        return None
    engine.confirm_files(source)
    try:
        problem = engine.mapper(_NEEDED_BY).memory_problem(TASK_BOUND) if asked == "auto" else ""
        problem = problem or _why_tasks_cannot_open(engine, direct)
    except Exception as error:  # Executors with no Python, or another one, fail in many ways.
        if asked == "native":
            raise
        problem = str(error).partition("\n")[0][:200]
    if not problem:
        return direct
    if asked == "auto":
        log.info("Scanning in the JVM: %s", problem)
        return None
    if _is_on_hadoop(source) and not _why_tasks_cannot_open(engine, source):
        return source
    raise InputError(f"{_NEEDED_BY} cannot run on the executors: {problem} Give --scan jvm.")


def scan_natively(
    engine: Engine, source: Input, wanted: Wanted, partial: PartialCount | None
) -> list[Frame]:
    """Return the tasks' partial counts as one frame. With no `partial`, they give plain rows."""
    mapper, wanted = engine.mapper(_NEEDED_BY), replace(wanted, threads=1)
    largest = (partial and partial.part_bytes) or LARGEST_SPLIT
    splits = split_input(source, wanted.roles, mapper.cores, largest)

    def count(split: Input) -> Iterator[pa.Table]:
        """Yield the partial counts of one task's files."""
        from spark_npmle.engines.duckdb._engine import duckdb_engine

        assert partial is not None
        reuse_freed_memory()
        with (
            duckdb_engine(TASK_MEMORY, threads=1) as embedded,
            embedded.read(split, wanted) as rows,
        ):
            counts = partial.count(embedded, rows.frames).select(partial.schema.names)
            for batch in counts.to_native().to_arrow_reader(_BATCH_ROWS):
                yield pa.table(batch)

    def read(part: Source) -> Iterator[pa.Table]:
        """Yield the rows of one task's files of one layout."""
        return map(pa.table, Batches(part, wanted))

    if partial:
        return [mapper.map_tasks(splits, count, partial.schema)]
    by_schema = defaultdict(list)
    for part in (part for split in splits for part in split.sources):
        by_schema[Batches(part, wanted).schema].append(part)
    return [mapper.map_tasks(parts, read, schema) for schema, parts in by_schema.items()]


def _is_worth_it(source: Input) -> bool:
    """Return whether the input is large, and has no large bzip2 file: only the JVM cuts those."""
    sizes = {file.location: file.text_size for file in source.files}
    is_cut_by_jvm = (size > LARGEST_SPLIT for at, size in sizes.items() if at.path.endswith(".bz2"))
    return sum(sizes.values()) >= SMALLEST_INPUT and not any(is_cut_by_jvm)


def _is_on_hadoop(source: Input) -> bool:
    """Return whether any file is reached through Hadoop, for which a task must start a JVM."""
    return any(isinstance(file.location.storage, HadoopStorage) for file in source.files)


def _with_direct_locations(source: Input) -> Input:
    """Return the input with each file on the storage that reaches it without Java, if one does."""

    def direct(file: InputFile) -> InputFile:
        """Return the same file, on the storage that a task should use."""
        storage = file.location.storage.without_java
        return (
            file
            if storage is None
            else replace(file, location=replace(file.location, storage=storage))
        )

    sources = [replace(each, files=list(map(direct, each.files))) for each in source.sources]
    return replace(source, sources=sources, files=list(map(direct, source.files)))


def _why_tasks_cannot_open(engine: Engine, source: Input) -> str:
    """Try DuckDB and a file of each storage in a task. Return what went wrong, or nothing."""

    def attempt(locations: list[Location]) -> Iterator[pa.Table]:
        """Yield one row that says what is missing here, or is empty."""
        problem = "" if find_spec("duckdb") else "They lack duckdb."
        for location in locations:
            try:
                with location.open() as stream:
                    stream.read(1)
            except (OSError, InputError, ImportError) as error:
                problem = f"They cannot open {location} ({error})."
        yield pa.table([[problem]], schema=_PROBLEM)

    one_of_each = {file.location.origin: file.location for file in source.files}
    tried = engine.mapper(_NEEDED_BY).map_tasks([list(one_of_each.values())], attempt, _PROBLEM)
    return str(engine.collect(tried)[0]["problem"])
