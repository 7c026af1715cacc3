"""A method's input, the sample, and its output, a rule that gives each count a weight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._prior import Prior, log_density
from spark_npmle.core._profile import Profile

Weigh = Callable[[Ints], Floats]

# With tau = 0 a posterior mean can underflow. This keeps its probability above zero.
_LEAST_WEIGHT = 1e-280


@dataclass(frozen=True)
class Sample:
    """The data that a method is fitted to.

    Attributes:
        profile: It has every symbol whose count is `cut` or more, and no other.
        cut: The least count that is listed: 0 for a closed alphabet, and 1 for an open one.
        tau: What a Bayes rule adds to the weight of each unseen symbol of a closed alphabet.
    """

    profile: Profile
    cut: int
    tau: float

    @property
    def zeros(self) -> int:
        """The number of listed symbols whose count is 0."""
        return int(self.profile.symbols_with(0))

    @property
    def singletons(self) -> int:
        """The number of symbols that were seen exactly once."""
        return int(self.profile.symbols_with(1))


@dataclass(frozen=True)
class Rule:
    """A fitted method: it gives each count a weight, to which the probability is proportional.

    Weights are on the scale of counts.

    `weigh` gives one symbol's weight at each of some rising counts, none below the cut.
    `unlisted` is the weight of all unseen symbols together, if the alphabet is open.
    """

    weigh: Weigh
    unlisted: float = 0.0
    prior: Prior | None = None
    gap: float | None = None
    log_likelihood: float | None = None


def bayes_rule(sample: Sample, mean: Weigh, share_of_singletons: float) -> Rule:
    """Return the rule that makes a symbol's probability proportional to its posterior mean.

    That is its expected count, given the count observed. It is raised to a small floor, so that no
    symbol gets zero. In a closed alphabet, each unseen symbol gets the sample's `tau` on top.

    Args:
        sample: The data.
        mean: Returns the posterior mean at each of some rising counts.
        share_of_singletons: The share of the seen symbols that the prior expects to occur once. It
            sets the weight of the unseen symbols of an open alphabet.
    """
    if sample.cut == 0:
        return Rule(partial(_floored_mean, mean, _LEAST_WEIGHT, sample.tau))
    # The rarest symbols together keep at least the observations that it took to list one.
    floor = sample.cut / sample.profile.symbols[0]
    # The fitted number of singletons, and one observation in place of tau.
    unlisted = share_of_singletons * sample.profile.symbols_seen + 1
    return Rule(partial(_floored_mean, mean, floor, 0.0), unlisted)


def _floored_mean(mean: Weigh, floor: float, tau: float, counts: Ints) -> Floats:
    """Return `mean(counts)`, raised to at least `floor`, with `tau` added at count 0."""
    weights: Floats = np.maximum(mean(counts), floor) + tau * (counts == 0)
    return weights


def share_of_singletons(prior: Prior) -> float:
    """Return the share of the seen symbols that the prior expects to occur exactly once.

    It is 0 unless the prior was fitted to an open alphabet.
    """
    if prior.min_count != 1:
        return 0.0
    return float(np.exp(log_density(prior, np.array([1]))[0]))
