"""JSON Lines: the format, and its objects as batches, parsed by Arrow where it can be trusted."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from spark_npmle._errors import InputError
from spark_npmle.inputs.formats._format import (
    Format,
    Source,
    Task,
    partition_columns,
    partition_values,
)
from spark_npmle.inputs.formats.parsers import _json_objects
from spark_npmle.inputs.formats.parsers._json_arrow import parsed
from spark_npmle.inputs.formats.parsers._json_layout import JsonLayout, json_layout
from spark_npmle.inputs.formats.parsers._json_objects import ObjectStream, Record, lines_in, parse
from spark_npmle.inputs.formats.parsers._json_types import (
    Shape,
    observe,
    observe_array,
    type_of,
    typed,
)
from spark_npmle.inputs.streams._chunks import FEW_BYTES, Chunk, Piece, chunks, matches, recoded
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.streams._threads import read_ahead
from spark_npmle.inputs.streams._warnings import excerpt
from spark_npmle.inputs.values._arrow_values import (
    ONE,
    Decoder,
    counted_columns,
    role_values,
    weights,
)
from spark_npmle.inputs.values._columns import FieldPath
from spark_npmle.inputs.values._rows import Wanted

# The types that Arrow is told to expect come from about this much of a chunk.
_SAMPLE_BYTES = 1024


class JsonReader:
    """Reads each object as a row. Keeping the rows takes a first pass, unless `shape` is given."""

    def __init__(self, source: Source, wanted: Wanted, shape: Shape | None = None) -> None:
        assert isinstance(source.layout, JsonLayout)
        layout = self._layout = source.layout
        self._lenient = source.reading.encoding is not None
        self._keys = {(key,) for key in layout.partitions}
        # To counting, a string is an array of one, so arrays may turn up on any line.
        self._as_array = layout.chosen.symbol not in self._keys and (
            layout.is_array or not wanted.keep_rows
        )
        fields = {"value": pa.list_(pa.string()) if self._as_array else pa.string()}
        fields |= {"weight": pa.int64()} | {
            role.name: pa.string() for role, _ in layout.chosen.roles
        }
        self._own: pa.StructType | None = None
        if wanted.keep_rows:
            if shape is None:
                streams = ((self.shapes(file), None) for file in source.files)
                shape = set().union(*(each for each, _ in read_ahead(streams)))
            self._own = type_of(shape, source.files[0])
            keys = dict.fromkeys(source.files[0].partitions, pa.string())
            added = [key for key in keys.items() if key[0] not in self._own.names]
            fields["row"] = pa.struct([*self._own, *added])
        self.schema = pa.schema(fields)

    def tasks(self, file: InputFile) -> Iterator[Task]:
        return (partial(self._piece, file, chunk) for chunk in self._chunks(file))

    def shapes(self, file: InputFile) -> Iterator[Callable[[], Shape]]:
        """Yield for each piece of the file a function that gives its shape."""
        return (partial(_shape_of, chunk.data, file) for chunk in self._chunks(file))

    def _chunks(self, file: InputFile) -> Iterator[Chunk]:
        """Yield the file as JSON Lines, which a stream of objects is first turned into."""
        if self._layout.is_lines:
            yield from chunks(file, self._layout.encoding, self._lenient)
            return
        stream = ObjectStream(file)
        for part in recoded(file, self._layout.encoding, self._lenient):
            objects = map(_json_objects.on_one_line, stream.feed(part.data.decode()))
            yield part._replace(data="\n".join(objects).encode())
        stream.close()

    def _piece(self, file: InputFile, chunk: Chunk) -> Piece:
        halves = 0
        if (found := self._by_arrow(chunk.data, file)) is None:
            records = [parse(line, file) for line in lines_in(chunk.data.decode())]
            found = self._by_python(records, file)
            halves = sum(record.halves for record in records) * self._lenient
        columns, own = found
        if self._own is not None:
            row, keys = self.schema.field("row").type, partition_columns(file, len(columns[0]))
            added = [keys[name] for name in row.names[len(own) :]]
            columns.append(pa.StructArray.from_arrays([*own, *added], fields=list(row)))
        return chunk.piece(columns, self.schema, halves)

    def _by_arrow(
        self, data: bytes, file: InputFile
    ) -> tuple[list[pa.Array], list[pa.Array]] | None:
        """Return the counted columns and the carried ones, or None if they might be inexact."""
        if len(data) <= FEW_BYTES or (self._lenient and matches(data, r"\\u[dD]")):
            return None
        paths = [path for path in self._layout.chosen.paths if path not in self._keys]
        kind = self._own if self._own is not None else _sampled(data, paths, file)
        leaves = [self._leaf(kind, path) for path in paths]
        if any(leaf not in (pa.string(), pa.int64(), pa.bool_()) for leaf in leaves):
            return None
        if pa.int64() in leaves and matches(data, r"[:,\[]\s*-0\s*[,}\]]"):
            return None
        if (rows := parsed(data, kind)) is None:
            return None
        own = dict(zip(kind.names, rows.flatten(), strict=True))
        keys = partition_columns(file, len(rows))
        by_name = own | {key: keys[key] for key in self._layout.partitions}
        columns = counted_columns(by_name, self._layout.chosen, Decoder(file))
        if self._as_array and not types.is_list(columns[0].type):
            ends = pa.py_buffer(np.arange(len(rows) + 1, dtype=np.int32))
            lists = pa.list_(pa.string())
            columns[0] = pa.Array.from_buffers(lists, len(rows), [None, ends], children=columns[:1])
        return columns, list(own.values())

    def _leaf(self, kind: pa.DataType, path: FieldPath) -> pa.DataType | None:
        """Return the type at the end of a path, or None if it leads where it may not."""
        is_symbol = self._as_array and path == self._layout.chosen.symbol
        is_symbol = is_symbol and path not in self._layout.chosen.role_paths
        for left, name in zip(range(len(path), 0, -1), path, strict=True):
            if not types.is_struct(kind) or name not in kind.names:
                return None
            kind = kind.field(name).type
            if types.is_list(kind) and is_symbol and (left == 1 or self._layout.within_arrays):
                kind = kind.value_type
        return kind

    def _by_python(
        self, records: list[Record], file: InputFile
    ) -> tuple[list[pa.Array], list[pa.Array]]:
        layout, keys = self._layout, partition_values(file)

        def spellings(path: FieldPath) -> pa.Array:
            if path in self._keys:
                return pa.array([keys[path[0]]] * len(records), pa.string())
            return pa.array([_spelled(_at(each.fields, path)) for each in records], pa.string())

        if layout.chosen.symbol in self._keys:
            columns = [spellings(layout.chosen.symbol)]
        else:
            values = [self._symbols(record, file) for record in records]
            columns = [pa.array(values, self.schema.field("value").type)]
        count = layout.chosen.count
        columns.append(
            weights(spellings(count), (), file) if count else pa.repeat(ONE, len(records))
        )
        columns += [role_values(spellings(path), role, file) for role, path in layout.chosen.roles]
        own = [
            pa.array(
                [typed(each.fields.get(field.name), field.type) for each in records], field.type
            )
            for field in self._own or ()
        ]
        return columns, own

    def _symbols(self, record: Record, file: InputFile) -> list[str | None] | str | None:
        path = self._layout.chosen.symbol

        def found(value: Any, depth: int) -> list[Any]:
            """Return what the rest of the path leads to, with arrays on the way laid end to end."""
            while depth < len(path) and isinstance(value, dict):
                value, depth = value.get(path[depth]), depth + 1
            is_list = isinstance(value, list)
            if depth < len(path):
                if is_list and self._layout.within_arrays:
                    return [leaf for each in value for leaf in found(each, depth)]
                if is_list and value and isinstance(value[0], dict):
                    raise InputError(f'In {file}, "{".".join(path)}" {_json_objects.LATE_ARRAY}')
                return [None]
            leaves = value if is_list and self._as_array else [value]
            if any(isinstance(each, dict | list) for each in leaves):
                held = f'"{".".join(path)}" holds {excerpt(_spelled(value) or "")}'
                raise InputError(f"In {file}, {held}{_json_objects.NOT_A_SYMBOL}")
            if record.halves and not self._lenient and "\ufffd" in (text := _spelled(value) or ""):
                raise InputError(f"In {file}, {excerpt(text)} {_json_objects.HALVED}")
            return leaves

        symbols = list(map(_spelled, found(record.fields, 0)))
        return symbols if self._as_array else symbols[0]


def _at(value: Any, path: FieldPath) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _spelled(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _shape_of(data: bytes, file: InputFile) -> Shape:
    seen: Shape = set()
    rows = parsed(data, None) if len(data) > FEW_BYTES else None
    if rows is None or not observe_array(rows, seen):
        seen.clear()
        for line in lines_in(data.decode()):
            observe(parse(line, file).fields, seen)
    return seen


def _sampled(data: bytes, paths: list[FieldPath], file: InputFile) -> pa.StructType:
    """Return the types that the first lines have along the paths, and string for what they lack."""
    seen: Shape = set()
    for line in lines_in(data[: data.find(b"\n", _SAMPLE_BYTES) + 1].decode()):
        observe(parse(line, file).fields, seen)
    along = {path[:end] for path in paths for end in range(len(path) + 1)}
    named = {entry: tuple(name for name in entry[0] if name is not None) for entry in seen}
    kept = {entry for entry, names in named.items() if names in along and len(entry[0]) < 20}
    for path in along - {names for entry, names in named.items() if entry[1] != "null"}:
        kept.add((path, "null" if path in paths else "object"))
    try:
        return type_of(kept, file)
    except InputError:
        return pa.struct([])


JSONL = Format("jsonl", (".jsonl", ".ndjson", ".json"), JsonReader, json_layout)
