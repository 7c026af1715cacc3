"""`mix`: from several stored language models, and weights or a sample, to one model."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from spark_npmle.engines._protocol import Work
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds.backoff._metadata import (
    IMPORTED,
    MIXTURE,
    as_fitted,
    language_model,
    text_options,
    word_profile,
)
from spark_npmle.kinds.backoff.maths._words import MARKERS
from spark_npmle.kinds.backoff.steps._mix import best_weights, mixed
from spark_npmle.kinds.backoff.steps._passes import one_blas_thread
from spark_npmle.kinds.backoff.steps._sample import TextSample


@one_blas_thread()
def mix(
    work: Work, fitted: Sequence[Fitted], weights: Sequence[float] | None, sample: pa.Array | None
) -> Fitted:
    """Return the mixture of language models that tokenise alike.

    Its `weights` sum to 1. Without them, they are those that suit the `sample` best.
    It splits values into lines if any of the models does.
    """
    mapper, stored = work.engine.mapper("mix"), [each.metadata for each in fitted]
    models = [language_model(work.engine, each) for each in fitted]
    split_lines, tokens = any(text_options(each)[1] for each in stored), 0
    if weights is None:
        with work.progress.stage("calibrate", "Fitting the weights to the sample"):
            text = TextSample.of(sample, text_options(stored[0])[0], split_lines)
            shares, tokens = best_weights(mapper, models, text), text.size
    else:
        shares = np.array(weights, float)
    with work.progress.stage("mix", f"Mixing {len(models)} models"):
        model, ngrams = mixed(mapper, models, shares, [e["method"] == IMPORTED for e in stored])

    changed = [each.get("changed_by_nfc") for each in stored]
    options = {"order": model.order, "prune": [], "split_lines": split_lines}
    details = {
        "method": MIXTURE,
        "weights": shares.tolist(),
        "sample_tokens": tokens,
        "tokenizing": stored[0]["tokenizing"],
        "modelling": dict.fromkeys(stored[0]["modelling"]) | options,
        "fitting": stored[0]["fitting"] | {"alphabet_size": None},
        "symbols_seen": len(model.symbols) - len(MARKERS),
        "unseen_mass": min(each["unseen_mass"] for each in stored),
        "changed_by_nfc": any(changed) or (None if None in changed else False),
    }
    return as_fitted(mapper, model, ngrams, word_profile(model.counts), details)
