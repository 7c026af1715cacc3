"""A model's n-grams as the lines of an ARPA file, each joined with its own back-off weight."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from spark_npmle.engines._mapper import Channel, Mapper, Records, Sent, Shard
from spark_npmle.kinds.backoff import _arpa_text as arpa
from spark_npmle.kinds.backoff._tables import LanguageModel, contexts, ngrams, values_of, words_of
from spark_npmle.kinds.backoff.maths._lookup import looked_up
from spark_npmle.kinds.backoff.maths._shards import Sharding


def arpa_pieces(
    mapper: Mapper, model: LanguageModel, sizes: Sequence[int], pack: Callable[[bytes], bytes]
) -> Iterator[bytes]:
    """Yield the file of a model with so many n-grams an order. Each piece is packed where made."""
    symbols, count = model.symbols, model.sharding.shards
    arpa.check_symbols(symbols)
    yield pack(arpa.header(sizes))
    for order in range(1, model.order + 1):
        yield pack(arpa.section(order))
        table, grams = contexts(order), ngrams(order)
        weights = {table: model.shards[table]} if table in model.shards else {}
        if order == 1:
            backoff = np.ones(len(symbols))
            for rows in mapper.gather(weights, count, partial(_originals, table)):
                backoff[words_of(rows)[:, 0]] = values_of(rows)
            words = np.arange(len(symbols), dtype=np.int32)[:, None]
            yield pack(arpa.lines(symbols, words, model.probability, backoff))
        elif grams in model.shards:
            moved = mapper.exchange(weights, count, partial(_move, table, model.sharding), [table])
            lines = partial(_lines, symbols, order, order < model.order, pack)
            yield from mapper.gather({grams: model.shards[grams], **moved}, count, lines)
    yield pack(arpa.FOOTER)


def _originals(table: Channel, shard: Shard) -> Records:
    rows = shard.read(table)
    return rows.compress(~rows["copy"])


def _move(table: Channel, sharding: Sharding, shard: Shard) -> Iterator[Sent]:
    """Send each context to the shard where its words are an n-gram."""
    rows = shard.read(table)
    yield table, rows, sharding.home(words_of(rows))


def _lines(
    symbols: pa.Array, order: int, backs_off: bool, pack: Callable[[bytes], bytes], shard: Shard
) -> bytes:
    rows, weights = _originals(ngrams(order), shard), shard.read(contexts(order))
    words, backoff = words_of(rows), None
    if backs_off:
        backoff = looked_up((words_of(weights), values_of(weights)), words, 1.0)
    return pack(arpa.lines(symbols, words, values_of(rows), backoff)) if rows.size else b""
