"""The likelihood to maximise, and the two steps that raise it: a Newton round and a polish.

We maximise sum(symbols * log(A @ masses)) - sum(masses) over masses >= 0 and the atoms behind the
columns of A. At the optimum the masses sum to the number of symbols, so no simplex is needed.
Each round adds every peak of D above 1 as an atom and takes one Newton step on the masses: Wang's
constrained Newton method, or fully corrective Frank-Wolfe with many vertices a step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats
from spark_npmle.core._poisson import ZERO
from spark_npmle.core.solver._kernel import Kernel
from spark_npmle.core.solver._peaks import PeakFinder
from spark_npmle.core.solver._polish import find_twins, merge, polish
from spark_npmle.core.solver._quadratic import nonnegative_step
from spark_npmle.core.solver._tolerances import (
    ARMIJO,
    KEEP_FITTED,
    NEGLIGIBLE,
    POLISH_HARM,
    SMALL_CHANGE,
    SPOILED,
)


@dataclass(frozen=True)
class Iterate:
    """The solver's state: a prior, its value at each count, the gradient's peaks, and the gap."""

    atoms: Floats
    masses: Floats
    fitted: Floats
    peaks: Floats
    heights: Floats
    gap: float


@dataclass(frozen=True)
class FixedAtoms:
    """The part of a prior that is held still while the other atoms are refitted.

    Args:
        fitted: What these atoms add to the mixture's value at each of the problem's counts.
        mass: The sum of their masses.
        symbols: The number of symbols in the whole profile, which the gap is relative to.
        borders: Rising values of theta. Atoms are free from the first to the second, from the
            third to the fourth, and so on, and fixed elsewhere.
    """

    fitted: Floats
    mass: float
    symbols: float
    borders: Floats


def between(borders: Floats, values: Floats) -> NDArray[np.bool_]:
    """Return whether each value is in one of the intervals whose rising ends are `borders`."""
    inside: NDArray[np.bool_] = np.searchsorted(borders, values, side="right") % 2 == 1
    return inside


def optimality_gap(heights: Floats, mass: float, symbols: float) -> float:
    """Return sup D - 1 for a prior whose masses are scaled to sum to the number of symbols.

    `heights` are the gradient's peaks before that scaling, when the masses sum to `mass`.
    """
    return max(float(heights.max(initial=0.0) * mass / symbols) - 1, 0.0)


class Problem:
    """One profile's likelihood, and the steps that increase it."""

    def __init__(
        self, counts: Floats, symbols: Floats, cut: int, fixed: FixedAtoms | None = None
    ) -> None:
        """Prepare the kernel and the peak finder for counts that are observed from `cut` up.

        `symbols` is the number of symbols at each count. With `fixed`, the steps see and change
        only the other atoms, and the counts need only be those within their reach.
        """
        self.symbols = symbols
        self.kernel = Kernel(counts, cut)
        self.find_peaks = PeakFinder(self.kernel)
        self.fixed = fixed or FixedAtoms(
            np.zeros_like(symbols), 0.0, symbols.sum(), np.array([0, np.inf])
        )

    def assess(self, atoms: Floats, masses: Floats, mixture: Floats | None = None) -> Iterate:
        """Return the solver's state for this prior, with its gradient's peaks and its gap.

        `mixture` is what these atoms add to the fitted value at each count, if that is known.
        """
        if mixture is None:
            mixture = self.kernel.at(atoms).mix(masses)
        fitted = mixture + self.fixed.fitted
        peaks, heights = self.find_peaks(self.symbols / fitted)
        free = between(self.fixed.borders, peaks)
        gap = optimality_gap(heights[free], masses.sum() + self.fixed.mass, self.fixed.symbols)
        return Iterate(atoms, masses, fitted, peaks[free], heights[free], gap)

    def improved(self, current: Iterate, tolerance: float, window: int) -> Iterate:
        """Return the state after one round: add atoms, refit the masses, drop the empty atoms.

        An atom is added at each peak of the gradient that is above 1, unless by far less than
        `tolerance`, the gap that is wanted. The masses are refitted `window` atoms at a time.
        """
        wanted = current.heights > 1 + tolerance * NEGLIGIBLE
        atoms = np.union1d(current.atoms, current.peaks[wanted])
        masses = np.zeros_like(atoms)
        np.add.at(masses, np.searchsorted(atoms, current.atoms), current.masses)

        matrix = self.kernel.at(atoms)
        gradient = matrix.weigh(self.symbols / current.fitted) - 1
        hessian = matrix.gram(np.sqrt(self.symbols) / current.fitted, self.kernel.bandwidth(atoms))
        step = nonnegative_step(hessian, gradient, masses, window) - masses
        masses += step * self._step_length(
            matrix.mix(step) / current.fitted, float(gradient @ step)
        )

        kept = masses > 0
        return self.assess(atoms[kept], masses[kept], matrix.mix(masses))

    def polished(self, current: Iterate, tolerance: float) -> tuple[Iterate, bool]:
        """Return the state with near-duplicate atoms merged and all atoms moved by Newton's method.

        Wherever that makes the gap much worse, and worse than `tolerance`, the old atoms are kept.
        That happens where the likelihood is so flat that the number of atoms is not yet settled.
        The second result is True if no old atom had to be kept.
        """
        harmless = max(current.gap * POLISH_HARM, tolerance)
        group = find_twins(current.atoms, current.peaks)
        atoms, masses = merge(current.atoms, current.masses, group)
        atoms, masses = polish(self.kernel, self.symbols, atoms, masses, self.fixed.fitted)
        trial = self.assess(atoms, masses)
        spoiled = np.sqrt(trial.peaks[~(trial.heights <= 1 + harmless)])
        if not spoiled.size:
            return trial, True
        below, above = np.searchsorted(spoiled, np.add.outer([-SPOILED, SPOILED], atoms**0.5))
        kept = below == above
        atoms = np.concatenate([atoms[kept], current.atoms[~kept[group]]])
        masses = np.concatenate([masses[kept], current.masses[~kept[group]]])
        order = np.argsort(atoms)
        return self.assess(atoms[order], masses[order]), False

    def _step_length(self, change: Floats, gain: float) -> float:
        """Return the fraction of a Newton step to take, by a backtracking line search.

        `change` is each fitted value's relative change over the whole step, and `gain` is the
        first-order gain in log-likelihood.
        """
        length = min(1.0, (1 - KEEP_FITTED) / max(-change.min(), ZERO))
        while length * np.abs(change).max() > SMALL_CHANGE:
            loss = self.symbols @ (length * change - np.log1p(length * change))
            if loss <= (1 - ARMIJO) * length * gain:
                break
            length /= 2
        return length
