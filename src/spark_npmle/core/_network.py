"""The function from features to the log of a factor: a linear term and one layer of tanh units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.kinds.backoff.maths._features import Features

UNITS = 24

# No weight changes by more than e to this, whatever features a larger corpus brings.
_LIMIT = 8.0

# So many rows' features and units stay in the processor's cache.
_ROWS = 1 << 12


@dataclass(frozen=True)
class Network:
    """`inner` has a row for the linear term and then one a unit, as `bias` and `outer` have."""

    inner: Features
    bias: Features
    outer: Features

    @classmethod
    def of(cls, parameters: Features) -> Network:
        """Return a view of parameters, as `initial` and `gradient` lay them out."""
        columns = parameters.reshape(-1, UNITS + 1)
        return cls(columns[:-2].T, columns[-2], columns[-1])

    def for_raw(self, mean: Features, scale: Features) -> Network:
        """Return the same function of features, for one fitted to (features - mean) @ scale."""
        inner = self.inner @ scale.T
        return Network(inner, self.bias - inner @ mean, self.outer)

    def units(self, features: Features) -> Features:
        """Return the linear term and each unit's value, with a column for each row of features."""
        result = self.inner @ features.T
        result += self.bias[:, None]
        np.tanh(result[1:], out=result[1:])
        return result

    def factors(self, units: Features) -> Floats:
        """Return each row's factor, given its units."""
        return np.asarray(np.exp(np.clip(self.outer @ units, -_LIMIT, _LIMIT)), np.float64)

    def apply(self, features: Callable[[slice], Features], size: int) -> Floats:
        """Return the factors of `size` rows, whose features are made a few at a time."""
        result = np.empty(size)
        for start in range(0, size, _ROWS):
            rows = slice(start, start + _ROWS)
            result[rows] = self.factors(self.units(features(rows)))
        return result

    def gradient(self, features: Features, units: Features, by_log_factor: Floats) -> Features:
        """Return a function's gradient, given its slope in the log of each row's factor."""
        slopes = by_log_factor.astype(np.float32)
        back = np.square(units)
        np.subtract(1, back, out=back)
        back[0] = 1
        by_bias = back @ slopes
        back *= slopes
        by_inner = (back @ features).T
        return np.vstack([by_inner * self.outer, by_bias * self.outer, units @ slopes]).ravel()


def initial(features: int, random: np.random.Generator) -> Features:
    """Return parameters whose factors are all 1, and whose units differ."""
    columns = np.zeros((features + 2, UNITS + 1), np.float32)
    columns[:-1, 1:] = random.normal(0, (features + 1) ** -0.5, (features + 1, UNITS))
    columns[-1, 0] = 1
    return columns.ravel()
