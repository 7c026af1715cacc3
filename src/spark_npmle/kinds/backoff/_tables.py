"""A language model as the engine holds it: unigrams on the driver, and the rest in shards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.engines._mapper import Channel, Records, Shard, Shards
from spark_npmle.kinds.backoff.maths._shards import Sharding
from spark_npmle.kinds.backoff.maths._words import Words
from spark_npmle.store._json import JsonObject

# The directories of the sharded tables. Each holds one for each order.
NGRAMS, CONTEXTS = "ngrams", "contexts"

UNIGRAMS = pa.schema(
    {
        "symbol": pa.string(),
        "count": pa.int64(),
        "probability": pa.float64(),
        "id": pa.int32(),
        "first_shard": pa.int32(),
        "shards": pa.int32(),
    }
)


@dataclass(frozen=True)
class LanguageModel:
    """A back-off model. `symbols`, `counts` and `probability` hold a value for each word id."""

    symbols: pa.Array
    counts: Ints
    probability: Floats
    order: int
    sharding: Sharding
    shards: Shards
    # The number of rows in each of the sharded tables that has any.
    sizes: Mapping[Channel, int]

    @classmethod
    def of(cls, unigrams: pa.Table, metadata: JsonObject, shards: Shards) -> "LanguageModel":
        """Build a model from its table of unigrams, and the shards of its longer n-grams."""
        table, order = unigrams.sort_by("id"), metadata["order"]
        counts, probability, _, first, parts = (each.to_numpy() for each in table.columns[1:])
        symbols, sharding = table["symbol"].combine_chunks(), Sharding(first, parts)
        return cls(symbols, counts, probability, order, sharding, shards, sharded_tables(metadata))

    @property
    def rows(self) -> int:
        """The number of rows in all the sharded tables."""
        return sum(self.sizes.values())

    def unigrams(self) -> pa.Table:
        """Return a table of each word's symbol, count, probability, id and shards."""
        ids = np.arange(self.counts.size, dtype=np.int32)
        layout = (self.sharding.first[: ids.size], self.sharding.parts[: ids.size])
        columns = [self.symbols, self.counts, self.probability, ids, *layout]
        return pa.table(columns, schema=UNIGRAMS)


def ngrams(order: int) -> Channel:
    """Return the name and record type of the table of one order's n-gram probabilities."""
    return _table(NGRAMS, order, "probability")


def contexts(order: int) -> Channel:
    """Return the name and record type of the back-off weights of contexts of this length."""
    return _table(CONTEXTS, order, "backoff")


def tables(order: int) -> Sequence[Channel]:
    """Return the name and record type of each n-gram and context table of a model of this order."""
    return [*map(ngrams, range(2, order + 1)), *map(contexts, range(1, order))]


def sharded_tables(metadata: JsonObject) -> dict[Channel, int]:
    """Return a stored model's tables of n-grams and contexts, with the rows in each."""
    rows = metadata["sharded_tables"]
    return {table: rows[table.name] for table in tables(metadata["order"]) if table.name in rows}


def originals(table: Channel, shard: Shard) -> Records:
    """Return a shard's rows of a table, without those that are copies from other shards."""
    rows = shard.read(table)
    return rows.compress(~rows["copy"])


def rows_for(table: Channel, words: Words, values: Floats, is_copy: object = False) -> Records:
    """Pack word ids and their values into the records of an n-gram or context table.

    `is_copy` marks the rows that repeat one which belongs to another shard.
    """
    result = np.empty(values.size, table.dtype)
    words_of(result)[:], values_of(result)[:], result["copy"] = words, values, is_copy
    return result


def words_of(rows: Records) -> Words:
    """Return a view of the word ids in n-gram or context records, as a matrix with a row each."""
    order = len(rows.dtype.names or ()) - 2
    fields = {"names": ["words"], "formats": [(np.int32, (order,))], "itemsize": rows.itemsize}
    words: Words = rows.view(np.dtype(fields))["words"]  # type: ignore[call-overload]
    return words


def values_of(rows: Records) -> Floats:
    """Return a view of the probabilities or back-off weights in a table's records."""
    return rows[(rows.dtype.names or ())[-2]]


@cache
def _table(name: str, order: int, value: str) -> Channel:
    """Return the name and record type of a table of `order` word ids and a column `value`."""
    words = [(f"word_{place}", np.int32) for place in range(1, order + 1)]
    return Channel(f"{name}/order={order}", np.dtype([*words, (value, float), ("copy", bool)]))
