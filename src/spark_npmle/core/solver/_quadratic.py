"""The non-negative quadratic programme inside each Newton step."""

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats
from spark_npmle.core.solver._tolerances import RIDGE, SETTLED_WINDOW


def nonnegative_step(band: Floats, gradient: Floats, masses: Floats, width: int) -> Floats:
    """Return new non-negative masses that nearly maximise a quadratic model of the likelihood.

    The model is g.d - d.H.d / 2, where d is the change in `masses`, g is `gradient`, and `band` is
    H in banded storage.

    Atoms far apart hardly interact, so one sweep of overlapping windows, each solved exactly by
    Lawson and Hanson's method, comes close to the maximum in time linear in the number of atoms.
    A window has `width` atoms, and the next one solves the last quarter of them again.
    """
    size, bandwidth = band.shape
    result, gradient = masses.copy(), gradient.copy()
    overlap = width // 4
    for start in range(0, max(size - overlap, 1), width - overlap):
        window = slice(start, min(start + width, size))
        slack = np.where(result[window] > 0, np.abs(gradient[window]), gradient[window])
        if slack.max() < SETTLED_WINDOW:
            continue
        strip = _unband(band[window])
        upper = strip[:, : strip.shape[0]]
        solved = _solve_window(upper, gradient[window], result[window])
        step, result[window] = solved - result[window], solved
        # Later windows need the gradient at the new masses; earlier ones are done with it.
        reached = gradient[start : window.stop + bandwidth]
        reached -= (step @ strip)[: reached.size]
        gradient[window] -= upper @ step - upper.diagonal() * step
    return result


def _unband(band: Floats) -> Floats:
    """Expand rows of a symmetric matrix from banded storage to a dense upper-triangular strip.

    The strip's first column is that of the first row's diagonal entry.
    """
    size, bandwidth = band.shape
    padded = np.zeros((size, size + bandwidth + 1))
    padded[:, :bandwidth] = band
    return padded.ravel()[: size * (size + bandwidth)].reshape(size, size + bandwidth)


def _solve_window(upper: Floats, gradient: Floats, masses: Floats) -> Floats:
    """Return the non-negative masses that maximise the quadratic model for a few atoms.

    `upper` is the upper triangle of their Hessian. If no ridge makes the problem solvable, the old
    masses are returned.
    """
    scale = np.sqrt(upper.diagonal())
    hessian = upper / scale / scale[:, None]
    for ridge in RIDGE * 100.0 ** np.arange(7):
        np.fill_diagonal(hessian, 1 + ridge)
        factor, failed = scipy.linalg.lapack.dpotrf(hessian)
        if not failed:
            target = (
                factor @ (masses * scale)
                + scipy.linalg.lapack.dtrtrs(factor, gradient / scale, trans=1)[0]
            )
            try:
                solved: Floats = (
                    scipy.optimize.nnls(factor, target, maxiter=30 * masses.size)[0] / scale
                )
            except RuntimeError:  # It ran out of iterations, which a larger ridge cures.
                continue
            return solved
    return masses
