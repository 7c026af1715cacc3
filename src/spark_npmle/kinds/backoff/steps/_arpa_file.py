"""A model's n-grams as the lines of an ARPA file, each joined with its own back-off weight."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from spark_npmle.engines._mapper import Channel, Mapper, Sent, Shard
from spark_npmle.kinds.backoff import _arpa_text as arpa
from spark_npmle.kinds.backoff._tables import (
    LanguageModel,
    contexts,
    ngrams,
    originals,
    values_of,
    words_of,
)
from spark_npmle.kinds.backoff.maths._lookup import look_up
from spark_npmle.kinds.backoff.maths._shards import Sharding


def arpa_pieces(
    mapper: Mapper, model: LanguageModel, sizes: Sequence[int], pack: Callable[[bytes], bytes]
) -> Iterator[bytes]:
    """Yield the model as an ARPA file, in consecutive pieces of bytes.

    `sizes` is the number of n-grams of each order. `pack` is applied to each piece by the worker
    that makes it, to compress it for example.
    """
    symbols, count = model.symbols, model.sharding.shards
    arpa.check_symbols(symbols)
    yield pack(arpa.header(sizes))
    for order in range(1, model.order + 1):
        yield pack(arpa.section(order))
        table, grams = contexts(order), ngrams(order)
        weights = {table: model.shards[table]} if table in model.shards else {}
        if order == 1:
            backoff = np.ones(len(symbols))
            for rows in mapper.gather(weights, count, partial(originals, table)):
                backoff[words_of(rows)[:, 0]] = values_of(rows)
            words = np.arange(len(symbols), dtype=np.int32)[:, None]
            yield pack(arpa.lines(symbols, words, model.probability, backoff))
        elif grams in model.shards:
            send = partial(_send_contexts, table, model.sharding)
            moved = mapper.exchange(weights, count, send, [table])
            lines = partial(_arpa_lines, symbols, order, order < model.order, pack)
            yield from mapper.gather({grams: model.shards[grams], **moved}, count, lines)
    yield pack(arpa.FOOTER)


def _send_contexts(table: Channel, sharding: Sharding, shard: Shard) -> Iterator[Sent]:
    """Send each context's back-off weight to the shard that holds the same words as an n-gram.

    An ARPA file gives an n-gram's probability and its back-off weight on one line, but the model
    may store them in different shards.
    """
    rows = shard.read(table)
    yield table, rows, sharding.home(words_of(rows))


def _arpa_lines(
    symbols: pa.Array, order: int, backs_off: bool, pack: Callable[[bytes], bytes], shard: Shard
) -> bytes:
    """Return the ARPA lines of a shard's n-grams of one order, passed through `pack`.

    They have back-off weights if `backs_off` is true, as it is below the top order.
    """
    rows, weights = originals(ngrams(order), shard), shard.read(contexts(order))
    words, backoff = words_of(rows), None
    if backs_off:
        backoff = look_up((words_of(weights), values_of(weights)), words, 1.0)
    return pack(arpa.lines(symbols, words, values_of(rows), backoff)) if rows.size else b""
