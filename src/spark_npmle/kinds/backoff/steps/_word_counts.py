"""The first pass: the words there are, their ids, and how the tokens fall into folds."""

from dataclasses import dataclass

import narwhals as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints
from spark_npmle.core._groups import sums
from spark_npmle.core._profile import MAX_COUNT
from spark_npmle.engines._mapper import Mapper
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN, Words
from spark_npmle.kinds.backoff.steps._folds import FOLDS
from spark_npmle.kinds.backoff.steps._sources import GramSource

_SCHEMA = pa.schema(
    {"of": pa.string(), "name": pa.string(), "count": pa.float64(), "load": pa.float64()}
)


@dataclass(frozen=True)
class WordCounts:
    """The words of a text, with their counts and the totals that later passes need.

    A word's id is its place in `symbols`: the markers, and then the commonest first.
    """

    symbols: pa.Array
    counts: Ints
    # How many rows of n-grams end with the word; for <s>, how many have it last but one.
    loads: Ints
    # The tokens and line ends in each fold.
    folds: Ints
    skipped: dict[str, int]
    # The totals of the source's `remarks`.
    remarks: dict[str, int]

    @property
    def rows(self) -> int:
        """The number of n-gram records in the source, each taken once whatever its count."""
        return int(self.loads.sum() - self.loads[START])


def ids_of(symbols: pa.Array, known: pa.Array) -> Words:
    """Return each symbol's index in `known`, or the id of <unk> if it is not there."""
    ids: Words = pc.index_in(symbols, known).fill_null(UNKNOWN).to_numpy()
    return ids


def count_words(mapper: Mapper, source: GramSource, vocabulary: pa.Array | None) -> WordCounts:
    """Count the words of a source of n-grams, and give them ids: markers, then commonest first.

    The tokens in each fold (one of ten parts of the text that can be held out) and those skipped
    are counted too. The words of a `vocabulary` are included even if they are unseen. Raises
    InputError if there are no words, or more than MAX_COUNT tokens.
    """
    read, remarks_on = source.read, source.remarks

    def tally(table: pa.Table) -> pa.Table:
        """Return one chunk's token counts by word, by fold, and by reason for being skipped.

        A fold is one of ten parts of the text that can be held out. A word's row also has its
        `load`, the number of n-gram records that end with it.
        """
        found, remarked = read(table), remarks_on(table)
        size, last = len(found.symbols), found.words[:, -1]
        counts, loads = sums(last, found.count, size), np.bincount(last, minlength=size)
        folds = sums(found.document % FOLDS, found.count, FOLDS)
        parts = [
            _count_table("word", found.symbols, counts, loads).filter(loads > 0),
            _count_table("fold", list(map(str, range(FOLDS))), folds),
            _count_table("skipped", list(found.skipped), list(found.skipped.values())),
            _count_table("remark", list(remarked), list(remarked.values())),
        ]
        return pa.concat_tables(parts)

    parts = mapper.map_rows(source.frame, tally, _SCHEMA)
    totals = mapper.table(parts.group_by("of", "name").agg(nw.col("count", "load").sum()), _SCHEMA)
    words, folds, *named = (
        totals.filter(pc.equal(totals["of"], of)) for of in ("word", "fold", "skipped", "remark")
    )
    if not words.num_rows:
        raise InputError("There is nothing to estimate from: no row holds a symbol.")
    if pc.sum(words["count"]).as_py() > MAX_COUNT:
        raise InputError(f"The counts add up to more than {MAX_COUNT:,} tokens.")

    words = words.sort_by([("count", "descending"), ("name", "ascending")])
    names = [pa.array(MARKERS), *words["name"].chunks]
    if vocabulary is not None:
        names.append(vocabulary.sort())
    symbols = pc.unique(pa.concat_arrays(names))
    counts, loads = np.zeros((2, len(symbols)), np.int64)
    ids = ids_of(words["name"], symbols)
    counts[ids], loads[ids] = words["count"].to_numpy(), words["load"].to_numpy()
    loads[START] = loads[END]
    skipped, remarks = (
        {row["name"]: int(row["count"]) for row in each.sort_by("name").to_pylist()}
        for each in named
    )
    by_fold = folds.sort_by("name")["count"].to_numpy().astype(np.int64)
    return WordCounts(symbols, counts, loads, by_fold, skipped, remarks)


def _count_table(of: str, names: object, counts: object, loads: object = None) -> pa.Table:
    """Return a table of one chunk's token counts, with columns `of`, `name`, `count` and `load`.

    `of` says what the names are: "word", "fold" (a part of the text that can be held out),
    "skipped" (a reason for skipping) or "remark". A word's load is the number of n-gram records
    that end with it, by which shards are sized. Without `loads`, that column repeats the counts.
    """
    count = np.asarray(counts, float)
    load = np.asarray(count if loads is None else loads, float)
    return pa.table([pa.repeat(of, count.size), names, count, load], schema=_SCHEMA)
