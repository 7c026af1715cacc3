"""Putting symbols in cells: to sum the profile by documents, and to apply its rule."""

from collections.abc import Sequence

import narwhals as nw
import numpy as np
import pyarrow as pa

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.kinds.documents.maths import _cells as bins
from spark_npmle.kinds.documents.maths._cells import CELL
from spark_npmle.kinds.documents.maths._profile import Columns, DocumentProfile
from spark_npmle.kinds.documents.maths._rule import DocumentRule
from spark_npmle.steps._frames import label


def length_bin(length: nw.Expr) -> nw.Expr:
    """Return an expression for the bin of a document's length in tokens, on a log scale."""
    return _rounded(bins.LENGTH_STEPS * length.cast(nw.Float64).log())


def lengths_of(engine: Engine, bursts: Frame) -> Columns:
    """Return how many `documents` are in each `length_bin`."""
    of_documents = bursts.filter(nw.col("symbol").is_null())
    return _collect_sums(engine, of_documents, ["length_bin"], "documents")


def root_of_burst() -> nw.Expr:
    """Return an expression for the square root of `burst`, a symbol's count in one document.

    It is multiplied by ROOT_SCALE and rounded, so that sums of it are exact in any order.
    """
    return _rounded(bins.ROOT_SCALE * nw.col("burst").cast(nw.Float64).sqrt())


def in_cells(totals: Frame, documents: int) -> Frame:
    """Add four columns of bins, which group the symbols that are spread alike over documents.

    Such a group is a cell. The bins, defined in `maths/_cells.py`, come from a symbol's `count`,
    its `spread` (how many of the `documents` hold it) and `roots` (the sum of the square roots of
    its count in each). A count of zero gets the count bin UNSEEN.

    It goes by stages, since narwhals repeats the argument of a logarithm or a root several times.
    """
    count, spread, roots = (
        nw.col(name).cast(nw.Float64).clip(lower_bound=1) for name in ("count", "spread", "roots")
    )
    ratios = totals.with_columns(
        count_bin=count,
        spread_bin=spread * documents / (documents + 1 - spread),
        burst_bin=count / spread,
        uneven_bin=(count * spread * bins.ROOT_SCALE**2 / (roots * roots)).clip(lower_bound=1),
    )
    is_seen, shapes = nw.col("count") > 0, CELL[2:]
    return ratios.with_columns(nw.col(CELL).log()).with_columns(
        *(
            _rounded(nw.col(name).sqrt() * is_seen.cast(nw.Int64) * bins.SHAPE_STEPS)
            for name in shapes
        ),
        _rounded(nw.col("spread_bin") * bins.SPREAD_STEPS),
        count_bin=_rounded(
            nw.when(is_seen).then(nw.col("count_bin") * bins.COUNT_STEPS).otherwise(bins.UNSEEN)
        ),
    )


def profile_of(
    engine: Engine, symbols: Frame, labelled: Frame, bursts: Frame, lengths: Columns
) -> DocumentProfile:
    """Collect the small tables of sums that a model by documents is fitted to.

    They count the symbols by their number of documents, and the documents by length. For each cell,
    a group of symbols that are spread alike, they hold its total count and probability, and what
    changes as each document is left out.

    Args:
        engine: Runs the sums.
        symbols: Each symbol's totals and cell.
        labelled: The same, with its `probability` under the plain rule.
        bursts: In how many documents of each length bin each symbol occurs each number of times.
        lengths: The number of documents in each length bin.
    """
    seen = symbols.filter(nw.col("count") > 0).with_columns(symbols=nw.lit(1))
    masses = labelled.rename({"probability": "mass"})
    moves = _moves(symbols, bursts, int(lengths["documents"].sum()))
    return DocumentProfile(
        spreads=_collect_sums(engine, seen, ["spread"], "symbols"),
        lengths=lengths,
        cells=_collect_sums(engine, masses, CELL, "count", "mass"),
        moves=_collect_sums(engine, moves, ["length_bin", *CELL], "tokens", "exposure"),
    )


def apply_factors(
    engine: Engine, symbols: Frame, profile: DocumentProfile, rule: DocumentRule
) -> Frame:
    """Return each symbol's `count`, number of `documents`, and corrected `probability`.

    That is its plain probability times the factor that `rule` has for its cell, the group of
    symbols that are spread over documents as it is.
    """
    factors = pa.table({name: profile.cells[name] for name in CELL} | {"factor": rule.factors})
    return label(engine, symbols, factors).select(
        "symbol",
        "count",
        probability=nw.col("probability") * nw.col("factor"),
        documents=nw.col("spread"),
    )


def _moves(symbols: Frame, bursts: Frame, documents: int) -> Frame:
    """Return how leaving out each document moves its symbols from one cell to another.

    A cell is a group of symbols that are spread alike over documents, and its `exposure` is their
    total count. Each row of `bursts`, a symbol's count in some documents, gives two rows. One takes
    the symbol's whole count from its old cell. The other gives its new cell the count that remains,
    and as `tokens` the count that was left out.

    The sums are floats, since a count times a number of documents can pass 64 bits.
    """
    joined = bursts.filter(nw.col("burst") > 0).join(symbols, on="symbol", how="inner")
    times, count, burst = nw.col("documents").cast(nw.Float64), nw.col("count"), nw.col("burst")
    leaving = joined.select("length_bin", *CELL, tokens=times * 0, exposure=times * count * -1)
    without = joined.with_columns(
        count=count - burst, spread=nw.col("spread") - 1, roots=nw.col("roots") - root_of_burst()
    )
    entering = in_cells(without, documents).select(
        "length_bin", *CELL, tokens=times * burst, exposure=times * count
    )
    return nw.concat([leaving, entering])


def _rounded(value: nw.Expr) -> nw.Expr:
    """Return an expression for the value rounded to the nearest integer, with halves going up."""
    return (value + 0.5).floor().cast(nw.Int64)


def _collect_sums(engine: Engine, frame: Frame, keys: Sequence[str], *sums: str) -> Columns:
    """Group the frame by `keys`, sum the columns `sums`, and return the result as arrays.

    The rows are sorted, so that the fit does not depend on the engine's order.
    """
    rows = engine.collect(frame.group_by(*keys).agg(nw.col(*sums).sum()))
    table = {name: np.array([row[name] for row in rows]) for name in (*keys, *sums)}
    order = np.lexsort([table[name] for name in reversed(keys)])
    return {name: column[order] for name, column in table.items()}
