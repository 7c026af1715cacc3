"""A language model as it is stored: its table of unigrams, its rule and its `model.json`."""

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import sums
from spark_npmle.core._profile import Profile
from spark_npmle.engines._mapper import Mapper
from spark_npmle.engines._protocol import Engine
from spark_npmle.kinds._kind import Fitted, SizedFrame
from spark_npmle.kinds.backoff._options import FLAG
from spark_npmle.kinds.backoff._tables import UNIGRAMS, LanguageModel
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN
from spark_npmle.steps._tally import TOP_SYMBOLS
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import PROBABILITIES, RULE, rule_bytes
from spark_npmle.text._options import Tokenizing

# In place of a --method, for the models that were not estimated from counts.
IMPORTED, MIXTURE = "imported", "mixture"


def as_fitted(
    mapper: Mapper, model: LanguageModel, ngrams: list[int], profile: Profile, details: JsonObject
) -> Fitted:
    """Return a model's tables, files and metadata.

    Args:
        mapper: Makes a frame of the unigrams.
        model: The model.
        ngrams: Its number of n-grams of each order.
        profile: How many of its words have each count.
        details: Further entries for `model.json`, which replace the usual ones.
    """
    unigrams = model.unigrams()
    top = unigrams.slice(len(MARKERS), TOP_SYMBOLS).select(["symbol", "count", "probability"])
    # Only an NPMLE fit has the first three.
    metadata = dict.fromkeys(("gap", "log_likelihood", "prior", "alphabet_size")) | {
        "order": model.order,
        "tokens": profile.tokens,
        "sentences": int(model.counts[END]),
        "symbols_seen": profile.symbols_seen,
        "unseen_probability": float(model.probability[UNKNOWN]),
        "ngrams": ngrams,
        "discounts": [],
        "calibration_tokens": 0,
        "sample_tokens": 0,
        "shards": model.sharding.shards,
        "sharded_tables": {table.name: rows for table, rows in model.sizes.items()},
        "top_symbols": [row for row in top.to_pylist() if row["count"] or not profile.tokens],
    }
    tables = {PROBABILITIES: SizedFrame(mapper.from_table(unigrams), len(model.symbols))}
    files = {RULE: rule_bytes(profile, _mean_probabilities(model, profile.counts))}
    return Fitted(metadata | details, tables, files, shards=model.shards)


def language_model(engine: Engine, fitted: Fitted) -> LanguageModel:
    """Return a fitted model as a `LanguageModel`, with its unigrams read into memory."""
    unigrams = engine.mapper(FLAG).table(fitted.tables[PROBABILITIES].frame, UNIGRAMS)
    return LanguageModel.of(unigrams, fitted.metadata, fitted.shards)


def text_options(metadata: JsonObject) -> tuple[Tokenizing, bool]:
    """Return how a stored model tokenises a value, and whether it first splits it into lines."""
    split_lines = bool(metadata["modelling"].get("split_lines"))
    return Tokenizing.from_stored(metadata["tokenizing"]), split_lines


def word_profile(counts: Ints) -> Profile:
    """Return how many words have each count. <s> and </s> are none, nor is an unused <unk>."""
    unused = [START, END] if counts[UNKNOWN] else [START, END, UNKNOWN]
    return Profile.from_counts(np.delete(counts, unused))


def _mean_probabilities(model: LanguageModel, counts: Ints) -> Floats:
    """Return the mean unigram probability of the words with each count, or 0 if they are pruned."""
    words = np.delete(np.arange(model.counts.size), [START, END])
    words = words[np.isin(model.counts[words], counts)]
    rows = np.searchsorted(counts, model.counts[words])
    sizes = np.maximum(np.bincount(rows, minlength=counts.size), 1)
    return sums(rows, model.probability[words], counts.size) / sizes
