"""From rows to one count a symbol.

Count first, clean afterwards: rows are split on spaces and aggregated, and only the distinct
pieces are tokenised and spelled. That makes full Unicode handling as cheap as a bare word count.
"""

from collections.abc import Mapping, Sequence

import narwhals as nw
import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._native import PartialCount
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._frames import is_array, union
from spark_npmle.text._options import Tokenizing

# Why a row of counts is left out of the model. Those that are kept have null.
EMPTY, EXCLUDED, UNKNOWN = "empty", "excluded", "outside_vocabulary"


def count_pieces(
    engine: Engine, inputs: Sequence[Frame], tokenizing: Tokenizing, by: Sequence[str] = ()
) -> Frame:
    """Split rows into pieces of text, not yet cleaned, and return each `piece` with its `count`.

    There is one row for each piece and each value of the columns `by`.
    """
    if tokenizing.ngram > 1 and tokenizing.tokenizer == "none" and not all(map(is_array, inputs)):
        raise InputError(
            "--ngram needs several tokens in a row, but each value is taken as one symbol. "
            "Choose a --tokenizer, such as words."
        )
    pieces = union(
        engine.pieces(rows.select(*by, "value", "weight"), tokenizing) for rows in inputs
    )
    return engine.piece_counts(pieces, by)


def summed(engine: Engine, counts: Frame, by: Sequence[str] = ()) -> Frame:
    """Return one row for each `symbol` and each value of `by`, with the sum of its `count`s."""
    return within_limit(engine, counts.group_by(*by, "symbol").agg(nw.col("count").sum()))


def within_limit(engine: Engine, counts: Frame) -> Frame:
    """Make `count` a 64-bit integer, refusing one that is too large."""
    count, problem = nw.col("count"), f" is above {MAX_COUNT:,}."
    checked = engine.refusing(
        counts, "count", count > MAX_COUNT, "The count of ", nw.col("symbol"), problem
    )
    return checked.with_columns(count.cast(nw.Int64))


def is_excluded(tokenizing: Tokenizing) -> nw.Expr:
    """Return an expression that is true where --exclude names the `symbol`.

    Without the flag it compares the symbol with the empty string, which no symbol is.
    """
    symbol = nw.col("symbol")
    return symbol.is_in(tokenizing.excluded) if tokenizing.exclude else symbol == ""


def with_reasons(counts: Frame, tokenizing: Tokenizing) -> Frame:
    """Add a column `skipped`: why a symbol is left out (empty or excluded), or null if kept.

    What is skipped travels with the rest, the empty values as a null symbol, because a count that
    is part of the result stays exact when tasks are retried and an accumulator does not.
    """
    excluded = nw.when(is_excluded(tokenizing)).then(nw.lit(EXCLUDED))
    reason = nw.when(nw.col("symbol").is_null()).then(nw.lit(EMPTY)).otherwise(excluded)
    return counts.with_columns(skipped=reason)


def without_skipped(counts: Frame) -> Frame:
    """Drop the rows that have a reason in `skipped`, and then that column."""
    return counts.filter(nw.col("skipped").is_null()).drop("skipped")


def vocabulary_of(engine: Engine, inputs: Sequence[Frame], tokenizing: Tokenizing) -> Frame:
    """Return a vocabulary's distinct `symbol`s, cached: normalised as the input is, not split."""
    tokenizer = tokenizing.tokenizer if tokenizing.is_whole else "none"
    whole = Tokenizing(tokenizer, tokenizing.lowercase, normalize=tokenizing.normalize)
    entries = count_pieces(engine, inputs, whole).select("piece")
    if tokenizing.tokenizer == "words" and tokenizing.normalize:
        entries = entries.select(nw.col("piece").str.replace_all("\u2019", "'", literal=True))
    distinct = engine.symbols(entries, whole).group_by("symbol").agg(nw.len()).select("symbol")
    # The cache keeps Spark from pushing the filter down to the scan. It would copy each step's
    # expression into every use by the next, and make a plan of many megabytes.
    return engine.cached(distinct).drop_nulls("symbol").filter(~is_excluded(tokenizing))


def against_vocabulary(counts: Frame, vocabulary: Frame) -> Frame:
    """Add the vocabulary's unseen symbols with a `count` of zero, and mark those outside it.

    Those stay in the frame, with the reason in the column `skipped`.
    """
    joined = counts.join(vocabulary, on="symbol", how="full", suffix="_known")
    outside = nw.when(nw.col("symbol_known").is_null()).then(nw.lit(UNKNOWN))
    return joined.with_columns(
        symbol=nw.coalesce("symbol", "symbol_known"),
        count=nw.col("count").fill_null(0),
        skipped=nw.coalesce("skipped", outside),
    ).drop("symbol_known")


def partial_symbol_count(tokenizing: Tokenizing, by: Mapping[str, pa.DataType]) -> PartialCount:
    """Return what a task does to count each `symbol`, apart for each value of the columns `by`."""

    def count(engine: Engine, inputs: Sequence[Frame]) -> Frame:
        """Count the rows' symbols. As floats, which are exact so far, no sum can wrap around."""
        keys = list(by)
        pieces = count_pieces(engine, inputs, tokenizing, keys)
        counts = summed(engine, engine.symbols(pieces, tokenizing, keys), keys)
        return counts.with_columns(nw.col("count").cast(nw.Float64))

    return PartialCount(pa.schema({**by, "symbol": pa.string(), "count": pa.float64()}), count)
