"""The layouts of an input's files, from a look at every one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from spark_npmle._errors import InputError
from spark_npmle._options import flag
from spark_npmle.inputs.discovery._detection import (
    DetectedLayout,
    detect_layouts,
    is_notes,
    named_format,
)
from spark_npmle.inputs.discovery._files import InputFile
from spark_npmle.inputs.formats._format import Source, TableLayout
from spark_npmle.inputs.formats._looking import LayoutRequest
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._warnings import warning_limit
from spark_npmle.inputs.values._columns import folded

# Above this many files, one whose head is like an earlier one's takes its layout.
MANY_FILES = 64

_WARNINGS_OF_A_KIND = 3

# A look at a remote file is nearly all waiting.
_REMOTE_THREADS = 16

# The formats that have a use for each option.
_TABLES = {"csv", "tsv", "jsonl", "parquet", "orc"}
_USERS = {
    "column": _TABLES,
    "count_column": _TABLES | {"counts"},
    **dict.fromkeys(
        ("delimiter", "header", "quotes", "escape", "multiline"), frozenset({"csv", "tsv"})
    ),
}


def find_sources(
    files: Sequence[InputFile], reading: Reading, document_column: str | None
) -> tuple[list[Source], str]:
    """Return the files that hold rows, grouped by layout; and the name of their format."""
    request = LayoutRequest(reading, document_column, {} if len(files) > MANY_FILES else None)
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
    sources = _grouped(seen)
    if reading.header:
        _check_one_column(sources)
    return sources, min(examples)


def _detect_all(files: Sequence[InputFile], request: LayoutRequest) -> Iterator[DetectedLayout]:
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
    """Refuse files that do not belong together, and a flag that would otherwise be ignored."""
    cure = "Name the tables alone, with a glob such as 'DIR/*.csv'"
    if (
        set(examples) != {"text"}
        and len(files) > 1
        and (notes := next(filter(is_notes, files), None))
    ):
        raise InputError(f"The input mixes tables with plain text, such as {notes}. {cure}.")
    if "text" in examples and len(examples) > 1:
        raise InputError(
            f"The input mixes tables with plain text, such as {examples['text']}. {cure}, or give "
            "--format."
        )
    asked = {name: getattr(request.reading, name) for name in _USERS}
    given = {name: value for name, value in asked.items() if value != getattr(Reading(), name)}
    if request.document_column:
        given["document_column"] = request.document_column
    for name, value in given.items():
        if _USERS.get(name, _TABLES).isdisjoint(examples):
            format, file = next(iter(examples.items()))
            raise InputError(
                f"{flag('no_' + name if value is False else name)} does not apply to {file}, "
                f"which is read as {format}. If that is wrong, give --format."
            )


def _grouped(seen: list[DetectedLayout]) -> list[Source]:
    groups = defaultdict(list)
    for number, each in enumerate(seen):
        if each.layout is not None and not isinstance(each.layout, InputError):
            groups[each.layout, each.file.partitions, each.is_ordinary].append(number)
    if not groups:
        raise InputError("There are no symbols in the input: no file has any rows.")
    return [
        Source(layout, [seen[number].file for number in numbers], numbers, is_ordinary)
        for (layout, _, is_ordinary), numbers in groups.items()
    ]


def _check_one_column(sources: list[Source]) -> None:
    """Refuse files that, without --column, each offer their only one, if those differ."""
    names = {
        folded(".".join(source.layout.symbol)): source.files[0]
        for source in sources
        if isinstance(source.layout, TableLayout)
    }
    if len(names) > 1:
        (one, first), (other, second), *_ = names.items()
        raise InputError(
            f'{first} has the column "{one}", but {second} has "{other}". If the files have '
            "no header, give --no-header."
        )
