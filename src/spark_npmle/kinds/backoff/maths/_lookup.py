"""The probability of a word after a context, from a shard of a stored model."""

from collections.abc import Callable

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.kinds.backoff.maths._words import Words, hashes, mix_bits

# N-grams or contexts of one length, and the probability or back-off weight of each.
GramValues = tuple[Words, Floats]


def look_up(table: GramValues, wanted: Words, default: float) -> Floats:
    """Return the table's value for each of the wanted n-grams, or `default` if it has none."""
    words, values = table
    result, asked = np.full(len(wanted), default), np.arange(len(wanted))
    keys, sought = hashes(words), hashes(wanted)
    # Each round is a hash table with one key a slot. Keys that lose their slot try again.
    while keys.size and sought.size:
        bits, rows = keys.size.bit_length() + 1, np.arange(keys.size, dtype=np.int32)
        slots, shift = np.full(1 << bits, -1, np.int32), np.uint64(64 - bits)
        places = (keys >> shift).view(np.int64)
        slots[places] = rows
        met = slots.take((sought >> shift).view(np.int64))
        is_found = keys.take(met) == sought
        result[asked.compress(is_found)] = values.take(met.compress(is_found))
        lost, is_open = np.flatnonzero(slots.take(places) != rows), (met >= 0) & ~is_found
        keys, values = mix_bits(keys.take(lost)), values.take(lost)
        sought, asked = mix_bits(sought.compress(is_open)), asked.compress(is_open)
    return result


def log_probabilities(
    wanted: Words,
    unigrams: Floats,
    ngrams: Callable[[int], GramValues],
    contexts: Callable[[int], GramValues],
) -> Floats:
    """Return the log probability of each n-gram's last word, backing off as far as needed.

    Args:
        wanted: The n-grams, one a row.
        unigrams: Each word's own probability.
        ngrams: Given a length, returns the model's n-grams and their probabilities.
        contexts: Given a length, returns the model's contexts and their back-off weights.
    """
    result, rows = np.zeros(len(wanted)), np.arange(len(wanted))
    for order in range(wanted.shape[1], 1, -1):
        probability = look_up(ngrams(order), wanted[:, -order:], 0.0)
        found = probability > 0
        result[rows[found]] += np.log(probability[found])
        rows, wanted = rows[~found], wanted.compress(~found, axis=0)
        if not rows.size:
            return result
        result[rows] += np.log(look_up(contexts(order - 1), wanted[:, -order:-1], 1.0))
    result[rows] += np.log(unigrams[wanted[:, -1]])
    return result
