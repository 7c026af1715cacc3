"""The Poisson NPMLE, with a bound on how far the result is from the optimum.

We maximise sum(symbols * log(A @ masses)) - sum(masses) over masses >= 0 and the atoms behind the
columns of A. At the optimum the masses sum to the number of symbols, so no simplex is needed.
Each round adds every peak of D above 1 as an atom and takes one Newton step on the masses: Wang's
constrained Newton method, or fully corrective Frank-Wolfe with many vertices a step.
"""

from dataclasses import dataclass

import numpy as np

from spark_npmle._errors import ConvergenceError
from spark_npmle.core._arrays import Floats
from spark_npmle.core._poisson import ZERO, log_peak
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.core.solver._kernel import KERNEL_REACH, Kernel
from spark_npmle.core.solver._peaks import PeakFinder
from spark_npmle.core.solver._polish import find_twins, merge, polish
from spark_npmle.core.solver._quadratic import nonnegative_step

TOLERANCE = 1e-6
MAX_ROUNDS = 200

# Twins are merged when the gap first falls below each of these multiples of the tolerance.
_POLISH_AT = (10.0, 0.1, 0.01, 0.001)

# A peak of D less than this multiple of the tolerance above 1 is not worth an atom.
_NEGLIGIBLE = 1e-4

# How far in sqrt(theta) the harm of a failed polish spreads.
_SPOILED = 2 * KERNEL_REACH

# The first prior has an atom for every stretch this long in sqrt(count).
_START_SPACING = 0.7

# A step keeps this share of every count's fitted value, as Newton's method regains it only slowly.
_KEEP_FITTED = 0.02

# The share of its first-order gain that a step must deliver.
_ARMIJO = 0.1


@dataclass(frozen=True)
class Solution:
    """The fitted prior, its optimality gap, and the profile's log-likelihood under it."""

    prior: Prior
    gap: float
    log_likelihood: float


@dataclass(frozen=True)
class _Iterate:
    """The solver's state: a prior, its value at each count, the gradient's peaks, and the gap."""

    atoms: Floats
    masses: Floats
    fitted: Floats
    peaks: Floats
    heights: Floats
    gap: float


def solve(profile: Profile, cut: int, tolerance: float = TOLERANCE) -> Solution:
    """Return the prior of greatest likelihood (the NPMLE), for counts observed from `cut` up.

    Raises ConvergenceError if the optimality gap does not fall to `tolerance`.
    """
    problem = _Problem(profile, cut)
    current = problem.assess(*_first_prior(profile))
    negligible = tolerance * _NEGLIGIBLE
    milestones = [tolerance * multiple for multiple in _POLISH_AT]
    for _ in range(MAX_ROUNDS):
        if milestones and current.gap <= milestones[0]:
            milestones.pop(0)
            current, whole = problem.polished(current, harmless=max(current.gap * 30, tolerance))
            if whole and current.gap <= tolerance:
                break
        elif not milestones and current.gap <= tolerance:
            break
        else:
            current = problem.improved(current, negligible)
    if not current.gap <= tolerance:
        raise ConvergenceError(
            f"The fit is not certified: after {MAX_ROUNDS} rounds its optimality gap is "
            f"{current.gap:.2g}, above the tolerance of {tolerance:.2g}."
        )
    total = current.masses.sum()
    log_density = np.log(current.fitted / total) + log_peak(profile.counts)
    atoms = np.where(current.atoms > ZERO, current.atoms, 0.0)
    prior = Prior(atoms, current.masses / total, cut, profile.tokens)
    return Solution(prior, current.gap, float(problem.symbols @ log_density))


class _Problem:
    """One profile's likelihood, and the steps that increase it."""

    def __init__(self, profile: Profile, cut: int) -> None:
        """Prepare the kernel and the peak finder for counts that are observed from `cut` up."""
        self.symbols = profile.symbols.astype(float)
        self.kernel = Kernel(profile.counts, cut)
        self.find_peaks = PeakFinder(self.kernel)

    def assess(self, atoms: Floats, masses: Floats, fitted: Floats | None = None) -> _Iterate:
        """Return the solver's state for this prior, with its gradient's peaks and its gap.

        `fitted` is the mixture's value at each count, if that is already known.
        """
        if fitted is None:
            fitted = self.kernel.at(atoms).mix(masses)
        peaks, heights = self.find_peaks(self.symbols / fitted)
        gap = max(float(heights.max() * masses.sum() / self.symbols.sum()) - 1, 0.0)
        return _Iterate(atoms, masses, fitted, peaks, heights, gap)

    def improved(self, current: _Iterate, negligible: float) -> _Iterate:
        """Return the state after one round: add atoms, refit the masses, drop the empty atoms.

        An atom is added at each peak of the gradient that is more than `negligible` above 1.
        """
        atoms = np.union1d(current.atoms, current.peaks[current.heights > 1 + negligible])
        masses = np.zeros_like(atoms)
        np.add.at(masses, np.searchsorted(atoms, current.atoms), current.masses)

        matrix = self.kernel.at(atoms)
        gradient = matrix.weigh(self.symbols / current.fitted) - 1
        hessian = matrix.gram(np.sqrt(self.symbols) / current.fitted, self.kernel.bandwidth(atoms))
        step = nonnegative_step(hessian, gradient, masses) - masses
        masses += step * self._step_length(
            matrix.mix(step) / current.fitted, float(gradient @ step)
        )

        kept = masses > 0
        return self.assess(atoms[kept], masses[kept], matrix.mix(masses))

    def polished(self, current: _Iterate, harmless: float) -> tuple[_Iterate, bool]:
        """Return the state with near-duplicate atoms merged and all atoms moved by Newton's method.

        Wherever that lifts the gradient more than `harmless` above 1, the old atoms are kept. That
        happens where the likelihood is so flat that the number of atoms is not yet settled. The
        second result is True if no old atom had to be kept.
        """
        group = find_twins(current.atoms, current.peaks)
        atoms, masses = merge(current.atoms, current.masses, group)
        atoms, masses = polish(self.kernel, self.symbols, atoms, masses)
        trial = self.assess(atoms, masses)
        spoiled = np.sqrt(trial.peaks[~(trial.heights <= 1 + harmless)])
        if not spoiled.size:
            return trial, True
        below, above = np.searchsorted(spoiled, np.add.outer([-_SPOILED, _SPOILED], atoms**0.5))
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
        length = min(1.0, (1 - _KEEP_FITTED) / max(-change.min(), ZERO))
        # For small changes the quadratic model is exact, and the test below would be all rounding.
        while length * np.abs(change).max() > 1e-3:
            loss = self.symbols @ (length * change - np.log1p(length * change))
            if loss <= (1 - _ARMIJO) * length * gain:
                break
            length /= 2
        return length


def _first_prior(profile: Profile) -> tuple[Floats, Floats]:
    """Return the solver's starting atoms and masses: one atom for each short range of counts."""
    _, stretch = np.unique(np.sqrt(profile.counts) // _START_SPACING, return_inverse=True)
    return merge(profile.counts.astype(float), profile.symbols.astype(float), stretch)
