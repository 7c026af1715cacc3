"""What `load(in_memory=True)` holds: a kind's scorer, between the caller's data and the result."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from spark_npmle.core._arrays import Floats
from spark_npmle.engines.duckdb._engine import duckdb_engine
from spark_npmle.engines.duckdb.readers._files import batches_of
from spark_npmle.inputs.values._arrow_types import is_list
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds._table import kind_of
from spark_npmle.steps._scores import refuse_clashes
from spark_npmle.store._models import StoredModel
from spark_npmle.workflows import _models as models

# Up to these sizes, scoring strings one by one costs less than setting up Arrow's functions.
_FEW_STRINGS, _FEW_CHARACTERS = 24, 4000

_STRINGS = (pa.string(), pa.large_string(), pa.string_view())
_UNCHANGED = (pa.bool_(), pa.float32(), pa.float64(), pa.binary(), pa.date32(), pa.timestamp("us"))


class ModelInMemory:
    """Scores as the embedded engine does, with nothing read from disk. Threads may share it."""

    def __init__(self, stored: StoredModel) -> None:
        """Read a stored model into memory, or refuse one whose kind does not offer that."""
        kind = kind_of(stored.metadata)
        read = kind.require(kind.in_memory, "in_memory")
        with duckdb_engine() as engine:
            self._scorer = read(engine, models.open_fitted(engine, stored))
        self._fitted = Fitted(stored.metadata, {})
        self._wanted = models.wanted_to_score(stored.metadata)
        self._is_text = models.expects_text(stored.metadata)
        # For a list of strings, by the call's arguments: the unit, and the type of a result's row.
        self._layouts: dict[tuple[str | None, str | None, str], tuple[str, pa.StructType]] = {}
        self._probability: Callable[[str], float] | None = None
        if kind.lookup and not self._wanted.roles:
            self._probability = getattr(self._scorer, "probability", None)

    def probability_of_few(self, symbols: Any) -> Floats | None:
        """Return the probability of a short string or of each of a few. For all else, None."""
        if self._probability is None:
            return None
        if isinstance(symbols, str):
            one: Any = np.float64(self._probability(symbols)) if _is_short(symbols) else None
            return one  # type: ignore[no-any-return]
        return np.array(list(map(self._probability, symbols))) if _are_few(symbols) else None

    def score_few(
        self, data: Any, name: str, column: str | None, unit: str | None, prefix: str
    ) -> pa.Table | None:
        """Score a short list of strings, which get the column `name`. For all else, return None."""
        if not _are_few(data):
            return None
        layout = self._layouts.get((column, unit, prefix))
        if layout is None:  # A table of one row meets the same checks, and has the same columns.
            schema = self.score_table(pa.table({name: [""]}), column, unit, prefix).schema
            layout = models.choose_unit(self._fitted, [], unit, self._is_text), pa.struct(schema)
            self._layouts = {(column, unit, prefix): layout, **dict([*self._layouts.items()][:15])}
        unit, row_type = layout
        rows = [(value, *self._scorer.score_string(value, unit)) for value in data]
        return pa.Table.from_batches([pa.RecordBatch.from_struct_array(pa.array(rows, row_type))])

    def score_table(
        self, table: pa.Table, column: str | None, unit: str | None, prefix: str, only: str = ""
    ) -> pa.Table:
        """Score a column of an Arrow table, and return its rows, in order, with the scores.

        If `only` names a column of scores, return just that one.
        """
        column = models.scored_column(self._fitted.metadata, table.column_names, column)
        schema, batches = batches_of(table, column, None, self._wanted)
        is_text = self._is_text or is_list(schema.field("value").type)
        unit = models.choose_unit(self._fitted, [], unit, is_text)
        names = ["value", *(role.name for role in self._wanted.roles)]
        parts = [{name: batch[name] for name in names} for batch in batches if len(batch)]
        # With no rows, one that is null shows the columns of the scores.
        parts = parts or [{name: pa.nulls(1, schema.field(name).type) for name in names}]
        scores = pa.Table.from_batches([self._scorer.score_rows(rows, unit) for rows in parts])
        scores = scores.slice(0, len(table))
        if only:
            return scores.select([only])
        own = self._own_columns(table, column)
        refuse_clashes(own.column_names, scores.column_names, prefix)
        schema = pa.schema([*own.schema, *(f.with_name(prefix + f.name) for f in scores.schema)])
        return pa.Table.from_arrays([*own.columns, *scores.columns], schema=schema)

    def _own_columns(self, table: pa.Table, column: str | None) -> pa.Table:
        """Return the caller's columns with the types that the embedded engine gives them."""
        kinds = [_returned_type(field.type) for field in table.schema]
        if None not in kinds:
            return table.cast(pa.schema(zip(table.column_names, kinds, strict=True)))
        with duckdb_engine() as engine:
            rows = engine.rows_of(table, column, None, self._wanted).sort("order")
            return engine.unpacked(rows, {}).to_native().to_arrow_table()


@lru_cache
def _returned_type(kind: pa.DataType) -> pa.DataType | None:
    """Return the type that a column has after passing through DuckDB, or None if it is unusual."""
    if kind in _STRINGS:
        return pa.string()
    if types.is_list(kind) or types.is_large_list(kind):
        inner = _returned_type(kind.value_type)
        return None if inner is None else pa.list_(pa.field("l", inner))
    return kind if types.is_integer(kind) or kind in _UNCHANGED else None


def _are_few(data: Any) -> bool:
    """Say whether the data is a short list of strings, with at least one, that Arrow can hold."""
    if type(data) not in (list, tuple) or not 0 < len(data) <= _FEW_STRINGS:
        return False
    try:
        return _is_short("".join(data))
    except TypeError:
        return False


def _is_short(text: str) -> bool:
    """Say whether a string is short, and has no lone surrogate, which UTF-8 cannot encode."""
    try:
        return len(text) <= _FEW_CHARACTERS and (text.isascii() or bool(text.encode()))
    except UnicodeError:
        return False
