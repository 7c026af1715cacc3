"""Holding out a random share of the tokens, given only their profile."""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads `stats` on first use; it takes a third of a second.

from spark_npmle.core._arrays import Floats
from spark_npmle.core._profile import Profile

# A binomial has under 1e-15 of its mass beyond this many standard deviations plus as many units.
_REACH = 9


@dataclass(frozen=True)
class Split:
    """A sample divided into a training part and held-out tokens."""

    # The training part's profile. It has a row at count 0 for the symbols that kept no token.
    training: Profile
    # For each of its rows, how many tokens of those symbols were held out.
    held_out: Floats


def thin(profile: Profile, share: float, random: np.random.Generator) -> Split:
    """Split a sample at random, holding out each token with probability `share`.

    The time depends on the number of rows in the profile, not on the number of tokens.
    """
    counts, symbols = profile.counts, profile.symbols
    reach = _REACH * (np.sqrt(counts * share * (1 - share)) + 1)
    # For a row of few symbols, draw each one's held-out tokens. For a row of many, draw how many
    # symbols have each number of held-out tokens.
    few = symbols <= 20 * reach
    each = np.repeat(counts[few], symbols[few])
    wholes, taken, numbers = [each], [random.binomial(each, share)], [np.ones_like(each)]
    for count, number, width in zip(counts[~few], symbols[~few], reach[~few], strict=True):
        outcomes = np.arange(
            max(int(count * share - width), 0), min(int(count * share + width), count) + 1
        )
        chances = scipy.stats.binom.pmf(outcomes, count, share)
        wholes.append(np.full(outcomes.size, count))
        taken.append(outcomes)
        numbers.append(random.multinomial(number, chances / chances.sum()))

    held, number = np.concatenate(taken), np.concatenate(numbers)
    kept = (np.concatenate(wholes) - held)[number > 0]
    held, number = held[number > 0], number[number > 0]
    distinct, row = np.unique(kept, return_inverse=True)
    totals = np.zeros_like(distinct)
    np.add.at(totals, row, number)
    held_out = np.bincount(row, held * number.astype(float)).astype(float)
    return Split(Profile(distinct, totals), held_out)
