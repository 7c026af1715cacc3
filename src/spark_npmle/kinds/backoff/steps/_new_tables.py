"""The last pass of making a model: its rows go to their shards, and are counted on the way."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.engines._mapper import Channel, Mapper, Records, Sent, Shard, Shards, ShardSender
from spark_npmle.kinds.backoff._tables import contexts, ngrams, rows_for, tables
from spark_npmle.kinds.backoff.maths._lookup import GramValues
from spark_npmle.kinds.backoff.maths._shards import Sharding
from spark_npmle.kinds.backoff.maths._words import Words

# How many rows a shard has given one of the model's tables, and how many of those are copies.
_SIZES = Channel("sizes", np.dtype([("table", int), ("rows", int), ("copies", int)]))


@dataclass(frozen=True)
class NewTables:
    """A model's tables of n-grams and contexts, and their sizes."""

    shards: Shards
    # The rows of each table that has any; and from order 2 up, the distinct n-grams.
    sizes: dict[Channel, int]
    ngrams: list[int]


def new_tables(
    mapper: Mapper, shards: Shards, count: int, rows_of: ShardSender, order: int
) -> NewTables:
    """Return the tables of a model of this order, whose rows `rows_of` sends from each shard."""
    channels = tables(order)
    sent = mapper.exchange(shards, count, partial(_with_sizes, rows_of, order), [*channels, _SIZES])
    sizes = np.zeros((2, len(channels)), np.int64)
    for each in mapper.gather({_SIZES: sent[_SIZES]} if sent else {}, 1, _read_sizes):
        np.add.at(sizes.T, each["table"], np.column_stack([each["rows"], each["copies"]]))
    rows = {table: n for table, n in zip(channels, sizes[0].tolist(), strict=True) if n}
    distinct = (sizes[0] - sizes[1])[: order - 1].tolist()
    return NewTables({table: sent[table] for table in rows}, rows, distinct)


def own_rows(
    sharding: Sharding, number: int, listed: GramValues, histories: GramValues
) -> Iterator[Sent]:
    """Yield one order's n-grams and their contexts as rows of the shard that computed them.

    Those whose original is in another shard are marked as copies.
    """
    order = listed[0].shape[1]
    for table, (words, values) in ((ngrams(order), listed), (contexts(order - 1), histories)):
        is_copy = order == 2 and sharding.home(words) != number
        yield table, rows_for(table, words, values, is_copy), number


def addressed(sharding: Sharding, words: Words, values: Floats, *, is_context: bool) -> Sent:
    """Return n-grams or contexts of one length as a table's rows, each with its shard.

    A bigram or a one-word context is copied to every shard of its first word.
    """
    table = (contexts if is_context else ngrams)(words.shape[1])
    history = words if is_context else words[:, :-1]
    if history.shape[1] > 1:
        return table, rows_for(table, words, values), sharding.part(history[:, -1], history[:, -2])
    rows, shards = sharding.copies(words[:, 0])
    is_copy = sharding.home(words[rows]) != shards
    return table, rows_for(table, words[rows], values[rows], is_copy), shards


def loads_of(words: Words) -> tuple[Words, Ints]:
    """Return the words that are last but one in these n-grams, and in how many each is."""
    return np.unique(words[:, -2], return_counts=True)


def sum_loads(shards: Iterable[list[tuple[Words, Ints]]], size: int) -> Ints:
    """Return the load of each of `size` words, given the shards' `loads_of` at each order."""
    loads = np.zeros(size, np.int64)
    for words, counts in (each for orders in shards for each in orders):
        loads[words] += counts
    return loads


def _with_sizes(rows_of: ShardSender, order: int, shard: Shard) -> Iterator[Sent]:
    """Pass on the rows that a function sends, and send their numbers to shard 0."""
    for table, rows, to in rows_of(shard):
        yield table, rows, to
        index = tables(order).index(table)
        yield _SIZES, _SIZES.records(table=[index], rows=rows.size, copies=rows["copy"].sum()), 0


def _read_sizes(shard: Shard) -> Records:
    """Return the numbers of rows that were sent to a shard."""
    return shard.read(_SIZES)
