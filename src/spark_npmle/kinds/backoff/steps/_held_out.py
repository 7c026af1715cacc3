"""The pass that gathers held-out examples from the shards, to calibrate a model on the driver."""

from functools import partial
from itertools import chain

import numpy as np

from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import Mask, sums
from spark_npmle.engines._mapper import Mapper, Shard
from spark_npmle.kinds.backoff.maths._calibration import Calibration, HeldOut, calibrate
from spark_npmle.kinds.backoff.maths._estimates import Smoothing, higher_levels, unigram_level
from spark_npmle.kinds.backoff.maths._examples import examples_of, systematic_sample
from spark_npmle.kinds.backoff.maths._features import Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights
from spark_npmle.kinds.backoff.steps._shard_counts import ShardCounts, ShardGrams, ShardPlan
from spark_npmle.kinds.backoff.steps._word_counts import WordCounts

# The driver learns from about this many held-out tokens, however large the corpus.
MOST_TOKENS = 200_000

# With fewer distinct held-out n-grams than this, the discounts alone do as well.
FEWEST_TOKENS = 2_000

# Folds are held out in turn until they add up to this many tokens.
ENOUGH_HELD_OUT = 1_000_000

# A model is judged both with unknown words and without them, so in the fit they count half.
UNKNOWN_WEIGHT = 0.5


def choose_folds(word_counts: WordCounts) -> tuple[int, ...]:
    """Return which folds, the ten parts of the text, to hold out in turn for calibration.

    Those nearest to a tenth of the text come first, and are taken until they hold ENOUGH_HELD_OUT
    tokens. None that is over half the text is taken. The result is empty if they hold too few
    tokens to learn from.
    """
    sizes, total = word_counts.folds, word_counts.folds.sum()
    usable = np.flatnonzero((sizes > 0) & (2 * sizes <= total))
    usable = usable[np.argsort(np.abs(sizes[usable] - total / sizes.size), kind="stable")]
    chosen = usable[: np.searchsorted(np.cumsum(sizes[usable]), ENOUGH_HELD_OUT) + 1]
    return tuple(chosen.tolist()) if sizes[chosen].sum() >= FEWEST_TOKENS else ()


def fit_calibrations(
    mapper: Mapper,
    word_counts: WordCounts,
    plan: ShardPlan,
    counted: ShardCounts,
    smoothing: Smoothing,
    closed: bool,
) -> tuple[list[Calibration], int]:
    """Sample held-out tokens from the shards, and fit the networks that correct each order.

    Returns each order's networks and the number of tokens used, or an empty list and 0 if there are
    too few.

    A word that only the held-out text has is unknown, unless a `closed` vocabulary lists it.
    """
    unigrams = [unigram_level(counts, smoothing) for counts in counted.unigrams[1:]]
    known = [(counts.raw > 0) | closed for counts in counted.unigrams[1:]]
    # The chance is by rows of n-grams, since one that stands for many tokens is one example.
    share = word_counts.folds[list(plan.folds)].sum() / word_counts.folds.sum()
    held_out = partial(
        _held_out_examples,
        plan,
        smoothing,
        unigrams,
        known,
        MOST_TOKENS / (share * word_counts.rows),
    )
    found = dict(mapper.gather(counted.shards, plan.sharding.shards, held_out))
    parts = [part for number in sorted(found) for part in found[number]]
    tokens = sum(part.weights.size for part in parts)
    if tokens < FEWEST_TOKENS:
        return [], 0
    return calibrate(parts, smoothing.uniform(len(word_counts.symbols))), tokens


def _held_out_examples(
    plan: ShardPlan,
    smoothing: Smoothing,
    unigrams: list[tuple[Level, Weights]],
    known: list[Mask],
    chance: float,
    shard: Shard,
) -> tuple[int, list[HeldOut]]:
    """Return a shard's number, and training examples for calibration from each held-out fold.

    A fold is one of ten parts of the text. Its n-grams are sampled, and their features are computed
    from the counts of the text without that fold.

    Args:
        plan: The layout of the shards, and the folds that are held out.
        smoothing: The discounts.
        unigrams: For each of those folds, the unigrams' features and weights without it.
        known: For each of those folds, which words are known without it.
        chance: The probability with which a held-out record is sampled.
        shard: The shard to read.
    """
    contents = ShardGrams(plan, shard)
    top, result, random = contents.orders[-1], [], np.random.default_rng(shard.number)
    of_record, size = top.of_record[: contents.weights.size], top.word.size
    for subset, (lowest, is_known) in enumerate(zip(unigrams, known, strict=True), 1):
        held = ~contents.subsets[subset]
        chances = np.minimum(chance * sums(of_record, held, size), 1)
        tokens: list[Ints] = [systematic_sample(chances)]
        weights = sums(of_record, contents.weights * held, size)[tokens[0]] / chances[tokens[0]]
        weights *= np.where(is_known[top.word[tokens[0]]], 1, UNKNOWN_WEIGHT)
        for grams in reversed(contents.orders):
            tokens.append(grams.suffix[tokens[-1]])
        levels = higher_levels(contents.orders, contents.counts(subset), smoothing, lowest[0].own)
        met = zip(chain([lowest], levels), tokens[::-1], strict=True)
        tables = [rows for level, at in met for rows in examples_of(*level, at, random)]
        result.append(HeldOut(weights, tables))
    return shard.number, result
