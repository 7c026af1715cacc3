"""A table of symbols that is held in memory, to score small calls without an engine."""

import math
from collections.abc import Mapping
from itertools import repeat
from typing import Any

import narwhals as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.core._arrays import Ints
from spark_npmle.steps._scores import (
    COARSE,
    FINE,
    Lookup,
    logarithm,
    refuse_several_symbols,
    several_symbols,
)
from spark_npmle.text._one_value import string_tokenizer
from spark_npmle.text._options import Tokenizing
from spark_npmle.text._tokenizers import ngrams, tokenize

_STORED = pa.schema({"symbol": pa.string(), "count": pa.int64(), "probability": pa.float64()})
_LOGS = pa.schema({"place": pa.int64(), "log": pa.float64()})

# The rows of the table of scores that are for an empty or excluded symbol, and an unlisted one.
_NO_SYMBOL, _UNLISTED = 0, 1


class SymbolScorer:
    """Scores as `Lookup` does, but from memory. `Scorer` says what the public methods do.

    Many symbols have the same scores, so a dictionary leads from each to a row that they share.
    """

    def __init__(self, lookup: Lookup) -> None:
        """Read the table of probabilities, and keep nothing that needs its engine."""
        table = lookup.engine.mapper("in_memory").table(lookup.probabilities, _STORED)
        pairs: dict[tuple[int | None, float | None], int] = {(None, None): _NO_SYMBOL}
        pairs[0, lookup.unlisted_probability] = _UNLISTED
        self._rows: dict[str, int] = {}
        for batch in table.to_batches(1 << 16):
            for symbol, count, probability in zip(*batch.to_pydict().values(), strict=True):
                self._rows[symbol] = pairs.setdefault((count, probability), len(pairs))
        self._rows |= dict.fromkeys(lookup.tokenizing.excluded, _NO_SYMBOL)
        self._tokenizing, self._symbols_of = lookup.tokenizing, string_tokenizer(lookup.tokenizing)

        counts = pa.array([count for count, _ in pairs], pa.int64())
        probabilities = pa.array([probability for _, probability in pairs], pa.float64())
        logs = _logarithms(lookup, probabilities)
        columns = [counts, probabilities, logs, pc.greater(counts, 0)]
        self._scores = pa.record_batch(columns, ["count", "probability", "log_probability", "seen"])
        self._score_tuples = list(zip(*self._scores.to_pydict().values(), strict=True))
        self._terms = _terms(counts, logs)

    def probability(self, symbol: str) -> float:
        """Return one symbol's probability, or NaN if it has none."""
        found = self.score_string(symbol, "symbol")[1]
        return math.nan if found is None else float(found)

    def score_string(self, value: str, unit: str) -> tuple[Any, ...]:
        """Return the scores of one string, as a `symbol` or as a `text`."""
        symbols = self._symbols_of(value)
        if unit == "symbol":
            if len(symbols) > 1:
                raise several_symbols(symbols[0])
            row = self._rows.get(symbols[0], _UNLISTED) if symbols else _NO_SYMBOL
            return self._score_tuples[row]
        rows = list(map(self._rows.get, symbols, repeat(_UNLISTED)))
        tokens, unseen, scored, coarse, fine = self._terms.take(rows, axis=0).sum(0).tolist()
        return tokens, unseen, (coarse + fine / FINE) / COARSE if scored == tokens else None

    def score_rows(self, rows: Mapping[str, pa.Array], unit: str) -> pa.RecordBatch:
        """Return the scores of each row, as a `symbol` or as a `text`."""
        lists = symbol_lists(rows["value"], self._tokenizing)
        lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
        distinct = pc.dictionary_encode(lists.flatten())
        places = map(self._rows.get, distinct.dictionary.to_pylist(), repeat(_UNLISTED))
        found = np.fromiter(places, np.int64).take(distinct.indices.to_numpy())
        if unit == "symbol":
            refuse_several_symbols(lists)
            chosen = np.full(lengths.size, _NO_SYMBOL)
            chosen[lengths > 0] = found
            return self._scores.take(chosen)

        sums = np.zeros((lengths.size, self._terms.shape[1]), np.int64)
        starts = (np.cumsum(lengths) - lengths)[lengths > 0]
        sums[lengths > 0] = np.add.reduceat(self._terms.take(found, axis=0), starts)
        tokens, unseen, scored, coarse, fine = np.ascontiguousarray(sums.T)
        logs = pa.array((coarse + fine / FINE) / COARSE, mask=scored != tokens)
        names = ["tokens", "unseen_tokens", "log_probability"]
        return pa.record_batch([tokens, unseen, logs], names)


def symbol_lists(values: pa.Array, tokenizing: Tokenizing) -> pa.Array:
    """Return the list of each value's symbols. A whole string is already an n-gram."""
    is_whole = tokenizing.is_whole and values.type == pa.string()
    return ngrams(tokenize(values, tokenizing), 1 if is_whole else tokenizing.ngram)


def _logarithms(lookup: Lookup, probabilities: pa.Array) -> pa.Array:
    """Return the logarithms as the engine takes them, since numpy's may differ in the last bit."""
    mapper = lookup.engine.mapper("in_memory")
    table = pa.table({"place": np.arange(len(probabilities)), "probability": probabilities})
    frame = mapper.from_table(table).with_columns(log=logarithm(nw.col("probability")))
    return mapper.table(frame, _LOGS).sort_by("place")["log"].combine_chunks()


def _terms(counts: pa.Array, logs: pa.Array) -> Ints:
    """Return, for each row of scores, the five integers that `Lookup.texts` sums over a text."""
    flags = [counts.is_valid(), pc.equal(counts, 0).fill_null(False), logs.is_valid()]
    steps = logs.fill_null(0.0).to_numpy() * COARSE
    coarse = np.rint(steps)
    columns = [*(flag.to_numpy(zero_copy_only=False) for flag in flags), coarse]
    return np.column_stack([*columns, np.rint((steps - coarse) * FINE)]).astype(np.int64)
