"""A small neural network that corrects a model's weights by factors, and how to fit it.

It maps a row of features to the log of a factor, by a linear term and one layer of tanh units. To
calibrate with it, whiten the features (`whitening`), give `fit_networks` the gradient of a
log-likelihood (`Network.gradient` helps), and turn the results into networks of the raw features
(`Network.for_raw`).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats

# A matrix of features has a row for each example and a column for each feature.
Features = NDArray[np.float32]

UNITS = 24

# The log of a factor stays within this of zero, whatever features a larger corpus brings.
_LOG_LIMIT = 8.0

# So many rows' features and units stay in the processor's cache.
_ROWS = 1 << 12

# With fewer observations than this the steps are shorter, so that less of their noise is learned.
_MANY_OBSERVATIONS = 100_000

# Adam's decay rates, for its running means of the gradient and of the gradient's square.
_DECAY = (0.9, 0.99)

# Features are decorrelated, except along directions with less variance than this.
_SMALL_VARIANCE = 0.05


@dataclass(frozen=True)
class Network:
    """A function from a row of features to a positive factor.

    Each array has one entry for the linear term, and then one for each tanh unit.

    Attributes:
        inner: A row of weights on the features.
        bias: What is added to that weighted sum.
        outer: The weight of its value in the log of the factor.
    """

    inner: Features
    bias: Features
    outer: Features

    @classmethod
    def of(cls, parameters: Features) -> Network:
        """Return the network that a flat vector of parameters describes, sharing its memory."""
        columns = parameters.reshape(-1, UNITS + 1)
        return cls(columns[:-2].T, columns[-2], columns[-1])

    def parameters(self) -> Features:
        """Return a copy of the flat vector of parameters that `of` takes."""
        return np.vstack([self.inner.T, self.bias, self.outer]).ravel()

    def for_raw(self, mean: Features, scale: Features) -> Network:
        """Return the equivalent network that takes raw features in place of whitened ones.

        This one was fitted to `(features - mean) @ scale`.
        """
        inner = self.inner @ scale.T
        return replace(self, inner=inner, bias=self.bias - inner @ mean)

    def units(self, features: Features) -> Features:
        """Return the hidden layer's values: a column for each row of features.

        The first row is the linear term, and the others are the tanh units.
        """
        result = self.inner @ features.T
        result += self.bias[:, None]
        self._bend(result[1:])
        return result

    def _bend(self, sums: Features) -> None:
        """Turn the units' weighted sums into their values, in place."""
        np.tanh(sums, out=sums)

    def _slopes(self, units: Features) -> Features:
        """Return each unit's derivative in its weighted sum, given its value."""
        slopes = np.square(units)
        np.subtract(1, slopes, out=slopes)
        return slopes

    def factors(self, units: Features) -> Floats:
        """Return the network's output, a factor for each example, from the hidden layer."""
        logs = np.minimum(np.maximum(self.outer @ units, -_LOG_LIMIT), _LOG_LIMIT)
        return np.asarray(np.exp(logs), np.float64)

    def apply(self, features: Callable[[slice], Features], size: int) -> Floats:
        """Return the factor of each of `size` rows, working through a few rows at a time.

        `features` returns the features of a slice of the rows.
        """
        result = np.empty(size)
        for start in range(0, size, _ROWS):
            rows = slice(start, start + _ROWS)
            result[rows] = self.factors(self.units(features(rows)))
        return result

    def gradient(self, features: Features, units: Features, by_log_factor: Floats) -> Features:
        """Return an objective's gradient in the parameters, by back-propagation.

        Args:
            features: A row for each example.
            units: The hidden layer's values for those features.
            by_log_factor: The objective's derivative in the log of each example's factor.
        """
        slopes = by_log_factor.astype(np.float32)
        back = self._slopes(units)
        back[0] = 1
        result = np.empty((features.shape[1] + 2, UNITS + 1), np.result_type(back, self.outer))
        result[-2], result[-1] = back @ slopes, units @ slopes
        back *= slopes
        result[:-2] = (back @ features).T
        result[:-1] *= self.outer
        return result.ravel()


class AlgebraicNetwork(Network):
    """A network whose units are x / sqrt(1 + x^2), which is like tanh at a third of the cost."""

    def _bend(self, sums: Features) -> None:
        """Turn the units' weighted sums into their values, in place."""
        roots = np.square(sums)
        roots += 1
        sums /= np.sqrt(roots, out=roots)

    def _slopes(self, units: Features) -> Features:
        """Return each unit's derivative in its weighted sum, (1 - value^2)^1.5."""
        slopes = super()._slopes(units)
        slopes[1:] *= np.sqrt(np.abs(slopes[1:]))
        return slopes


@dataclass(frozen=True)
class Schedule:
    """How long a fit runs, how long its first step is, and how strong its ridge penalty is."""

    # Adam takes a step for each batch, and goes through all the batches this many times.
    passes: int
    # The first step's length, from which the steps shrink evenly to nothing.
    rate: float
    # Half of this times the parameters' sum of squares is taken from the log-likelihood.
    ridge: float


def initial_parameters(features: int, random: np.random.Generator) -> Features:
    """Return random starting parameters for so many features, whose factors are all 1."""
    columns = np.zeros((features + 2, UNITS + 1), np.float32)
    columns[:-1, 1:] = random.normal(0, (features + 1) ** -0.5, (features + 1, UNITS))
    columns[-1, 0] = 1
    return columns.ravel()


def fit_networks(
    widths: Sequence[int],
    gradient: Callable[[Sequence[Network], int], Features],
    batches: int,
    observations: int,
    random: np.random.Generator,
    *,
    schedule: Schedule,
    start: Sequence[Network] = (),
    family: type[Network] = Network,
) -> list[Network]:
    """Return networks that together maximise a log-likelihood less a ridge penalty, by Adam.

    Args:
        widths: The number of features of each network. They should be whitened: see `whitening`.
        gradient: Given the networks and a batch's number, returns the gradient of that batch's
            mean log-likelihood: each network's `Network.gradient`, concatenated in their order.
        batches: How many batches there are. They are numbered from 0.
        observations: How many all the batches hold. With more, the penalty matters less.
        random: Draws the first parameters and the order of the batches.
        schedule: The passes, the first step's length and the penalty.
        start: Networks to start from. The penalty is then on the distance from them.
        family: The class of the networks.
    """
    starts = [each.parameters() for each in start]
    starts = starts or [initial_parameters(width, random) for width in widths]
    parameters = np.concatenate(starts)
    centre = parameters.copy() if start else np.zeros_like(parameters)
    # The networks share their memory with `parameters`, so each step changes them too.
    ends = np.cumsum([each.size for each in starts])
    networks = list(map(family.of, np.split(parameters, ends[:-1])))
    turns = np.concatenate([random.permutation(batches) for _ in range(schedule.passes)])
    rate = schedule.rate * min(observations / _MANY_OBSERVATIONS, 1) ** 0.5
    mean, mean_square = np.zeros((2, parameters.size), np.float32)
    for step, batch in enumerate(turns.tolist(), 1):
        slope = gradient(networks, batch) - schedule.ridge / observations * (parameters - centre)
        mean += (1 - _DECAY[0]) * (slope - mean)
        mean_square += (1 - _DECAY[1]) * (slope * slope - mean_square)
        length = rate * (1 - step / turns.size) * (1 - _DECAY[1] ** step) ** 0.5
        parameters += length * mean / (np.sqrt(mean_square) + 1e-8)
    return networks


def whitening(features: Features) -> tuple[Features, Features]:
    """Return the features' mean, and a matrix that decorrelates and scales them.

    `(features - mean) @ matrix` has variances near 1, and zeros for a feature that never varies.
    """
    rows = features.astype(np.float64)
    mean = rows.sum(axis=0) / max(len(rows), 1)
    covariance = (rows - mean).T @ (rows - mean) / max(len(rows), 1)
    deviation = np.sqrt(np.diag(covariance))
    scale = (deviation > 1e-4) / np.maximum(deviation, 0.1)
    variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
    matrix = scale[:, None] * (axes / np.sqrt(variances + _SMALL_VARIANCE)) @ axes.T
    return mean.astype(np.float32), matrix.astype(np.float32)
