"""Which shard an n-gram belongs to.

N-grams that share their last word but one share a shard. It then holds all of a context's
followers, the contexts that it backs off to, and the left extensions that give adjusted counts.
A word too common for one shard gets several, chosen by the word before it. That keeps the same
things together from order 3 up, and each of those shards gets a copy of the word's bigrams.
"""

from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import places_within
from spark_npmle.kinds.backoff.maths._words import START, Words

# A shard's size and the number of shards both grow as the root of the corpus: 200,000 n-grams a
# shard at 1e7 tokens, and 20 million at 1e11. The floor spares a small corpus many small files.
SIZE_PER_ROOT = 64
SMALLEST = 1 << 17


@dataclass(frozen=True)
class Sharding:
    """The assignment of n-grams to shards, by their last word but one.

    Attributes:
        first: For each word, the first of its consecutive shards.
        parts: For each word, how many shards it has.
    """

    first: Words
    parts: Words

    @property
    def shards(self) -> int:
        """The number of shards."""
        return int((self.first + self.parts).max())

    def of(self, words: Words) -> Words:
        """Return the number of the shard that each n-gram, of two or more words, belongs to.

        Its last word but one decides. If that word has several shards, the word before it chooses
        among them, or the last word if there is none before it.
        """
        context, last = words[:, -2], words[:, -1]
        before = last if words.shape[1] == 2 else np.where(context == START, last, words[:, -3])
        return self.part(context, before)

    def home(self, words: Words) -> Words:
        """Return the shard that holds the original of each n-gram, or of each one-word context.

        Bigrams and one-word contexts are also copied to the other shards of their first word.
        """
        return self.first.take(words[:, 0]) if words.shape[1] == 1 else self.of(words)

    def part(self, word: Words, key: Words) -> Words:
        """Return a shard number for each word: of the word's own shards, the one its key picks.

        A common word has several shards, and `key` modulo their number chooses among them.
        """
        shards: Words = self.first.take(word) + key % self.parts.take(word)
        return shards

    def copies(self, word: Words) -> tuple[Ints, Ints]:
        """List every shard of each word, so that a record can be copied to all of them.

        Returns two arrays with an entry for each copy: the index into `word`, and the shard.
        """
        parts = self.parts[word]
        rows = np.repeat(np.arange(word.size), parts)
        return rows, self.first[word[rows]] + places_within(parts)


def shard_size(total: int) -> int:
    """Return about how many n-grams a shard should have, of this many in all."""
    return max(SMALLEST, int(SIZE_PER_ROOT * total**0.5))


def plan_sharding(loads: Ints) -> Sharding:
    """Return an assignment of words to shards that makes the shards about equal in size.

    `loads` is, for each word, the number of n-grams that have it last but one.
    """
    size = shard_size(int(loads.sum()))
    common = loads > size
    parts = np.where(common, -(-loads // size), 1)
    first = np.cumsum(np.where(common, 0, loads)) // size
    first[common] = first[-1] + 1 + np.cumsum(parts[common]) - parts[common]
    return Sharding(first.astype(np.int32), parts.astype(np.int32))
