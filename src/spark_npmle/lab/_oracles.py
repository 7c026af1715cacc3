"""The loss, and the estimators that know the truth, against which regret is measured."""

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._prior import Prior, log_density, posterior_mean


def kl(truth: Floats, estimate: Floats) -> float:
    """Return the Kullback-Leibler divergence KL(truth || estimate), in nats.

    Its mean over samples is the risk.

    Args:
        truth: Each symbol's true probability.
        estimate: Each symbol's estimated probability, in the same order.
    """
    return float(scipy.special.rel_entr(truth, estimate).sum())


def prior_of(truth: Floats, size: int) -> Prior:
    """Return the true prior: the distribution of the symbols' expected counts in `size` tokens."""
    atoms, symbols = np.unique(size * truth, return_counts=True)
    return Prior(atoms, symbols / truth.size, 0, size)


def separable_oracle(truth: Floats, counts: Ints, size: int) -> Floats:
    """Return each symbol's probability by its posterior mean under the true prior.

    Args:
        truth: Each symbol's true probability.
        counts: Each symbol's count in the sample, in the same order.
        size: The sample's expected number of tokens.
    """
    distinct, where = np.unique(counts, return_inverse=True)
    means = posterior_mean(prior_of(truth, size), distinct)[where]
    return means / float(means.sum())


def natural_oracle(truth: Floats, counts: Ints) -> Floats:
    """Return each symbol's probability as the mean true probability of those with its count.

    Args:
        truth: Each symbol's true probability.
        counts: Each symbol's count in the sample, in the same order.
    """
    _, where, symbols = np.unique(counts, return_inverse=True, return_counts=True)
    result: Floats = (np.bincount(where, truth) / symbols)[where]
    return result


def regularised_bayes(prior: Prior, counts: Ints, rho: float) -> Floats:
    """Return each symbol's probability by the paper's regularised posterior mean.

    The mean turns toward count + 1 where the prior gives the count a probability below `rho`.
    """
    distinct, where = np.unique(counts, return_inverse=True)
    trust = np.exp(np.minimum(log_density(prior, distinct) - np.log(rho), 0))
    means = (trust * posterior_mean(prior, distinct) + (1 - trust) * (distinct + 1))[where]
    result: Floats = means / means.sum()
    return result
