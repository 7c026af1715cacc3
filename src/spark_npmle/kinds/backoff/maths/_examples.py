"""Held-out tokens, each with a few rows that stand for all that its probability depends on.

A token's probability needs the sum over all its context's followers, which draws estimate. The
fit would exploit a noisy estimate, so neighbouring tokens with one context pool their draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import Mask, changes, places_within, rising, sums
from spark_npmle.core._network import Features
from spark_npmle.kinds.backoff.maths._features import Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights

# So many tokens in a row are a group, which stays together. A pool lies within one.
GROUP = 16

# A pool has at least so many draws.
DRAWS = 16


@dataclass(frozen=True)
class Examples:
    """N-grams or contexts of one order, as held-out tokens meet them."""

    features: Features
    # Its share of its context's weight, with that of the followers which it stands in for.
    weight: Floats
    token: Ints
    # Whether the n-gram is the token's own, or the context begins a pool.
    leads: Mask


def sample(chances: Floats) -> Ints:
    """Return rows, evenly spread, that were each taken with its chance of at most 1."""
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))


def examples_of(
    level: Level, weights: Weights, met: Ints, random: np.random.Generator
) -> list[Examples]:
    """Return the n-grams and the contexts that tokens meet, given the n-gram that each one is."""
    context, size = level.grams.context, weights.spare.size
    tokens = np.flatnonzero(weights.spare[context[met]] > 0)
    own, contexts = met[tokens], context[met[tokens]]
    total = np.maximum(sums(context, weights.kept, size) + weights.spare, 1e-9)
    kept, spare = weights.kept / total[context], weights.spare[contexts] / total[contexts]
    rest, begins = 1 - spare - kept[own], changes(contexts) | changes(tokens // GROUP)

    # The followers lie end to end by weight. A pool's draws are evenly spaced along them, and are
    # dealt to its tokens in turn, each of which skips its own n-gram.
    pool = np.cumsum(begins) - 1
    sizes = np.bincount(pool)
    draws = -(-DRAWS // sizes[pool]) * (rest > 1e-6)
    offsets = (places_within(sizes) + random.uniform(1e-4, 1 - 1e-4, sizes.size)[pool]) / sizes[
        pool
    ]
    drawer, ends = np.repeat(np.arange(tokens.size), draws), np.cumsum(kept)
    step, skipped = rest[drawer] / draws[drawer], own[drawer]
    places = (ends - kept)[changes(context)][contexts[drawer]]
    places += (places_within(draws) + offsets[drawer]) * step
    places += (places >= ends[skipped] - kept[skipped]) * kept[skipped]
    drawn = np.minimum(np.searchsorted(ends, places), kept.size - 1)
    distinct = np.flatnonzero(changes(drawn) | changes(drawer))

    seen = np.flatnonzero(kept[own])
    grams = Examples(
        level.gram_features(np.concatenate([own[seen], drawn[distinct]])),
        np.concatenate([kept[own[seen]], np.diff(distinct, append=drawn.size) * step[distinct]]),
        tokens[np.concatenate([seen, drawer[distinct]])],
        np.arange(seen.size + distinct.size) < seen.size,
    )
    return [grams, Examples(level.context_features(contexts), spare, tokens, begins)]


def in_batches(
    parts: Sequence[Examples], starts: Ints, batch_of: Ints, place: Ints
) -> list[Examples]:
    """Return the rows of parts, whose tokens start at these numbers, in each token's hand."""
    token = np.concatenate([part.token + start for part, start in zip(parts, starts, strict=True)])
    features, weight, leads = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("features", "weight", "leads")
    )
    ends = np.cumsum(np.bincount(batch_of[token], minlength=batch_of.max() + 1))
    return [
        Examples(features.take(rows, axis=0), weight[rows], place[token[rows]], leads[rows])
        for rows in np.split(rising(batch_of[token]), ends[:-1])
    ]
