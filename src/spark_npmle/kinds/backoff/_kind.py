"""The back-off kind of model: a token's probability follows from the tokens before it."""

import gzip
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import narwhals as nw
import numpy as np
import pyarrow as pa

from spark_npmle._errors import warn
from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._groups import sums
from spark_npmle.core._profile import Profile
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Channel
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Counts, Exporter, Fitted, Kind, RowsToCount, SizedFrame
from spark_npmle.kinds.backoff._arpa_text import is_arpa
from spark_npmle.kinds.backoff._memory import SentenceScorer
from spark_npmle.kinds.backoff._options import BackoffOptions, check
from spark_npmle.kinds.backoff._tables import CONTEXTS, NGRAMS, UNIGRAMS, LanguageModel, tables
from spark_npmle.kinds.backoff._views import export_remarks, report_sections, summary
from spark_npmle.kinds.backoff.maths._words import END, MARKERS, START, UNKNOWN
from spark_npmle.kinds.backoff.steps import _scores as scoring
from spark_npmle.kinds.backoff.steps import _sources as sources
from spark_npmle.kinds.backoff.steps._arpa_file import arpa_pieces
from spark_npmle.kinds.backoff.steps._folds import with_content_hash
from spark_npmle.kinds.backoff.steps._passes import Trained, train
from spark_npmle.kinds.backoff.steps._word_counts import WordCounts, count_words, ids_of
from spark_npmle.kinds.documents._options import (
    DocumentOptions,
    document_roles,
    document_unit,
    with_documents,
)
from spark_npmle.kinds.plain._kind import PLAIN
from spark_npmle.steps._frames import is_array, union
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._scores import Scored
from spark_npmle.steps._tally import TOP_SYMBOLS, Tally
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import COUNTS, PROBABILITIES, RULE, rule_bytes
from spark_npmle.text._options import Tokenizing

_FLAG = "--order"
# The highest order that KenLM reads, unless it is built for more.
_KENLM_MAX_ORDER = 6


@dataclass(frozen=True)
class _NgramCounts(Counts):
    """A language model's counts, with where its n-grams come from and each word's count."""

    source: sources.GramSource
    word_counts: WordCounts


class _FrameOnDemand(SizedFrame):
    """A table that is made only if it is asked for: a corpus stores it, and `estimate` does not."""

    def __init__(self, make: Callable[[], Frame], rows: int) -> None:
        """Keep the function that builds the table, and its number of rows."""
        vars(self).update(make=make, rows=rows)

    @cached_property
    def frame(self) -> Frame:
        """The table, which is built on first use."""
        made: Frame = vars(self)["make"]()
        return made


def count(work: Work, rows: RowsToCount, recipe: Recipe) -> Counts:
    """Count the words of the rows for a language model. Its n-grams are counted when needed."""
    engine, mapper, unit = work.engine, work.engine.mapper(_FLAG), document_unit(recipe.modelling)
    frame = with_documents(_stack_rows(rows.frames), recipe.modelling)
    if unit not in (None, "row"):
        frame = with_content_hash(mapper, frame)
    vocabulary = _collect_symbols(engine, rows.vocabulary)
    source = sources.from_text(
        frame,
        recipe.modelling["order"],
        recipe.tokenizing,
        by_row=unit == "row",
        vocabulary=vocabulary,
        drop_unknown=recipe.drop_unknown,
    )
    word_counts = count_words(mapper, source, vocabulary)
    table = _FrameOnDemand(
        lambda: engine.cached(sources.as_counts(mapper, source)), word_counts.rows
    )
    return _NgramCounts(table, _tally(word_counts), source, word_counts)


def merge(work: Work, change: Change, recipe: Recipe) -> tuple[Counts, JsonObject | None]:
    """Return a corpus's n-gram counts after batches are added or removed, and the drift.

    The drift says how well the last version predicted the added batch: its new words, unseen share
    and perplexity. It is None if no batch was added, or there is no earlier version.
    """
    engine, last, order = work.engine, change.last, recipe.modelling["order"]
    parts = [frame.with_columns(count=0 - nw.col("count")) for frame in change.removed]
    parts += [last.tables[COUNTS].frame] if last else []
    parts += [] if change.added is None else [change.added]
    totals = parts[0] if len(parts) == 1 else engine.cached(sources.summed(union(parts)))
    source = sources.from_counts(totals, order)
    mapper = engine.mapper(_FLAG)
    word_counts = count_words(
        mapper, source, _collect_symbols(engine, next(iter(change.listed), None))
    )
    counts = _NgramCounts(
        SizedFrame(totals, word_counts.rows), _tally(word_counts), source, word_counts
    )
    if last is None or change.added is None:
        return counts, None

    model = language_model(engine, last)
    added = scoring.score_counts(mapper, model, sources.from_counts(change.added, order))
    summary = scoring.summarise(engine.collect(added)[0])
    before = ids_of(word_counts.symbols, model.symbols)
    is_new = (word_counts.counts > 0) & ((before == UNKNOWN) | (model.counts[before] == 0))
    return counts, {
        "new_symbols": int(is_new[len(MARKERS) :].sum()),
        "observed_unseen_share": summary["unseen_rate"],
        "perplexity": summary["perplexity"],
        "tokens_without_probability": 0,
        "predicted_unseen_mass": last.metadata["unseen_mass"],
    }


def fit(work: Work, counts: Counts, recipe: Recipe) -> Fitted:
    """Train a language model on the counts, and return its tables and metadata."""
    assert isinstance(counts, _NgramCounts)
    mapper = work.engine.mapper(_FLAG)
    word_counts, profile = counts.word_counts, counts.tally.profile
    trained = train(
        mapper,
        work.progress,
        counts.source,
        word_counts,
        calibrated=recipe.fitting.method == "calibrated",
        prune=recipe.modelling["prune"],
        closed=recipe.has_vocabulary,
    )
    model = trained.model
    unigrams = SizedFrame(mapper.from_table(model.unigrams()), len(model.symbols))
    metadata = _metadata(trained, word_counts, profile, recipe)
    files = {RULE: rule_bytes(profile, _mean_probabilities(model, profile.counts))}
    return Fitted(metadata, {PROBABILITIES: unigrams}, files, shards=model.shards)


def language_model(engine: Engine, fitted: Fitted) -> LanguageModel:
    """Return a fitted model as a `LanguageModel`, with its unigrams read into memory."""
    unigrams = engine.mapper(_FLAG).table(fitted.tables[PROBABILITIES].frame, UNIGRAMS)
    return LanguageModel.of(unigrams, fitted.metadata["order"], fitted.shards)


def score(engine: Engine, fitted: Fitted, inputs: Sequence[Frame], unit: str) -> Scored:
    """Give each row of text its log probability and perplexity under the language model.

    Its tokens and unseen tokens are counted too. `unit` is ignored, since it is always `text`.
    """
    tokenizing = Tokenizing.from_stored(fitted.metadata["tokenizing"])
    rows, model = _stack_rows(inputs), language_model(engine, fitted)
    scored = scoring.score_rows(engine.mapper(_FLAG), model, rows, tokenizing)
    return Scored(scored, scoring.COLUMNS, scoring.SUMS, scoring.summarise)


def in_memory(engine: Engine, fitted: Fitted) -> SentenceScorer:
    """Read the whole language model into memory, in lookup form."""
    tokenizing = Tokenizing.from_stored(fitted.metadata["tokenizing"])
    return SentenceScorer(engine.mapper(_FLAG), language_model(engine, fitted), tokenizing)


def arpa_content(work: Work, fitted: Fitted, name: str) -> Iterator[bytes]:
    """Yield the model as an ARPA file, which is compressed if its name ends in `.gz`."""
    order, sizes = fitted.metadata["order"], fitted.metadata["ngrams"]
    pack = partial(gzip.compress, compresslevel=3, mtime=0) if name.endswith(".gz") else bytes
    with work.progress.stage("export", f"Exporting {sum(sizes):,} n-grams"):
        model = language_model(work.engine, fitted)
        yield from arpa_pieces(work.engine.mapper(_FLAG), model, sizes, pack)
    if order > _KENLM_MAX_ORDER:
        warn(
            f"To read a model of order {order}, KenLM must be built with KENLM_MAX_ORDER={order} "
            f"or more. Its default is {_KENLM_MAX_ORDER}."
        )


def sharded_tables(metadata: JsonObject) -> dict[Channel, int]:
    """Return a stored model's tables of n-grams and contexts, with the rows in each."""
    rows = metadata["sharded_tables"]
    return {table: rows[table.name] for table in tables(metadata["order"]) if table.name in rows}


def _stack_rows(inputs: Sequence[Frame]) -> Frame:
    """Stack frames of rows. If some values are lists, a string becomes a list of one."""
    if not any(map(is_array, inputs)):
        return union(inputs)
    listed = nw.list(nw.col("value"))
    return union(rows if is_array(rows) else rows.with_columns(value=listed) for rows in inputs)


def _collect_symbols(engine: Engine, vocabulary: Frame | None) -> pa.Array | None:
    """Collect a vocabulary's symbols into an Arrow array, or return None if there is none."""
    if vocabulary is None:
        return None
    table = engine.mapper(_FLAG).table(vocabulary, pa.schema({"symbol": pa.string()}))
    return table["symbol"].combine_chunks()


def _tally(word_counts: WordCounts) -> Tally:
    """Return a tally of how many words have each count, and of the tokens that were skipped.

    The markers <s> and </s> are not counted as words, and <unk> only if the text has it.
    """
    unused = [START, END] if word_counts.counts[UNKNOWN] else [START, END, UNKNOWN]
    profile = Profile.from_counts(np.delete(word_counts.counts, unused))
    return Tally(profile, Counter(word_counts.skipped), Counter())


def _mean_probabilities(model: LanguageModel, counts: Ints) -> Floats:
    """Return the mean unigram probability of the words with each count, or 0 if they are pruned."""
    words = np.delete(np.arange(model.counts.size), [START, END])
    words = words[np.isin(model.counts[words], counts)]
    rows = np.searchsorted(counts, model.counts[words])
    sizes = np.maximum(np.bincount(rows, minlength=counts.size), 1)
    return sums(rows, model.probability[words], counts.size) / sizes


def _metadata(
    trained: Trained, word_counts: WordCounts, profile: Profile, recipe: Recipe
) -> JsonObject:
    """Return a language model's entries for `model.json`: its sizes, smoothing and top words.

    They include its order, discounts, unseen mass and layout in shards. The entries that only an
    NPMLE fit has (`gap`, `log_likelihood` and `prior`) are None.
    """
    model, closed = trained.model, recipe.has_vocabulary
    singletons = 0 if closed else profile.symbols_with(1)
    top = model.unigrams().slice(len(MARKERS), TOP_SYMBOLS)
    top = top.select(["symbol", "count", "probability"])
    return dict.fromkeys(("gap", "log_likelihood", "prior")) | {
        "method": recipe.fitting.method,
        "order": model.order,
        "tokens": profile.tokens,
        "sentences": int(word_counts.counts[END]),
        "symbols_seen": profile.symbols_seen,
        "alphabet_size": int(profile.symbols.sum()) if closed else None,
        # Good and Turing's estimate of how often <unk> will be met, not what the model gives it.
        "unseen_mass": int(word_counts.counts[UNKNOWN] + singletons) / profile.tokens,
        "unseen_probability": float(model.probability[UNKNOWN]),
        "ngrams": trained.ngrams,
        "discounts": [list(each) for each in trained.discounts],
        "calibration_tokens": trained.held_out,
        "shards": model.sharding.shards,
        "sharded_tables": {table.name: rows for table, rows in trained.rows.items()},
        "top_symbols": [row for row in top.to_pylist() if row["count"]],
    }


BACKOFF = Kind(
    name="backoff",
    title="language model",
    flag=_FLAG,
    options=[DocumentOptions, BackoffOptions],
    is_chosen=lambda modelling: modelling.get("order") is not None,
    methods=("calibrated", "kneser-ney"),
    roles=document_roles,
    check=check,
    count=count,
    merge=merge,
    fit=fit,
    score=score,
    units=("text",),
    bounds_unseen=False,
    batch=sources.COUNTS,
    # Without --documents, how rows fall into runs depends on how they were read.
    identity=lambda batch: sources.summed(batch.drop("document")),
    tables={PROBABILITIES: UNIGRAMS},
    files=[RULE],
    sharded_directories=[NGRAMS, CONTEXTS],
    sharded_tables=sharded_tables,
    keeps_counts=True,
    summary=summary,
    report=report_sections,
    remarks=export_remarks,
    forecast=PLAIN.forecast,
    export=Exporter("ARPA file", is_arpa, arpa_content, reported=("order", "ngrams")),
    in_memory=in_memory,
    refusals={
        "evaluate": "A language model is judged on other text: score some that it never saw.",
        "probability": "A language model's probabilities need a context. Use score.",
        "a rule of counts": "A language model has no one rule of counts. Use its tables, or score.",
    },
)
