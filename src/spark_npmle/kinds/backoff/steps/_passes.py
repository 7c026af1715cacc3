"""Training a language model: the passes over a source of n-grams, in order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from spark_npmle._errors import InputError, warn
from spark_npmle._progress import Progress
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.engines._mapper import Mapper, Sent, Shard
from spark_npmle.kinds.backoff._tables import LanguageModel
from spark_npmle.kinds.backoff.maths._discounts import (
    FALLBACK,
    Discounts,
    fitted_discounts,
    observed_discounts,
)
from spark_npmle.kinds.backoff.maths._estimates import (
    Smoothing,
    higher_estimates,
    unigram_level,
    unigram_probabilities,
)
from spark_npmle.kinds.backoff.maths._features import FeatureSet
from spark_npmle.kinds.backoff.maths._shards import plan_sharding
from spark_npmle.kinds.backoff.maths._words import MARKERS
from spark_npmle.kinds.backoff.steps._held_out import choose_folds, fit_calibrations
from spark_npmle.kinds.backoff.steps._new_tables import new_tables, own_rows
from spark_npmle.kinds.backoff.steps._sample import TextSample
from spark_npmle.kinds.backoff.steps._shard_counts import ShardGrams, ShardPlan, count_shards
from spark_npmle.kinds.backoff.steps._sources import GramSource
from spark_npmle.kinds.backoff.steps._word_counts import WordCounts


@dataclass(frozen=True)
class Trained:
    """A trained language model, with the figures that describe its size and its training."""

    model: LanguageModel
    # From order 1 up, the distinct n-grams and their discounts.
    ngrams: list[int]
    discounts: Sequence[Discounts]
    # How many held-out n-grams the calibration learned from, beside any sample.
    held_out: int


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread for the duration.

    Its threads would compete with the shards' for cores, which can cost twentyfold.
    """
    with threadpool_limits(1, "blas"):
        yield


@one_blas_thread()
def train(
    mapper: Mapper,
    progress: Progress,
    source: GramSource,
    word_counts: WordCounts,
    *,
    calibrated: bool,
    prune: Sequence[int],
    closed: bool,
    alphabet_size: int | None,
    sample: TextSample | None,
) -> Trained:
    """Count, discount, calibrate and interpolate a source's n-grams into a language model.

    Args:
        mapper: Runs the passes over the shards.
        progress: Is told of each stage.
        source: The n-grams.
        word_counts: The source's words, as `count_words` gives them.
        calibrated: Whether to calibrate on held-out text. If not, the model is Kneser-Ney.
        prune: From order 1 up, the count at or below which an n-gram is dropped. The last one holds
            for all higher orders.
        closed: Whether the vocabulary was given. Its words are then never pruned.
        alphabet_size: The number of words that exist, if it is more than were seen or given.
        sample: Text that a calibrated model is to predict, if that is unlike its own.
    """
    words_listed = len(word_counts.symbols) - len(MARKERS)
    if alphabet_size is not None and alphabet_size < words_listed:
        raise InputError(
            f"--alphabet-size is {alphabet_size:,}, but the input has {words_listed:,} symbols. "
            "Raise it, or leave it out."
        )
    order, sharding = source.order, plan_sharding(word_counts.loads)
    folds = choose_folds(word_counts) if calibrated else ()
    plan = ShardPlan(order, sharding, folds, bool(folds or sample), int(word_counts.folds.sum()))
    with progress.stage("shard", f"Counting n-grams in {sharding.shards:,} shards"):
        counted = count_shards(mapper, source, word_counts, plan)

    discounts = _discounts(counted.profiles, calibrated)
    thresholds = [*prune, *[max(prune, default=0)] * (order - len(prune))]
    smoothing, held_out, words = Smoothing(discounts, thresholds, alphabet_size or 0), 0, None
    common = int((word_counts.counts[len(MARKERS) :] > thresholds[0]).sum())
    size = word_counts.counts.size if closed else len(MARKERS) + common
    if plan.has_spreads:
        asked = sample.ngrams(word_counts.symbols, order) if sample else None
        with progress.stage("calibrate", "Calibrating on held-out text"):
            calibrations, held_out = fit_calibrations(
                mapper, word_counts, plan, counted, smoothing, closed, asked
            )
            smoothing = replace(smoothing, calibrations=calibrations)
    if smoothing.calibrations:
        words = unigram_level(counted.unigrams[0], smoothing)[0].own

    probability = unigram_probabilities(counted.unigrams[0], smoothing, size)
    with progress.stage("interpolate", f"Interpolating {order} orders"):
        estimate = partial(_model_rows, plan, smoothing, probability, words)
        made = new_tables(mapper, counted.shards, sharding.shards, estimate, order)
    unigrams = (word_counts.symbols[:size], word_counts.counts[:size], probability[:size])
    model = LanguageModel(*unigrams, order, sharding, made.shards, made.sizes)
    return Trained(model, [size, *made.ngrams], discounts, held_out)


def _discounts(profiles: Ints, calibrated: bool) -> list[Discounts]:
    """Return each order's discounts, from its numbers of n-grams with each small count.

    They are fitted by the NPMLE if `calibrated`. Otherwise they are Kneser-Ney's, with a warning
    and fixed values where the counts give none.
    """
    if calibrated:
        return list(map(fitted_discounts, profiles))
    found = list(map(observed_discounts, profiles))
    if lacking := [str(order) for order, each in enumerate(found, 1) if each is None]:
        warn(
            f"The counts give no Kneser-Ney discounts at order {', '.join(lacking)}, so "
            f"{FALLBACK} stand in. --method calibrated fits them instead."
        )
    return [each or FALLBACK for each in found]


def _model_rows(
    plan: ShardPlan, smoothing: Smoothing, unigrams: Floats, words: FeatureSet | None, shard: Shard
) -> Iterator[Sent]:
    """Compute a shard's probabilities and back-off weights, and yield them as the model's rows.

    N-grams that are pruned get no row, and rows whose original is in another shard are marked as
    copies. `unigrams` is each word's probability, and `words` the unigrams' features if the model
    is calibrated.
    """
    contents, sharding = ShardGrams(plan, shard), plan.sharding
    for each in higher_estimates(contents.orders, contents.counts(0), smoothing, unigrams, words):
        rows, followed = np.flatnonzero(each.listed), each.listed_contexts
        listed = each.grams.words(rows), each.probability.take(rows)
        histories = each.grams.history.compress(followed, axis=0), each.backoff.compress(followed)
        yield from own_rows(sharding, shard.number, listed, histories)
