"""The passes that put n-grams into shards, and find all that is counted across shards.

Counts are kept for several subsets of the text: first the whole, and then the whole without each
held-out fold. Orders from 3 up are counted within a shard whenever they are needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import scipy
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import AnyInts, Mask, group_rows, stable_order, sums
from spark_npmle.engines._mapper import Channel, Mapper, Records, Sent, Shard, Shards
from spark_npmle.kinds.backoff.maths._counts import GramCounts, count_grams
from spark_npmle.kinds.backoff.maths._discounts import LARGEST_COUNT, small_counts
from spark_npmle.kinds.backoff.maths._ngrams import Grams, grams_of, new_to_document
from spark_npmle.kinds.backoff.maths._shards import Sharding
from spark_npmle.kinds.backoff.maths._words import START, Words
from spark_npmle.kinds.backoff.steps._folds import FOLDS
from spark_npmle.kinds.backoff.steps._sources import GramSource
from spark_npmle.kinds.backoff.steps._word_counts import WordCounts, ids_of

# The counts that a bigram or a word has in each subset of the text. The last is a bigram's part of
# its last word's spread.
_RAW, _ADJUSTED, _SPREAD, _WORD_SPREAD = range(4)

# It is higher than any document's id.
_NO_DOCUMENT = 2**31 - 1


@dataclass(frozen=True)
class ShardPlan:
    """How a model's n-grams are divided among shards, and which tenths (folds) are held out."""

    order: int
    sharding: Sharding
    folds: tuple[int, ...]
    # Whether to count the documents that hold each n-gram, as calibration needs.
    has_spreads: bool
    # How many tokens and ends of sentences there are, which no count exceeds.
    total: int

    @cached_property
    def ngrams(self) -> Channel:
        """The name and record type under which top-order n-grams are sent between shards.

        A record has the word ids, the document and the count.
        """
        fields = [("words", np.int32, (self.order,)), ("document", np.int32), ("count", float)]
        return Channel("ngrams", np.dtype(fields))

    @cached_property
    def bigram_documents(self) -> Channel:
        """The name and record type under which pairs of a bigram and its document are sent.

        They are sharded by last word and document, so that each shard can count exactly its part of
        the documents that hold a bigram or a word.
        """
        fields = [("words", np.int32, (2,)), ("document", np.int32)]
        return Channel("bigram_documents", np.dtype(fields))

    @cached_property
    def bigrams(self) -> Channel:
        """The name and record type under which bigrams' counts are sent between shards.

        There are counts for the whole text, and for the text without each held-out part.
        """
        return self._counts_channel("bigrams", 2)

    @cached_property
    def unigrams(self) -> Channel:
        """The name and record type under which words' counts are sent between shards.

        There are counts for the whole text, and for the text without each held-out part.
        """
        return self._counts_channel("unigrams", 1)

    @cached_property
    def profiles(self) -> Channel:
        """The name and record type for sending how many n-grams have each small count, by order."""
        return Channel("profiles", np.dtype([("order", int), ("profile", int, (LARGEST_COUNT,))]))

    def in_subsets(
        self, groups: AnyInts, values: NDArray[Any], folds: AnyInts, totals: Floats
    ) -> Floats:
        """Return a row for each group: its total, and then its total without each held-out fold.

        What a fold takes from a group's total is the sum of the `values` that are in both.
        """
        if not self.folds:
            return totals[:, None]
        by_fold = sums(groups * FOLDS + folds, values, totals.size * FOLDS).reshape(-1, FOLDS)
        return np.column_stack([totals, totals[:, None] - by_fold[:, self.folds]])

    def _counts_channel(self, name: str, order: int) -> Channel:
        """Return a name and record type for sending counts of `order` words between shards.

        A record has four counts for the whole text, and four for the text without each held-out
        part: the raw count, Kneser-Ney's adjusted count, the number of documents that hold it, and
        its part of the number that hold its last word.
        """
        shape = (1 + len(self.folds), 4)
        exact = np.float32 if self.total < 2**24 else np.float64
        return Channel(name, np.dtype([("words", np.int32, (order,)), ("counts", exact, shape)]))


@dataclass(frozen=True)
class ShardCounts:
    """The n-grams in their shards, and the counts that were summed across shards.

    Attributes:
        shards: The n-grams of the top order, and the bigrams with their whole counts.
        unigrams: The words' counts in the whole text, and then without each held-out fold.
        profiles: For each order, how many n-grams have each small adjusted count.
    """

    shards: Shards
    unigrams: list[GramCounts]
    profiles: Ints


class ShardGrams:
    """A shard's n-grams, with the counts of its bigrams over all shards if those are known."""

    def __init__(self, plan: ShardPlan, shard: Shard, sample: Words | None = None) -> None:
        """Read a shard's top-order n-grams, and find the distinct ones of each order from 2 up.

        It also keeps each record's count and fold, and the bigrams' totals over all shards if
        those have been sent here. The n-grams of a `sample` become the last records, counted 0.
        """
        records, bigrams = shard.read(plan.ngrams), shard.read(plan.bigrams)
        records = _sorted_by_document(records) if plan.has_spreads else records
        if sample is not None:
            records = np.append(records, plan.ngrams.records(words=sample, document=_NO_DOCUMENT))
        documents = np.ascontiguousarray(records["document"])
        self.orders: list[Grams] = list(
            grams_of(records["words"], documents if plan.has_spreads else None, bigrams["words"])
        )
        self.weights: Floats = np.ascontiguousarray(records["count"])
        self.folds, self._held_out = documents % FOLDS, (-1, *plan.folds)
        self._bigrams, self._places = bigrams["counts"], self.orders[0].of_record[records.size :]

    def is_held_out(self, subset: int) -> Mask:
        """Return a mask of the records that a subset of the text leaves out."""
        mask: Mask = self.folds == self._held_out[subset]
        return mask

    def counts(self, subset: int) -> list[GramCounts]:
        """Return the n-grams' raw, adjusted and document counts at each order from 2 up.

        `subset` 0 counts the whole text, and i the text without the i-th held-out part. Bigrams get
        their totals over all shards, if those are known.
        """
        result = count_grams(self.orders, self.weights * ~self.is_held_out(subset))
        if len(self._bigrams):
            totals = np.zeros((_WORD_SPREAD, self.orders[0].word.size))
            totals[:, self._places] = self._bigrams[:, subset, :_WORD_SPREAD].T
            result[0] = GramCounts(*totals)
        return result


def count_shards(
    mapper: Mapper, source: GramSource, word_counts: WordCounts, plan: ShardPlan
) -> ShardCounts:
    """Distribute the source's n-grams to shards, and sum the counts that span shards.

    Those are the counts of bigrams and of words, in the whole text and without each held-out part,
    and how many n-grams of each order have each small count, which sets the discounts.
    """
    read, symbols, size = source.read, word_counts.symbols, plan.sharding.shards

    def scatter(table: pa.Table) -> Iterator[Sent]:
        """Send each n-gram of a chunk of rows to its shard, as word ids with document and count.

        If the model is to be calibrated, its last two words and its document are also sent to
        the shard that counts how many documents hold them.
        """
        found = read(table)
        words = ids_of(found.symbols, symbols).take(found.words)
        records = plan.ngrams.records(words=words, document=found.document, count=found.count)
        yield plan.ngrams, records, plan.sharding.of(words)
        if plan.has_spreads:
            records = plan.bigram_documents.records(words=words[:, -2:], document=found.document)
            yield plan.bigram_documents, records, plan.sharding.part(words[:, -1], found.document)

    ngrams = mapper.scatter(source.frame, scatter, [plan.ngrams, plan.bigram_documents])
    count_shard = partial(_count_shard, plan)
    parts = mapper.exchange(ngrams, size, count_shard, [plan.bigrams, plan.profiles])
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
    return ShardCounts(shards, [GramCounts(*subset) for subset in unigrams], profiles[1:])


def _count_shard(plan: ShardPlan, shard: Shard) -> Iterator[Sent]:
    """Count one shard's n-grams, and yield the results that must be summed across shards.

    Each bigram's partial counts go to the one shard that adds them up, with its number of documents
    if those are needed. For each order from 3 up, a message says how many n-grams have each small
    adjusted count.
    """
    contents = ShardGrams(replace(plan, has_spreads=False), shard)  # `_spreads` has the bigrams'.
    bigrams = contents.orders[0]
    counted = plan.bigrams.records(words=bigrams.words(np.arange(bigrams.word.size)))
    counts, *higher = contents.counts(0)
    for order, each in enumerate(higher, 3):
        yield _profile_message(plan, shard, order, each.adjusted)
    raw = adjusted = plan.in_subsets(
        bigrams.of_record, contents.weights, contents.folds, counts.raw
    )
    if plan.order > 2:
        # A trigram is missing from the text without a fold if all its records are in that fold.
        trigrams, present = contents.orders[1], higher[0].raw > 0
        fold = np.zeros(present.size, np.int64)
        fold[trigrams.of_record] = contents.folds
        others = sums(
            trigrams.of_record, fold.take(trigrams.of_record) != contents.folds, fold.size
        )
        lost = present & (others == 0)
        adjusted = plan.in_subsets(trigrams.suffix, lost, fold, counts.adjusted)
        adjusted = np.where(counted["words"][:, :1] == START, raw, adjusted)
    counted["counts"][:, :, _RAW], counted["counts"][:, :, _ADJUSTED] = raw, adjusted
    yield plan.bigrams, counted, plan.sharding.of(counted["words"])
    if plan.has_spreads:
        counted = _spreads(plan, _sorted_by_document(shard.read(plan.bigram_documents)))
        yield plan.bigrams, counted, plan.sharding.of(counted["words"])


def _spreads(plan: ShardPlan, bigram_documents: Records) -> Records:
    """Return this shard's part of the number of documents that hold each bigram and each word.

    It is counted in the whole text, and without each held-out part.

    A word's part is recorded on the bigrams that end with it. The records must be sorted by
    document.
    """
    (context, word), documents = bigram_documents["words"].T, bigram_documents["document"]
    bigrams, words = group_rows(context, word), group_rows(word)
    result = plan.bigrams.records(words=bigram_documents["words"][bigrams.first_row])
    folds = documents % FOLDS
    for column, groups in ((_SPREAD, bigrams), (_WORD_SPREAD, words)):
        is_new = new_to_document(groups, documents)
        totals = sums(bigrams.of_row, is_new, result.size)
        result["counts"][:, :, column] = plan.in_subsets(bigrams.of_row, is_new, folds, totals)
    return result


def _sum_bigrams(plan: ShardPlan, shard: Shard) -> Iterator[Sent]:
    """Add up the partial counts of a shard's bigrams, and send the totals where they are needed.

    Each bigram goes to every shard of its first word. Each last word's partial counts, which follow
    from its bigrams', go to the shard that sums that word. The numbers of n-grams with each small
    adjusted count, now with the bigrams' too, are passed on.
    """
    parts = shard.read(plan.bigrams)
    bigrams = _sum_by_words(parts)
    rows, shards = plan.sharding.copies(bigrams["words"][:, 0])
    yield plan.bigrams, bigrams[rows], shards
    yield _profile_message(plan, shard, 2, bigrams["counts"][:, 0, _ADJUSTED])
    yield plan.profiles, shard.read(plan.profiles), shard.number

    parts = plan.unigrams.records(words=bigrams["words"][:, 1:], counts=bigrams["counts"])
    parts["counts"][:, :, _ADJUSTED] = parts["counts"][:, :, _RAW] > 0
    parts["counts"][:, :, _SPREAD] = parts["counts"][:, :, _WORD_SPREAD]
    words = _sum_by_words(parts)
    yield plan.unigrams, words, words["words"][:, 0] % plan.sharding.shards


def _sum_unigrams(plan: ShardPlan, shard: Shard) -> tuple[Records, Records]:
    """Return the total counts of a shard's words, and the profile records that were sent to it.

    Such a record says how many n-grams of one order have each small adjusted count.
    """
    return _sum_by_words(shard.read(plan.unigrams)), shard.read(plan.profiles)


def _sum_by_words(parts: Records) -> Records:
    """Merge the records that have the same words into one, adding up their counts."""
    groups = group_rows(parts["words"][:, 0], parts["words"][:, -1])
    result = parts.take(groups.first_row)
    shape = result["counts"].shape
    if shape[1] > 1:  # On many columns, this is nine times as fast as `reduceat`.
        ones = np.ones(parts.size, np.int8), groups.of_row, np.arange(parts.size + 1)
        adder = scipy.sparse.csc_array(ones, shape=(result.size, parts.size))
        counts = parts["counts"].reshape(parts.size, shape[1] * shape[2])
        result["counts"] = (adder @ counts).reshape(shape)
    elif result.size:
        ordered = parts["counts"].take(groups.rows, axis=0)
        result["counts"] = np.add.reduceat(ordered, np.flatnonzero(groups.begins))
    return result


def _profile_message(plan: ShardPlan, shard: Shard, order: int, adjusted: Floats) -> Sent:
    """Return a message that says how many n-grams of this order have each small adjusted count."""
    records = plan.profiles.records(order=[order], profile=small_counts(adjusted))
    return plan.profiles, records, shard.number


def _sorted_by_document(records: Records) -> Records:
    """Return the records sorted by document."""
    return records.take(stable_order(records["document"]))
