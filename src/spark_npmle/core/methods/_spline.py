"""Smooth priors: a power law with soft ends, bent by a penalised spline where the data insist.

In t = log(theta), the log of the number of symbols per unit of t is

    spline(t) - exp(t - high) - exp(sharpness * (low - t)).

The penalty is on the spline's second differences, so what goes free is Zipf's law with an end,
and the gamma and Sichel families.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats
from spark_npmle.core.methods._binned import Binned

_KNOT_SPACING = 0.5

# From a nearly rigid spline down to a nearly free one.
_PENALTIES = 10.0 ** np.arange(5.0, -2.0, -1.0)

# Looser penalties are not tried once the evidence has fallen this far below its best.
_EVIDENCE_DROP = 4.0

# The spread of a vague normal prior on the two ends, and on the power law's slope.
_END_SPREAD = 4.0
_SLOPE_SPREAD = 10.0

_MAX_STEPS = 40
_CONVERGED = 1e-3
_TINY = 1e-200


@dataclass(frozen=True)
class SplineFit:
    """A smooth prior fitted with one penalty, and how well it explains the data."""

    # The number of symbols at each point of the grid, and expected in each row.
    masses: Floats
    expected: Floats
    # Laplace's approximation to the log marginal likelihood, up to a constant of the data.
    evidence: float
    degrees_of_freedom: float


def spline_fits(data: Binned, sharpness: float) -> Iterator[SplineFit]:
    """Yield smooth priors fitted to the data with ever weaker penalties on their roughness.

    Each fit starts from the one before, and they stop once the marginal likelihood (the evidence)
    falls well below its best. `sharpness` is how abruptly the prior falls to nothing below its
    least expected count.
    """
    family = _SplineFamily(data, sharpness)
    parameters, best = family.start(), -np.inf
    for penalty in _PENALTIES:
        parameters, fit = family.fit(parameters, penalty)
        if np.isfinite(fit.evidence):
            yield fit
        best = max(best, fit.evidence)
        if fit.evidence < best - _EVIDENCE_DROP:
            return


class _SplineFamily:
    """The spline priors of one sharpness, and how to fit them to the data.

    The parameters are the spline's coefficients, and then the prior's ends `low` and `high`.
    """

    def __init__(self, data: Binned, sharpness: float) -> None:
        """Build the spline's basis on the data's grid, and the matrices of its penalties."""
        self.data, self.sharpness = data, sharpness
        points = data.points
        first = data.even_from
        inner = np.arange(-3, np.ceil((points[-1] - first) / _KNOT_SPACING) + 5)
        knots = first + _KNOT_SPACING * inner
        splines = scipy.interpolate.BSpline.design_matrix(np.maximum(points, first), knots, 3)
        self.basis = splines.toarray()
        # Below the first knot, where the data say little, the spline goes on straight.
        below = np.minimum(points - first, 0) / (2 * _KNOT_SPACING)
        self.basis[:, 0] -= below
        self.basis[:, 2] += below
        self.places = knots[2:-2]

        size = self.basis.shape[1]
        bends = np.diff(np.eye(size, size + 2), 2, axis=0)
        self.roughness = bends.T @ bends
        self.rank = size - 2
        slope = np.zeros(size + 2)
        slope[[0, size - 1]] = np.array([-1, 1]) / np.ptp(self.places) / _SLOPE_SPREAD
        self.vague = np.outer(slope, slope)
        self.vague[[-2, -1], [-2, -1]] = _END_SPREAD**-2
        self.centre = np.zeros(size + 2)
        self.centre[-2:] = first, points[-1]

    def start(self) -> Floats:
        """Return the parameters to start fitting from: the best of a few power laws with soft ends.

        They are the spline's coefficients, and then the log expected counts at which the prior
        fades out below and above.
        """
        data = self.data
        mean = max(
            float(data.symbols @ data.edges / data.symbols.sum()), np.exp(data.even_from + 3)
        )
        shapes = [(-0.8, data.even_from + low, data.points[-1]) for low in (-3, 0, 1.5, 3)]
        shapes += [(slope, data.even_from - 3, np.log(mean / slope)) for slope in (0.3, 1.0, 5.0)]
        starts = []
        for slope, low, high in shapes:
            parameters = np.append(slope * (self.places - np.log(mean)), [low, high])
            parameters[:-2] += np.log(data.symbols.sum() / self._evaluate(parameters)[1].sum())
            starts.append(parameters)
        return min(starts, key=lambda each: self._deviance(self._evaluate(each)[1]))

    def fit(self, parameters: Floats, penalty: float) -> tuple[Floats, SplineFit]:
        """Return the parameters that fit best under this roughness penalty, and that fit.

        This is Fisher scoring with Levenberg and Marquardt's damping, from the given parameters.
        """
        precision, symbols = penalty * self.roughness + self.vague, self.data.symbols

        def assess(parameters: Floats) -> tuple[float, Floats, Floats, Floats]:
            """Return the penalised loss at these parameters, and three arrays for the next step.

            Those are the number of symbols at each point of the grid, the number expected in each
            bin of counts, and the derivatives of the first one's log in the prior's two ends.
            """
            masses, expected, ends = self._evaluate(parameters)
            offset = parameters - self.centre
            loss = self._deviance(expected) + offset @ precision @ offset / 2
            return loss, masses, expected, ends

        loss, masses, expected, ends = assess(parameters)
        damping = 0.0
        for _ in range(_MAX_STEPS):
            slopes = self.data.kernel @ (masses[:, None] * np.hstack([self.basis, ends]))
            slopes /= expected[:, None]
            # Weighing a row by its symbols too keeps a step toward an outlier from overshooting.
            information = slopes.T * np.maximum(expected, (expected + symbols) / 2) @ slopes
            gradient = (symbols - expected) @ slopes - precision @ (parameters - self.centre)
            for _ in range(12):
                matrix = information + precision + damping * np.eye(parameters.size)
                _, step, failed = scipy.linalg.lapack.dposv(matrix, gradient)
                trial = assess(parameters + step)
                if not failed and trial[0] <= loss:
                    break
                damping = max(8 * damping, 0.1)
            else:
                break
            gain, damping, parameters = loss - trial[0], damping / 8, parameters + step
            loss, masses, expected, ends = trial
            if gain < _CONVERGED:
                break

        information = slopes.T * expected @ slopes
        values, vectors = np.linalg.eigh(information + precision)
        values = np.maximum(values, 1e-6)
        evidence = -loss + (self.rank * np.log(penalty) - np.log(values).sum()) / 2
        freedom = parameters.size - np.sum((precision @ vectors) * vectors / values)
        return parameters, SplineFit(masses, expected, float(evidence), float(freedom))

    def _evaluate(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the prior that these parameters describe, and what it predicts.

        The results are the number of symbols at each point of the grid, the number expected in each
        row of the data, and the log masses' derivatives in the two ends.
        """
        points, (low, high) = self.data.points, parameters[-2:]
        below = np.exp(np.minimum(self.sharpness * (low - points), 30))
        above = np.exp(np.minimum(points - high, 30))
        log_density = np.clip(self.basis @ parameters[:-2] - below - above, -300, 100)
        masses = self.data.widths * np.exp(log_density)
        ends = np.column_stack([-self.sharpness * below, above]) * (log_density > -300)[:, None]
        return masses, self.data.kernel @ masses + _TINY, ends

    def _deviance(self, expected: Floats) -> float:
        """Return half the Poisson deviance of the expected number of symbols in each bin of counts.

        It measures their distance from the observed numbers, and is summed in terms that are small
        near the fit, to keep its digits.
        """
        seen = self.data.symbols > 0
        symbols = self.data.symbols[seen]
        ratio = expected[seen] / symbols
        return float(symbols @ (ratio - 1 - np.log(ratio)) + expected[~seen].sum())
