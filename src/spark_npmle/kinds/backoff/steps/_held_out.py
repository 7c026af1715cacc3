"""The pass that gathers held-out examples from the shards, to calibrate a model on the driver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import Mask, sums
from spark_npmle.engines._mapper import Mapper, Shard
from spark_npmle.kinds.backoff.maths._calibration import Calibration, HeldOut, calibrate
from spark_npmle.kinds.backoff.maths._estimates import Smoothing, higher_levels, unigram_level
from spark_npmle.kinds.backoff.maths._examples import examples_of, systematic_sample
from spark_npmle.kinds.backoff.maths._features import Level
from spark_npmle.kinds.backoff.maths._interpolation import Weights
from spark_npmle.kinds.backoff.maths._words import Words
from spark_npmle.kinds.backoff.steps._shard_counts import ShardCounts, ShardGrams, ShardPlan
from spark_npmle.kinds.backoff.steps._word_counts import WordCounts

# The driver learns from about this many held-out tokens, however large the corpus.
MOST_TOKENS = 300_000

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


@dataclass(frozen=True)
class _Lowest:
    """The unigrams in a subset of the text: their features and weights, and which are known."""

    level: Level
    weights: Weights
    is_known: Mask


def fit_calibrations(
    mapper: Mapper,
    word_counts: WordCounts,
    plan: ShardPlan,
    counted: ShardCounts,
    smoothing: Smoothing,
    closed: bool,
    sample: Words | None,
) -> tuple[list[Calibration], int]:
    """Gather held-out tokens from the shards, and fit the networks that correct each order.

    Returns each order's networks, and the number of the text's own tokens that were used. That is
    0 if there are too few, and without the n-grams of a `sample` there are then no networks.

    A word that only the held-out text has is unknown, unless a `closed` vocabulary lists it.
    """
    lowest = [
        _Lowest(*unigram_level(counts, smoothing), (counts.raw > 0) | closed)
        for counts in counted.unigrams
    ]
    turns, chance = _turns(word_counts, plan.folds)
    held_out = partial(_shard_examples, plan, smoothing, lowest, turns, chance, sample)
    found = dict(mapper.gather(counted.shards, plan.sharding.shards, held_out))
    parts, of_sample = (
        [part for number in sorted(found) for part in found[number][source]] for source in (0, 1)
    )
    tokens = sum(part.weights.size for part in parts)
    if tokens < FEWEST_TOKENS:
        parts, tokens = [], 0
    if not parts and not of_sample:
        return [], 0
    return calibrate(parts, of_sample, smoothing.uniform(len(word_counts.symbols))), tokens


def _turns(word_counts: WordCounts, folds: Sequence[int]) -> tuple[int, float]:
    """Return how many of the folds each shard holds out, and the chance of using a held-out record.

    Each fold costs a shard a pass over its counts, so it takes only enough for MOST_TOKENS. The
    chance is by records, since one that stands for many tokens is one example.
    """
    if not folds:
        return 0, 0.0
    records = word_counts.rows * word_counts.folds[list(folds)].mean() / word_counts.folds.sum()
    turns = int(np.clip(np.rint(MOST_TOKENS / records), 1, len(folds)))
    return turns, MOST_TOKENS / (turns * records)


def _shard_examples(
    plan: ShardPlan,
    smoothing: Smoothing,
    lowest: Sequence[_Lowest],
    turns: int,
    chance: float,
    sample: Words | None,
    shard: Shard,
) -> tuple[int, tuple[list[HeldOut], list[HeldOut]]]:
    """Return a shard's number, and training examples from its held-out folds and from the sample.

    A fold is one of ten parts of the text. Its n-grams' features are computed from the counts of
    the text without it. The shards take the folds in rotation, so that all the text has a say.

    Args:
        plan: The layout of the shards, and the folds that may be held out.
        smoothing: The discounts.
        lowest: The unigrams in the whole text, and then without each of those folds.
        turns: How many folds a shard holds out.
        chance: The probability with which a held-out record is used.
        sample: The n-grams of a sample, of all shards, or None.
        shard: The shard to read.
    """
    own = None if sample is None else sample[plan.sharding.of(sample) == shard.number]
    contents, random = ShardGrams(plan, shard, own), np.random.default_rng(shard.number)
    top, records = contents.orders[-1], contents.weights.size
    of_record, size = top.of_record[:records], top.word.size
    is_sample = np.arange(records) >= records - (0 if own is None else len(own))

    def examples(subset: int, ngrams: Ints, counts: Floats) -> HeldOut:
        """Return examples of these top-order n-grams, each of which stands for so many tokens."""
        tokens, words = [ngrams], lowest[subset]
        weights = counts * np.where(words.is_known[top.word[ngrams]], 1, UNKNOWN_WEIGHT)
        for grams in reversed(contents.orders):
            tokens.append(grams.suffix[tokens[-1]])
        higher = higher_levels(contents.orders, contents.counts(subset), smoothing, words.level.own)
        met = zip(chain([(words.level, words.weights)], higher), tokens[::-1], strict=True)
        return HeldOut(weights, [r for level, at in met for r in examples_of(*level, at, random)])

    of_folds = []
    for turn in range(turns):
        subset = 1 + (shard.number * turns + turn) % len(plan.folds)
        held = contents.is_held_out(subset) & ~is_sample
        chances = np.minimum(chance * sums(of_record, held, size), 1)
        taken, counts = systematic_sample(chances), sums(of_record, contents.weights * held, size)
        of_folds.append(examples(subset, taken, counts[taken] / chances[taken]))
    # A sample's repeats stay apart, so that each has draws of its own.
    asked = np.sort(of_record[is_sample])
    of_sample = [examples(0, asked, np.ones(asked.size))] if asked.size else []
    return shard.number, (of_folds, of_sample)
