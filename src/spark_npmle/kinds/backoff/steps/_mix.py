"""Mixing language models into one back-off model, a shard at a time.

Every model's n-grams are sent to each model's shards, which score them. The weighted scores are
added up in the mixture's shards, and its back-off weights follow from the sums.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import run_starts, sums
from spark_npmle.engines._mapper import Channel, Mapper, Records, Sent, Shard, Shards
from spark_npmle.kinds.backoff._tables import (
    LanguageModel,
    ngrams,
    originals,
    rows_for,
    values_of,
    words_of,
)
from spark_npmle.kinds.backoff.maths._lookup import look_up
from spark_npmle.kinds.backoff.maths._mixture import (
    MixedModel,
    fitted_weights,
    mixed_model,
    normalised,
)
from spark_npmle.kinds.backoff.maths._shards import Sharding, plan_sharding
from spark_npmle.kinds.backoff.maths._words import MARKERS, Words, hashes
from spark_npmle.kinds.backoff.steps._new_tables import (
    addressed,
    loads_of,
    new_tables,
    own_rows,
    sum_loads,
)
from spark_npmle.kinds.backoff.steps._sample import TextSample
from spark_npmle.kinds.backoff.steps._scores import shard_log_probabilities
from spark_npmle.kinds.backoff.steps._word_counts import ids_of


def best_weights(mapper: Mapper, models: Sequence[LanguageModel], sample: TextSample) -> Floats:
    """Return the models' weights in the mixture that makes the sample likeliest."""
    symbols = _union(models)
    words, rows = sample.ngrams(symbols, max(model.order for model in models)), []
    for model in models:
        view = mixed_model(ids_of(symbols, model.symbols), model.probability)
        own = view.own_ids.take(words[:, -model.order :])
        probability = view.unigrams.take(own[:, -1])  # A shard that has no tables leaves this.
        score = partial(_score_own, own, model.sharding.of(own), view.unigrams)
        for places, logs in mapper.gather(model.shards, model.sharding.shards, score):
            probability[places] = np.exp(logs)
        rows.append(probability * view.shares.take(words[:, -1]))
    return fitted_weights(np.maximum(rows, 1e-300))


def mixed(
    mapper: Mapper, models: Sequence[LanguageModel], weights: Floats, have_gaps: Sequence[bool]
) -> tuple[LanguageModel, list[int]]:
    """Return the mixture of the models, and its number of n-grams of each order.

    `have_gaps` says of each model whether a part of one of its n-grams may be missing from it.
    The mixture lists those parts too.
    """
    symbols, order = _union(models), max(model.order for model in models)
    views = [mixed_model(ids_of(symbols, model.symbols), model.probability) for model in models]
    unigrams = weights @ np.array([view.unigrams[view.own_ids] * view.shares for view in views])
    unigrams /= unigrams.sum()

    routes = [(view.own_ids, model.sharding) for view, model in zip(views, models, strict=True)]
    loads, counts = np.zeros((2, len(symbols)), np.int64)
    asked: list[dict[Channel, object]] = [{} for _ in models]
    for source, model in enumerate(models):
        ids, count = ids_of(model.symbols, symbols), model.sharding.shards
        listed = {t: model.shards[t] for t in map(ngrams, range(2, order + 1)) if t in model.shards}
        counts[ids] += model.counts
        found = mapper.gather(listed, count, partial(_loads, model.order))
        loads[ids] += sum_loads(found, ids.size)
        channels = [_channels(f"from {source} to {to}", order) for to in range(len(models))]
        ask = partial(_ask, ids, have_gaps[source], routes, channels)
        sent = mapper.exchange(listed, count, ask, [each for some in channels for each in some])
        for inbox, some in zip(asked, channels, strict=True):
            inbox |= {each: sent[each] for each in some if each in sent}

    sharding, answers = plan_sharding(loads), dict[Channel, object]()
    for number, (model, view) in enumerate(zip(models, views, strict=True)):
        inputs = [_channels(f"from {source} to {number}", order) for source in range(len(models))]
        outputs = _channels(f"scored by {number}", order)
        answer = partial(_answer, view, model.order, weights[number], sharding, inputs, outputs)
        shards: Shards = {**asked[number], **model.shards}
        answers |= mapper.exchange(shards, model.sharding.shards, answer, outputs)

    parts = [_channels(f"scored by {number}", order) for number in range(len(models))]
    rows_of = partial(_model_rows, unigrams, sharding, parts)
    made = new_tables(mapper, answers, sharding.shards, rows_of, order)
    model = LanguageModel(symbols, counts, unigrams, order, sharding, made.shards, made.sizes)
    return model, [len(symbols), *made.ngrams]


def _union(models: Sequence[LanguageModel]) -> pa.Array:
    """Return all the models' words: the markers, and then by their summed probability."""
    words = pa.concat_tables(model.unigrams().slice(len(MARKERS)) for model in models)
    totals = words.group_by("symbol", use_threads=False).aggregate([("probability", "sum")])
    ranks = pc.sort_indices(totals, [("probability_sum", "descending"), ("symbol", "ascending")])
    return pa.concat_arrays([pa.array(MARKERS), *totals["symbol"].take(ranks).chunks])


def _channels(name: str, order: int) -> list[Channel]:
    """Return a channel for n-grams and their probabilities, for each length from 2 to `order`."""
    return [Channel(f"{name}/{length}", ngrams(length).dtype) for length in range(2, order + 1)]


def _score_own(words: Words, shards: Words, unigrams: Floats, shard: Shard) -> tuple[Ints, Floats]:
    """Return which of the n-grams belong to this shard, and their log probabilities."""
    places = np.flatnonzero(shards == shard.number)
    return places, shard_log_probabilities(words[places], unigrams, shard)


def _loads(order: int, shard: Shard) -> list[tuple[Words, Ints]]:
    """Return the `loads_of` a shard's n-grams at each order."""
    return [loads_of(words_of(originals(ngrams(n), shard))) for n in range(2, order + 1)]


def _ask(
    ids: Words,
    has_gaps: bool,
    routes: Sequence[tuple[Words, Sharding]],
    channels: Sequence[Sequence[Channel]],
    shard: Shard,
) -> Iterator[Sent]:
    """Send a shard's n-grams, in the mixture's word ids, to each model's shard that scores them.

    Args:
        ids: The mixture's id for each word of this shard's model.
        has_gaps: Whether to send each n-gram's parts as well.
        routes: For each model, its ids for the mixture's words, and its shards.
        channels: For each model, a channel for each length of n-gram from 2 up.
        shard: The shard to read.
    """
    longer = None
    for length in range(len(channels[0]) + 1, 1, -1):
        words = ids.take(words_of(originals(ngrams(length), shard)))
        if has_gaps and longer is not None:
            words = _distinct(np.concatenate([words, longer[:, 1:], longer[:, :-1]]))
        longer, records = words, rows_for(ngrams(length), words, np.zeros(len(words)))
        for (own_ids, sharding), own in zip(routes, channels, strict=True):
            yield own[length - 2], records, sharding.of(own_ids.take(words))


def _answer(
    view: MixedModel,
    order: int,
    weight: float,
    sharding: Sharding,
    inputs: Sequence[Sequence[Channel]],
    outputs: Sequence[Channel],
    shard: Shard,
) -> Iterator[Sent]:
    """Score the n-grams sent to a shard of one model, and send the scores on to the mixture's.

    Args:
        view: The model's view of the mixture's words.
        order: The model's order.
        weight: Its weight, by which the probabilities are multiplied.
        sharding: The mixture's shards.
        inputs: The channels from each model, by the n-grams' length.
        outputs: The channel to send each length on.
        shard: The shard to read.
    """
    for output, *channels in zip(outputs, *inputs, strict=True):
        words = _distinct(words_of(_all_of(channels, shard)))
        if len(words):
            own = view.own_ids.take(words[:, -order:])
            probability = np.exp(shard_log_probabilities(own, view.unigrams, shard))
            probability *= weight * view.shares.take(words[:, -1])
            yield output, *addressed(sharding, words, probability, is_context=False)[1:]


def _model_rows(
    unigrams: Floats, sharding: Sharding, parts: Sequence[Sequence[Channel]], shard: Shard
) -> Iterator[Sent]:
    """Add up the models' scores in one of the mixture's shards, and yield its tables' rows.

    `parts` has each model's channels, by the n-grams' length.
    """
    below = None
    for channels in zip(*parts, strict=True):
        rows = _all_of(channels, shard)
        if not rows.size:
            return
        # Sorted by context, and so that every engine adds the same numbers in the same order.
        words, keys = words_of(rows), hashes(words_of(rows)[:, :-1])
        ranked = np.lexsort((words[:, -1], keys))
        words, keys = words.take(ranked, axis=0), keys.take(ranked)
        begins = run_starts(keys) | run_starts(words[:, -1])
        total = sums(np.cumsum(begins) - 1, values_of(rows).take(ranked), 0)
        words, is_first = words.compress(begins, axis=0), run_starts(keys.compress(begins))

        lower = unigrams[words[:, -1]] if below is None else look_up(below, words[:, 1:], 0.0)
        probability, backoff = normalised(np.cumsum(is_first) - 1, np.maximum(total, 1e-300), lower)
        below = words, probability
        yield from own_rows(sharding, shard.number, below, (words[is_first, :-1], backoff))


def _all_of(channels: Sequence[Channel], shard: Shard) -> Records:
    """Return a shard's records on several channels of one record type."""
    return np.concatenate([shard.read(channel) for channel in channels])


def _distinct(words: Words) -> Words:
    """Return the n-grams without repeats."""
    return words.take(np.unique(hashes(words), return_index=True)[1], axis=0)
