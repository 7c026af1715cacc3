"""The passes that put n-grams into shards, and find all that is counted across shards.

Counts are kept for several *views*: first all the text, and then all but each fold that is held
out. Orders from 3 up are counted within a shard whenever they are needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import Mask, grouped, rising, sums
from spark_npmle.engines._mapper import Channel, Mapper, Records, Sent, Shard, Shards
from spark_npmle.kinds.backoff.maths._counts import GramCounts, count
from spark_npmle.kinds.backoff.maths._discounts import LARGEST_COUNT, small_counts
from spark_npmle.kinds.backoff.maths._ngrams import Grams, grams_of, new_to_document
from spark_npmle.kinds.backoff.maths._shards import Sharding
from spark_npmle.kinds.backoff.maths._words import Words
from spark_npmle.kinds.backoff.steps._folds import FOLDS
from spark_npmle.kinds.backoff.steps._sources import GramSource
from spark_npmle.kinds.backoff.steps._word_counts import WordCounts, ids_of

# What a bigram or a word is counted by in each view. The last is a bigram's part of its last
# word's spread.
_RAW, _ADJUSTED, _SPREAD, _WORD_SPREAD = range(4)


@dataclass(frozen=True)
class ShardPlan:
    """How a model's n-grams are laid out, and which folds are held out of them."""

    order: int
    sharding: Sharding
    folds: tuple[int, ...]

    @cached_property
    def ngrams(self) -> Channel:
        fields = [("words", np.int32, (self.order,)), ("document", np.int32), ("count", float)]
        return Channel("ngrams", np.dtype(fields))

    @cached_property
    def bigram_documents(self) -> Channel:
        """Bigrams by their last word and their document, where spreads are exact."""
        return Channel("sightings", np.dtype([("words", np.int32, (2,)), ("document", np.int32)]))

    @cached_property
    def bigrams(self) -> Channel:
        return self._counted("bigrams", 2)

    @cached_property
    def unigrams(self) -> Channel:
        return self._counted("unigrams", 1)

    @cached_property
    def profiles(self) -> Channel:
        return Channel("profiles", np.dtype([("order", int), ("profile", int, (LARGEST_COUNT,))]))

    def views(self, documents: Words) -> list[Mask]:
        """Return which records each view has."""
        fold = documents % FOLDS
        return [np.ones(documents.size, bool), *(fold != held for held in self.folds)]

    def _counted(self, name: str, order: int) -> Channel:
        shape = (1 + len(self.folds), 4)
        return Channel(name, np.dtype([("words", np.int32, (order,)), ("counts", float, shape)]))


@dataclass(frozen=True)
class Counted:
    """The shards of n-grams and bigrams, each view's unigrams, and each order's small counts."""

    shards: Shards
    unigrams: list[GramCounts]
    profiles: Ints


class Contents:
    """A shard's n-grams, with the counts of its bigrams over all shards if those are known."""

    def __init__(self, plan: ShardPlan, shard: Shard) -> None:
        records, bigrams = shard.read(plan.ngrams), shard.read(plan.bigrams)
        records = _by_document(records) if plan.folds else records
        documents = np.ascontiguousarray(records["document"])
        self.orders: list[Grams] = list(
            grams_of(records["words"], documents if plan.folds else None, bigrams["words"])
        )
        self.weights: Floats = np.ascontiguousarray(records["count"])
        self.views = plan.views(documents)
        self._bigrams = np.empty_like(bigrams["counts"])
        self._bigrams[self.orders[0].of_record[records.size :]] = bigrams["counts"]

    def counts(self, view: int) -> list[GramCounts]:
        """Return the counts in a view, at each order from 2 up."""
        result = count(self.orders, self.weights * self.views[view])
        if len(self._bigrams):
            result[0] = GramCounts(*np.ascontiguousarray(self._bigrams[:, view, :_WORD_SPREAD].T))
        return result


def count_shards(
    mapper: Mapper, source: GramSource, word_counts: WordCounts, plan: ShardPlan
) -> Counted:
    """Return the source's n-grams in shards, and what was counted across them."""
    read, symbols, size = source.read, word_counts.symbols, plan.sharding.shards

    def scatter(table: pa.Table) -> Iterator[Sent]:
        found = read(table)
        words = ids_of(found.symbols, symbols).take(found.words)
        records = plan.ngrams.records(words=words, document=found.document, count=found.count)
        yield plan.ngrams, records, plan.sharding.of(words)
        if plan.folds:
            records = plan.bigram_documents.records(words=words[:, -2:], document=found.document)
            yield plan.bigram_documents, records, plan.sharding.part(words[:, -1], found.document)

    ngrams = mapper.scatter(source.frame, scatter, [plan.ngrams, plan.bigram_documents])
    parts = mapper.exchange(ngrams, size, partial(_count, plan), [plan.bigrams, plan.profiles])
    channels = [plan.bigrams, plan.unigrams, plan.profiles]
    whole = mapper.exchange(parts, size, partial(_sum_bigrams, plan), channels)

    unigrams = np.zeros((1 + len(plan.folds), 3, len(symbols)))
    profiles = np.zeros((plan.order + 1, LARGEST_COUNT), np.int64)
    last = {channel: whole[channel] for channel in channels[1:]}
    for words, small in mapper.gather(last, size, partial(_sum_unigrams, plan)):
        unigrams[:, :, words["words"][:, 0]] = np.moveaxis(words["counts"][:, :, :3], 0, -1)
        np.add.at(profiles, small["order"], small["profile"])
    profiles[1] = small_counts(unigrams[0, _ADJUSTED])
    shards = {plan.ngrams: ngrams[plan.ngrams], plan.bigrams: whole[plan.bigrams]}
    return Counted(shards, [GramCounts(*view) for view in unigrams], profiles[1:])


def _count(plan: ShardPlan, shard: Shard) -> Iterator[Sent]:
    """Send the shard's parts of the bigrams' counts, and its profiles from order 3 up."""
    contents = Contents(plan, shard)
    bigrams = contents.orders[0]
    counted = plan.bigrams.records(words=bigrams.words(np.arange(bigrams.word.size)))
    for view in range(len(contents.views)):
        counts, *higher = contents.counts(view)
        counted["counts"][:, view, _RAW] = counts.raw
        counted["counts"][:, view, _ADJUSTED] = counts.adjusted
        for order, each in enumerate(higher if view == 0 else [], 3):
            yield _profile(plan, shard, order, each.adjusted)
    yield plan.bigrams, counted, plan.sharding.of(counted["words"])
    if plan.folds:
        counted = _spreads(plan, _by_document(shard.read(plan.bigram_documents)))
        yield plan.bigrams, counted, plan.sharding.of(counted["words"])


def _spreads(plan: ShardPlan, bigram_documents: Records) -> Records:
    """Return the parts of the spreads of bigrams, and of their last words."""
    (context, word), documents = bigram_documents["words"].T, bigram_documents["document"]
    bigrams, words = grouped(context, word), grouped(word)
    result = plan.bigrams.records(words=bigram_documents["words"][bigrams.first_row])
    views = plan.views(documents)
    for column, groups in ((_SPREAD, bigrams), (_WORD_SPREAD, words)):
        is_new = new_to_document(groups, documents)
        for view, present in enumerate(views):
            result["counts"][:, view, column] = sums(bigrams.of_row, is_new & present, result.size)
    return result


def _sum_bigrams(plan: ShardPlan, shard: Shard) -> Iterator[Sent]:
    """Send whole bigrams to all their context's shards, and the parts of the unigrams' counts."""
    parts = shard.read(plan.bigrams)
    bigrams = _summed(parts)
    rows, shards = plan.sharding.copies(bigrams["words"][:, 0])
    yield plan.bigrams, bigrams[rows], shards
    yield _profile(plan, shard, 2, bigrams["counts"][:, 0, _ADJUSTED])
    yield plan.profiles, shard.read(plan.profiles), shard.number

    parts = plan.unigrams.records(words=bigrams["words"][:, 1:], counts=bigrams["counts"])
    parts["counts"][:, :, _ADJUSTED] = parts["counts"][:, :, _RAW] > 0
    parts["counts"][:, :, _SPREAD] = parts["counts"][:, :, _WORD_SPREAD]
    words = _summed(parts)
    yield plan.unigrams, words, words["words"][:, 0] % plan.sharding.shards


def _sum_unigrams(plan: ShardPlan, shard: Shard) -> tuple[Records, Records]:
    return _summed(shard.read(plan.unigrams)), shard.read(plan.profiles)


def _summed(parts: Records) -> Records:
    """Return one record for those that have the same words, with their counts summed."""
    groups = grouped(parts["words"][:, 0], parts["words"][:, -1])
    result = parts.take(groups.first_row)
    if result.size:
        ordered = parts["counts"].take(groups.rows, axis=0)
        result["counts"] = np.add.reduceat(ordered, np.flatnonzero(groups.begins))
    return result


def _profile(plan: ShardPlan, shard: Shard, order: int, adjusted: Floats) -> Sent:
    records = plan.profiles.records(order=[order], profile=small_counts(adjusted))
    return plan.profiles, records, shard.number


def _by_document(records: Records) -> Records:
    return records.take(rising(records["document"]))
