"""What a kind of model says of itself: how it is counted, merged, fitted, stored and scored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, TypeVar

import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle._progress import Progress
from spark_npmle.core._forecast import DiscoveryCurve
from spark_npmle.core._model import Model
from spark_npmle.core._options import Fitting
from spark_npmle.core._profile import Profile
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Channel, Shards
from spark_npmle.engines._native import PartialCount
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.inputs.values._columns import Role
from spark_npmle.steps._recipe import Modelling, Recipe
from spark_npmle.steps._scores import Lookup, Scored
from spark_npmle.steps._tally import Tally
from spark_npmle.storage._location import Location
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import StoredModel
from spark_npmle.text._tokenizers import refuse_past_limits

Feature = TypeVar("Feature")


@dataclass(frozen=True)
class SizedFrame:
    """A lazy frame whose number of rows is known."""

    frame: Frame
    rows: int


@dataclass(frozen=True)
class RowsToCount:
    """Rows to count, with `value`, `weight` and a column for each of the kind's roles."""

    frames: Sequence[Frame]
    # The distinct `symbol`s of --vocabulary.
    vocabulary: Frame | None
    # Whether there may be millions of distinct symbols.
    is_large: bool
    # Whether the frames are already of the kind's `partial_count`: one, unless it has `part_bytes`.
    is_partly_counted: bool = False


@dataclass(frozen=True)
class Counts:
    """A table of counts, which can be added up across batches, and its profile."""

    # It has the kind's `batch` columns.
    table: SizedFrame
    # Of the symbols' total counts: the number of tokens, the zero counts, and what was skipped.
    tally: Tally


@dataclass(frozen=True)
class Fitted:
    """A model's metadata, tables and files, whether just fitted or opened from its directory."""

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
    # Opens all the batches of the next version, in order of arrival.
    batches: Callable[[], Sequence[Frame]] = tuple


@dataclass(frozen=True)
class Exporter:
    """How a model is written as one file, in a format that other programs read."""

    # What such a file is called, and whether a file is one and so may be replaced.
    name: str
    recognizes: Callable[[Location], bool]
    # The file's bytes, given its name.
    content: Callable[[Work, Fitted, str], Iterator[bytes]]
    # The keys of `model.json` that the command's result repeats.
    reported: Sequence[str]


class Scorer(Protocol):
    """A model in memory, which gives what its kind's `score` does. Threads may share it.

    If the kind has a `lookup`, a further method `probability(symbol)` makes small calls of that
    quicker. It returns a float, which is NaN where there is none. A language model has two more,
    `log_probabilities(text)` and `next_words(context, k)`, which `SymbolModel` describes.
    """

    def score_rows(self, rows: Mapping[str, pa.Array], unit: str) -> pa.RecordBatch:
        """Return the columns of scores for one or more rows, given their `value` and roles."""

    def score_string(self, value: str, unit: str) -> tuple[Any, ...]:
        """Return the same for one short string, as Python values."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One kind of model. The fields with no default are all that a new one must give."""

    # Its name in `model.json`, what messages call it, and the flag that asks for it.
    name: str
    title: str
    flag: str
    # The dataclasses that declare its options, and whether their values ask for this kind.
    options: Sequence[type]
    is_chosen: Callable[[Modelling], bool]
    # Its own values of --method, the default first, if it does not use those of `core`.
    methods: Sequence[str] = ()
    # With methods of its own: the other options of fitting that it takes.
    fitting_options: Sequence[str] = ()
    # Whether a table's strings are split into words, as text is, unless --tokenizer is given.
    splits_strings: bool = False
    # Whether `fit` calibrates on the recipe's `sample`, which --calibrate-on gives.
    takes_sample: bool = False
    # The columns that it needs beside the symbols.
    roles: Callable[[Modelling], Sequence[Role]] = lambda modelling: ()
    # Refuses what it cannot do, given the input's format and whether that is a corpus's batch.
    check: Callable[[Recipe, str, bool], None] = lambda recipe, format, is_batch: None

    count: Callable[[Work, RowsToCount, Recipe], Counts]
    # Gives a function that refuses the values which `count` would, to find the row that has one.
    value_check: Callable[[Recipe], Callable[[pa.Array], object]] = lambda recipe: partial(
        refuse_past_limits, tokenizing=recipe.tokenizing
    )
    # Whether `count` checks that the distinct values are UTF-8, which spares checking each row.
    checks_text: bool = False
    # What each task of a native scan makes of its rows. Without it, the tasks give plain rows.
    partial_count: Callable[[Recipe], PartialCount | None] = lambda recipe: None
    # Whether `count` gives the same if rows that are equal in all their columns come as one, with
    # their weights summed. Text that its tokenizer splits at spaces may then come a word a row.
    merges_rows: bool = False
    # Also gives the drift, if a batch was added to an earlier version.
    merge: Callable[[Work, Change, Recipe], tuple[Counts, JsonObject | None]]
    fit: Callable[[Work, Counts, Recipe], Fitted]
    # Takes frames of rows, and one of `units`.
    score: Callable[[Engine, Fitted, Sequence[Frame], str], Scored]
    units: Sequence[str] = ("symbol", "text")
    # Whether, in an open alphabet, an unseen symbol is scored by an upper bound.
    bounds_unseen: bool = True

    # The columns of a batch. In the last, a symbol that is listed but unseen has zero.
    batch: pa.Schema
    # What of a batch says whether it is the same as another.
    identity: Callable[[Frame], Frame] = lambda batch: batch
    # What its directory holds: tables that engines read, and small files.
    tables: Mapping[str, pa.Schema]
    files: Sequence[str]
    # Tables that Python reads a shard at a time: their directories, and their rows by a model's
    # metadata.
    sharded_directories: Sequence[str] = ()
    sharded_tables: Callable[[JsonObject], Mapping[Channel, int]] = lambda metadata: {}
    # Whether a corpus's model needs a table `counts`, the sum of its batches, to be merged with.
    keeps_counts: bool = False

    # The lines that `show` prints of it, by their labels; and the HTML sections of its report.
    summary: Callable[[JsonObject], dict[str, str]]
    report: Callable[[StoredModel], list[str]]
    # Advice on a corpus's drift; and lines on a result of `evaluate` or `export` that has its keys.
    advice: Callable[[JsonObject], str] = lambda result: ""
    remarks: Callable[[JsonObject], list[str]] = lambda result: []

    # What it may offer. Each that it leaves out is refused, in the words of `refusals` if it likes.
    fit_profile: Callable[[Progress, Profile, Recipe], Fitted] | None = None
    forecast: Callable[[StoredModel], DiscoveryCurve] | None = None
    # Takes the share of tokens to hold out, and a seed for each split.
    evaluate: (
        Callable[[Progress, StoredModel, Fitting, float, Sequence[Any]], JsonObject] | None
    ) = None
    export: Exporter | None = None
    # For `import`: a model from a file that another program wrote.
    from_file: Callable[[Work, InputFile, Recipe], Fitted] | None = None
    # One model from several, given their weights or else a sample of text to fit those to.
    mix: (
        Callable[[Work, Sequence[Fitted], Sequence[float] | None, pa.Array | None], Fitted] | None
    ) = None
    # In place of `score`, for --p-values: it takes each value for a symbol, and adds `p_value`.
    p_values: Callable[[Engine, Fitted, Sequence[Frame]], Scored] | None = None
    # For `probability` and for Pipelines.
    lookup: Callable[[Engine, Fitted], Lookup] | None = None
    # For `load(in_memory=True)`. What it returns outlives the engine and the model's directory.
    in_memory: Callable[[Engine, Fitted], Scorer] | None = None
    # For `Estimate.model`: its rule of counts, given the plain rule and its metadata.
    rule: Callable[[Model, JsonObject], Model] | None = None
    refusals: Mapping[str, str] = field(default_factory=dict)

    def require(self, feature: Feature | None, name: str) -> Feature:
        """Return one of the optional features, or refuse it by name if this kind lacks it."""
        if feature is None:
            raise InputError(self.refusals.get(name, f"A {self.title} does not offer {name}."))
        return feature
