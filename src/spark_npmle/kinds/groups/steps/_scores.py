"""Scoring rows by their groups: joins with the model's three tables, and then p-values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import narwhals as nw

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds.groups._tables import GROUPS, PAIRS
from spark_npmle.steps._frames import union
from spark_npmle.steps._p_values import mass_up_to, population_up_to, with_p_values
from spark_npmle.steps._scores import SUMS, Lookup, Scored, logarithm, summarise
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import PROBABILITIES
from spark_npmle.text._options import Tokenizing

# A join matches no nulls, so the null group goes by the empty name, which no other has.
_KEY = nw.col("group").fill_null("")

_SUMMED = (*SUMS, "backoffs")


@dataclass(frozen=True)
class GroupLookup(Lookup):
    """Scores each row in its `group`. Rows that lack that column are scored by the population."""

    # None if the model has no groups.
    pairs: Frame | None
    groups: Frame | None

    def symbols(self, inputs: Sequence[Frame]) -> Scored:
        """Score each value as a symbol, and say whether it was `seen_in_group`."""
        scored = super().symbols(inputs)
        names = [*scored.names, "seen_in_group"]
        if self.is_by_group(inputs[0]):
            return replace(scored, names=names, is_by_value=False)
        # To the population, which stands for a new group, every symbol is new.
        seen = nw.col("seen") & nw.lit(self.pairs is None)
        frame = scored.frame.with_columns(seen_in_group=nw.when(nw.col("tokens") > 0).then(seen))
        return replace(scored, frame=frame, names=names)

    def is_by_group(self, rows: Frame) -> bool:
        """Say whether both the model and the rows have groups."""
        return self.pairs is not None and "group" in rows.columns

    def _matched(self, rows: Frame) -> Frame:
        """Replace each row's `symbol` by its scores in its group, as `Lookup` does without one.

        For p-values it keeps the group's `key` and `backoff`, and the symbol's `level`: the
        population's probability of a symbol that is new to the group and as likely in it.
        `backoffs` is the `backoff` of a row that is a token, to be summed.
        """
        if self.pairs is not None and "carried" in rows.columns:
            rows = _with_groups_of_rows(rows)
        if self.pairs is None or self.groups is None or not self.is_by_group(rows):
            return super()._matched(rows).with_columns(backoffs=nw.col("tokens").cast(nw.Float64))
        pairs = self.pairs.select("symbol", key=_KEY, own=nw.col("probability"))
        with_own = rows.with_columns(key=_KEY).join(pairs, on=["key", "symbol"], how="left")
        joined = with_own.join(self.groups.select("backoff", key=_KEY), on="key", how="left")
        matched = super()._matched(joined.with_columns(nw.col("backoff").fill_null(1.0)))
        own, backoff, shared = nw.col("own"), nw.col("backoff"), nw.col("probability")
        scored = matched.with_columns(
            probability=nw.coalesce(own, backoff * shared),
            level=nw.when(nw.col("count") > 0).then(nw.coalesce(own / backoff, shared)),
            seen_in_group=nw.when(nw.col("tokens") > 0).then(~own.is_null()),
            backoffs=backoff * nw.col("tokens"),
        )
        return scored.drop("own").with_columns(log_sum=logarithm(nw.col("probability")))


def _with_groups_of_rows(tokens: Frame) -> Frame:
    """Give each token of a text the `group`, if any, that only the first carries for its row."""
    carried = tokens.select("carried").collect_schema()["carried"]
    if not isinstance(carried, nw.Struct) or "group" not in carried.to_schema():
        return tokens
    first = tokens.with_columns(group=nw.col("carried").struct.field("group"))
    return first.with_columns(nw.col("group").max().over("id"))


def lookup(engine: Engine, fitted: Fitted) -> GroupLookup:
    """Return a `GroupLookup` of a model's tables."""
    tables, metadata = {name: each.frame for name, each in fitted.tables.items()}, fitted.metadata
    return GroupLookup(
        engine,
        tables[PROBABILITIES],
        metadata["unseen_probability"],
        Tokenizing.from_stored(metadata["tokenizing"]),
        tables.get(PAIRS),
        tables.get(GROUPS),
    )


def score(engine: Engine, fitted: Fitted, inputs: Sequence[Frame], unit: str) -> Scored:
    """Give each row its log probability in its group, and for the unit "symbol" its `p_value`."""
    return (
        lookup(engine, fitted).texts(inputs) if unit == "text" else p_values(engine, fitted, inputs)
    )


def p_values(engine: Engine, fitted: Fitted, inputs: Sequence[Frame]) -> Scored:
    """Score each value as a symbol, with the probability in its group of all that are no likelier.

    In units of the group's `backoff`, that is the population's mass up to the symbol's level, with
    each of the group's own symbols moved from its level in the population to its level in the
    group. Only the groups that the rows have are sorted.
    """
    table, unseen_mass = lookup(engine, fitted), fitted.metadata["unseen_mass"]
    sums = SUMS | {"backoffs": (nw.col("backoffs") * nw.col("weight").cast(nw.Float64)).sum()}
    scored = replace(
        table.symbols(inputs), sums=sums, summarise=partial(_summarise, fitted.metadata)
    )
    if table.pairs is None or table.groups is None or not table.is_by_group(inputs[0]):
        return with_p_values(engine, scored, table.probabilities, unseen_mass)

    rows, level = engine.cached(scored.frame), nw.col("level")
    asked = rows.drop_nulls("level").group_by("key", "level").agg(nw.len()).drop("len")
    population = table.probabilities.select("symbol", level=nw.col("probability"))
    groups = table.groups.select("backoff", key=_KEY).join(rows.select("key"), "key", how="semi")
    pairs = table.pairs.select("symbol", "probability", key=_KEY).join(groups, "key", how="inner")
    own = nw.col("probability") / nw.col("backoff")
    moves = [
        pairs.join(population, on="symbol", how="inner").select("key", "level", mass=0 - level),
        pairs.select("key", level=own, mass=own),
    ]
    moved = mass_up_to(asked, union(moves), "key").rename({"below": "moved"})
    levels = population_up_to(engine, moved, population.select("level", mass=level))
    below = (nw.col("below") + nw.col("moved")).fill_null(0.0).clip(lower_bound=0.0)
    p_value = (nw.col("backoff") * (below + unseen_mass)).clip(upper_bound=1.0)
    frame = rows.join(levels, on=["key", "level"], how="left").with_columns(
        p_value=nw.when(nw.col("tokens") > 0).then(p_value)
    )
    frame = frame.drop("key", "level", "backoff", "below", "moved")
    return replace(scored, frame=frame, names=[*scored.names, "p_value"])


def _summarise(metadata: JsonObject, sums: Mapping[str, Any]) -> JsonObject:
    """Return the usual summary, with the share of unseen symbols that these groups should have."""
    backoff = float(sums["backoffs"]) / int(sums["tokens"])
    return summarise(sums) | {"predicted_unseen_mass": backoff * metadata["unseen_mass"]}


def drift(engine: Engine, last: Fitted, batch: Frame) -> JsonObject:
    """Return how well the last version predicted a batch: its unseen share and perplexity."""
    rows = batch.select("group", "symbol", name=nw.col("symbol"), weight=nw.col("count"))
    matched = lookup(engine, last)._matched(rows)
    new = nw.when(nw.col("unseen_tokens") > 0).then(nw.col("name"))
    weighted = matched.select(*(nw.col(name) * nw.col("weight") for name in _SUMMED), new=new)
    totals = weighted.group_by("new").agg(nw.col(*_SUMMED).sum())
    [sums] = engine.collect(totals.select(nw.col(*_SUMMED).sum(), new=nw.col("new").count()))
    summary = _summarise(last.metadata, sums)
    return {
        "new_symbols": int(sums["new"]),
        "observed_unseen_share": summary["unseen_rate"],
        "perplexity": summary["perplexity"],
        "tokens_without_probability": summary["tokens_without_probability"],
        "predicted_unseen_mass": summary["predicted_unseen_mass"],
    }
