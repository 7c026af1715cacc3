"""The distinct n-grams of a shard, order by order, and how each leads to the order below."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import Groups, Mask, group_rows, run_starts
from spark_npmle.kinds.backoff.maths._words import Words


@dataclass(frozen=True)
class Grams:
    """The n-grams of one order, sorted by context, and those contexts."""

    # For each n-gram: its context, its last word, and itself less its first word, an order down.
    context: Ints
    word: Words
    suffix: Ints
    # For each context: its words, and itself less its first word, an order down.
    history: Words
    parent: Ints
    # For each record: the n-gram that it ends with, and whether that is new to its document.
    of_record: Ints
    is_new: Mask | None

    @property
    def order(self) -> int:
        """The number of words in each n-gram."""
        return int(self.history.shape[1]) + 1

    def words(self, rows: Ints) -> Words:
        """Return the word ids of the n-grams at these indices, one n-gram a row."""
        return np.column_stack([self.history.take(self.context[rows], axis=0), self.word[rows]])


def unigrams(size: int) -> Grams:
    """Return a vocabulary of `size` words as n-grams of order 1, whose context is empty."""
    zeros, words = np.zeros(size, np.int64), np.arange(size, dtype=np.int32)
    return Grams(zeros, words, zeros, np.empty((1, 0), np.int32), zeros[:1], zeros[:0], None)


def grams_of(records: Words, documents: Words | None, bigrams: Words) -> Iterator[Grams]:
    """Yield the distinct n-grams that the records end with, for each order from 2 up.

    Each result links its n-grams to their contexts, and to their suffixes one order down.

    Args:
        records: N-grams of the top order, one a row, sorted by document if they have any.
        documents: Each record's document, or None if spreads are not needed.
        bigrams: Further bigrams to include at order 2.
    """
    size, words = len(records), np.concatenate([records[:, -2:], bigrams])
    contexts = group_rows(words[:, 0])
    grams = group_rows(contexts.of_row, words[:, 1])
    word = words[grams.first_row, 1]
    yield Grams(
        context=contexts.of_row[grams.first_row],
        word=word,
        suffix=word.astype(np.int64),
        history=words[contexts.first_row, :1],
        parent=np.zeros_like(contexts.first_row),
        of_record=grams.of_row,
        is_new=None,
    )
    records, last = np.ascontiguousarray(records), records[:, -1].copy()
    for order in range(3, records.shape[1] + 1):
        parents, suffixes = contexts.of_row[:size], grams.of_row
        contexts = group_rows(parents, records[:, -order])
        grams = group_rows(contexts.of_row, last)
        yield Grams(
            context=contexts.of_row.take(grams.first_row),
            word=last.take(grams.first_row),
            suffix=suffixes.take(grams.first_row),
            history=records.take(contexts.first_row, axis=0)[:, -order:-1],
            parent=parents.take(contexts.first_row),
            of_record=grams.of_row,
            is_new=None if documents is None else new_to_document(grams, documents),
        )


def new_to_document(groups: Groups, documents: Words) -> Mask:
    """Return a mask of the rows that are the first of their group within their document.

    The rows must be sorted by document.
    """
    result = np.empty(documents.size, bool)
    result[groups.rows] = groups.begins | run_starts(documents.take(groups.rows))
    return result
