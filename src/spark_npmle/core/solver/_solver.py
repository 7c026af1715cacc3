"""The Poisson NPMLE, with a bound on how far the result is from the optimum.

This module puts the solver's steps in order. A small profile is fitted whole. A large one is first
condensed to fewer rows, and its late rounds work only on the atoms that are not yet optimal.
Either way, the gap is that of the real profile, over all theta.
"""

from dataclasses import dataclass

import numpy as np

from spark_npmle._errors import ConvergenceError
from spark_npmle.core._arrays import Floats
from spark_npmle.core._poisson import ZERO, log_peak
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.core.solver._kernel import Kernel
from spark_npmle.core.solver._peaks import PeakFinder
from spark_npmle.core.solver._polish import merge, nearest_peak
from spark_npmle.core.solver._problem import FixedAtoms, Iterate, Problem, between, optimality_gap
from spark_npmle.core.solver._quadrature import condense
from spark_npmle.core.solver._tolerances import (
    KERNEL_REACH,
    LARGE_PROFILE,
    POLISH_AT,
    REFIT_MARGIN,
    ROUGH,
    ROUGH_WINDOW,
    START_SPACING,
    TOLERANCE,
    UNSETTLED,
    WINDOW,
)

MAX_ROUNDS = 200


@dataclass(frozen=True)
class Solution:
    """The fitted prior, its optimality gap, and the profile's log-likelihood under it."""

    prior: Prior
    gap: float
    log_likelihood: float


def solve(profile: Profile, cut: int, tolerance: float = TOLERANCE) -> Solution:
    """Return the prior of greatest likelihood (the NPMLE), for counts observed from `cut` up.

    Raises ConvergenceError if the optimality gap does not fall to `tolerance`.
    """
    counts, symbols = profile.counts.astype(float), profile.symbols.astype(float)
    if counts.size > LARGE_PROFILE:
        best = _fit_large(counts, symbols, cut, tolerance)
    else:
        best = _converge(Problem(counts, symbols, cut), *_first_prior(counts, symbols), tolerance)
    if not best.gap <= tolerance:
        raise ConvergenceError(
            f"The fit is not certified: after {MAX_ROUNDS} rounds its optimality gap is "
            f"{best.gap:.2g}, above the tolerance of {tolerance:.2g}."
        )
    total = best.masses.sum()
    log_density = np.log(best.fitted / total) + log_peak(counts)
    atoms = np.where(best.atoms > ZERO, best.atoms, 0.0)
    prior = Prior(atoms, best.masses / total, cut, profile.tokens)
    return Solution(prior, best.gap, float(symbols @ log_density))


def _first_prior(counts: Floats, symbols: Floats) -> tuple[Floats, Floats]:
    """Return the solver's starting atoms and masses: one atom for each short range of counts."""
    _, stretch = np.unique(np.sqrt(counts) // START_SPACING, return_inverse=True)
    return merge(counts, symbols, stretch)


def _converge(
    problem: Problem, atoms: Floats, masses: Floats, tolerance: float, goal: float | None = None
) -> Iterate:
    """Improve and polish a prior until its gap is at most `goal`, or the rounds run out.

    `goal` is `tolerance` unless a smaller one is given. The gaps at which the prior is polished
    are multiples of `tolerance` in either case.
    """
    goal = tolerance if goal is None else goal
    current = problem.assess(atoms, masses)
    milestones = [tolerance * multiple for multiple in POLISH_AT]
    for _ in range(MAX_ROUNDS):
        if milestones and current.gap <= milestones[0]:
            milestones.pop(0)
            current, whole = problem.polished(current, goal)
            if whole and current.gap <= goal:
                break
        elif not milestones and current.gap <= goal:
            break
        else:
            current = problem.improved(current, tolerance, WINDOW)
    return current


def _fit_large(counts: Floats, symbols: Floats, cut: int, tolerance: float) -> Iterate:
    """Fit a profile of many rows through its condensed form, and check the fit on the real rows.

    If the check fails, the atoms around each failure are refitted to the real rows. If it fails
    again, all atoms are.
    """
    condensed = condense(counts, symbols, cut)
    rough = _fit_roughly(Problem(*condensed, cut), *_first_prior(counts, symbols), tolerance)
    current = _certify(counts, symbols, cut, *_refit_unsettled(*condensed, cut, rough, tolerance))
    if not current.gap <= tolerance:
        refitted = _refit_unsettled(counts, symbols, cut, current, tolerance)
        current = _certify(counts, symbols, cut, *refitted)
    if not current.gap <= tolerance:
        current = _converge(Problem(counts, symbols, cut), current.atoms, current.masses, tolerance)
    return current


def _fit_roughly(problem: Problem, atoms: Floats, masses: Floats, tolerance: float) -> Iterate:
    """Improve a prior until one polish can make most of its atoms optimal, and then polish it."""
    current = problem.assess(atoms, masses)
    for _ in range(MAX_ROUNDS):
        if current.gap <= tolerance * ROUGH:
            break
        current = problem.improved(current, tolerance, ROUGH_WINDOW)
    return problem.polished(current, tolerance)[0]


def _refit_unsettled(
    counts: Floats, symbols: Floats, cut: int, current: Iterate, tolerance: float
) -> tuple[Floats, Floats]:
    """Return all atoms and masses, after refitting only those near a place that is not optimal."""
    slack = tolerance * UNSETTLED
    unsettled = _unsettled_places(current, slack)
    borders = _intervals_around(unsettled, REFIT_MARGIN, cut)
    free = between(borders, current.atoms)
    if not free.any():
        return current.atoms, current.masses
    # These are all the counts that can reach a free atom, even after it has moved.
    rows = between(_intervals_around(unsettled, REFIT_MARGIN + 2 * KERNEL_REACH, cut), counts)
    atoms, masses = current.atoms[~free], current.masses[~free]
    fitted = Kernel(counts[rows], cut).at(atoms).mix(masses)
    fixed = FixedAtoms(fitted, masses.sum(), symbols.sum(), borders)

    problem = Problem(counts[rows], symbols[rows], cut, fixed)
    part = _converge(problem, current.atoms[free], current.masses[free], tolerance, slack)
    atoms, masses = np.concatenate([atoms, part.atoms]), np.concatenate([masses, part.masses])
    order = np.argsort(atoms)
    return atoms[order], masses[order]


def _unsettled_places(current: Iterate, slack: float) -> Floats:
    """Return the rising values of theta at which the prior has too little mass, or too much.

    Those are the peaks of D that are more than `slack` above 1, and the atoms whose nearest peak is
    more than `slack` below 1.
    """
    at_atoms = current.heights[nearest_peak(current.atoms, current.peaks)]
    return np.union1d(
        current.peaks[current.heights > 1 + slack], current.atoms[at_atoms < 1 - slack]
    )


def _intervals_around(places: Floats, distance: float, cut: int) -> Floats:
    """Return the rising ends of intervals that cover all theta near the rising `places`.

    `distance` is in sqrt(theta). Every theta up to `cut` counts as one place, because atoms there
    all explain the same counts.
    """
    roots = np.sqrt(np.maximum(places, cut))
    lows = roots[np.diff(roots, prepend=-np.inf) > 2 * distance] - distance
    highs = roots[np.diff(roots, append=np.inf) > 2 * distance] + distance
    ends: Floats = np.column_stack([np.where(lows > np.sqrt(cut), lows, 0), highs]).ravel()
    return ends**2


def _certify(counts: Floats, symbols: Floats, cut: int, atoms: Floats, masses: Floats) -> Iterate:
    """Return the solver's state for a prior on a large profile, with its gap over all theta.

    The mixture is evaluated at every real count. D is then a weighted sum of kernels, which are so
    smooth that condensing the sum changes it by no more than rounding.
    """
    fitted = Kernel(counts, cut).at(atoms).mix(masses)
    nodes, weights = condense(counts, symbols / fitted, cut)
    peaks, heights = PeakFinder(Kernel(nodes, cut))(weights)
    gap = optimality_gap(heights, masses.sum(), symbols.sum())
    return Iterate(atoms, masses, fitted, peaks, heights, gap)
