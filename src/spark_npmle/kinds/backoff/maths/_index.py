"""All of a model's n-grams in one hash table, and each word's log probability from it.

The logarithms are added in the same order as in `_lookup.py`, so the two agree to the last bit.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.kinds.backoff.maths._lookup import GramValues
from spark_npmle.kinds.backoff.maths._perfect_hash import PerfectHash, perfect_hash
from spark_npmle.kinds.backoff.maths._words import Hashes, Words, hashes

# Up to this many words, numpy's cost is by the call, and it pays to look up all orders at once.
_FEW_WORDS = 256

# Words that are looked up together: few enough that the arrays in between stay in the cache.
_BLOCK = 1 << 14

# In place of the log probability of an n-gram that the model lacks.
_ABSENT = np.inf


@dataclass(frozen=True)
class NgramIndex:
    """A back-off model in lookup form. Nothing changes it, so threads may share it.

    An n-gram's key is the sum of its words' codes, each times a factor for its distance from the
    end. As on disk and in KenLM, those 64 bits stand for the n-gram.
    """

    order: int
    # For each word: its code, and a row of its log probability and log back-off weight.
    codes: Hashes
    unigrams: Floats
    # Row r makes the key of the last `order - r` words of a window of `order` words.
    factors: Hashes
    # For each slot: its key, and a row like those of `unigrams`. The last row is for no n-gram.
    table: PerfectHash
    keys: Hashes
    values: Floats
    # Whether every n-gram's and context's shorter endings are n-grams too, so that the search
    # for a longer one can stop at the first that is missing.
    is_nested: bool
    # Column c has the places of the window that starts at place c.
    windows: Ints

    def log_probabilities(self, words: Ints | list[int]) -> Floats:
        """Return the log probability of each word but the first `order`, after those before it.

        Put `order` STARTs before a sentence. The result for a START means nothing.
        """
        if len(words) <= _FEW_WORDS:
            return self._all_orders_at_once(words)
        if self.is_nested:
            step, score = _BLOCK, self._order_by_order
        else:
            step, score = _FEW_WORDS - self.order, self._all_orders_at_once
        ids, starts = np.asarray(words), range(0, len(words) - self.order, step)
        return np.concatenate([score(ids[start : start + step + self.order]) for start in starts])

    def after(self, context: list[int]) -> Floats:
        """Return the log probability of every word after a context of `order - 1` words."""
        logs, factors = self.unigrams[:, 0].copy(), self.factors[0]
        for length in range(1, self.order):
            codes = self.codes.take(context[-length:])
            own = codes[None].dot(factors[-length:])
            slot = self.table.slots(own)
            logs += self.values[slot, 1] * (self.keys[slot] == own)
            keys = codes[None].dot(factors[-length - 1 : -1]) + self.codes * factors[-1:]
            slots = self.table.slots(keys)
            found = np.flatnonzero(self.keys.take(slots) == keys)
            listed = self.values[slots[found], 0]
            logs[found] = np.where(listed == _ABSENT, logs[found], listed)
        return logs

    def _all_orders_at_once(self, words: Ints | list[int]) -> Floats:
        """Do the work of `log_probabilities` in the fewest calls, for a few words."""
        size = len(words) - self.order
        keys = self.factors.dot(self.codes.take(words).take(self.windows[:, : size + 1]))
        slots = self.table.slots(keys)
        slots[self.keys.take(slots) != keys] = -1
        # By order from the highest down, and then by word. A word's contexts end just before it.
        values = self.values.take(slots, axis=0)
        logs = values[:, 1:, 0] + np.add.accumulate(values[:, :-1, 1])
        result: Floats = logs[(logs != _ABSENT).argmax(0), self.windows[0, :size]]
        return result

    def _order_by_order(self, words: Ints | list[int]) -> Floats:
        """Do the work of `log_probabilities` in the fewest lookups, for a nested model."""
        order, codes, factors = self.order, self.codes.take(words), self.factors[0, ::-1]
        unigrams = self.unigrams.take(words[order - 1 :], axis=0)
        logs, matched = unigrams[:, 0].copy(), np.ones(len(unigrams) + 1, np.int8)
        places, keys = np.arange(logs.size), codes[order - 1 :] * factors[0]
        contexts = []
        for length in range(2, order + 1):
            keys += codes[order - length :].take(places) * factors[length - 1]
            slots = self.table.slots(keys)
            found = np.flatnonzero(self.keys.take(slots) == keys)
            places, keys = places.take(found), keys.take(found)
            values = self.values.take(slots.take(found), axis=0)
            logs[places], matched[places] = values[:, 0], length
            contexts.append((length, places + 1, values[:, 1]))
        # A word pays the back-off weight of each context before it that it does not extend.
        paid = np.zeros(matched.size)
        for length, following, weights in contexts[-2::-1]:
            paid[following] += weights * (matched.take(following) <= length)
        paid[1:-1] += unigrams[:-1, 1] * (matched[1:-1] == 1)
        result: Floats = paid[1:-1] + logs[1:]
        return result


def ngram_index(
    unigrams: Floats, order: int, ngrams: Iterable[GramValues], contexts: Iterable[GramValues]
) -> NgramIndex:
    """Return a model in lookup form.

    Args:
        unigrams: Each word's own probability.
        order: The length of the longest n-grams.
        ngrams: The longer n-grams and their probabilities, in parts, which may repeat some.
        contexts: The contexts and their back-off weights, likewise.
    """
    ids = np.arange(unigrams.size, dtype=np.int32)[:, None]
    codes = hashes(ids)
    by_place = hashes(np.arange(-order, 0, dtype=np.int32)[:, None]) | np.uint64(1)
    factors = np.triu(np.tile(by_place, (order, 1)))

    def keys_of(words: Words) -> Hashes:
        """Return the key of each n-gram."""
        keys: Hashes = codes.take(words).dot(by_place[-words.shape[1] :])
        return keys

    # Each part's column of `values`, its keys, those of its n-grams less a word, and its logs.
    parts = [(0, keys_of(ids), codes[:0], _logs(unigrams))]
    for column, tables in enumerate([ngrams, contexts]):
        for words, numbers in tables:
            endings = keys_of(words[:, 1:]) if words.shape[1] > 2 else codes[:0]
            parts.append((column, keys_of(words), endings, _logs(numbers)))

    table = perfect_hash(_distinct(np.concatenate([part[1] for part in parts])))
    keys, values = np.zeros(int(table.size), np.uint64), np.zeros((int(table.size) + 1, 2))
    values[:, 0] = _ABSENT
    for column, own, _, logs in parts:
        slots = table.slots(own)
        keys[slots], values[slots, column] = own, logs
    is_nested = not np.any((keys != 0) & (values[:-1, 0] == _ABSENT)) and all(
        np.array_equal(keys.take(table.slots(endings)), endings) for _, _, endings, _ in parts
    )
    of_words = values.take(table.slots(keys_of(ids)), axis=0)
    windows = np.arange(order)[:, None] + np.arange(_FEW_WORDS)
    return NgramIndex(order, codes, of_words, factors, table, keys, values, is_nested, windows)


def _logs(numbers: Floats) -> Floats:
    """Return the natural logarithms, with no warning for START's probability of zero."""
    with np.errstate(divide="ignore"):
        return np.log(np.ascontiguousarray(numbers))


def _distinct(keys: Hashes) -> Hashes:
    """Sort the keys in place, and return them without repeats."""
    keys.sort()
    return keys.compress(np.append(True, keys[1:] != keys[:-1]))
