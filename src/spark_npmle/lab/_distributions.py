"""The paper's distributions, and its ways of sampling from them."""

from collections.abc import Callable

import numpy as np

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints

Random = np.random.Generator

# Unnormalised weights for an alphabet of k symbols.
DISTRIBUTIONS: dict[str, Callable[[int, Random], Floats]] = {
    "uniform": lambda k, _: np.ones(k),
    "step": lambda k, _: np.where(np.arange(k) < k // 2, 1.0, 3.0),
    "zipf-1": lambda k, _: np.arange(1.0, k + 1) ** -1.0,
    "zipf-1.5": lambda k, _: np.arange(1.0, k + 1) ** -1.5,
    "dirichlet-1": lambda k, random: random.gamma(1.0, size=k),
    "dirichlet-0.5": lambda k, random: random.gamma(0.5, size=k),
    "sqrt-cauchy": lambda k, random: np.sqrt(np.abs(random.standard_cauchy(k))),
}

SAMPLINGS = ("poisson", "multinomial")


def distribution(name: str, size: int, random: Random) -> Floats:
    """Return the symbols' probabilities under one of the paper's distributions.

    Args:
        name: "uniform", "step", "zipf-1", "zipf-1.5", "dirichlet-1", "dirichlet-0.5" or
            "sqrt-cauchy".
        size: The number of symbols.
        random: The generator from which the Dirichlet and Cauchy ones are drawn afresh.
    """
    if name not in DISTRIBUTIONS:
        raise InputError(
            f"There is no distribution {name!r}. Choose from: {', '.join(DISTRIBUTIONS)}."
        )
    weights = DISTRIBUTIONS[name](size, random)
    return weights / float(weights.sum())


def sample(truth: Floats, size: int, random: Random, sampling: str = "poisson") -> Ints:
    """Draw a random sample from a distribution, and return each symbol's count.

    Args:
        truth: Each symbol's probability.
        size: The number of tokens.
        random: The generator to draw from.
        sampling: "multinomial" for exactly `size` tokens, or "poisson" for a Poisson number of them
            with that mean.
    """
    if sampling not in SAMPLINGS:
        raise InputError(f"There is no sampling {sampling!r}. Choose from: {', '.join(SAMPLINGS)}.")
    return (
        random.poisson(size * truth) if sampling == "poisson" else random.multinomial(size, truth)
    )


def consecutive(text: Ints, size: int) -> Ints:
    """Return each symbol's count in the opening tokens of a text.

    Args:
        text: The tokens, as symbols' numbers 0, 1, 2, ...
        size: How many tokens to count, from the first.
    """
    return np.bincount(text[:size], minlength=int(text.max()) + 1)
