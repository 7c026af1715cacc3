"""A language model that is held in memory, to score small calls without an engine."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa

from spark_npmle.engines._mapper import Channel, Mapper, Shard
from spark_npmle.kinds.backoff._tables import LanguageModel, contexts, ngrams, values_of, words_of
from spark_npmle.kinds.backoff.maths._index import ngram_index
from spark_npmle.kinds.backoff.maths._lookup import GramValues
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN
from spark_npmle.kinds.backoff.steps._scores import COLUMNS, STEPS
from spark_npmle.kinds.backoff.steps._sentences import marker_spellings, sentences_of
from spark_npmle.text._one_value import string_tokenizer
from spark_npmle.text._options import Tokenizing

_SCHEMA = pa.schema(zip(COLUMNS, [pa.int64(), pa.int64(), pa.float64(), pa.float64()], strict=True))


class SentenceScorer:
    """Scores texts by a language model in memory. `Scorer` says what the public methods do."""

    def __init__(self, mapper: Mapper, model: LanguageModel, tokenizing: Tokenizing) -> None:
        """Read all the model's shards through the mapper, and keep nothing that needs them."""
        longer = [ngrams(order) for order in range(2, model.order + 1)]
        shorter = [contexts(order) for order in range(1, model.order)]
        tables = _parts(mapper, model, longer), _parts(mapper, model, shorter)
        self._index = ngram_index(model.probability, model.order, *tables)
        self._tokenizing, self._tokens_of = tokenizing, string_tokenizer(tokenizing)
        spellings = marker_spellings(tokenizing)
        self._keeps_markers = spellings == list(MARKERS)
        self._ids = {symbol: id for id, symbol in enumerate(model.symbols.to_pylist())}
        self._ids |= {symbol: id for id, symbol in enumerate(spellings)}

    def score_string(self, value: str, unit: str) -> tuple[Any, ...]:
        """Return one text's tokens, unseen tokens, log probability and perplexity."""
        ids = self._word_ids(value)
        if not ids:
            return 0, 0, None, None
        logs = self._index.log_probabilities([START] * self._index.order + ids + [END])
        total = sum(np.rint(logs * STEPS).astype(np.int64).tolist()) / STEPS
        return len(ids), ids.count(UNKNOWN), total, math.exp(-total / (len(ids) + 1))

    def score_rows(self, rows: Mapping[str, pa.Array], unit: str) -> pa.RecordBatch:
        """Return each row's tokens, unseen tokens, log probability and perplexity."""
        found, order = sentences_of(rows["value"], self._tokenizing), self._index.order
        ids = map(self._ids.get, found.symbols.to_pylist(), repeat(UNKNOWN))
        tokens, lengths = np.fromiter(ids, np.int64).take(found.tokens), found.lengths

        # After one START more, each row is laid out as order - 1 STARTs, its tokens, and END.
        ends = np.cumsum(lengths + order)
        words = np.full(1 + tokens.size + order * lengths.size, START)
        shifts = np.repeat(order * np.arange(1, lengths.size + 1), lengths)
        words[np.arange(tokens.size) + shifts], words[ends] = tokens, END
        logs, scored = self._index.log_probabilities(words), words[order:]
        logs[scored == START] = 0.0

        starts = ends - lengths - order
        totals = np.add.reduceat(np.rint(logs * STEPS).astype(np.int64), starts) / STEPS
        unseen = np.add.reduceat(scored == UNKNOWN, starts, dtype=np.int64)
        # numpy's `exp` may differ from the engine's in the last bit.
        perplexity = np.fromiter(map(math.exp, (-totals / (lengths + 1)).tolist()), float)
        nullable = (pa.array(each, mask=lengths == 0) for each in (totals, perplexity))
        return pa.record_batch([lengths, unseen, *nullable], schema=_SCHEMA)

    def _word_ids(self, text: str) -> list[int]:
        """Return the ids of one text's words, without any <s> and </s> around them."""
        if self._keeps_markers or "<" not in text:
            ids = list(map(self._ids.get, self._tokens_of(text), repeat(UNKNOWN)))
            if START not in ids and END not in ids:
                return ids
        found = sentences_of(pa.array([text], pa.string()), self._tokenizing)
        return [self._ids.get(word, UNKNOWN) for word in found.symbols.take(found.tokens).tolist()]


def _parts(mapper: Mapper, model: LanguageModel, tables: Sequence[Channel]) -> Iterator[GramValues]:
    """Yield the words and values of these tables of n-grams or contexts, a shard at a time."""

    def read(shard: Shard) -> list[GramValues]:
        """Return what one shard has of each table."""
        records = map(shard.read, tables)
        return [(words_of(rows), values_of(rows)) for rows in records if rows.size]

    for parts in mapper.gather(model.shards, model.sharding.shards, read):
        yield from parts
