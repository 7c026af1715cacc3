"""The distinct n-grams of a shard, order by order, and how each leads to the order below."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import Groups, Mask, changes, grouped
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
        return int(self.history.shape[1]) + 1

    def words(self, rows: Ints) -> Words:
        """Return all the words of these n-grams."""
        return np.column_stack([self.history.take(self.context[rows], axis=0), self.word[rows]])


def unigrams(size: int) -> Grams:
    """Return a vocabulary as the n-grams that follow the empty context."""
    zeros, words = np.zeros(size, np.int64), np.arange(size, dtype=np.int32)
    return Grams(zeros, words, zeros, np.empty((1, 0), np.int32), zeros[:1], zeros[:0], None)


def grams_of(records: Words, documents: Words | None, bigrams: Words) -> Iterator[Grams]:
    """Yield the orders from 2 up that the records end with, and these bigrams besides.

    The records must be sorted by their documents, if they have any.
    """
    size, words = len(records), np.concatenate([records[:, -2:], bigrams])
    contexts = grouped(words[:, 0])
    grams = grouped(contexts.of_row, words[:, 1])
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
        contexts = grouped(parents, records[:, -order])
        grams = grouped(contexts.of_row, last)
        yield Grams(
            context=contexts.of_row.take(grams.first_row),
            word=last.take(grams.first_row),
            suffix=suffixes.take(grams.first_row),
            history=records.take(contexts.first_row, axis=0)[:, -order:-1].copy(),
            parent=parents.take(contexts.first_row),
            of_record=grams.of_row,
            is_new=None if documents is None else new_to_document(grams, documents),
        )


def new_to_document(groups: Groups, documents: Words) -> Mask:
    """Return which rows, sorted by document, are the first of their group in that document."""
    result = np.empty(documents.size, bool)
    result[groups.rows] = groups.begins | changes(documents.take(groups.rows))
    return result
