"""Scoring n-grams in the shards that hold their contexts, and summing the scores by row."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import narwhals as nw
import numpy as np
import pyarrow as pa

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Channel, Mapper, Sent, Shard
from spark_npmle.kinds.backoff._tables import LanguageModel, contexts, ngrams, values_of, words_of
from spark_npmle.kinds.backoff.maths._lookup import GramValues, log_probabilities
from spark_npmle.kinds.backoff.maths._words import END, UNKNOWN, Words, windows
from spark_npmle.kinds.backoff.steps._sentences import sentences_of
from spark_npmle.kinds.backoff.steps._sources import GramSource
from spark_npmle.kinds.backoff.steps._word_counts import ids_of
from spark_npmle.store._json import JsonObject
from spark_npmle.text._options import Tokenizing

COLUMNS = ("tokens", "unseen_tokens", "log_probability", "perplexity")

# What `summarise` needs of the frame that `score_rows` gives.
SUMS = {
    **{
        name: (nw.col(name) * nw.col("weight")).sum()
        for name in ("tokens", "unseen_tokens", "ends")
    },
    **{
        name: (nw.col(name) * nw.col("weight").cast(nw.Float64)).sum()
        for name in ("log_probability", "unseen_log_probability")
    },
}

# Logarithms are summed as whole numbers of 1/STEPS, so the order of their arrival cannot show.
STEPS = 2.0**34

_SCORES = pa.schema(
    {"id": pa.int64(), "steps": pa.int64(), "is_unseen": pa.int8(), "is_end": pa.int8()}
)

# Reads a chunk of rows as symbols, n-grams of places in those, and a number to carry with each.
_Read = Callable[[pa.Table], tuple[pa.Array, Words, Ints]]


def score_rows(mapper: Mapper, model: LanguageModel, rows: Frame, tokenizing: Tokenizing) -> Frame:
    """Replace each row's text, `value`, by its log probability and perplexity under the model.

    Both include the end of the sentence, and are null for an empty row. The row also gets its
    numbers of tokens and unseen tokens, and the further columns that SUMS adds up.
    """
    order, numbered = model.order, mapper.numbered(rows)

    def read(table: pa.Table) -> tuple[pa.Array, Words, Ints]:
        """Return a chunk's distinct symbols, its n-grams, and the id of each n-gram's row."""
        found = sentences_of(table["value"].combine_chunks(), tokenizing)
        lengths, ids = found.lengths[found.lengths > 0], table["id"].to_numpy()[found.lengths > 0]
        return found.symbols, windows(found.tokens, lengths, order), np.repeat(ids, lengths + 1)

    by_row = _sums_by_id(_score_ngrams(mapper, model, numbered.select("id", "value"), read))
    return (
        numbered.drop("value")
        .join(by_row, on="id", how="left")
        .drop("id")
        .with_columns(
            nw.col("tokens", "unseen_tokens", "ends").fill_null(0),
            perplexity=(0 - nw.col("log_probability") / (nw.col("tokens") + 1)).exp(),
        )
    )


def score_counts(mapper: Mapper, model: LanguageModel, source: GramSource) -> Frame:
    """Return one row of totals for counted n-grams under the model, each weighted by its count.

    The totals are the tokens, unseen tokens, sentence ends and log probabilities, from which
    `summarise` computes the perplexity.
    """
    occurrences = source.read

    def read(table: pa.Table) -> tuple[pa.Array, Words, Ints]:
        """Return a chunk's distinct symbols, its n-grams, and each n-gram's count."""
        found = occurrences(table)
        return found.symbols, found.words, found.count

    by_count = _sums_by_id(_score_ngrams(mapper, model, source.frame, read))
    return by_count.rename({"id": "weight"}).select(**SUMS)


def summarise(sums: Mapping[str, Any]) -> JsonObject:
    """Return the cross-entropy, perplexity and unseen rate, from the totals that SUMS names.

    The means are over the tokens and the ends of their rows.
    """
    tokens, unseen, ends = (int(sums[name] or 0) for name in ("tokens", "unseen_tokens", "ends"))
    if not tokens:
        return {"tokens": 0}
    cross_entropy = -sums["log_probability"] / (tokens + ends)
    of_seen = (sums["unseen_log_probability"] - sums["log_probability"]) / (tokens + ends - unseen)
    return {
        "tokens": tokens,
        "unseen_tokens": unseen,
        "unseen_rate": unseen / tokens,
        "tokens_without_probability": 0,
        "cross_entropy": cross_entropy,
        "perplexity": math.exp(cross_entropy),
        "perplexity_of_seen": math.exp(of_seen),
    }


def _score_ngrams(mapper: Mapper, model: LanguageModel, frame: Frame, read: _Read) -> Frame:
    """Return a row for each n-gram that `read` finds in the frame, with its log probability.

    Each n-gram is sent to the shard that holds its context, and looked up there. The columns are
    the `id` that `read` gave it, `steps` (the log probability of its last word, times 2^34 and
    rounded), and whether that word is unknown (`is_unseen`) or ends a sentence (`is_end`).
    """
    asked = Channel("asked", np.dtype([("words", np.int32, (model.order,)), ("id", np.int64)]))
    known, sharding = model.symbols, model.sharding

    def send_ngrams(table: pa.Table) -> Iterator[Sent]:
        """Send each n-gram of a chunk, as the model's word ids, to the shard that can score it."""
        symbols, places, ids = read(table)
        words = ids_of(symbols, known).take(places)
        yield asked, asked.records(words=words, id=ids), sharding.of(words)

    shards = {**mapper.scatter(frame, send_ngrams, [asked]), **model.shards}
    return mapper.frame(
        shards, sharding.shards, partial(_score_shard, asked, model.probability), _SCORES
    )


def _score_shard(asked: Channel, unigrams: Floats, shard: Shard) -> pa.Table:
    """Return the log probability of each n-gram sent to this shard, as a scaled integer.

    The n-grams arrive on the channel `asked`. Each last word's probability is looked up in the
    shard's tables, backing off as far as `unigrams`, the words' own probabilities.

    A row has the n-gram's `id`, `steps`, and whether the word is unknown (`is_unseen`) or ends a
    sentence (`is_end`). `steps` is the natural logarithm times 2^34, rounded, so that sums are
    exact in any order.
    """

    def table(of: Callable[[int], Channel], order: int) -> GramValues:
        """Return this shard's n-grams or contexts of `order` words, and the number stored for each.

        `of` chooses the table: `ngrams` has probabilities, and `contexts` back-off weights.
        """
        rows = shard.read(of(order))
        return words_of(rows), values_of(rows)

    records = shard.read(asked)
    if not records.size:
        return _SCORES.empty_table()
    words = np.ascontiguousarray(records["words"])
    logs = log_probabilities(words, unigrams, partial(table, ngrams), partial(table, contexts))
    flags = [(words[:, -1] == marker).view(np.int8) for marker in (UNKNOWN, END)]
    steps = np.rint(logs * STEPS).astype(np.int64)
    return pa.table([np.ascontiguousarray(records["id"]), steps, *flags], schema=_SCORES)


def _sums_by_id(scores: Frame) -> Frame:
    """Add up scored n-grams by `id`: tokens, unseen tokens, sentence ends and log probability.

    The log probabilities arrive as scaled integers, which add exactly, and are returned as floats.
    The unseen tokens' part of the sum is also given, as `unseen_log_probability`.
    """
    unseen = nw.col("is_unseen").cast(nw.Int64)
    sums = (
        scores.with_columns(unseen_steps=nw.col("steps") * unseen)
        .group_by("id")
        .agg(nw.len(), nw.col("steps", "unseen_steps", "is_unseen", "is_end").sum())
    )
    return sums.select(
        "id",
        tokens=(nw.col("len") - nw.col("is_end")).cast(nw.Int64),
        unseen_tokens=unseen,
        ends=nw.col("is_end").cast(nw.Int64),
        log_probability=nw.col("steps").cast(nw.Float64) / STEPS,
        unseen_log_probability=nw.col("unseen_steps").cast(nw.Float64) / STEPS,
    )
