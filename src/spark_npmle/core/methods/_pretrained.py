"""A prior that was fitted to one sample, applied to another."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._poisson import ZERO, log_tail, moments
from spark_npmle.core._prior import Prior, log_density, posterior_mean
from spark_npmle.core._rule import Rule, Sample, bayes_rule, share_of_singletons

SCALINGS = ("mean-count", "sample-size")

# Scaling by mean count stays within this factor of scaling by sample size.
_MAX_STRETCH = 1e9


def pretrained(sample: Sample, prior: Prior, scaling: str = SCALINGS[0]) -> Rule:
    """Estimate probabilities by posterior means under a prior that was fitted to other data.

    The prior is rescaled first: `scaling` says whether to match the sample's mean count or its
    size. Raises InputError if the prior comes from a table that omitted counts which this one
    lists.
    """
    if prior.min_count > max(sample.cut, 1):
        raise InputError(
            f"--prior was fitted to a table cut at {prior.min_count}, and says nothing of rarer "
            "symbols. Use it on tables with that --min-count or more."
        )
    factor = sample.profile.tokens / prior.tokens
    if scaling == "mean-count":
        factor = _matching_factor(prior, sample, factor)
    scaled = _scaled_prior(prior, sample, factor)
    # About one symbol is expected to be unlike any that the prior was fitted to.
    novelty = 1 / (1 + sample.profile.symbols_seen)
    mean = partial(_robust_posterior_mean, scaled, novelty)
    return replace(bayes_rule(sample, mean, share_of_singletons(scaled)), prior=scaled)


def _scaled_prior(prior: Prior, sample: Sample, factor: float) -> Prior:
    """Return the prior with its atoms, the expected counts, multiplied by `factor`.

    Each atom's weight changes with its chance of giving a count high enough for the sample to list.
    For a closed alphabet, which lists every count, the weights stay as they are.
    """
    weights = prior.weights
    if sample.cut:
        theta = np.maximum(prior.atoms, ZERO)
        listed = log_tail(theta * factor, sample.cut) - log_tail(theta, prior.min_count)
        weights = scipy.special.softmax(np.log(np.maximum(weights, 1e-300)) + listed)
    return Prior(prior.atoms * factor, weights, sample.cut, sample.profile.tokens)


def _matching_factor(prior: Prior, sample: Sample, guess: float) -> float:
    """Return the factor on the prior's atoms that makes it expect the sample's mean count.

    If no factor near `guess` does, that is returned.
    """
    observed = sample.profile.tokens / sample.profile.symbols.sum()

    def excess(log_factor: float) -> float:
        """Return by what share the scaled prior's mean count exceeds the observed one."""
        scaled = _scaled_prior(prior, sample, np.exp(log_factor))
        mean, _ = moments(np.maximum(scaled.atoms, ZERO), sample.cut)
        return float(scaled.weights @ mean / observed - 1)

    low, high = np.log(guess / _MAX_STRETCH), np.log(guess * _MAX_STRETCH)
    if excess(low) * excess(high) >= 0:  # No factor matches, as when all are singletons.
        return guess
    return float(np.exp(scipy.optimize.brentq(excess, low, high)))


def _robust_posterior_mean(prior: Prior, novelty: float, counts: Ints) -> Floats:
    """Return each count's posterior mean, allowing for symbols unlike any that the prior expects.

    A share `novelty` of the prior is made flat in the log of the expected count. Under that part
    the mean is the count itself, so a count far from every atom gets its frequency. This does the
    work of the paper's regulariser rho, and still never falls as the count rises.
    """
    spread = novelty / np.log(2.0 + prior.tokens) / np.maximum(counts, 1)
    log_odds = log_density(prior, counts) - np.log(spread)
    trust = np.where(counts > 0, scipy.special.expit(log_odds), 1.0)
    result: Floats = counts + trust * (posterior_mean(prior, counts) - counts)
    return result
