"""The matrix of kernel values, counts by atoms, as dense blocks along its diagonal.

In u = sqrt(theta) every Poisson kernel has width 1/2, so a count meets only the atoms near it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import log_kernel_at_cut, log_poisson, log_ratio
from spark_npmle.core.solver._tolerances import KERNEL_REACH, LEAST_LOG_KERNEL

# Rows times width in u of a block: enough work to hide Python's overhead, with few wasted zeros.
_BLOCK_AREA = 2048.0

# A block's entries are differences of terms of size width^2, so this keeps 11 digits.
_BLOCK_WIDTH = 100.0


class Block(NamedTuple):
    """A dense part of a matrix: the rows and columns that it covers, and its values."""

    rows: slice
    columns: slice
    values: Floats


@dataclass(frozen=True)
class KernelMatrix:
    """A sparse matrix A, counts by atoms, as dense blocks that share no rows."""

    blocks: list[Block]
    shape: tuple[int, int]

    def mix(self, masses: Floats) -> Floats:
        """Return this matrix times the atoms' masses: the mixture's value at each count."""
        result = np.zeros(self.shape[0])
        for rows, columns, values in self.blocks:
            result[rows] = values @ masses[columns]
        return result

    def weigh(self, weights: Floats) -> Floats:
        """Return the counts' weights times this matrix: a weighted sum for each atom."""
        result = np.zeros(self.shape[1])
        for rows, columns, values in self.blocks:
            result[columns] += weights[rows] @ values
        return result

    def gram(self, scales: Floats, bandwidth: int) -> Floats:
        """Return the Gram matrix of this matrix with its rows scaled, in banded storage.

        That is A.T @ diag(scales^2) @ A, with entry (j + d, j) at [j, d] for d below `bandwidth`.
        """
        band = np.zeros((self.shape[1], bandwidth))
        for rows, columns, values in self.blocks:
            size = values.shape[1]
            scaled = values * scales[rows, None]
            # Read with rows one entry longer, a padded square has its diagonals as columns.
            padded = np.zeros((size + 1, size + bandwidth))
            padded[:size, :size] = scaled.T @ scaled
            sheared = padded.ravel()[: size * (size + bandwidth + 1)]
            band[columns] += sheared.reshape(size, size + bandwidth + 1)[:, :bandwidth]
        return band


class Kernel:
    """The Poisson probabilities of fixed, rising counts, to be evaluated at any rising means."""

    def __init__(self, counts: Ints | Floats, cut: int) -> None:
        """Split the counts into blocks, and compute the terms that depend on them alone.

        `cut` is the least count that can be observed.
        """
        self.counts: Floats = counts.astype(float)
        self.cut = cut
        self.roots: Floats = np.sqrt(self.counts)
        edges = np.array(list(_block_edges(self.roots)))
        self._rows = [slice(start, stop) for start, stop in pairwise(edges.tolist())]
        self._first, self._last = self.roots[edges[:-1]], self.roots[edges[1:] - 1]
        # log kernel(y; theta) = log poisson(y; c) + (y - c) log(theta / c) + log kernel(c; theta)
        # for any c. With one c a block, its entries cost a small product and one exp each.
        self._centres = np.maximum(self.counts[edges[:-1]], 1.0)
        centre = np.repeat(self._centres, np.diff(edges))
        self._row_terms = np.column_stack(
            [log_poisson(self.counts, centre), self.counts - centre, np.ones_like(centre)]
        )

    def at(self, atoms: Floats) -> KernelMatrix:
        """Return the matrix of each count's probability at each atom, over Poisson(y; y)."""
        blocks = []
        for rows, columns, values in self._log_blocks(atoms):
            np.maximum(values, LEAST_LOG_KERNEL, out=values)
            blocks.append(Block(rows, columns, np.exp(values, out=values)))
        return KernelMatrix(blocks, (self.counts.size, atoms.size))

    def bandwidth(self, atoms: Floats) -> int:
        """Return the Hessian's bandwidth: the most atoms in a row that can share a count."""
        place = self._place(atoms)
        last = np.searchsorted(place, place + 2 * KERNEL_REACH, side="right")
        return int((last - np.arange(atoms.size)).max())

    def _place(self, atoms: Floats) -> Floats:
        """Return the square root of each atom, or of the cut if that is larger.

        The counts that an atom makes likely lie around that place in sqrt(count).
        """
        return np.sqrt(np.maximum(atoms, self.cut))

    def _log_blocks(self, atoms: Floats) -> Iterator[Block]:
        """Yield the log of the kernel matrix, as a block of counts and the atoms near them."""
        place = self._place(atoms)
        starts = np.searchsorted(place, self._first - KERNEL_REACH)
        # A small count's kernel falls more slowly toward large atoms: exp(-u^2) at y = 0.
        reach = KERNEL_REACH + 10 / (self._last + 5)
        stops = np.searchsorted(place, self._last + reach, side="right")

        sizes = stops - starts
        ends = np.cumsum(sizes)
        theta = atoms[np.arange(ends[-1]) + np.repeat(stops - ends, sizes)]
        centre = np.repeat(self._centres, sizes)
        slope = log_ratio(theta, centre)
        level = centre * slope - (theta - centre)
        if self.cut:
            near = theta < (np.sqrt(self.cut) + 2 * KERNEL_REACH) ** 2
            level[near] = (
                log_kernel_at_cut(theta[near], self.cut)
                + (centre[near] - self.cut) * slope[near]
                - log_poisson(self.cut, centre[near])
            )
        terms = np.stack([np.ones_like(theta), slope, level])
        for rows, start, stop, end in zip(
            self._rows, starts.tolist(), stops.tolist(), ends.tolist(), strict=True
        ):
            values = self._row_terms[rows] @ terms[:, end - (stop - start) : end]
            yield Block(rows, slice(start, stop), values)


def _block_edges(roots: Floats) -> Iterator[int]:
    """Split the counts into blocks: yield each block's first row, and then the number of rows.

    `roots` holds the square roots of the rising counts.
    """
    start = 0
    while start < roots.size:
        yield start
        width = roots[start : start + int(_BLOCK_AREA)] - roots[start]
        fits = (width * np.arange(width.size) <= _BLOCK_AREA) & (width <= _BLOCK_WIDTH)
        start += int(fits.sum())
    yield roots.size
