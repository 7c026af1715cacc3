"""Scoring rows that pass through this process in order, by scoring each distinct value once.

The rows are taken in large runs. The engine sees only a run's distinct values, and their scores
are copied to its rows as those are written. So the rows are never stored, joined or sorted.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.engines._scored_rows import write_pairs
from spark_npmle.inputs.streams._chunks import arrow_integers
from spark_npmle.inputs.streams._limits import MIB
from spark_npmle.inputs.values._arrow_values import ONE
from spark_npmle.inputs.values._rows import Wanted
from spark_npmle.kinds._kind import Fitted
from spark_npmle.steps._frames import is_array
from spark_npmle.steps._scores import Scored, summed_scores
from spark_npmle.storage._location import Location

# This is about two million words. Two runs are in memory at once.
_RUN_BYTES = 64 * MIB

# Each run costs a pass over the model. With more rows than this, one join of all the input is less.
_MOST_MODEL_ROWS = 4_000_000


class _ScoredRun(NamedTuple):
    """Consecutive rows of the input, and the scores of their distinct values."""

    # The input's own columns.
    rows: pa.ChunkedArray
    scores: pa.Table
    # For each row, the place of its value in `scores`.
    places: pa.Array
    sums: dict[str, Any]


def can_score_by_value(frames: Sequence[Frame], scored: Scored, fitted: Fitted) -> bool:
    """Return whether the rows' scores follow from one string each, by a model that is not huge."""
    return (
        scored.is_by_value
        and all(set(rows.columns) == {"value", "weight", "order"} for rows in frames)
        and not any(map(is_array, frames))
        and sum(table.rows for table in fitted.tables.values()) <= _MOST_MODEL_ROWS
    )


def write_by_value(
    engine: Engine,
    batches: Iterable[pa.RecordBatch],
    score: Callable[[Sequence[Frame]], Scored],
    added: Mapping[str, str],
    location: Location,
) -> dict[str, Any]:
    """Write the rows with their scores as parquet, in order, and return the sums of the scores.

    `batches` have `value`, `weight` and `row`. `score` scores frames of values. `added`
    maps the name of each new column to the score that fills it.
    """
    runs = (_scored_run(engine, run, score) for run in _runs(batches))
    totals: Counter[str] = Counter()

    def pairs() -> Iterator[tuple[pa.Array, pa.Table]]:
        """Yield rows with their scores, and sum the scores. The next run is scored meanwhile."""
        coming = aside.submit(next, runs, None)
        while run := coming.result():
            coming = aside.submit(next, runs, None)
            totals.update(run.sums)
            start = 0
            for rows in run.rows.chunks:
                yield rows, run.scores.take(run.places.slice(start, len(rows)))
                start += len(rows)

    with ThreadPoolExecutor(1) as aside:
        write_pairs(pairs(), added, location)
    return totals


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Yield the batches, in order, joined into tables of about `_RUN_BYTES`."""
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= _RUN_BYTES:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)


def _scored_run(
    engine: Engine, run: pa.Table, score: Callable[[Sequence[Frame]], Scored]
) -> _ScoredRun:
    """Score the distinct values of some rows, or every row's if they come with counts."""
    if pc.all(pc.equal(run["weight"], ONE)).as_py():
        encoded = pc.dictionary_encode(run["value"].combine_chunks(), null_encoding="encode")
        places, rows = encoded.indices, nw.col("weight")
        repeats = arrow_integers(np.bincount(np.from_dlpack(places)))
        distinct = pa.table({"value": encoded.dictionary, "weight": repeats})
    else:
        places, rows = arrow_integers(np.arange(len(run))), nw.lit(1, nw.Int64)
        distinct = run.select(["value", "weight"])
    scored = score([engine.rows_of(distinct, "value", "weight", Wanted(keep_rows=True))])
    frame = engine.cached(scored.frame)
    sums = summed_scores(engine, frame, scored, rows)
    scores = frame.sort("order").select(scored.names).collect().to_arrow().combine_chunks()
    return _ScoredRun(run["row"], scores, places, sums)
