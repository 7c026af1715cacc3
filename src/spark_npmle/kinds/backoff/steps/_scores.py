"""Scoring n-grams in the shards that hold their contexts, and summing the scores by row."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import narwhals as nw
import numpy as np
import pyarrow as pa

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Channel, Mapper, Sent, Shard, Shards
from spark_npmle.kinds.backoff._tables import LanguageModel, contexts, ngrams, values_of, words_of
from spark_npmle.kinds.backoff.maths._lookup import GramValues, log_probabilities
from spark_npmle.kinds.backoff.maths._words import END, UNKNOWN, Words, windows
from spark_npmle.kinds.backoff.steps._lines import (
    count_several_lines,
    lines_of,
    warn_of_several_lines,
)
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

# What is summed over a row's n-grams. `steps` is the log probability, times STEPS.
_SUMMED = ("ngrams", "unseen_tokens", "ends", "steps", "unseen_steps")
_SCORES = pa.schema(dict.fromkeys(("id", *_SUMMED), pa.int64()))

# How many values of a chunk have several lines.
_SEVERAL_LINES = Channel("several_lines", np.dtype([("values", int)]))

# A shard scores this many n-grams at a time, or as many as it holds if that is more.
PART = 1 << 18


def score_rows(
    mapper: Mapper, model: LanguageModel, rows: Frame, tokenizing: Tokenizing, split_lines: bool
) -> Frame:
    """Replace each row's text, `value`, by its log probability and perplexity under the model.

    Both include the end of the sentence, or with `split_lines` of each line that has tokens. They
    are null for an empty row. The row also gets its numbers of tokens and unseen tokens, and the
    further columns that SUMS adds up.
    """
    order, ask = model.order, _asker(model)

    def send_ngrams(table: pa.Table) -> Iterator[Sent]:
        """Send a chunk's n-grams, each with its row's id, to the shards that can score them."""
        values, ids = table["value"].combine_chunks(), table["id"].to_numpy()
        if split_lines:
            values, owners = lines_of(values, tokenizing)
            ids = ids[owners]
        elif several := count_several_lines(values, tokenizing):
            yield _SEVERAL_LINES, _SEVERAL_LINES.records(values=[several]), 0
        found = sentences_of(values, tokenizing, lenient=True)
        lengths, ids = found.lengths[found.lengths > 0], ids[found.lengths > 0]
        yield ask(found.symbols, windows(found.tokens, lengths, order), np.repeat(ids, lengths + 1))

    sent, others = mapper.scatter_values(rows, send_ngrams, [_asked(order), _SEVERAL_LINES])
    if not split_lines:
        counts = {_SEVERAL_LINES: sent[_SEVERAL_LINES]}
        found = mapper.gather(counts, 1, lambda shard: shard.read(_SEVERAL_LINES)["values"].sum())
        warn_of_several_lines(sum(found))
    predicted = nw.col("tokens") + nw.col("ends")
    return (
        others.join(_sums_by_id(mapper, model, sent), on="id", how="left")
        .drop("id")
        .with_columns(
            nw.col("tokens", "unseen_tokens", "ends").fill_null(0),
            perplexity=(0 - nw.col("log_probability") / predicted).exp(),
        )
    )


def score_counts(mapper: Mapper, model: LanguageModel, source: GramSource) -> Frame:
    """Return one row of totals for counted n-grams under the model, each weighted by its count.

    The totals are the tokens, unseen tokens, sentence ends and log probabilities, from which
    `summarise` computes the perplexity.
    """
    read, ask = source.read, _asker(model)

    def send_ngrams(table: pa.Table) -> Iterator[Sent]:
        """Send a chunk's n-grams, each with its count, to the shards that can score them."""
        found = read(table)
        yield ask(found.symbols, found.words, found.count)

    sent = mapper.scatter(source.frame, send_ngrams, [_asked(model.order)])
    return _sums_by_id(mapper, model, sent).rename({"id": "weight"}).select(**SUMS)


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


def shard_log_probabilities(words: Words, unigrams: Floats, shard: Shard) -> Floats:
    """Return the log probability of each n-gram's last word. The n-grams belong to this shard.

    They back off through the shard's tables as far as `unigrams`, the words' own probabilities.
    """

    def table(of: Callable[[int], Channel], order: int) -> GramValues:
        """Return this shard's n-grams or contexts of `order` words, and the number stored for each.

        `of` chooses the table: `ngrams` has probabilities, and `contexts` back-off weights.
        """
        rows = shard.read(of(order))
        return words_of(rows), values_of(rows)

    return log_probabilities(words, unigrams, partial(table, ngrams), partial(table, contexts))


def _asked(order: int) -> Channel:
    """Return the name and record type of n-grams to be scored, each with an `id` to sum by."""
    return Channel("asked", np.dtype([("words", np.int32, (order,)), ("id", np.int64)]))


def _asker(model: LanguageModel) -> Callable[[pa.Array, Words, Ints], Sent]:
    """Return a function that addresses n-grams to the model's shards that hold their contexts."""
    asked, known, sharding = _asked(model.order), model.symbols, model.sharding

    def ask(symbols: pa.Array, places: Words, ids: Ints) -> Sent:
        """Return n-grams of places in `symbols` as records of word ids, with their shards."""
        words = ids_of(symbols, known).take(places)
        return asked, asked.records(words=words, id=ids), sharding.of(words)

    return ask


def _score_shard(asked: Channel, unigrams: Floats, shard: Shard) -> pa.Table:
    """Score the n-grams sent to this shard, and return the sums of each run that has one `id`."""
    records = shard.read(asked)
    words = np.ascontiguousarray(records["words"])
    steps = np.rint(shard_log_probabilities(words, unigrams, shard) * STEPS).astype(np.int64)
    is_unseen, is_end = words[:, -1] == UNKNOWN, words[:, -1] == END
    starts = np.flatnonzero(run_starts(records["id"]))
    summed = (np.ones_like(is_end), is_unseen, is_end, steps, steps * is_unseen)
    totals = (np.add.reduceat(each, starts, dtype=np.int64) for each in summed)
    return pa.table([records["id"][starts], *totals], schema=_SCORES)


def _sums_by_id(mapper: Mapper, model: LanguageModel, sent: Shards) -> Frame:
    """Score the n-grams that were sent, and add up by `id`: tokens, ends and log probability.

    The unseen tokens are also counted, and their part of the sum is `unseen_log_probability`.
    """
    asked, count = _asked(model.order), model.sharding.shards
    score = partial(_score_shard, asked, model.probability)
    divided = asked, max(PART, model.rows // count)
    scores = mapper.frame({asked: sent[asked], **model.shards}, count, score, _SCORES, divided)
    sums = scores.group_by("id").agg(nw.col(*_SUMMED).sum())
    return sums.select(
        "id",
        nw.col("unseen_tokens", "ends").cast(nw.Int64),
        tokens=(nw.col("ngrams") - nw.col("ends")).cast(nw.Int64),
        log_probability=nw.col("steps").cast(nw.Float64) / STEPS,
        unseen_log_probability=nw.col("unseen_steps").cast(nw.Float64) / STEPS,
    )
