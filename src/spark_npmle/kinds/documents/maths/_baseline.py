"""What leaving a document out would show if the tokens had been shuffled among the documents.

That is the plain rule's own forecast, at the size of the other documents. Measuring a correction
against it cancels the effect of that smaller size, and the noise that the two share.
"""

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._profile import Profile
from spark_npmle.kinds.documents.maths._cells import least_counts

# A binomial's tail is nothing beyond this many standard deviations, plus as many counts.
_REACH = 8.0


def shuffled_unseen(profile: Profile, share: float) -> float:
    """Return the expected unseen rate of a random `share` of the tokens, given all the others.

    That is the fraction of those tokens whose symbol does not occur among the others.
    """
    seen = profile.counts > 0
    counts, symbols = profile.counts[seen].astype(float), profile.symbols[seen]
    return float((symbols * counts) @ share ** (counts - 1) / profile.tokens)


def shuffled_rates(profile: Profile, share: float, count_bins: Ints) -> Floats:
    """Return how often symbols would recur in a random `share` of the tokens, by count bin.

    For each of `count_bins`, take the symbols whose count in the other tokens is in that bin. The
    rate is their expected tokens in the share, divided by their count in the others, and is
    relative to share / (1 - share). As the share vanishes it is Turing's (c + 1) Phi(c + 1) / c
    Phi(c).
    """
    seen = profile.counts > 0
    counts = profile.counts[seen].astype(float)
    tokens = counts * profile.symbols[seen]
    edges = least_counts(np.arange(count_bins.max() + 2))
    # A token's symbol has Binomial(count - 1, 1 - share) other tokens in the rest.
    left_out = np.diff(tokens @ _binomial_below(edges, counts - 1, share))
    kept = np.diff(tokens @ _binomial_below(edges - 1, counts - 1, share))
    rates: Floats = (np.maximum(left_out, 0) + 1) / (np.maximum(kept, 0) + 1)
    return rates[count_bins]


def _binomial_below(edges: Floats, trials: Floats, share: float) -> Floats:
    """Return P(Binomial(trials, 1 - share) < edge), with a row for each number of trials."""
    edge, n = np.broadcast_arrays(edges, trials[:, None])
    distance = edge - n * (1 - share)
    chances: Floats = (distance > 0).astype(float)
    near = np.abs(distance) < _REACH * (1 + np.sqrt(n * share * (1 - share)))
    near &= (edge > 0) & (edge <= n)
    chances[near] = scipy.special.betainc(n[near] - edge[near] + 1, edge[near], share)
    return chances
