"""Looking rows up in a table of probabilities, which stays with the engine.

The rows are scanned once, so that random or sampled ones get their own scores.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import narwhals as nw
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError, excerpt
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._counts import is_excluded
from spark_npmle.steps._frames import union
from spark_npmle.store._json import JsonObject
from spark_npmle.text._options import Tokenizing
from spark_npmle.text._tokenizers import ngrams, refuse_past_limits, tokenize

# What `summarise` needs of a frame of scores, which has these columns and `weight`.
# They are floats, which are exact up to 9e15 and cannot overflow beyond it.
SUMS = {
    name: (nw.col(name) * nw.col("weight").cast(nw.Float64)).sum()
    for name in ("tokens", "unseen_tokens", "scored_tokens", "log_sum")
}

# A row's logarithms are summed as two integers, in steps of 1/COARSE and of 1/FINE of that.
# Integers add exactly, so the order in which the tokens arrive cannot show.
COARSE, FINE = 2.0**26, 2.0**36

# Follows the start of a value in a refusal.
SEVERAL_SYMBOLS = (
    " is several symbols to this model, not one. To score such values, give --unit text."
)


def summarise(sums: Mapping[str, Any]) -> JsonObject:
    """Return the token totals, unseen rate, cross-entropy and perplexity, from the SUMS.

    Cross-entropy is in nats for each token that has a probability.
    """
    tokens, unseen, scored = (int(sums[f"{kind}tokens"]) for kind in ("", "unseen_", "scored_"))
    cross_entropy = -sums["log_sum"] / scored if scored else None
    return {
        "tokens": tokens,
        "unseen_tokens": unseen,
        "unseen_rate": unseen / tokens if tokens else None,
        "tokens_without_probability": tokens - scored,
        "cross_entropy": cross_entropy,
        "perplexity": None if cross_entropy is None else math.exp(cross_entropy),
    }


class CarriesRows(Protocol):
    """An engine whose frames keep the input's own columns, in the struct `row`."""

    def unpacked(self, frame: Frame, added: Mapping[str, str]) -> Frame:
        """Return the fields of `row` as columns, and then the `added` ones under new names."""


@dataclass(frozen=True)
class Scored:
    """Rows with their scores. The frame keeps all their columns but `value`, and has `tokens`."""

    frame: Frame
    # The columns that users get.
    names: Sequence[str]
    # Aggregates of the frame, and what makes a summary of them.
    sums: Mapping[str, nw.Expr] = field(default_factory=SUMS.copy)
    summarise: Callable[[Mapping[str, Any]], JsonObject] = summarise
    # Whether a row's scores follow from its value alone, and the sums are by `weight`.
    is_by_value: bool = False


def summed_scores(engine: Engine, frame: Frame, scored: Scored, rows: nw.Expr) -> dict[str, Any]:
    """Return the sums of `scored` over a frame like its own, with those of `rows` and `empty` ones.

    `rows` is how many of the input's rows each of the frame's stands for.
    """
    empty = nw.col("rows") * (nw.col("tokens") == 0).cast(nw.Int64)
    sums = {**scored.sums, "rows": nw.col("rows").sum(), "empty": empty.sum()}
    return engine.collect(frame.with_columns(rows=rows).select(**sums))[0]


@dataclass(frozen=True)
class Lookup:
    """Scores the `value` column of frames by joining it with a table of probabilities."""

    engine: Engine
    probabilities: Frame
    # For a symbol that is not in the table. None if the model leaves no room for one.
    unlisted_probability: float | None
    tokenizing: Tokenizing

    def symbols(self, inputs: Sequence[Frame]) -> Scored:
        """Give each row the `count`, `probability` and `log_probability` of its value as a symbol.

        `seen` says whether the count is above zero. An empty or excluded value gets nulls, and one
        that splits into several symbols is refused.
        """
        found = nw.col("symbols")
        first = nw.when(found.list.len() > 0).then(found.list.get(0))
        rows = self.engine.refusing(
            self._tokenized(inputs).with_columns(symbol=first),
            "symbol",
            found.list.len() > 1,
            "The value that starts with ",
            nw.col("symbol"),
            SEVERAL_SYMBOLS,
        )
        scored = self._matched(rows.drop("symbols")).with_columns(
            log_probability=nw.col("log_sum"), seen=nw.col("count") > 0
        )
        return Scored(scored, ("count", "probability", "log_probability", "seen"), is_by_value=True)

    def texts(self, inputs: Sequence[Frame], each: bool = False) -> Scored:
        """Give each row the `log_probability` of its value as a text: the sum over its tokens.

        It is null if any token has no probability. The tokens and unseen tokens are counted too.
        With `each`, a column `probability` also lists every token's.
        """
        matched = self._matched(self.engine.exploded(self._tokenized(inputs)))
        steps = nw.col("log_sum").fill_null(0.0) * COARSE
        split = matched.with_columns(
            coarse=steps.cast(nw.Int64),
            fine=((steps - steps.cast(nw.Int64)) * FINE).cast(nw.Int64),
        )
        sums = ("tokens", "unseen_tokens", "scored_tokens", "coarse", "fine")
        gathered = self.engine.gathered(split, sums, ["probability"] if each else [])
        log_sum = (nw.col("coarse") + nw.col("fine") / FINE) / COARSE
        is_whole = nw.col("scored_tokens") == nw.col("tokens")
        scored = gathered.with_columns(
            log_sum=log_sum, log_probability=nw.when(is_whole).then(log_sum)
        )
        return Scored(scored.drop("coarse", "fine"), ("tokens", "unseen_tokens", "log_probability"))

    def _tokenized(self, inputs: Sequence[Frame]) -> Frame:
        """Stack the frames, with each value split into a list `symbols`."""
        return union(self.engine.tokenized(rows, self.tokenizing) for rows in inputs)

    def _matched(self, rows: Frame) -> Frame:
        """Replace each row's `symbol` by its `count` and `probability` in the model's table.

        A symbol that the table lacks gets 0 and `unlisted_probability`. One that is null or
        excluded gets nulls. For later sums, `log_sum` is the log probability, and `tokens`,
        `unseen_tokens` and `scored_tokens` are 1 if the row is a token, is unseen, or has a
        probability.
        """
        table = self.probabilities.select("symbol", "count", "probability")
        counts = ~nw.col("symbol").is_null() & ~is_excluded(self.tokenizing)
        unlisted = nw.lit(self.unlisted_probability, nw.Float64)
        matched = rows.join(table, on="symbol", how="left").with_columns(
            count=nw.when(counts).then(nw.col("count").fill_null(0)),
            probability=nw.when(counts).then(nw.coalesce("probability", unlisted)),
        )
        return matched.drop("symbol").with_columns(
            tokens=(~nw.col("count").is_null()).cast(nw.Int64),
            unseen_tokens=(nw.col("count") == 0).fill_null(False).cast(nw.Int64),
            scored_tokens=(nw.col("probability") > 0).fill_null(False).cast(nw.Int64),
            log_sum=logarithm(nw.col("probability")),
        )


def logarithm(probability: nw.Expr) -> nw.Expr:
    """Return the natural logarithm, which is null for zero."""
    return nw.when(probability > 0).then(probability.log())


def with_scores(engine: CarriesRows, scored: Frame, names: Sequence[str], prefix: str) -> Frame:
    """Return the input's own columns, followed by the result columns `names`, each with `prefix`.

    Raises InputError if one would take the name of an input column, ignoring case.
    """
    refuse_clashes(engine.unpacked(scored, {}).columns, names, prefix)
    return engine.unpacked(scored, {prefix + name: name for name in names})


def refuse_clashes(columns: Sequence[str], names: Sequence[str], prefix: str) -> None:
    """Refuse scores whose `names`, with the prefix, are among the input's columns in any case."""
    taken = {name.lower() for name in columns}
    if clashes := [prefix + name for name in names if (prefix + name).lower() in taken]:
        raise InputError(
            f"The input already has a column named {' and '.join(clashes)}. "
            "Give --prefix, such as --prefix model_, to name the new columns apart."
        )


def check_values(values: pa.Array, tokenizing: Tokenizing, unit: str) -> None:
    """Refuse the values that a `Lookup` would, as symbols or as texts."""
    refuse_past_limits(values, tokenizing)
    if unit == "symbol" and not tokenizing.is_whole:
        refuse_several_symbols(ngrams(tokenize(values, tokenizing), tokenizing.ngram))


def refuse_several_symbols(lists: pa.Array) -> None:
    """Refuse the first value that is more than one symbol, given the list of each one's symbols."""
    if len(several := lists.filter(pc.greater(pc.list_value_length(lists), 1))):
        raise several_symbols(several[0][0].as_py())


def several_symbols(first: str) -> InputError:
    """Return the error for a value that should be one symbol, given the first of its several."""
    return InputError(f"The value that starts with {excerpt(first)}{SEVERAL_SYMBOLS}")
