"""The NPMLE's rules: the default, and the conditional one that uses it only up to a threshold."""

from dataclasses import replace
from functools import partial

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._prior import posterior_mean
from spark_npmle.core._profile import Profile
from spark_npmle.core._rule import Rule, Sample, Weigh, bayes_rule, share_of_singletons
from spark_npmle.core.solver._solver import solve

# The threshold of the paper's experiment on surnames.
DEFAULT_THRESHOLD = 20_000


def npmle(sample: Sample) -> Rule:
    """Fit the maximum-likelihood prior on expected counts, and return the rule that follows.

    The rule makes a symbol's probability proportional to its posterior mean, given its count. It
    also carries the prior, its log-likelihood, and a bound on how far that is from the maximum.
    """
    solution = solve(sample.profile, sample.cut)
    prior = solution.prior
    rule = bayes_rule(sample, partial(posterior_mean, prior), share_of_singletons(prior))
    return Rule(rule.weigh, rule.unlisted, prior, solution.gap, solution.log_likelihood)


def conditional(sample: Sample, threshold: int = DEFAULT_THRESHOLD) -> Rule:
    """Return the rule that uses the NPMLE for counts up to `threshold`, and frequencies above.

    The symbols up to the threshold together keep their share of the tokens.
    """
    rare = sample.profile.counts <= threshold
    if not rare.any():
        return Rule(partial(np.maximum, 1.0), unlisted=1.0)
    profile = Profile(sample.profile.counts[rare], sample.profile.symbols[rare])
    rule = npmle(replace(sample, profile=profile))
    total = float(profile.symbols @ rule.weigh(profile.counts)) + rule.unlisted * (sample.cut == 1)
    # If none of them was seen, they keep the least weights that the NPMLE's rule gives.
    scale = profile.tokens / total if profile.tokens else 1.0
    weigh = partial(_conditional_weights, rule.weigh, scale, threshold)
    return Rule(weigh, rule.unlisted * scale, rule.prior, rule.gap)


def _conditional_weights(below: Weigh, scale: float, threshold: int, counts: Ints) -> Floats:
    """Return `scale * below(count)` for counts up to `threshold`, and the count itself above."""
    weights = counts.astype(float)
    weights[counts <= threshold] = scale * below(counts[counts <= threshold])
    return weights
