"""The rule that turns decayed counts into weights: a positive sum of them, times a correction.

`_likelihood.py` says how the weights make probabilities.
"""

from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.core._network import Features, Network
from spark_npmle.kinds.groups.maths._past import Past

# Added to a decayed count before its logarithm is taken.
_FLOOR = np.float32(0.003)

# So many rows' features stay in the processor's cache.
_ROWS = 1 << 11


@dataclass(frozen=True)
class Context:
    """What the population says of the rows of a `Past`.

    Attributes:
        symbols: For each row, its symbol's probability, and then other shares of the population.
        outside: For each group, the probability of the symbols that it has not had.
    """

    symbols: Features
    outside: Floats


@dataclass(frozen=True)
class WeightRule:
    """Gives each symbol of a group its own weight, and each group its spare weight.

    Attributes:
        own: The coefficient of each of a row's terms.
        spare: The coefficient of each of a group's totals, and then a constant.
        networks: The corrections of the two weights, or none.
        trust: How much of the logarithm of the correction that was learned they apply, from 0 to 1.
    """

    own: Floats
    spare: Floats
    networks: tuple[Network, ...] = ()
    trust: float = 0.0

    def weights(self, past: Past, context: Context | None) -> tuple[Floats, Floats]:
        """Return the weight of each row, and the spare weight of each group.

        They are summed in double precision and rounded to single. So rows with the same past
        get exactly the same weight, wherever they lie in a matrix.
        """
        own, spare = np.empty(past.group.size), self.base_spare(past)
        of_groups = self.group_features(past, context)
        for start in range(0, own.size, _ROWS):
            rows = slice(start, start + _ROWS)
            own[rows] = past.terms[rows] @ self.own
            if self.networks:
                features = self.row_features(past, context, of_groups, rows, own[rows])
                own[rows] *= _factors(self.networks[0], features)
        if self.networks:
            spare *= _factors(self.networks[1], of_groups)
        return _rounded(own), _rounded(spare)

    def base_spare(self, past: Past) -> Floats:
        """Return each group's spare weight before the correction."""
        result: Floats = past.totals @ self.spare[:-1] + self.spare[-1]
        return result

    def group_features(self, past: Past, context: Context | None) -> Features:
        """Return what the correction knows of each group. First is the log of its own weights.

        Of the population, which gives only one example a period, it knows no more.
        """
        columns: list[Floats | Features] = [_rounded(past.totals @ self.own)]
        if context is not None:
            columns += [_rounded(self.base_spare(past)), context.outside, past.decayed(past.totals)]
        return _logarithms(np.column_stack(columns).astype(np.float32))

    def row_features(
        self,
        past: Past,
        context: Context | None,
        of_groups: Features,
        rows: slice,
        base: Floats,
    ) -> Features:
        """Return what the correction knows of some rows, given their `base` weights."""
        of_group = of_groups.take(past.group[rows], axis=0)
        share = np.log(base.astype(np.float32) + np.float32(1e-20)) - of_group[:, 0]
        columns = [share[:, None], _logarithms(past.decayed(past.terms[rows]))]
        if context is not None:
            columns += [np.log(context.symbols[rows]), of_group]
        return np.hstack(columns)


def _factors(network: Network, features: Features) -> Floats:
    """Return the network's factor for each row of features.

    The sums are in double precision, but tanh, which is the slowest part, is in single.
    """
    units = (network.inner @ features.T.astype(np.float64)).astype(np.float32)
    units += network.bias[:, None]
    np.tanh(units[1:], out=units[1:])
    return network.factors(units.astype(np.float64))


def _logarithms(counts: Features) -> Features:
    """Return the logarithms of decayed counts, which may be zero, overwriting them."""
    counts += _FLOOR
    return np.log(counts, out=counts)


def _rounded(values: Floats) -> Floats:
    """Return the values rounded to single precision."""
    return values.astype(np.float32).astype(np.float64)
