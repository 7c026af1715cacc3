"""JSON Lines: the format, and its objects as batches, parsed by Arrow where it can be trusted."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from spark_npmle._errors import InputError, excerpt
from spark_npmle.inputs.formats._format import Format, Source, Task, cut_between_lines
from spark_npmle.inputs.formats._row_search import LinesTask, line_tasks
from spark_npmle.inputs.formats.parsers import _json_objects, _json_types
from spark_npmle.inputs.formats.parsers._csv_grammar import literal
from spark_npmle.inputs.formats.parsers._json_layout import (
    JsonLayout,
    is_dotted,
    json_layout,
    spellings,
)
from spark_npmle.inputs.formats.parsers._json_objects import ObjectStream, Record, lines_in, parse
from spark_npmle.inputs.formats.parsers._json_types import Shape
from spark_npmle.inputs.streams._chunks import (
    FEW_BYTES,
    Chunk,
    Piece,
    chunks,
    matches,
    read_ahead,
    recoded,
)
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values import _arrow_values
from spark_npmle.inputs.values._arrow_values import ONE, Decoder, weights
from spark_npmle.inputs.values._columns import FieldPath
from spark_npmle.inputs.values._rows import Wanted, fields_of, row_column

# The types that Arrow is told to expect come from about this much of a chunk.
_SAMPLE_BYTES = 1024


class JsonReader:
    """Reads each JSON object as a row.

    Keeping whole rows takes a first pass to find their types, unless `shape` gives them.
    """

    def __init__(self, source: Source, wanted: Wanted, shape: Shape | None = None) -> None:
        """Work out the schema in which the source's rows will have the `wanted` columns."""
        assert isinstance(source.layout, JsonLayout)
        layout = self._layout = source.layout
        self._lenient = source.reading.encoding is not None
        self._keys = {(key,) for key in layout.partitions}
        self._other_keys = list(map(_other_keys, filter(is_dotted, layout.chosen.paths)))
        # To counting, a string is an array of one, so arrays may turn up on any line.
        self._as_array = layout.chosen.symbol not in self._keys and (
            layout.is_array or not wanted.keep_rows
        )
        fields = {"value": pa.list_(pa.string()) if self._as_array else pa.string()}
        fields["weight"] = pa.int64()
        fields |= _arrow_values.role_types(layout.chosen)
        self._own: pa.StructType | None = None
        if wanted.keep_rows:
            if shape is None:
                streams = ((self.shapes(file), None) for file in source.files)
                shape = set().union(*(each for each, _ in read_ahead(streams)))
            self._own = _json_types.type_of(shape, source.files[0])
            keys = dict.fromkeys(source.files[0].partitions, pa.string())
            added = [key for key in keys.items() if key[0] not in self._own.names]
            fields["row"] = pa.struct([*self._own, *added])
        self.schema = pa.schema(fields)

    def tasks(self, file: InputFile) -> Iterator[Task]:
        """Yield, for each chunk of the file in turn, a function that parses it."""
        if self._layout.is_lines:
            return line_tasks(file, self._layout.encoding, self._lenient, self._piece)
        return (LinesTask(file, chunk, self._piece, unit="row") for chunk in self._chunks(file))

    def shapes(self, file: InputFile) -> Iterator[Callable[[], Shape]]:
        """Yield, for each chunk of the file, a function that finds its fields and their types."""
        return (partial(_shape_of, chunk.data, file) for chunk in self._chunks(file))

    def _chunks(self, file: InputFile) -> Iterator[Chunk]:
        """Yield the file in chunks of one object a line, however its objects are laid out."""
        if self._layout.is_lines:
            yield from chunks(file, self._layout.encoding, self._lenient, checks=False)
            return
        stream = ObjectStream(file)
        for part in recoded(file, self._layout.encoding, self._lenient):
            objects = map(_json_objects.on_one_line, stream.feed(part.data.decode()))
            yield part._replace(data="\n".join(objects).encode())
        stream.close()

    def _piece(self, file: InputFile, chunk: Chunk) -> Piece:
        """Parse a chunk of JSON Lines into a batch of `schema`, by Arrow or else by Python."""
        halves = 0
        if (found := self._columns_by_arrow(chunk.data, file)) is None:
            records = [parse(line, file) for line in lines_in(chunk.data.decode())]
            found = self._columns_by_python(records, file)
            halves = sum(record.halves for record in records) if self._lenient else 0
        columns, own = found
        if self._own is not None:
            columns.append(row_column(self.schema, own, file.partition_columns(len(columns[0]))))
        return chunk.piece(columns, self.schema, halves)

    def _columns_by_arrow(
        self, data: bytes, file: InputFile
    ) -> tuple[list[pa.Array], list[pa.Array]] | None:
        """Parse JSON Lines with Arrow, or return None if the result might be inexact.

        The result is two lists: `value`, `weight` and the roles; and the objects' own fields.
        """
        if len(data) <= FEW_BYTES or (self._lenient and matches(data, r"\\u[dD]")):
            return None
        paths = [path for path in self._layout.chosen.paths if path not in self._keys]
        kind = self._own if self._own is not None else _sampled_type(data, paths, file)
        leaves = [self._field_type(kind, path) for path in paths]
        if any(leaf not in (pa.string(), pa.int64(), pa.bool_()) for leaf in leaves):
            return None
        if pa.int64() in leaves and matches(data, r"[:,\[]\s*-0\s*[,}\]]"):
            return None
        if any(matches(data, key) for key in self._other_keys):
            return None
        if (rows := _json_objects.parse_with_arrow(data, kind)) is None:
            return None
        own = fields_of(rows)
        keys = file.partition_columns(len(rows))
        by_name = own | {key: keys[key] for key in self._layout.partitions}
        columns = _arrow_values.counted_columns(by_name, self._layout.chosen, Decoder(file))
        if self._as_array and not types.is_list(columns[0].type):
            ends = pa.py_buffer(np.arange(len(rows) + 1, dtype=np.int32))
            lists = pa.list_(pa.string())
            columns[0] = pa.Array.from_buffers(lists, len(rows), [None, ends], children=columns[:1])
        return columns, list(own.values())

    def _field_type(self, kind: pa.DataType, path: FieldPath) -> pa.DataType | None:
        """Return the type of a nested field, or None if it is missing or in a forbidden array."""
        is_symbol = self._as_array and path == self._layout.chosen.symbol
        is_symbol = is_symbol and path not in self._layout.chosen.role_paths
        for left, name in zip(range(len(path), 0, -1), path, strict=True):
            if not types.is_struct(kind) or name not in kind.names:
                return None
            kind = kind.field(name).type
            if types.is_list(kind) and is_symbol and (left == 1 or self._layout.within_arrays):
                kind = kind.value_type
        return kind

    def _columns_by_python(
        self, records: list[Record], file: InputFile
    ) -> tuple[list[pa.Array], list[pa.Array]]:
        """Convert objects that Python has parsed to Arrow columns.

        The result is two lists: `value`, `weight` and the roles; and the objects' own fields.
        """
        layout, keys = self._layout, file.partition_values()

        def text_column(path: FieldPath) -> pa.Array:
            """Return a field or partition key of every record, as a column of strings."""
            if path in self._keys:
                return pa.array([keys[path[0]]] * len(records), pa.string())
            return pa.array(
                [_as_text(_field_of(each.fields, path)) for each in records], pa.string()
            )

        if layout.chosen.symbol in self._keys:
            columns = [text_column(layout.chosen.symbol)]
        else:
            values = [self._symbols(record, file) for record in records]
            columns = [pa.array(values, self.schema.field("value").type)]
        count, size = layout.chosen.count, len(records)
        columns.append(weights(text_column(count), (), file) if count else pa.repeat(ONE, size))
        columns += [
            _arrow_values.role_values(text_column(path), role, file)
            for role, path in layout.chosen.roles
        ]
        own = []
        for field in self._own or ():
            held = [_json_types.typed(each.fields.get(field.name), field.type) for each in records]
            own.append(pa.array(held, field.type))
        return columns, own

    def _symbols(self, record: Record, file: InputFile) -> list[str | None] | str | None:
        """Return the text of a record's symbol field: a list, if `value` is a column of lists."""
        path = _spelling_in(record.fields, self._layout.chosen.symbol)

        def values_below(value: Any, depth: int) -> list[Any]:
            """Return the values at the path from `depth` on, with arrays on the way flattened."""
            while depth < len(path) and isinstance(value, dict):
                value, depth = value.get(path[depth]), depth + 1
            is_list = isinstance(value, list)
            if depth < len(path):
                if is_list and self._layout.within_arrays:
                    return [leaf for each in value for leaf in values_below(each, depth)]
                if is_list and value and isinstance(value[0], dict):
                    raise InputError(f'In {file}, "{".".join(path)}" {_json_objects.LATE_ARRAY}')
                return [None]
            leaves = value if is_list and self._as_array else [value]
            if any(isinstance(each, dict | list) for each in leaves):
                held = f'"{".".join(path)}" holds {excerpt(_as_text(value) or "")}'
                raise InputError(f"In {file}, {held}{_json_objects.NOT_A_SYMBOL}")
            if record.halves and not self._lenient and "\ufffd" in (text := _as_text(value) or ""):
                raise InputError(f"In {file}, {excerpt(text)} {_json_objects.HALVED}")
            return leaves

        symbols = list(map(_as_text, values_below(record.fields, 0)))
        return symbols if self._as_array else symbols[0]


def _other_keys(path: FieldPath) -> str:
    """Return an RE2 pattern of a key that only another spelling of a dotted name would have."""
    keys = {key for each in spellings(path) for key in each if "." in key} - set(path)
    found = [rf'"{literal(key)}"' for key in sorted(keys)]
    # A key with a dot may also be nested, or be so in part.
    return "|".join(found + [rf'"{literal(k.split(".")[0])}"\s*:' for k in path if "." in k])


def _spelling_in(fields: dict[str, Any], path: FieldPath) -> FieldPath:
    """Return the first spelling of a dotted name that has a value in an object, or else `path`."""
    found = (each for each in spellings(path) if _nested_value(fields, each) is not None)
    return next(found, path) if is_dotted(path) else path


def _field_of(fields: dict[str, Any], path: FieldPath) -> Any:
    """Return an object's value of a field, whether the dots in its name are nesting or not."""
    return _nested_value(fields, _spelling_in(fields, path))


def _nested_value(value: Any, path: FieldPath) -> Any:
    """Return the value at a path of keys in nested objects, or None if there is none."""
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _as_text(value: Any) -> str | None:
    """Return a string or None as it is, and any other value as compact JSON."""
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _shape_of(data: bytes, file: InputFile) -> Shape:
    """Return the path of every field in some JSON Lines, with each type of value seen there."""
    seen: Shape = set()
    rows = _json_objects.parse_with_arrow(data, None) if len(data) > FEW_BYTES else None
    if rows is None or not _json_types.add_arrow_types(rows, seen):
        seen.clear()
        for line in lines_in(data.decode(errors="replace")):
            with suppress(InputError):  # Reading the rows will refuse it, or skip it.
                _json_types.add_types(parse(line, file).fields, seen)
    return seen


def _sampled_type(data: bytes, paths: list[FieldPath], file: InputFile) -> pa.StructType:
    """Infer a struct of the fields at `paths` from the first lines. Missing ones are strings."""
    seen: Shape = set()
    for line in lines_in(data[: data.find(b"\n", _SAMPLE_BYTES) + 1].decode()):
        _json_types.add_types(parse(line, file).fields, seen)
    along = {path[:end] for path in paths for end in range(len(path) + 1)}
    named = {entry: tuple(name for name in entry[0] if name is not None) for entry in seen}
    kept = {entry for entry, names in named.items() if names in along and len(entry[0]) < 20}
    for path in along - {names for entry, names in named.items() if entry[1] != "null"}:
        kept.add((path, "null" if path in paths else "object"))
    try:
        return _json_types.type_of(kept, file)
    except InputError:
        return pa.struct([])


def _first_cut(layout: JsonLayout) -> int | None:
    """Return where tasks may begin to share a file: anywhere, if it has one object a line."""
    return cut_between_lines(layout) if layout.is_lines else None


JSONL = Format(
    "jsonl", (".jsonl", ".ndjson", ".json"), JsonReader, json_layout, first_cut=_first_cut
)
