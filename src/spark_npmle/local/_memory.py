"""What `load(in_memory=True)` holds: a kind's scorer, between the caller's data and the result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from spark_npmle.core._arrays import Floats
from spark_npmle.engines.duckdb._engine import duckdb_engine
from spark_npmle.engines.duckdb.readers._files import batches_of
from spark_npmle.inputs.values._arrow_types import is_list
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds._table import kind_of
from spark_npmle.steps._scores import refuse_clashes
from spark_npmle.store._models import StoredModel
from spark_npmle.workflows import _models as models

# Up to these sizes, scoring strings one by one costs less than setting up Arrow's functions.
_FEW_STRINGS, _FEW_CHARACTERS = 24, 4000

_STRINGS = (pa.large_string(), pa.string_view())


class ModelInMemory:
    """Scores as the embedded engine does, with nothing read from disk. Threads may share it."""

    def __init__(self, stored: StoredModel) -> None:
        """Read a stored model into memory, or refuse one whose kind does not offer that."""
        kind = kind_of(stored.metadata)
        read = kind.require(kind.in_memory, "in_memory")
        with duckdb_engine() as engine:
            self.scorer = read(engine, models.open_fitted(engine, stored))
        self._fitted = Fitted(stored.metadata, {})
        self._wanted = models.wanted_to_score(stored.metadata)
        self._is_text = models.expects_text(stored.metadata)
        # For a list of strings, by the call's arguments: the unit, and the type of a result's row.
        self._layouts: dict[tuple[str | None, str | None, str], tuple[str, pa.StructType]] = {}
        self._probability: Callable[[str], float] | None = None
        if kind.lookup and not self._wanted.roles:
            self._probability = getattr(self.scorer, "probability", None)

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
            table = pa.table({name: [""]})
            schema = beside(table, self.scores(table, column, unit, self._wanted), prefix).schema
            layout = models.choose_unit(self._fitted, [], unit, self._is_text), pa.struct(schema)
            self._layouts = {(column, unit, prefix): layout, **dict([*self._layouts.items()][:15])}
        unit, row_type = layout
        rows = [(value, *self.scorer.score_string(value, unit)) for value in data]
        return pa.Table.from_batches([pa.RecordBatch.from_struct_array(pa.array(rows, row_type))])

    def scores(
        self, table: pa.Table, column: str | None, unit: str | None, wanted: Wanted
    ) -> pa.Table:
        """Return the scores of a column of an Arrow table, a row for each of its own, in order."""
        schema, batches = batches_of(table, column, None, wanted)
        is_text = self._is_text or is_list(schema.field("value").type)
        unit = models.choose_unit(self._fitted, [], unit, is_text)
        names = ["value", *(role.name for role in wanted.roles)]
        parts = [{name: batch[name] for name in names} for batch in batches if len(batch)]
        # With no rows, one that is null shows the columns of the scores.
        parts = parts or [{name: pa.nulls(1, schema.field(name).type) for name in names}]
        scores = pa.Table.from_batches([self.scorer.score_rows(rows, unit) for rows in parts])
        return scores.slice(0, len(table))


def beside(table: pa.Table, scores: pa.Table, prefix: str) -> pa.Table:
    """Return a caller's own columns, and then the scores with the prefix before their names.

    The columns are unchanged, except that pandas's and Polars's strings become ordinary ones.
    """
    refuse_clashes(table.column_names, scores.column_names, prefix)
    own = [each.cast(pa.string()) if each.type in _STRINGS else each for each in table.columns]
    names = [*table.column_names, *(prefix + name for name in scores.column_names)]
    return pa.Table.from_arrays([*own, *scores.columns], names)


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
