"""The counts of a model by documents, which add and subtract across batches.

A row says in how many `documents` of a `length_bin` its `symbol` occurs exactly `burst` times.
A row with a null symbol counts all the documents of a length; one with no documents lists a symbol
that none holds.
"""

from collections.abc import Sequence

import narwhals as nw
import pyarrow as pa

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.kinds.documents.steps._cells import length_bin, root_of_burst
from spark_npmle.steps._counts import (
    count_pieces,
    is_excluded,
    summed,
    with_reasons,
    within_limit,
    without_skipped,
)
from spark_npmle.steps._frames import row_count, union
from spark_npmle.text._options import Tokenizing

_KEYS = ("symbol", "burst", "length_bin")
BURSTS = pa.schema(dict.fromkeys((*_KEYS, "documents"), pa.int64()) | {"symbol": pa.string()})

OF_DOCUMENTS = nw.col("symbol").is_null() & (nw.col("burst") == 0)

_ZERO = nw.lit(0, nw.Int64)

# The lengths of up to this many documents are broadcast.
_FEW_DOCUMENTS = 1_000_000


def count_bursts(
    engine: Engine, inputs: Sequence[Frame], tokenizing: Tokenizing, allowed: Frame | None
) -> Frame:
    """Count in how many documents of each length bin each symbol occurs each number of times.

    The result also has the rows that count the documents themselves, and still has the symbols that
    are to be skipped. A document's length counts only the tokens that are kept, and if there are
    none it is no document. Symbols that are not `allowed` are not kept.
    """
    by = ["document"]
    spelled = engine.symbols(count_pieces(engine, inputs, tokenizing, by), tokenizing, by)
    return bursts_of(engine, spelled, tokenizing, allowed)


def bursts_of(
    engine: Engine, counts: Frame, tokenizing: Tokenizing, allowed: Frame | None
) -> Frame:
    """Return the table of `count_bursts`, from rows that give a `symbol`'s `count` in a `document`.

    A symbol may have several rows in one document, which are summed.
    """
    each = engine.cached(summed(engine, counts, ["document"]))
    kept = without_skipped(with_reasons(each, tokenizing)).filter(nw.col("count") > 0)
    if allowed is not None:
        kept = kept.join(allowed, on="symbol", how="semi")
    tokens = kept.group_by("document").agg(nw.col("count").cast(nw.Float64).sum())
    lengths = engine.cached(tokens.select("document", length_bin=length_bin(nw.col("count"))))
    known = engine.broadcast(lengths) if row_count(engine, lengths) <= _FEW_DOCUMENTS else lengths
    listed = each.filter((nw.col("count") > 0) | ~nw.col("symbol").is_null())
    placed = listed.rename({"count": "burst"}).join(known, on="document", how="left")
    rows = union([placed, lengths.with_columns(burst=_ZERO)])
    return rows.group_by(*_KEYS).agg(documents=nw.len())


def kept_bursts(bursts: Frame, tokenizing: Tokenizing) -> Frame:
    """Drop empty values, excluded symbols and zero counts from a table of counts by document.

    The rows with no symbol that count the documents themselves stay.
    """
    is_held = (nw.col("burst") > 0) & ~nw.col("symbol").is_null() & ~is_excluded(tokenizing)
    return bursts.filter(is_held | OF_DOCUMENTS)


def totals(engine: Engine, bursts: Frame) -> Frame:
    """Return each symbol's total `count`, its `spread` and its `roots`, from counts by document.

    `bursts` says in how many documents each symbol occurs how often. The spread is its number of
    documents. `roots` sums the square root of its count in each, times ROOT_SCALE.
    """
    documents = nw.col("documents")
    # A float is exact up to the largest count that is allowed, and cannot wrap around beyond it.
    terms = bursts.select(
        "symbol",
        count=documents.cast(nw.Float64) * nw.col("burst"),
        spread=documents,
        roots=documents.cast(nw.Float64) * root_of_burst(),
    )
    sums = terms.group_by("symbol").agg(nw.col("count", "spread", "roots").sum())
    return within_limit(engine, sums).with_columns(nw.col("spread").cast(nw.Int64))


def merge_bursts(added: Sequence[Frame], removed: Sequence[Frame]) -> Frame:
    """Sum the `added` tables of counts by document, subtract the `removed`, and drop zero rows.

    A row says in how many documents of some length a symbol occurs some number of times.
    """
    negated = [frame.with_columns(documents=0 - nw.col("documents")) for frame in removed]
    sums = union([*added, *negated]).group_by(*_KEYS).agg(nw.col("documents").sum())
    return sums.with_columns(nw.col("documents").cast(nw.Int64)).filter(nw.col("documents") != 0)


def with_unseen(bursts: Frame, counts: Frame) -> Frame:
    """Add a row of zeros to the counts by document for each symbol whose total `count` is zero."""
    unseen = counts.filter(nw.col("count") == 0)
    return union([bursts, unseen.select("symbol", **dict.fromkeys(BURSTS.names[1:], _ZERO))])
