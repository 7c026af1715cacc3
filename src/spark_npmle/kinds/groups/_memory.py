"""A model by groups and time that is held in memory, to score small calls without an engine."""

from collections.abc import Mapping
from itertools import pairwise, repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts, sums
from spark_npmle.kinds.groups._tables import GROUPS, PAIRS, TABLES
from spark_npmle.kinds.groups.steps._scores import GroupLookup
from spark_npmle.kinds.plain._memory import symbol_lists
from spark_npmle.steps._scores import refuse_several_symbols
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import PROBABILITIES

# In place of a symbol's number, or a group's. Each indexes an entry at the end of its arrays.
_UNLISTED, _NO_SYMBOL = -1, -2


class GroupScorer:
    """Scores as `steps/_scores.py` does, but from memory. `Scorer` says what its methods do."""

    def __init__(self, lookup: GroupLookup, metadata: JsonObject) -> None:
        """Read the tables, and keep nothing that needs their engine."""
        mapper, self._tokenizing = lookup.engine.mapper("in_memory"), lookup.tokenizing
        frames = {PROBABILITIES: lookup.probabilities, GROUPS: lookup.groups, PAIRS: lookup.pairs}
        symbols, groups, pairs = (
            TABLES[name].empty_table() if frame is None else mapper.table(frame, TABLES[name])
            for name, frame in frames.items()
        )
        self._has_groups, self._unseen_mass = lookup.pairs is not None, metadata["unseen_mass"]
        self._symbols = {name: n for n, name in enumerate(symbols["symbol"].to_pylist())}
        self._symbols |= dict.fromkeys(lookup.tokenizing.excluded, _NO_SYMBOL)
        self._groups = {name: n for n, name in enumerate(groups["group"].to_pylist())}
        shared = symbols["probability"].to_numpy()
        self._counts = np.append(symbols["count"].to_numpy(), [0, 0])
        self._shared = np.append(shared, [1.0, metadata["unseen_probability"]])
        self._backoff = np.append(groups["backoff"].to_numpy(), 1.0)
        self._levels = np.sort(shared)
        self._below = np.append(0, np.cumsum(self._levels))

        keys = self._key(
            pc.index_in(pairs["group"], groups["group"]).to_numpy(),
            pc.index_in(pairs["symbol"], symbols["symbol"]).to_numpy(),
        )
        order = np.argsort(keys)
        self._keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._own = np.append(pairs["probability"].to_numpy()[order], np.nan)

    def score_string(self, value: str, unit: str) -> tuple[Any, ...]:
        """Return the scores of one string by the population, as a `symbol` or as a `text`."""
        return tuple(self.score_rows({"value": pa.array([value])}, unit).to_pylist()[0].values())

    def score_rows(self, rows: Mapping[str, pa.Array], unit: str) -> pa.RecordBatch:
        """Return the scores of each row in its `group`, or by the population if there is none."""
        lists = symbol_lists(rows["value"], self._tokenizing)
        lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
        symbols, groups = _numbers(lists.flatten(), self._symbols), np.full(lengths.size, _UNLISTED)
        if "group" in rows:
            groups = _numbers(rows["group"], self._groups)
        if unit == "symbol":
            refuse_several_symbols(lists)
            chosen = np.full(lengths.size, _NO_SYMBOL)
            chosen[lengths > 0] = symbols
            return self._score_symbols(groups, chosen)

        row = np.repeat(np.arange(lengths.size), lengths)[symbols != _NO_SYMBOL]
        symbols = symbols[symbols != _NO_SYMBOL]
        logs = np.log(self._probabilities(groups[row], symbols)[0])
        columns = [np.bincount(r, minlength=lengths.size) for r in (row, row[symbols == _UNLISTED])]
        names = ["tokens", "unseen_tokens", "log_probability"]
        return pa.record_batch([*columns, sums(row, logs, lengths.size)], names)

    def _score_symbols(self, groups: Ints, symbols: Ints) -> pa.RecordBatch:
        """Return the scores of one symbol a row, given the numbers of it and of its group."""
        probability, is_own = self._probabilities(groups, symbols)
        backoff, is_seen = self._backoff[groups], symbols >= 0
        levels = np.where(is_own, probability / backoff, self._shared[symbols]) * is_seen
        below = self._below[np.searchsorted(self._levels, levels, side="right")]
        order = np.argsort(groups)
        for start, end in pairwise([*np.flatnonzero(run_starts(groups[order])), order.size]):
            rows = order[start:end]
            below[rows] += self._moved(int(groups[rows[0]]), levels[rows])
        columns = {
            "count": self._counts[symbols],
            "probability": probability,
            "log_probability": np.log(probability),
            "seen": is_seen,
            "seen_in_group": is_own if self._has_groups else is_seen,
            "p_value": np.minimum(backoff * (np.maximum(below, 0) + self._unseen_mass), 1),
        }
        is_empty = symbols == _NO_SYMBOL
        return pa.record_batch({n: pa.array(each, mask=is_empty) for n, each in columns.items()})

    def _probabilities(self, groups: Ints, symbols: Ints) -> tuple[Floats, Any]:
        """Return each symbol's probability in its group, and whether the group has had it."""
        keys = self._key(groups, symbols)
        places = np.searchsorted(self._keys, keys)
        is_own = (self._keys[places] == keys) & (symbols >= 0)
        others = self._backoff[groups] * self._shared[symbols]
        return np.where(is_own, self._own[places], others), is_own

    def _moved(self, group: int, levels: Floats) -> Floats:
        """Return what a group's own symbols add to the population's mass up to these levels."""
        size = self._counts.size
        pairs = slice(*np.searchsorted(self._keys, [group * size, (group + 1) * size]))
        shared, own = (
            self._shared[self._keys[pairs] % size],
            self._own[pairs] / self._backoff[group],
        )
        at = np.append(shared, own)
        order = np.argsort(at)
        running = np.append(0, np.cumsum(np.append(-shared, own)[order]))
        result: Floats = running[np.searchsorted(at[order], levels, side="right")]
        return result

    def _key(self, groups: Any, symbols: Any) -> Ints:
        """Return one integer for each pair of a group's number and a symbol's."""
        result: Ints = groups.astype(np.int64) * self._counts.size + symbols
        return result


def _numbers(names: pa.Array, known: Mapping[Any, int]) -> Ints:
    """Return the number of each name, which may be null, or _UNLISTED."""
    distinct = pc.dictionary_encode(names, null_encoding="encode")
    numbers = map(known.get, distinct.dictionary.to_pylist(), repeat(_UNLISTED))
    result: Ints = np.fromiter(numbers, np.int64).take(distinct.indices.to_numpy())
    return result
