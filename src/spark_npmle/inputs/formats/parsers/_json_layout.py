"""The layout of a file of JSON objects, from its first ones."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._format import Layout, LayoutRequest, TableLayout
from spark_npmle.inputs.formats.parsers._json_objects import TOO_DEEP, ObjectStream, lines_in, parse
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._heads import HEAD_BYTES, Encoding, Head, line_ends
from spark_npmle.inputs.streams._limits import MAX_LINE_BYTES, SEARCH_BYTES, warn_of_file
from spark_npmle.inputs.values._columns import FieldPath, folded
from spark_npmle.text._patterns import SPACE

_FIRST_LINE = re.compile(r"\{[^\r\n]*+(?=[\r\n]|\Z)")

# What shows that not every line is one object: a line that starts otherwise, or two that meet.
_IRREGULAR = re.compile(r"\n[^{\n]|\}[ \t]*\{")


@dataclass(frozen=True)
class JsonLayout(TableLayout):
    """How to read a file of JSON objects."""

    encoding: Encoding
    is_array: bool
    # The partition keys that no key of the records hides.
    partitions: tuple[str, ...]
    # Whether there is one object a line, and not an array of them or a stream.
    is_lines: bool = True
    # Whether the symbols' field lies inside an array of objects.
    within_arrays: bool = False


def is_dotted(path: FieldPath) -> bool:
    """Return whether a field's name has a dot, as a nested field's does."""
    return len(path) > 1 or "." in path[0]


@lru_cache
def spellings(path: FieldPath) -> list[FieldPath]:
    """Return the paths that have the same dotted name, this one first. They are one column.

    >>> spellings(("user", "name"))
    [('user', 'name'), ('user.name',)]
    """
    first, *rest = ".".join(path).split(".")
    found: list[FieldPath] = [(first,)]
    for name in rest:
        found = [way for p in found for way in ((*p, name), (*p[:-1], f"{p[-1]}.{name}"))]
        # Their number doubles with each dot, so a long name keeps the most and the least nested.
        found = found[:4] + found[4:][-4:]
    return list(dict.fromkeys([path, *found]))


def json_layout(head: Head, request: LayoutRequest) -> Layout | None:
    """Detect how to read a JSON file from its first objects; or return None if it has none."""
    key = _layout_key(head, request) if request.known is not None else None
    if request.known is not None and key in request.known:
        head.check_rest_of_file()
        return request.known[key]
    for size in (0, SEARCH_BYTES, MAX_LINE_BYTES + HEAD_BYTES):
        records, is_lines = _first_records(head, request.reading.encoding, size)
        if head.is_all and not records:
            return None
        try:
            layout = _layout_from_records(records, is_lines, head, request)
            break
        except InputError:
            if head.is_all or (records and size) or size > SEARCH_BYTES:
                raise
    if is_lines:
        head.check_rest_of_file()
    # The first object must decide all by itself what it is to decide for other files.
    if request.known is not None and key and is_lines and not layout.within_arrays:
        first = dict(_leaf_fields(records[0]))
        if all(path in first for path in layout.chosen.paths):
            request.known[key] = layout
    return layout


def _layout_key(head: Head, request: LayoutRequest) -> Hashable:
    """Return a cache key that JSON files of one layout share, or None if none is safe."""
    encoding, text = head.text(request.reading.encoding)
    line = _FIRST_LINE.match(text)
    if not line or _IRREGULAR.search(text):
        return None
    try:
        paths = tuple(dict(_leaf_fields(parse(line[0].rstrip(), head.file).fields)))
    except InputError:
        return None
    asked = request.reading.column or ".".join(paths[0] if paths else ())
    keys = "|".join(map(re.escape, [asked, *asked.split("."), *head.file.partitions]))
    spellings = frozenset(re.findall(rf'"((?i:{keys}))"\s*:\s*(\[?)', text))
    return paths, spellings, encoding, head.file.partitions


def _first_records(head: Head, asked: str | None, size: int) -> tuple[list[dict[str, Any]], bool]:
    """Return the objects in about the first `size` bytes, and whether each is on its own line.

    `asked` is what --encoding says, if anything.
    """
    text, found, error = head.text(asked, size)[1], list[str](), None
    try:
        stream = ObjectStream(head.file)
        found += stream.feed(text)
        stream.close()
    except InputError as raised:  # The text may only have been cut short.
        error = raised
    if error and str(error).endswith(TOO_DEEP) and not found:
        raise error
    is_last = head.is_all or size > MAX_LINE_BYTES
    is_lines = not text.lstrip(SPACE).startswith("[") and found == lines_in(text)[: len(found)]
    if is_lines and (found or is_last):
        found = lines_in(head.lines(asked)[1])
    elif error and is_last:
        raise error
    records, errors = [], []
    for each in found:
        try:
            records.append(parse(each, head.file).fields)
        except InputError as raised:
            errors.append((each, raised))
    if len(errors) > len(records):  # A few are left for the reader, which can number or skip them.
        line = line_ends(text[: max(text.find(errors[0][0]), 0)].encode(errors="replace")) + 1
        raise InputError(f"{errors[0][1]} It is line {line}.")
    return records, is_lines


def _layout_from_records(
    records: list[dict[str, Any]], is_lines: bool, head: Head, request: LayoutRequest
) -> JsonLayout:
    """Choose the fields to read among a JSON file's first objects, and return its layout."""
    file, arrays = head.file, dict[FieldPath, set[str]]()
    by_name: dict[str, FieldPath] = {}
    for record in records:
        for path, place in _leaf_fields(record):
            arrays.setdefault(by_name.setdefault(".".join(path), path), set()).add(place)
    if not records:
        raise InputError(f"{file} starts with no JSON object. Remove what comes before the first.")
    chosen = request.choose(list(arrays), file)
    _warn_of_similar_key(chosen.symbol, list(arrays), file)
    for path in filter(None, (chosen.count, *chosen.role_paths)):
        if "within" in arrays.get(path, ()):
            raise InputError(
                f'In {file}, "{".".join(path)}" is in an array, so a row has no one value of it.'
            )
    places = arrays.get(chosen.symbol, set())
    keys = tuple(key for key in file.partitions if all(path[0] != key for path in arrays))
    encoding = head.text(request.reading.encoding)[0]
    is_array = bool(places - {"alone"})
    return JsonLayout(chosen, encoding, is_array, keys, is_lines, "within" in places)


def _warn_of_similar_key(chosen: FieldPath, paths: list[FieldPath], file: InputFile) -> None:
    """Warn if another key differs from the chosen one only in case or spacing."""
    key = ".".join(chosen)
    names = (".".join(path) for path in paths if path != chosen)
    if other := next((name for name in names if folded(name) == folded(key)), None):
        warn_of_file(
            "key",
            f'{file} has the key "{other}" as well as "{key}". Only "{key}" is read, and a line '
            "without it is an empty value.",
        )


def _leaf_fields(
    record: dict[str, Any], above: FieldPath = (), within: bool = False
) -> Iterator[tuple[FieldPath, str]]:
    """Yield the path of each field that holds no object, with "alone", "array" or "within".

    Those mean a single value, an array of values, and a field inside an array of objects. `above`
    is the record's own path, and `within` says whether the record is inside an array.
    """
    for key, value in record.items():
        is_array = isinstance(value, list)
        objects = [each for each in (value if is_array else [value]) if isinstance(each, dict)]
        for each in objects:
            yield from _leaf_fields(each, (*above, key), within or is_array)
        if not objects:
            yield (*above, key), "within" if within else "array" if is_array else "alone"
