"""Merging near-duplicate atoms ("twins"), and moving all atoms to their best places.

Adding atoms and refitting their masses closes in on each true atom from both sides, and so leaves
two where one belongs.
"""

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import ZERO, moments
from spark_npmle.core.solver._kernel import Block, Kernel, KernelMatrix
from spark_npmle.core.solver._tolerances import (
    MAX_MASS_CHANGE,
    MAX_MOVE,
    MAX_POLISH_STEPS,
    RIDGE,
    STATIONARY,
    TWIN_DISTANCE,
)


def nearest_peak(atoms: Floats, peaks: Floats) -> Ints:
    """Return, for each atom, the index of the nearest of the rising `peaks`, in sqrt(theta)."""
    roots = np.sqrt(peaks)
    return np.searchsorted((roots[1:] + roots[:-1]) / 2, np.sqrt(atoms))


def find_twins(atoms: Floats, peaks: Floats) -> Ints:
    """Return a group number for each atom, shared by close atoms that should be merged.

    Those are neighbours that are nearest to the same one of the gradient's `peaks`.
    """
    apart = (np.diff(nearest_peak(atoms, peaks)) > 0) | (np.diff(np.sqrt(atoms)) > TWIN_DISTANCE)
    return np.concatenate([[0], np.cumsum(apart)])


def merge(places: Floats, masses: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Merge each group of atoms into one, and return the mean places and the total masses."""
    merged = np.bincount(group, masses).astype(float)
    return np.maximum(np.bincount(group, masses * places) / merged, ZERO), merged


def polish(
    kernel: Kernel, symbols: Floats, atoms: Floats, masses: Floats, fixed: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return atoms and masses after a few Newton steps that move both to raise the likelihood.

    `symbols` is the number of symbols at each of the kernel's counts, and `fixed` is what other
    atoms, which do not move, add to the mixture there. The caller checks that the steps helped.
    """
    for _ in range(MAX_POLISH_STEPS):
        step = _newton_step(kernel, symbols, atoms, masses, fixed)
        if step is None:
            break
        growth, shift = step
        roots = np.sqrt(atoms)
        lowest, highest = np.maximum(roots - MAX_MOVE, 0) ** 2, (roots + MAX_MOVE) ** 2
        atoms = np.maximum(np.clip(atoms * (1 + shift), lowest, highest), ZERO)
        masses = masses * (1 + np.clip(growth, -MAX_MASS_CHANGE, MAX_MASS_CHANGE))
        order = np.argsort(atoms)
        atoms, masses = atoms[order], masses[order]
    return atoms, masses


def _newton_step(
    kernel: Kernel, symbols: Floats, atoms: Floats, masses: Floats, fixed: Floats | float
) -> tuple[Floats, Floats] | None:
    """Return one Newton step, as relative changes of the masses and of the atoms' places.

    It is None if they are already stationary, or if no step can be computed.
    """
    mean, variance = moments(atoms, kernel.cut)
    matrix = kernel.at(atoms)
    fitted = matrix.mix(masses) + fixed
    if not np.all(fitted > 0):
        return None
    weights = symbols / fitted

    # The kernel's derivative in log(theta) is (y - mean) times itself. Columns take turns: an
    # atom's kernel, then its derivative, which keeps the Hessian banded.
    blocks, spread = [], np.zeros_like(atoms)
    for rows, columns, values in matrix.blocks:
        deviation = kernel.counts[rows, None] - mean[columns]
        both = np.empty((values.shape[0], 2 * values.shape[1]))
        both[:, ::2], both[:, 1::2] = values, values * deviation
        spread[columns] += weights[rows] @ (both[:, 1::2] * deviation)
        blocks.append(Block(rows, slice(2 * columns.start, 2 * columns.stop), both))
    jacobian = KernelMatrix(blocks, (fitted.size, 2 * atoms.size))
    gradient = jacobian.weigh(weights)
    height, slope = gradient[::2].copy(), gradient[1::2].copy()
    gradient[::2] -= 1
    pinned = atoms <= ZERO
    slope_in_u = np.where(pinned, 0, slope) / np.sqrt(atoms)
    if max(np.abs(height - 1).max(), np.abs(slope_in_u).max()) < STATIONARY:
        return None

    band = jacobian.gram(np.sqrt(symbols) / fitted, 2 * kernel.bandwidth(atoms))
    bend = spread - variance * height - slope
    band[:, 0] *= 1 + RIDGE
    band[1::2, 0] += np.where(pinned, 1.0, np.abs(bend) / masses)
    _, step, failed = scipy.linalg.lapack.dpbsv(band.T, gradient, lower=1)
    if failed or not np.all(np.isfinite(step)):
        return None
    return step[::2] / masses, np.where(pinned, 0, step[1::2] / masses)
