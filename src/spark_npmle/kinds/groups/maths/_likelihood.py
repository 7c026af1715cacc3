"""The likelihood of the periods that are held out, and its gradient.

A group gives each symbol that it has had a weight a, and keeps a spare weight w. It shares that
out by the population's probabilities q, so P(symbol) = (a + w q) / (Σ a + w). For the population
itself q is 0, and w is for the symbols that are new to the whole log.
"""

from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import sums


@dataclass(frozen=True)
class Outcomes:
    """What some groups did in a period. Rows are the symbols that they had before it.

    Attributes:
        group: Each row's group.
        weight: For how many rows it stands, in a sample.
        shared: Its q.
        repeated: How much of its group's period it made up, weighted.
        new: For each group, the same of all the symbols that were new to it.
    """

    group: Ints
    weight: Floats
    shared: Floats
    repeated: Floats
    new: Floats

    @property
    def totals(self) -> Floats:
        """How much each group had in the period, weighted."""
        return sums(self.group, self.repeated, self.new.size) + self.new


def log_likelihood(
    outcomes: Outcomes, own: Floats, spare: Floats, own_totals: Floats | None = None
) -> tuple[float, Floats, Floats, Floats]:
    """Return the log-likelihood of the weights a (`own`) and w (`spare`), less a constant.

    Its derivatives follow: in each a with Σ a held fixed, in each Σ a, and in each w. If
    `own_totals` gives Σ a, the rows that were not repeated may be left out.
    """
    group, size, totals = outcomes.group, spare.size, outcomes.totals
    if own_totals is None:
        own_totals = sums(group, own * outcomes.weight, size)
    mixed, whole = own + spare[group] * outcomes.shared, own_totals + spare
    value = (
        outcomes.repeated @ np.log(mixed) + outcomes.new @ np.log(spare) - totals @ np.log(whole)
    )
    by_own, by_total = outcomes.repeated / mixed, -totals / whole
    by_spare = sums(group, by_own * outcomes.shared, size) + outcomes.new / spare + by_total
    return float(value), by_own, by_total, by_spare
