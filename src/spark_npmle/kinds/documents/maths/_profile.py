"""The profile by documents: the sums of a cross-validation that leaves out each in turn."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._profile import Profile
from spark_npmle.kinds.documents.maths._cells import CELL, UNSEEN, features

Columns = Mapping[str, NDArray[Any]]

# Without a document that holds more of the tokens than this, the rest do not resemble the whole.
_LARGE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Sums over the left-out documents: a row for each bin of their lengths, a column for a cell.

    A symbol's cell is the one that the other documents put it in.

    Attributes:
        documents: How many there are of each length.
        unseen: Their tokens whose symbol no other document holds.
        cells: The bins of each cell.
        tokens: Their other tokens.
        exposure: The counts, in the other documents, of all the cell's symbols.
    """

    documents: Ints
    unseen: Floats
    cells: Ints
    tokens: Floats
    exposure: Floats

    @cached_property
    def features(self) -> Floats:
        """The regression's inputs: a row for each cell, a group of symbols that are spread alike.

        They are functions of the symbols' count, number of documents and repeats within one, as
        those are with one document left out.
        """
        return features(self.cells, int(self.documents.sum()), left_out=1)

    @cached_property
    def sizes(self) -> Floats:
        """The total number of tokens in the documents of each length bin."""
        sizes: Floats = self.unseen + self.tokens.sum(axis=1)
        return sizes

    @cached_property
    def shares(self) -> Floats:
        """One document's mean share of all the tokens, for each length bin."""
        shares: Floats = self.sizes / self.documents / self.sizes.sum()
        return shares

    @cached_property
    def relevance(self) -> Floats:
        """The weight in the fit of each bin of document lengths: 1, or less for very large ones.

        A document is very large if it holds more than a fifth of all the tokens. Without it, the
        others do not resemble the whole text.
        """
        relevance: Floats = np.minimum((1 - self.shares) / (1 - _LARGE_SHARE), 1) ** 3
        return relevance


@dataclass(frozen=True, eq=False)
class DocumentProfile:
    """All that the driver sees of the documents: four small tables of sums.

    Attributes:
        spreads: How many `symbols` have each `spread`.
        lengths: How many `documents` are in each `length_bin`, rising.
        cells: For each cell, its symbols' `count`, and their `mass` under the plain rule.
        moves: For each `length_bin` and cell, the `tokens` of left-out documents, and the
            `exposure` that the cell gains or loses as their symbols change cells.
    """

    spreads: Columns
    lengths: Columns
    cells: Columns
    moves: Columns

    @property
    def documents(self) -> int:
        """The number of documents."""
        return int(self.lengths["documents"].sum())

    @property
    def of_spreads(self) -> Profile:
        """The profile of spreads: how many symbols occur in each number of documents."""
        return Profile(self.spreads["spread"], self.spreads["symbols"])

    @cached_property
    def left_out(self) -> LeftOut:
        """The totals from leaving out each document in turn, by document length and cell.

        A cell is a group of symbols that are spread alike over the other documents. Its totals are
        its symbols' tokens in the left-out documents, and their counts in the others. `moves`
        covers the symbols that a left-out document holds. The rest stay in their cells, and are
        added here.
        """
        documents = self.lengths["documents"].astype(np.int64)
        row = np.searchsorted(self.lengths["length_bin"], self.moves["length_bin"])
        listed = np.concatenate([cells_of(self.cells), cells_of(self.moves)])
        cells, column = np.unique(listed, axis=0, return_inverse=True)
        of_whole, of_moves = np.split(column.ravel(), [len(self.cells["count"])])

        tokens, exposure = np.zeros((2, documents.size, len(cells)))
        tokens[row, of_moves] = self.moves["tokens"]
        exposure[row, of_moves] = self.moves["exposure"]
        exposure[:, of_whole] += np.outer(documents, self.cells["count"].astype(float))
        seen = cells[:, 0] != UNSEEN
        unseen = tokens[:, ~seen].sum(axis=1)
        return LeftOut(documents, unseen, cells[seen], tokens[:, seen], exposure[:, seen].clip(0))


def cells_of(table: Columns) -> Ints:
    """Return a table's bins of count, spread, burst and unevenness as a matrix of four columns.

    Together they name each row's cell: a group of symbols that are spread alike over documents.
    """
    return np.stack([table[name] for name in CELL], axis=1).astype(np.int64)
