"""Sums over all relabellings of a small alphabet: the permutation-invariant oracle, and PML.

Both are permanents. Summing over subsets takes k 2^k steps where summing over orders takes k!.
"""

import numpy as np
import scipy

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.lab._oracles import prior_of, regularised_bayes

MAX_ORACLE_SYMBOLS = 18
MAX_PML_SYMBOLS = 10

_RANDOM_STARTS = 6


def permutation_oracle(truth: Floats, counts: Ints) -> Floats:
    """Return the best estimate that knows the true probabilities, but not which symbol has which.

    Args:
        truth: The true probabilities, in any order.
        counts: Each symbol's count, for up to 18 symbols.
    """
    _check_size(counts, MAX_ORACLE_SYMBOLS, "The exact permutation-invariant oracle")
    result: Floats = _sum_over_assignments(truth, counts)[1] @ truth
    return result


def pml(counts: Ints) -> Floats:
    """Return the profile maximum likelihood (PML) distribution, largest probability first.

    The problem is not concave, so this is the best of the local maxima from several starts.

    Args:
        counts: Each symbol's count, including zeros, for up to 10 symbols.
    """
    _check_size(counts, MAX_PML_SYMBOLS, "PML")

    def loss(logits: Floats) -> tuple[float, Floats]:
        """Return the profile's negative log-likelihood at softmax(logits), and its gradient."""
        shares = scipy.special.softmax(logits)
        log_permanent, chances = _sum_over_assignments(shares, counts)
        return -log_permanent, counts.sum() * shares - counts @ chances

    random, size = np.random.default_rng(0), counts.size
    starts = [np.log(np.sort(counts)[::-1] + smoothing) for smoothing in (0.01, 0.5, 3.0)]
    # A local maximum often has equal probabilities on some of the symbols, and none on the rest.
    starts += [-9.0 * (np.arange(size) >= n) for n in range(np.count_nonzero(counts), size + 1)]
    starts += list(random.normal(size=(_RANDOM_STARTS, size)))
    fits = [
        scipy.optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-7})
        for start in starts
    ]
    best: Floats = scipy.special.softmax(min(fits, key=lambda fit: fit.fun).x)
    return np.sort(best)[::-1]


def pml_estimator(counts: Ints) -> Floats:
    """Return each symbol's probability by the paper's Bayes rule, with the PML as the prior.

    Args:
        counts: Each symbol's count, including zeros, for up to 10 symbols.
    """
    tokens = int(counts.sum())
    rho = float(tokens * counts.size) ** -10
    return regularised_bayes(prior_of(pml(counts), tokens), counts, rho)


def _check_size(counts: Ints, limit: int, what: str) -> None:
    """Raise InputError, naming the algorithm `what`, if there are more than `limit` symbols."""
    if counts.size > limit:
        raise InputError(f"{what} takes at most {limit} symbols, not {counts.size:,}.")


def _sum_over_assignments(shares: Floats, counts: Ints) -> tuple[float, Floats]:
    """Sum the likelihood of the counts over all ways to assign the probabilities to the symbols.

    Returns the log of that sum, which is the permanent of shares[j]^counts[i], and the matrix of
    posterior chances that symbol i has the probability shares[j].
    """
    size = counts.size
    logs = scipy.special.xlogy(counts[:, None], np.maximum(shares, 1e-300))
    subsets = np.arange(1 << size)
    members = (subsets[:, None] >> np.arange(size)) & 1 == 1
    layers = [subsets[members.sum(axis=1) == n] for n in range(size + 1)]

    def subset_sums(rows: Floats) -> Floats:
        """Return, for each subset of the probabilities, the log-likelihood of the first symbols.

        A subset of n probabilities is given to the first n symbols, and the likelihood is summed
        over all ways to assign them. The result is indexed by the subset's bit mask. `rows` has
        each symbol's log-likelihood under each probability.
        """
        total = np.zeros(subsets.size)
        for row, layer in zip(rows, layers[1:], strict=True):
            terms = total[layer[:, None] ^ (1 << np.arange(size))] + row
            total[layer] = np.logaddexp.reduce(np.where(members[layer], terms, -np.inf), axis=1)
        return total

    before, after, everything = subset_sums(logs), subset_sums(logs[::-1]), subsets[-1]
    chances = np.empty((size, size))
    for symbol, layer in enumerate(layers[:-1]):
        rest = everything ^ (layer[:, None] | (1 << np.arange(size)))
        terms = before[layer, None] + logs[symbol] + after[rest] - before[everything]
        chances[symbol] = np.exp(np.where(members[layer], -np.inf, terms)).sum(axis=0)
    return float(before[everything]), chances
