"""Counting a new batch and storing its counts, which no version uses yet."""

from dataclasses import dataclass

import narwhals as nw
import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.inputs.discovery._input import Input
from spark_npmle.kinds._kind import SizedFrame
from spark_npmle.kinds._table import kind_for
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Version
from spark_npmle.store._history import Batch
from spark_npmle.store._transaction import Transaction
from spark_npmle.workflows._input_counts import count_input

VOCABULARY = pa.schema({"symbol": pa.string()})


@dataclass(frozen=True)
class KnownSymbols:
    """A corpus's vocabulary: its symbols, path and hash. All are None if it has none."""

    frame: Frame | None = None
    path: str | None = None
    fingerprint: str | None = None


def corpus_vocabulary(
    engine: Engine, run: Transaction, last: Version | None, given: SizedFrame | None
) -> KnownSymbols:
    """Return the corpus's vocabulary with its path and hash, all None if it has none.

    The first update writes the `given` vocabulary into the corpus. A later one may give the same
    again or none, and otherwise gets an InputError.
    """
    zero = nw.lit(0, nw.Int64)
    mark = fingerprint(engine, given.frame.with_columns(count=zero)) if given else None
    if last is not None and mark not in (None, last.settings["vocabulary"]):
        created = "another" if last.vocabulary else "no"
        raise InputError(
            f"This corpus was created with {created} --vocabulary. Leave the flag out, or start a "
            "new corpus."
        )
    if last is not None and last.vocabulary:
        frame = engine.read_table(run.corpus.root / last.vocabulary, VOCABULARY)
        return KnownSymbols(frame, last.vocabulary, last.settings["vocabulary"])
    if given is None:
        return KnownSymbols()
    path = f"{run.data}/vocabulary"
    engine.write_table(given.frame, run.corpus.root / path, given.rows)
    return KnownSymbols(given.frame, path, mark)


def store_batch(
    work: Work,
    run: Transaction,
    source: Input,
    recipe: Recipe,
    vocabulary: Frame | None,
    batch_id: str,
) -> Batch:
    """Count the input, write the counts into the corpus, and return the batch's log record.

    They go in the transaction's own directory, so no version uses them yet.
    """
    engine, kind, path = work.engine, kind_for(recipe.modelling), f"{run.data}/batch"
    with count_input(work, source, recipe, vocabulary) as (counts, source, skipped, scan):
        frame, profile, total = counts.table.frame, counts.tally.profile, recipe.fitting.total
        zeros = int(profile.symbols_with(0))
        if vocabulary is not None:  # It is stored once, not with every batch.
            frame, zeros = frame.filter(nw.col(kind.batch.names[-1]) > 0), 0
        if total is not None and total < profile.tokens:
            raise InputError(
                f"--total is {total:,}, but the batch alone has {profile.tokens:,} tokens."
            )
        with work.progress.stage("store", f"Storing the counts of batch {batch_id!r}"):
            engine.write_table(frame, run.corpus.root / path, counts.table.rows)
            mark = fingerprint(engine, kind.identity(frame.select(kind.batch.names)))
    details = (skipped, source.describe(), source.options() | {"scan": scan})
    return Batch(batch_id, path, mark, profile.tokens, zeros, total, *details)


def fingerprint(engine: Engine, counts: Frame) -> str:
    """Return a hash that equal counts share, however their files were named or ordered."""
    rows, total = engine.fingerprint(counts)
    return f"{rows}-{total % 2**64:016x}"
