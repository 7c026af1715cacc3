"""A weighted mean of language models: its words, its weights, and its back-off weights."""

from dataclasses import dataclass

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import sums
from spark_npmle.kinds.backoff.maths._words import UNKNOWN, Words

# Of a model's probability for <unk>, this share goes to the other models' words that it lacks.
# The rest stays, so that a word which no model has costs about what it did in each of them.
SHARE_FOR_LACKING = 0.5

# Expectation-maximisation stops when no weight moves by more than this, or after so many steps.
_TOLERANCE, _MOST_STEPS = 1e-7, 2000

# A total of probabilities that is no further from 1 than this leaves nothing but rounding errors.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class MixedModel:
    """One model's view of the mixture's words.

    Attributes:
        own_ids: For each word of the mixture, its id in the model, or that of <unk>.
        shares: For each, the part of that word's probability in the model that it gets.
        unigrams: The model's own probability for each of its words.
    """

    own_ids: Words
    shares: Floats
    unigrams: Floats


def mixed_model(own_ids: Words, unigrams: Floats) -> MixedModel:
    """Return a model's view of the mixture's words, given their ids in it and its unigrams.

    Whatever those lack of 1, as they do with --alphabet-size, is added to <unk>.
    """
    is_lacking = own_ids == UNKNOWN
    lacking = int(is_lacking.sum()) - 1
    shares = np.where(is_lacking, SHARE_FOR_LACKING / max(lacking, 1), 1.0)
    shares[UNKNOWN] = 1 - SHARE_FOR_LACKING if lacking else 1
    whole = unigrams.copy()
    if (missing := 1 - unigrams.sum()) > _ROUNDING:
        whole[UNKNOWN] += missing
    return MixedModel(own_ids, shares, whole)


def fitted_weights(probabilities: Floats) -> Floats:
    """Return the weights of the mixture that makes some tokens likeliest, by EM.

    `probabilities` has a row for each model and a column for each token.

    >>> fitted_weights(np.array([[1.0, 1, 1, 0], [0, 0, 0, 1]])).tolist()
    [0.75, 0.25]
    """
    weights: Floats = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(_MOST_STEPS):
        before = weights
        weights = before * (probabilities @ (1 / (before @ probabilities)))
        weights /= weights.sum()
        if np.abs(weights - before).max() <= _TOLERANCE:
            break
    return weights


def normalised(context: Ints, probability: Floats, lower: Floats) -> tuple[Floats, Floats]:
    """Return one order's probabilities, and the back-off weights that make each context sum to 1.

    A context's probabilities are scaled only if they leave nothing for the other words, or if
    there is no other word.

    Args:
        context: The number of each n-gram's context.
        probability: Each n-gram's probability.
        lower: That of each n-gram without its first word.
    """
    listed, room = sums(context, probability, 0), 1 - sums(context, lower, 0)
    is_full = (1 - listed <= _ROUNDING) | (room <= _ROUNDING)
    left = np.where(is_full, np.clip(room, 0, _ROUNDING), 1 - listed)
    scale = np.where(is_full, (1 - left) / listed, 1.0)
    backoff = np.where(room > _ROUNDING, left / np.maximum(room, _ROUNDING), 1.0)
    return np.minimum(probability * scale.take(context), 1.0), backoff
