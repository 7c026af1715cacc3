"""Grouping an input's files by layout, and refusing files that do not belong together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._detection import (
    DetectedLayout,
    _is_readme,
    detect_layouts,
    named_format,
)
from spark_npmle.inputs.formats._format import LayoutRequest, Source, TableLayout
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.formats._table import FORMATS
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._limits import warning_limit
from spark_npmle.inputs.values._columns import Role, folded

# Above this many files, one whose head is like an earlier one's takes its layout.
MANY_FILES = 64

_WARNINGS_OF_A_KIND = 3

# Detecting a remote file's layout is nearly all waiting.
_REMOTE_THREADS = 16


def find_sources(
    files: Sequence[InputFile], reading: Reading, roles: Sequence[Role]
) -> tuple[list[Source], str]:
    """Return the files that hold rows, grouped by layout; and the name of their format."""
    request = LayoutRequest(reading, roles, {} if len(files) > MANY_FILES else None)
    seen: list[DetectedLayout] = []
    with warning_limit(_WARNINGS_OF_A_KIND):
        for each in _detect_all(files, request):
            seen.append(each)
            if isinstance(each.layout, InputError):
                break
    if not seen:
        raise InputError("There are no symbols in the input: every file is empty.")
    examples = {each.format: each.file for each in reversed(seen)}
    if isinstance(error := seen[-1].layout, InputError):
        named = {named_format(file, reading): file for file in files if file.size}
        examples = {name: file for name, file in named.items() if name} | examples
    _check_formats(examples, [each.file for each in seen], request)
    if isinstance(error, InputError):
        raise error
    sources = _group_by_layout(seen, reading)
    if reading.header:
        _check_one_column(sources)
    return sources, min(examples)


def _detect_all(files: Sequence[InputFile], request: LayoutRequest) -> Iterator[DetectedLayout]:
    """Yield the format and layout of every file in order. Remote files are read in parallel."""
    if all(file.location.is_local for file in files):
        for file in files:
            yield from detect_layouts(file, request)
        return
    context, pool = copy_context(), ThreadPoolExecutor(_REMOTE_THREADS)
    try:
        for found in pool.map(
            lambda file: context.copy().run(list, detect_layouts(file, request)), files
        ):
            yield from found
    finally:
        pool.shutdown(cancel_futures=True)


def _check_formats(
    examples: dict[str, InputFile], files: list[InputFile], request: LayoutRequest
) -> None:
    """Refuse a mix of tables and plain text, and any flag that applies to none of the formats.

    `examples` has one file of each format that was found.
    """
    cure = "Name the tables alone, with a glob such as 'DIR/*.csv'"
    has_tables = set(examples) != {"text"}
    if has_tables and len(files) > 1 and (notes := next(filter(_is_readme, files), None)):
        raise InputError(f"The input mixes tables with plain text, such as {notes}. {cure}.")
    if "text" in examples and len(examples) > 1:
        raise InputError(
            f"The input mixes tables with plain text, such as {examples['text']}. {cure}, or give "
            "--format."
        )
    optional = {name for format in FORMATS.values() for name in format.options}
    given = [(name, typed) for name, typed in request.reading.flags().items() if name in optional]
    given.sort(key=lambda each: not each[0].endswith("column"))  # The likeliest mistake first.
    given += [("column", role.flag) for role in request.roles if role.column]
    for name, typed in given:
        if not any(name in FORMATS[format].options for format in examples):
            format, file = next(iter(examples.items()))
            raise InputError(
                f"{typed} does not apply to {file}, "
                f"which is read as {format}. If that is wrong, give --format."
            )


def _group_by_layout(seen: list[DetectedLayout], reading: Reading) -> list[Source]:
    """Return a `Source` for each group of files that share a layout and partition keys."""
    groups = defaultdict(list)
    for number, each in enumerate(seen):
        if each.layout is not None and not isinstance(each.layout, InputError):
            groups[each.layout, each.file.partitions, each.is_ordinary].append(number)
    if not groups:
        raise InputError("There are no symbols in the input: no file has any rows.")
    sources = []
    for (layout, _, is_ordinary), numbers in groups.items():
        format, files = seen[numbers[0]].format, [seen[number].file for number in numbers]
        sources.append(Source(format, layout, reading, files, numbers, is_ordinary))
    return sources


def _check_one_column(sources: list[Source]) -> None:
    """Refuse tables whose columns of symbols have different names.

    That happens without --column, when each file's only column is taken.
    """
    names = {
        folded(".".join(source.layout.chosen.symbol)): source.files[0]
        for source in sources
        if isinstance(source.layout, TableLayout)
    }
    if len(names) > 1:
        (one, first), (other, second), *_ = names.items()
        raise InputError(
            f'{first} has the column "{one}", but {second} has "{other}". If the files have '
            "no header, give --no-header."
        )
