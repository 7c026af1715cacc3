"""The classical estimators: add-constant, and Good-Turing in three forms."""

from functools import partial

import numpy as np

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._profile import Profile
from spark_npmle.core._rule import Rule, Sample

# Gale and Sampson keep Turing's estimate while it differs from the fitted line at the 5% level.
_CONFIDENCE = 1.96


def add_constant(sample: Sample, constant: float) -> Rule:
    """Return the rule that makes each probability proportional to the count plus `constant`."""
    return Rule(partial(np.add, float(constant)))


def good_turing(sample: Sample) -> Rule:
    """Return the original Good-Turing rule, or raise InputError if it gives every symbol zero.

    A symbol with the count y has a probability proportional to (y + 1) Phi(y + 1) / Phi(y), where
    Phi(y) symbols have the count y. That is zero if no symbol has the count y + 1.
    """
    profile = sample.profile
    has_consecutive_counts = profile.symbols_with(profile.counts + 1).any()
    if not (sample.cut and sample.singletons) and not has_consecutive_counts:
        raise InputError(
            "good-turing is undefined here: no two counts in the profile are consecutive, so every "
            "symbol would get zero. Choose another --method, such as npmle."
        )
    return Rule(partial(_turing_counts, profile), unlisted=sample.singletons)


def _turing_counts(profile: Profile, counts: Ints) -> Floats:
    """Return the Good-Turing adjusted counts, or raise InputError at a count that no symbol has."""
    symbols = profile.symbols_with(counts)
    if not symbols.all():
        raise InputError(
            f"good-turing is undefined at the count {counts[symbols == 0][0]}, which no symbol has."
        )
    return (counts + 1.0) * profile.symbols_with(counts + 1) / symbols


def modified_good_turing(sample: Sample, threshold: int | None = None) -> Rule:
    """Return Orlitsky and Suresh's rule: Good-Turing at low counts, and frequencies above.

    A symbol with a low count y has a probability proportional to (y + 1) (Phi(y + 1) + 1) / Phi(y),
    where Phi(y) symbols have the count y. The added one keeps it above zero. A count is low up to
    `threshold` or, without one, up to Phi(y + 1).
    """
    weigh = partial(_modified_weights, sample.profile, threshold)
    return Rule(weigh, unlisted=sample.singletons + 1)


def _modified_weights(profile: Profile, threshold: int | None, counts: Ints) -> Floats:
    """Return each count's unnormalised probability under modified Good-Turing.

    For a low count y it is (y + 1) (Phi(y + 1) + 1) / Phi(y), where Phi(y) symbols have the count
    y, and for any other it is y. A count is low up to `threshold` or, if that is None, Phi(y + 1).
    """
    above = profile.symbols_with(counts + 1)
    turing = (counts + 1.0) * (above + 1.0) / np.maximum(profile.symbols_with(counts), 1)
    return np.where(counts <= (above if threshold is None else threshold), turing, counts)


def simple_good_turing(sample: Sample) -> Rule:
    """Return Gale and Sampson's rule: Good-Turing at low counts, and a fitted power law above."""
    seen = sample.profile.counts > 0
    profile = Profile(sample.profile.counts[seen], sample.profile.symbols[seen])
    counts, symbols = profile.counts, profile.symbols.astype(float)
    if counts.size < 2:
        raise InputError(
            "simple-good-turing fits a line to the profile, so it needs two different counts above "
            "zero. Choose another --method, such as npmle."
        )
    before = np.concatenate([[0], counts[:-1]])
    after = np.append(counts[1:], 2 * counts[-1] - counts[-2])
    place = np.log(counts.astype(float)) - np.log(counts.astype(float)).mean()
    slope = float(place @ np.log(2 * symbols / (after - before)) / (place @ place))

    above = profile.symbols_with(counts + 1)
    error = (counts + 1) / symbols * np.sqrt(above * (1 + above / symbols))
    difference = np.abs(_turing_counts(profile, counts) - _power_law_counts(slope, counts))
    switch = int(counts[np.argmin((difference > _CONFIDENCE * error) & (above > 0))])

    # The unseen get the singletons' share of the tokens, and the seen are scaled to the rest.
    unscaled = _simple_weights(profile, slope, switch, 1.0, 0.0, counts)
    scale = (profile.tokens - sample.singletons) / float(symbols @ unscaled)
    at_zero = sample.singletons / max(sample.zeros, 1)
    return Rule(partial(_simple_weights, profile, slope, switch, scale, at_zero), sample.singletons)


def _power_law_counts(slope: float, counts: Ints) -> Floats:
    """Return the Good-Turing adjusted counts if the profile were a power law of this exponent."""
    result: Floats = (counts + 1.0) * np.exp(slope * np.log1p(1 / np.maximum(counts, 1)))
    return result


def _simple_weights(
    profile: Profile, slope: float, switch: int, scale: float, at_zero: float, counts: Ints
) -> Floats:
    """Return each count's unnormalised probability under simple Good-Turing, times `scale`.

    Counts below `switch` get the Good-Turing adjusted count, and others that of a power law with
    the exponent `slope`. A count of 0 gets `at_zero`.
    """
    adjusted = _power_law_counts(slope, counts)
    low = (counts >= profile.counts[0]) & (counts < switch)
    adjusted[low] = _turing_counts(profile, counts[low])
    return np.where(counts == 0, at_zero, scale * adjusted)
