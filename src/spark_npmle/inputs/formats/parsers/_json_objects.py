"""Parsing JSON objects, one a line or in a stream, with their numbers as they are written.

Arrow parses faster than Python, but lets through some things that we refuse.
"""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.json

from spark_npmle._errors import InputError, excerpt
from spark_npmle.inputs.streams._chunks import matches, places_of
from spark_npmle.inputs.streams._limits import MAX_JSON_DEPTH, MAX_LINE_BYTES, MIB
from spark_npmle.text._patterns import SPACE

NOT_JSON = "is not one JSON object. JSON Lines has one on each line."
TOO_DEEP = f"has JSON that is nested over {MAX_JSON_DEPTH} deep, which is the limit. Flatten it."
NOT_A_SYMBOL = ", which is not a symbol."
LATE_ARRAY = (
    "lies inside an array here, but not in the file's first lines. Keep such lines in files of "
    "their own."
)
HALVED = (
    "has an escape that is half of a character. Give --encoding utf-8 to replace and count these."
)


class Number(str):
    """A JSON number, kept as the text that it was written as."""


class Record(NamedTuple):
    """One parsed JSON object."""

    fields: dict[str, Any]
    # How many escapes were half of a surrogate pair, as where a logger cut an emoji in two.
    halves: int = 0


_DECODER = json.JSONDecoder(
    strict=False, parse_int=Number, parse_float=Number, parse_constant=Number
)
_ESCAPE = re.compile(r"(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f][0-9a-f]{2})|\\.")
_NO_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++')
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_FILLED = re.compile(f"[^{SPACE}]")

# Arrow alone takes this for Infinity. RE2 skips ahead to a pattern's first letters, so a search for
# this part alone is twenty times as quick as one for the whole value.
_INF = r"Inf\s*[,}\]]"
_BEFORE_VALUE = r"[:,\[]\s*-?"

# Where each character leads, from outside arrays or from after "[", "," or an object in one.
_NEXT = {
    ("outside", "{"): "outside",
    ("outside", "["): "opened",
    ("opened", "{"): "object",
    ("opened", "]"): "outside",
    ("object", ","): "comma",
    ("object", "]"): "outside",
    ("comma", "{"): "object",
}


def lines_in(text: str) -> list[str]:
    """Return the lines that are not blank, trimmed."""
    lines = text.replace("\r", "\n").split("\n")
    return [each for line in lines if (each := line.strip(SPACE))]


def parse(line: str, file: object) -> Record:
    """Parse a line as one JSON object, or refuse it. A lone surrogate escape becomes U+FFFD."""
    if is_too_deep(line):
        raise InputError(f"{file} {TOO_DEEP}")
    text, halves = line, []
    if "\\ud" in line or "\\uD" in line:
        halves = list(filter(None, _ESCAPE.findall(line)))
        text = _ESCAPE.sub(lambda found: r"\ufffd" if found[1] else found[0], line)
    try:
        fields, end = _DECODER.raw_decode(text)
    except ValueError:
        fields, end = None, 0
    if not isinstance(fields, dict) or end < len(text):
        raise InputError(f"In {file}, the line {excerpt(text)} {NOT_JSON}")
    return Record(fields, len(halves))


def is_too_deep(text: str) -> bool:
    """Return whether JSON text is nested deeper than the limit."""
    if len(text) <= MAX_JSON_DEPTH or text.count("[") + text.count("{") <= MAX_JSON_DEPTH:
        return False
    steps = (1 if bracket in "[{" else -1 for bracket in _NO_BRACKETS.sub("", text))
    return any(depth > MAX_JSON_DEPTH for depth in accumulate(steps))


class ObjectStream:
    """Finds the objects in a text that comes in parts, where they are in arrays or run together."""

    def __init__(self, file: object) -> None:
        """Start before any text has come. `file` is only named in errors."""
        self._file, self._rest, self._state = file, "", "outside"

    def feed(self, part: str) -> Iterator[str]:
        """Take the next part of the text, and yield the text of each object that ends in it."""
        text, at = self._rest + part, 0
        while found := _FILLED.search(text, at):
            if (self._state, found[0]) not in _NEXT:
                raise _not_objects_error(text[found.start() :], self._file)
            at = found.start()
            if (end := _end_of_object(text, at, self._file) if found[0] == "{" else at + 1) is None:
                break
            if found[0] == "{":
                yield text[at:end]
            self._state, at = _NEXT[self._state, found[0]], end
        self._rest = text[at:] if found else ""
        if len(self._rest) > MAX_LINE_BYTES:
            raise InputError(
                f"In {self._file}, the object {excerpt(self._rest)} is malformed, or over the "
                f"limit of {MAX_LINE_BYTES // MIB} MiB. Write its records as JSON Lines."
            )

    def close(self) -> None:
        """Refuse a text that ends inside an object or an array."""
        if self._rest or self._state != "outside":
            raise _not_objects_error(self._rest, self._file)


def on_one_line(text: str) -> str:
    """Return an object's text without line breaks: escaped in its strings, and elsewhere gone."""
    if "\n" not in text and "\r" not in text:
        return text
    text = _STRING.sub(lambda found: found[0].replace("\n", r"\n").replace("\r", r"\r"), text)
    return text.replace("\n", "").replace("\r", "")


def _end_of_object(text: str, start: int, file: object) -> int | None:
    """Return where the JSON object at `start` ends, or None if it is malformed or cut short."""
    try:
        return _DECODER.raw_decode(text, start)[1]
    except ValueError:
        return None
    except RecursionError:
        raise InputError(f"{file} {TOO_DEEP}") from None


def _not_objects_error(rest: str, file: object) -> InputError:
    """Return the error for a file that stops being JSON objects where the text `rest` begins."""
    if is_too_deep(rest):
        return InputError(f"{file} {TOO_DEEP}")
    return InputError(
        f"{file} is half-written, or not JSON objects, alone or in an array: it fails at "
        f"{excerpt(rest) if rest else 'its end'}."
    )


def parse_with_arrow(data: bytes, kind: pa.StructType | None) -> pa.StructArray | None:
    """Parse JSON Lines with Arrow, as type `kind` or an inferred one; None if it might misread."""
    lines = _count_object_lines(data)
    if lines is None or (matches(data, _INF) and matches(data, _BEFORE_VALUE + _INF)):
        return None
    fields = pyarrow.json.ParseOptions()
    if kind is not None:
        fields.explicit_schema, fields.unexpected_field_behavior = pa.schema(kind), "ignore"
    try:
        blocks = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
        table = pyarrow.json.read_json(pa.BufferReader(data), blocks, fields)
        table.validate(full=True)  # Older versions let half a character through.
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    if table.num_rows != lines or not table.num_columns:
        return None
    return table.combine_chunks().to_batches()[0].to_struct_array()


def _count_object_lines(data: bytes) -> int | None:
    """Count the non-empty lines; or return None unless each is in braces and not nested too deep.

    No object can span two such lines, so if there are as many objects, each line is one.
    """
    codes = np.frombuffer(data, np.uint8)
    ends = places_of(data.replace(b"\r", b"\n"), lambda part: part == ord("\n"))
    edges = np.concatenate([[-1], ends, [codes.size]])
    filled = np.flatnonzero(np.diff(edges) > 1)
    starts, ends = edges[filled] + 1, edges[filled + 1]
    if not filled.size or (codes[starts] != ord("{")).any() or (codes[ends - 1] != ord("}")).any():
        return None
    if (ends - starts).max() > MAX_JSON_DEPTH:
        openings = places_of(data, lambda part: part | 0x20 == ord("{"))  # "[" lacks only that bit.
        numbers = np.searchsorted(openings, ends) - np.searchsorted(openings, starts)
        for line in np.flatnonzero(numbers > MAX_JSON_DEPTH):
            if is_too_deep(data[starts[line] : ends[line]].decode()):
                return None
    return filled.size
