"""Random draws that depend only on what they are drawn for, so that any run makes the same."""

import numpy as np
import scipy
from numpy.typing import NDArray

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import AnyInts

Keys = NDArray[np.uint64]

# The constants of SplitMix64.
_STEP, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB

# With more trials than this, a binomial is drawn as a normal.
_MANY_TRIALS = 200


def scrambled(values: AnyInts, salt: int = 0) -> Keys:
    """Return a hash of each integer. Under one `salt`, distinct integers stay distinct."""
    keys = values.astype(np.uint64)
    keys += np.uint64((salt + 1) * _STEP % 2**64)
    for shift, factor in ((30, _FIRST), (27, _SECOND)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    keys ^= keys >> np.uint64(31)
    return keys


def uniform(keys: AnyInts, salt: int) -> Floats:
    """Return a number strictly between 0 and 1 for each key. Each `salt` gives another draw."""
    result: Floats = ((scrambled(keys, salt) >> np.uint64(12)) + 0.5) * 2.0**-52
    return result


def binomial(trials: Ints, chance: float, draws: Floats) -> Ints:
    """Return how many of each number of trials succeed, given a uniform draw for each."""
    result = np.zeros_like(trials)
    many = trials > _MANY_TRIALS
    mean = trials[many] * chance
    normal = mean + np.sqrt(mean * (1 - chance)) * scipy.special.ndtri(draws[many])
    result[many] = np.clip(np.rint(normal), 0, trials[many])

    # The rest walk up their distribution until it has covered the draw.
    of_none = (1 - chance) ** np.arange(_MANY_TRIALS + 1)
    mass = of_none.take(trials, mode="clip")
    rows = np.flatnonzero((draws > mass) & ~many)
    mass, left, successes = mass[rows], draws[rows] - mass[rows], 0
    while rows.size:
        mass = mass * (trials[rows] - successes) / (successes + 1) * chance / (1 - chance)
        successes += 1
        result[rows], left = successes, left - mass
        goes_on = (left > 0) & (trials[rows] > successes)
        rows, mass, left = rows[goes_on], mass[goes_on], left[goes_on]
    return result
