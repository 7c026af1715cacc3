"""Cells: groups of symbols that are spread alike over the documents, and are corrected alike.

A burst is a symbol's count in one document, and its spread is the number of documents that hold it.
Of D documents, a symbol has a count c, a spread s, and a sum r of the square roots of its bursts.

    bin         is the nearest whole number to
    count       COUNT_STEPS log c
    spread      SPREAD_STEPS log(s D / (D + 1 - s)), which is fine near both 1 and D
    burst       SHAPE_STEPS sqrt(log(c / s)), from the mean burst
    uneven      SHAPE_STEPS sqrt(log(c s / r^2)), which is 0 if all its bursts are equal

A document of n tokens has the length bin nearest to LENGTH_STEPS log n. At every edge the
logarithm is rational, so its argument is not: no ratio of counts lies on an edge, where the last
bit of an engine's logarithm would choose the bin.
"""

import numpy as np

from spark_npmle.core._arrays import Floats, Ints

CELL = ("count_bin", "spread_bin", "burst_bin", "uneven_bin")

# The count bin of a symbol that no document holds.
UNSEEN = -1

# Finer bins gain little more, and the profile grows with the product of their numbers.
COUNT_STEPS = 6
SPREAD_STEPS = 3
SHAPE_STEPS = 8
LENGTH_STEPS = 3

# Roots are summed in whole 1024ths, so that the order of the terms does not matter.
ROOT_SCALE = 1024


def least_counts(count_bins: Ints) -> Floats:
    """Return the lowest count in each of these bins."""
    least: Floats = np.ceil(np.exp((count_bins - 0.5) / COUNT_STEPS))
    return least


def features(cells: Ints, documents: int, left_out: int) -> Floats:
    """Return the inputs of the regression that corrects probabilities, a row for each cell.

    A cell is a group of symbols that share four bins: of their count, their spread (how many
    documents hold them), their mean count in such a document, and how uneven those counts are. The
    inputs are products of functions of the spread with functions of the other three. The cells were
    binned among `documents` documents, of which `left_out` are now set aside.
    """
    count_bin, spread_bin, burst_bin, uneven_bin = cells.T
    odds = np.exp(spread_bin / SPREAD_STEPS) / documents
    spread = np.clip(np.round((documents + 1) * odds / (1 + odds)), 1, documents - left_out)
    absent = 1 - spread / (documents - left_out + 1)
    of_spread = np.stack([np.ones_like(absent), 1 / spread, spread**-0.5, absent, absent**2], 1)
    burst, uneven = (burst_bin / SHAPE_STEPS) ** 2, (uneven_bin / SHAPE_STEPS) ** 2
    of_bursts = np.stack(
        [np.ones_like(burst), np.exp(-count_bin / COUNT_STEPS), burst, 2 * uneven], 1
    )
    products: Floats = of_spread[:, :, None] * of_bursts[:, None, :]
    return products.reshape(len(cells), of_spread.shape[1] * of_bursts.shape[1])
