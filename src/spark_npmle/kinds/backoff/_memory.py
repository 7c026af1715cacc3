"""A language model that is held in memory, to score small calls without an engine."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts
from spark_npmle.engines._mapper import Channel, Mapper, Shard
from spark_npmle.kinds.backoff._tables import LanguageModel, contexts, ngrams, values_of, words_of
from spark_npmle.kinds.backoff.maths._index import ngram_index
from spark_npmle.kinds.backoff.maths._lookup import GramValues
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN
from spark_npmle.kinds.backoff.steps._lines import sentence_texts
from spark_npmle.kinds.backoff.steps._scores import COLUMNS, STEPS
from spark_npmle.kinds.backoff.steps._sentences import marker_spellings, sentences_of
from spark_npmle.text._one_value import string_tokenizer
from spark_npmle.text._options import MAX_SYMBOL_CHARACTERS, Tokenizing
from spark_npmle.text._patterns import SPACE_MARK

_SCHEMA = pa.schema(zip(COLUMNS, [pa.int64(), pa.int64(), pa.float64(), pa.float64()], strict=True))


class SentenceScorer:
    """Scores texts by a language model in memory. `Scorer` says what the public methods do."""

    def __init__(
        self, mapper: Mapper, model: LanguageModel, tokenizing: Tokenizing, split_lines: bool
    ) -> None:
        """Read all the model's shards through the mapper, and keep nothing that needs them."""
        longer = [ngrams(order) for order in range(2, model.order + 1)]
        shorter = [contexts(order) for order in range(1, model.order)]
        tables = _parts(mapper, model, longer), _parts(mapper, model, shorter)
        self._index = ngram_index(model.probability, model.order, *tables)
        self._tokenizing, self._tokens_of = tokenizing, string_tokenizer(tokenizing)
        self._symbols, self._split_lines = model.symbols, split_lines
        spellings = marker_spellings(tokenizing)
        self._keeps_markers = spellings == list(MARKERS)
        self._ids = {symbol: id for id, symbol in enumerate(model.symbols.to_pylist())}
        self._ids |= {symbol: id for id, symbol in enumerate(spellings)}

    def score_string(self, value: str, unit: str) -> tuple[Any, ...]:
        """Return one text's tokens, unseen tokens, log probability and perplexity."""
        if not _is_one_short_line(value):
            return tuple(self.score_rows({"value": _one(value)}, unit).to_pylist()[0].values())
        ids = self._word_ids(value)
        if not ids:
            return 0, 0, None, None
        total = sum(self._sentence_steps(ids).tolist()) / STEPS
        return len(ids), ids.count(UNKNOWN), total, math.exp(-total / (len(ids) + 1))

    def score_rows(self, rows: Mapping[str, pa.Array], unit: str) -> pa.RecordBatch:
        """Return each row's tokens, unseen tokens, log probability and perplexity."""
        tokens, lengths, owners = self._sentences(rows["value"])
        words, steps = self._steps(tokens, lengths)
        firsts = np.flatnonzero(run_starts(owners))
        sizes = lengths + self._index.order
        starts = (np.cumsum(sizes) - sizes)[firsts]
        totals = np.add.reduceat(steps, starts) / STEPS
        unseen = np.add.reduceat(words == UNKNOWN, starts, dtype=np.int64)
        counts = np.add.reduceat(lengths, firsts)
        predicted = np.maximum(counts + np.add.reduceat(lengths > 0, firsts, dtype=np.int64), 1)
        # numpy's `exp` may differ from the engine's in the last bit.
        perplexity = np.fromiter(map(math.exp, (-totals / predicted).tolist()), float)
        nullable = (pa.array(each, mask=counts == 0) for each in (totals, perplexity))
        return pa.record_batch([counts, unseen, *nullable], schema=_SCHEMA)

    def log_probabilities(self, text: str | Sequence[str]) -> Floats:
        """Return the natural logarithm of each token's probability, and then of the line's end.

        They sum to the text's score. With `split_lines`, each line that has tokens has an end.
        """
        if isinstance(text, str) and _is_one_short_line(text):
            ids = self._word_ids(text)
            return self._sentence_steps(ids) / STEPS if ids else np.empty(0)
        words, steps = self._steps(*self._sentences(_one(text))[:2])
        logs: Floats = steps[words != START] / STEPS
        return logs

    def next_words(self, context: str | Sequence[str], k: int = 10) -> list[tuple[str, float]]:
        """Return the `k` likeliest words after the start of a line, with their probabilities.

        </s> and <unk> are among the words. With `split_lines`, only the last line is the context.
        """
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or k < 0:
            raise InputError(f"k must be a whole number of at least 0, not {k!r}.")
        if isinstance(context, str) and self._split_lines:
            context = context[max(context.rfind("\n"), context.rfind("\r")) + 1 :]
        tokens, lengths, _ = self._sentences(_one(context))
        ids = tokens[tokens.size - lengths[-1] :].tolist()
        if self._tokenizing.tokenizer == "characters" and ids and context[-1][-1:].isspace():
            ids.append(self._ids.get(SPACE_MARK, UNKNOWN))  # Tokenising trims it from the end.
        order = self._index.order
        logs = self._index.after(([START] * order + ids)[1 - order :])
        logs[START], k = -np.inf, min(k, logs.size - 1)
        likely = np.flatnonzero(logs >= np.partition(logs, -k)[-k]) if k else np.empty(0, int)
        best = likely[np.argsort(-logs[likely], kind="stable")[:k]]
        words = self._symbols.take(best).to_pylist()
        return list(zip(words, np.exp(logs[best]).tolist(), strict=True))

    def _word_ids(self, text: str) -> list[int]:
        """Return the ids of one line's words, without any <s> and </s> around them."""
        if self._keeps_markers or "<" not in text:
            ids = list(map(self._ids.get, self._tokens_of(text), repeat(UNKNOWN)))
            if START not in ids and END not in ids:
                return ids
        found: list[int] = self._sentences(_one(text))[0].tolist()
        return found

    def _sentence_steps(self, ids: list[int]) -> Ints:
        """Return the log probability of each word of a sentence and of its end, times STEPS."""
        logs = self._index.log_probabilities([START] * self._index.order + ids + [END])
        steps: Ints = np.rint(logs * STEPS).astype(np.int64)
        return steps

    def _sentences(self, values: pa.Array) -> tuple[Ints, Ints, Ints]:
        """Return the word ids of the values' sentences, and each sentence's length and row."""
        texts, owners = sentence_texts(values, self._tokenizing, self._split_lines)
        found = sentences_of(texts, self._tokenizing, lenient=True)
        ids = map(self._ids.get, found.symbols.to_pylist(), repeat(UNKNOWN))
        return np.fromiter(ids, np.int64).take(found.tokens), found.lengths, owners

    def _steps(self, tokens: Ints, lengths: Ints) -> tuple[Ints, Ints]:
        """Lay out sentences end to end, and return their words and log probabilities times STEPS.

        Each sentence has its tokens, END, and order - 1 STARTs, whose logarithms are 0. An empty
        one has only STARTs.
        """
        order = self._index.order
        words = np.full(order + tokens.size + order * lengths.size, START)
        shifts = np.repeat(order * np.arange(1, lengths.size + 1), lengths)
        words[np.arange(tokens.size) + shifts] = tokens
        words[np.cumsum(lengths + order)[lengths > 0]] = END
        logs, scored = self._index.log_probabilities(words), words[order:]
        logs[scored == START] = 0.0
        return scored, np.rint(logs * STEPS).astype(np.int64)


def _is_one_short_line(text: str) -> bool:
    """Say whether a text is one line, and too short to hold an overlong token."""
    return "\n" not in text and "\r" not in text and len(text) < MAX_SYMBOL_CHARACTERS


def _one(text: str | Sequence[str]) -> pa.Array:
    """Return one string, or one list of tokens, as an array of one value."""
    try:
        if isinstance(text, str):
            return pa.array([text], pa.string())
        if isinstance(text, list | tuple | np.ndarray):
            return pa.array([list(text)], pa.list_(pa.string()))
    except (pa.ArrowException, UnicodeError):
        pass
    raise InputError(f"Give one text, as a string or a list of its tokens, not {text!r:.60}.")


def _parts(mapper: Mapper, model: LanguageModel, tables: Sequence[Channel]) -> Iterator[GramValues]:
    """Yield the words and values of these tables of n-grams or contexts, a shard at a time."""

    def read(shard: Shard) -> list[GramValues]:
        """Return what one shard has of each table."""
        records = map(shard.read, tables)
        return [(words_of(rows), values_of(rows)) for rows in records if rows.size]

    for parts in mapper.gather(model.shards, model.sharding.shards, read):
        yield from parts
