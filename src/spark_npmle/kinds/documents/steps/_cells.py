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
    """Return the bin of a document that has this many tokens, at least one."""
    return _nearest(bins.LENGTH_STEPS * length.cast(nw.Float64).log())


def lengths_of(engine: Engine, bursts: Frame) -> Columns:
    """Return how many `documents` are in each `length_bin`."""
    return _collect(engine, bursts.filter(nw.col("symbol").is_null()), ["length_bin"], "documents")


def root_of_burst() -> nw.Expr:
    """Return the square root of `burst`, as a whole number of small units."""
    return _nearest(bins.ROOT_SCALE * nw.col("burst").cast(nw.Float64).sqrt())


def in_cells(totals: Frame, documents: int) -> Frame:
    """Add the cell that each `count`, `spread` and `roots` fall in: see core/documents/_cells.py.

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
            _nearest(nw.col(name).sqrt() * is_seen.cast(nw.Int64) * bins.SHAPE_STEPS)
            for name in shapes
        ),
        _nearest(nw.col("spread_bin") * bins.SPREAD_STEPS),
        count_bin=_nearest(
            nw.when(is_seen).then(nw.col("count_bin") * bins.COUNT_STEPS).otherwise(bins.UNSEEN)
        ),
    )


def profile_of(
    engine: Engine, symbols: Frame, labelled: Frame, bursts: Frame, lengths: Columns
) -> DocumentProfile:
    """Sum the profile, from symbols in their cells, without and with their plain `probability`."""
    seen = symbols.filter(nw.col("count") > 0).with_columns(symbols=nw.lit(1))
    masses = labelled.rename({"probability": "mass"})
    moves = _moves(symbols, bursts, int(lengths["documents"].sum()))
    return DocumentProfile(
        spreads=_collect(engine, seen, ["spread"], "symbols"),
        lengths=lengths,
        cells=_collect(engine, masses, CELL, "count", "mass"),
        moves=_collect(engine, moves, ["length_bin", *CELL], "tokens", "exposure"),
    )


def corrected(
    engine: Engine, symbols: Frame, profile: DocumentProfile, rule: DocumentRule
) -> Frame:
    """Multiply each symbol's plain probability by the factor of its cell."""
    factors = pa.table({name: profile.cells[name] for name in CELL} | {"factor": rule.factors})
    return label(engine, symbols, factors).select(
        "symbol",
        "count",
        probability=nw.col("probability") * nw.col("factor"),
        documents=nw.col("spread"),
    )


def _moves(symbols: Frame, bursts: Frame, documents: int) -> Frame:
    """Take each burst out of its symbol, which then leaves one cell and enters another.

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


def _nearest(value: nw.Expr) -> nw.Expr:
    return (value + 0.5).floor().cast(nw.Int64)


def _collect(engine: Engine, frame: Frame, keys: Sequence[str], *sums: str) -> Columns:
    """Return the sums by keys, sorted, so that the fit does not depend on the engine's order."""
    rows = engine.collect(frame.group_by(*keys).agg(nw.col(*sums).sum()))
    table = {name: np.array([row[name] for row in rows]) for name in (*keys, *sums)}
    order = np.lexsort([table[name] for name in reversed(keys)])
    return {name: column[order] for name, column in table.items()}
