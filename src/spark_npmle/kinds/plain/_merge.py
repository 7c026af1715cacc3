"""A corpus's next counts, from its last ones and the batches that come and go."""

from collections.abc import Sequence

import narwhals as nw

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._counts import within_limit
from spark_npmle.steps._frames import union
from spark_npmle.steps._scores import SUMS, logarithm, summarise
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import known_unseen_mass, unlisted_probability

# What `merge` keeps of each symbol besides its count, and stands for where a frame lacks it.
_EXTRAS = {"before": nw.Int64, "probability": nw.Float64, "added": nw.Int64, "listed": nw.Int64}


def merge(
    engine: Engine,
    last: Frame | None,
    added: Frame | None,
    removed: Sequence[Frame],
    listed: Sequence[Frame],
) -> Frame:
    """Return `symbol`, `count`, the count `before` and its `probability`, and what was `added`.

    It is one shuffle, whatever the number of batches so far. A symbol whose count falls to zero is
    `skipped`, unless it is among the `listed` ones: the vocabulary's, or a batch's zero counts.
    """
    count, zero = nw.col("count"), nw.lit(0, nw.Int64)
    parts = [frame.select("symbol", count=0 - count) for frame in removed]
    parts += [frame.select("symbol", count=zero, listed=zero) for frame in listed]
    if last is not None:
        parts.append(last.select("symbol", "count", "probability", before=count))
    if added is not None:
        parts.append(added.select("symbol", "count", added=count))
    rows = union(parts)
    lacking = {
        name: nw.lit(None, kind) for name, kind in _EXTRAS.items() if name not in rows.columns
    }
    merged = (
        rows.select(nw.all(), **lacking).group_by("symbol").agg(count.sum(), nw.col(*_EXTRAS).max())
    )
    gone = nw.when((count == 0) & nw.col("listed").is_null()).then(nw.lit("gone"))
    return within_limit(engine, merged).with_columns(skipped=gone).drop("listed")


def drift(engine: Engine, merged: Frame, last: JsonObject) -> JsonObject:
    """Say how well the last version, whose metadata this is, foresaw the batch that was added."""
    unlisted = nw.lit(unlisted_probability(last), nw.Float64)
    log_probability = logarithm(nw.coalesce("probability", unlisted))
    scored = merged.filter(nw.col("added") > 0).select(
        weight=nw.col("added"),
        tokens=nw.lit(1),
        unseen_tokens=(nw.col("before").fill_null(0) == 0).cast(nw.Int64),
        scored_tokens=(~log_probability.is_null()).cast(nw.Int64),
        log_sum=log_probability,
    )
    [sums] = engine.collect(scored.select(**SUMS, new=nw.col("unseen_tokens").sum()))
    summary = summarise(sums)
    return {
        "new_symbols": int(sums["new"]),
        "observed_unseen_share": summary["unseen_rate"],
        "perplexity": summary["perplexity"],
        "tokens_without_probability": summary["tokens_without_probability"],
        "predicted_unseen_mass": known_unseen_mass(last),
    }
