"""Training examples for calibration: a few rows for each held-out token.

A token's probability needs a sum over all the words that follow its context, which is estimated
from a random sample of them. The fit would exploit a noisy estimate, so neighbouring tokens with
the same context share their draws. Such tokens are called a pool.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import Mask, places_within, run_starts, stable_order, sums
from spark_npmle.core._network import Features
from spark_npmle.kinds.backoff.maths._features import Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights

# So many tokens in a row are a group, which stays in one batch. A pool lies within one.
GROUP = 16

# A pool has at least so many draws.
DRAWS = 4


@dataclass(frozen=True)
class Examples:
    """Rows for the n-grams, or for the contexts, of one order that held-out tokens depend on."""

    features: Features
    # Its share of its context's weight, with that of the followers which it stands in for.
    weight: Floats
    # The number of the held-out token that the row belongs to.
    token: Ints
    # Whether the n-gram is the token's own, or the context begins a pool.
    leads: Mask


def systematic_sample(chances: Floats) -> Ints:
    """Return the indices of a systematic sample that takes each row with its given chance.

    No chance may be above 1. The rows taken are evenly spread, and nothing is random.
    """
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))


def examples_of(
    level: Level, weights: Weights, gram_of_token: Ints, random: np.random.Generator
) -> list[Examples]:
    """Return the rows from which calibration computes held-out tokens' probabilities at one order.

    There are two tables, of n-grams and of contexts, with the features and weight of each row.
    `gram_of_token` gives each token's own n-gram. A token's rows are that n-gram, its context, and
    a random sample of the context's other n-grams, whose weights are scaled up to stand for all of
    them. Neighbouring tokens with one context divide a sample between them. A token whose context
    is unseen gets no row.
    """
    context, size = level.grams.context, weights.spare.size
    tokens = np.flatnonzero(weights.spare[context[gram_of_token]] > 0)
    own, contexts = gram_of_token[tokens], context[gram_of_token[tokens]]
    total = np.maximum(sums(context, weights.kept, size) + weights.spare, 1e-9)
    kept, spare = weights.kept / total[context], weights.spare[contexts] / total[contexts]
    rest, begins = 1 - spare - kept[own], run_starts(contexts) | run_starts(tokens // GROUP)

    # The followers lie end to end by weight. A pool's draws are evenly spaced along them, and are
    # given to its tokens in turn, each of which skips its own n-gram.
    pool = np.cumsum(begins) - 1
    sizes = np.bincount(pool)
    draws = -(-DRAWS // sizes[pool]) * (rest > 1e-6)
    jitter = random.uniform(1e-4, 1 - 1e-4, sizes.size)[pool]
    offsets = (places_within(sizes) + jitter) / sizes[pool]
    drawer, ends = np.repeat(np.arange(tokens.size), draws), np.cumsum(kept)
    step, skipped = rest[drawer] / draws[drawer], own[drawer]
    places = (ends - kept)[run_starts(context)][contexts[drawer]]
    places += (places_within(draws) + offsets[drawer]) * step
    places += (places >= ends[skipped] - kept[skipped]) * kept[skipped]
    drawn = np.minimum(np.searchsorted(ends, places), kept.size - 1)
    distinct = np.flatnonzero(run_starts(drawn) | run_starts(drawer))

    seen = np.flatnonzero(kept[own])
    grams = Examples(
        level.gram_features(np.concatenate([own[seen], drawn[distinct]])),
        np.concatenate([kept[own[seen]], np.diff(distinct, append=drawn.size) * step[distinct]]),
        tokens[np.concatenate([seen, drawer[distinct]])],
        np.arange(seen.size + distinct.size) < seen.size,
    )
    return [grams, Examples(level.context_features(contexts), spare, tokens, begins)]


def in_batches(parts: Sequence[Examples], starts: Ints, batch: Ints, place: Ints) -> list[Examples]:
    """Concatenate the examples, and then split them by each token's batch.

    Args:
        parts: The examples. Each part numbers its own tokens from 0.
        starts: The number, among all tokens, of each part's first token.
        batch: Each token's batch.
        place: Each token's number within its batch.
    """
    token = np.concatenate([part.token + start for part, start in zip(parts, starts, strict=True)])
    features, weight, leads = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("features", "weight", "leads")
    )
    ends = np.cumsum(np.bincount(batch[token], minlength=batch.max() + 1))
    return [
        Examples(features.take(rows, axis=0), weight[rows], place[token[rows]], leads[rows])
        for rows in np.split(stable_order(batch[token]), ends[:-1])
    ]
