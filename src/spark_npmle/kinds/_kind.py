"""What a kind of model says of itself: how it is counted, merged, fitted, stored and scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from spark_npmle.core._model import Model
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Channel, Shards
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._scores import Scored
from spark_npmle.steps._tally import Tally
from spark_npmle.store._json import JsonObject
from spark_npmle.workflows._job import Work


@dataclass(frozen=True)
class SizedFrame:
    frame: Frame
    rows: int


@dataclass(frozen=True)
class Counting:
    """Rows to count, as `inputs/_rows.py` describes them."""

    frames: Sequence[Frame]
    # The distinct `symbol`s of --vocabulary.
    vocabulary: Frame | None
    # Whether there may be millions of distinct symbols.
    is_large: bool


@dataclass(frozen=True)
class Counts:
    """What adds up across batches."""

    # It has the kind's `batch` columns.
    table: SizedFrame
    # Of the symbols' total counts: the number of tokens, the zero counts, and what was skipped.
    tally: Tally


@dataclass(frozen=True)
class Fitted:
    """All that a model directory holds. It was just fitted, or has been opened."""

    metadata: JsonObject
    # By name: directories of parquet, and small files.
    tables: Mapping[str, SizedFrame]
    files: Mapping[str, bytes] = field(default_factory=dict)
    # The rule of the symbols' total counts, if it was just fitted.
    model: Model | None = None
    # Tables that Python reads a shard at a time.
    shards: Shards = field(default_factory=dict)


@dataclass(frozen=True)
class Change:
    """How a corpus's next version differs from its last. Batches have the `batch` columns."""

    last: Fitted | None
    added: Frame | None
    removed: Sequence[Frame]
    # The `symbol`s that stay listed at a count of zero.
    listed: Sequence[Frame]


@dataclass(frozen=True)
class Kind:
    count: Callable[[Work, Counting, Recipe], Counts]
    # Also gives the drift, if a batch was added to an earlier version.
    merge: Callable[[Work, Change, Recipe], tuple[Counts, JsonObject | None]]
    fit: Callable[[Work, Counts, Recipe], Fitted]
    # Takes frames of rows, and one of `units`.
    score: Callable[[Engine, Fitted, Sequence[Frame], str], Scored]
    # The columns of a batch. In the last, a symbol that is listed but unseen has zero.
    batch: pa.Schema
    tables: Mapping[str, pa.Schema]
    files: Sequence[str]
    # Whether a corpus's model needs a table `counts`, the sum of its batches, to be merged with.
    keeps_counts: bool = False
    units: Sequence[str] = ("symbol", "text")
    # Refuses what cannot be combined with this kind, before any input is read.
    check: Callable[[Recipe], None] = lambda recipe: None
    # The sharded tables that a model's metadata lists, with their numbers of rows.
    sharded_tables: Callable[[JsonObject], Mapping[Channel, int]] = lambda metadata: {}
    # What of a batch says whether it is the same as another.
    identity: Callable[[Frame], Frame] = lambda batch: batch
