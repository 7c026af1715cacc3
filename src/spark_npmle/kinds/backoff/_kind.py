"""The back-off kind of model: a token's probability follows from the tokens before it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import narwhals as nw
import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.core._forecast import DiscoveryCurve
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Counts, Exporter, Fitted, Kind, RowsToCount, SizedFrame
from spark_npmle.kinds.backoff._arpa_text import is_arpa
from spark_npmle.kinds.backoff._files import arpa_content, from_arpa
from spark_npmle.kinds.backoff._memory import SentenceScorer
from spark_npmle.kinds.backoff._metadata import (
    IMPORTED,
    MIXTURE,
    as_fitted,
    language_model,
    text_options,
    word_profile,
)
from spark_npmle.kinds.backoff._mixtures import mix
from spark_npmle.kinds.backoff._options import FLAG, BackoffOptions, check, check_sample
from spark_npmle.kinds.backoff._tables import (
    CONTEXTS,
    NGRAMS,
    UNIGRAMS,
    sharded_tables,
)
from spark_npmle.kinds.backoff._views import export_remarks, report_sections, summary
from spark_npmle.kinds.backoff.maths._words import MARKERS, UNKNOWN
from spark_npmle.kinds.backoff.steps import _scores as scoring
from spark_npmle.kinds.backoff.steps import _sources as sources
from spark_npmle.kinds.backoff.steps._folds import with_content_hash
from spark_npmle.kinds.backoff.steps._lines import lines_of, warn_of_several_lines
from spark_npmle.kinds.backoff.steps._passes import train
from spark_npmle.kinds.backoff.steps._sample import TextSample
from spark_npmle.kinds.backoff.steps._sentences import sentences_of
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
from spark_npmle.steps._tally import Tally
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import COUNTS, PROBABILITIES, RULE, StoredModel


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
    engine, mapper, unit = work.engine, work.engine.mapper(FLAG), document_unit(recipe.modelling)
    frame = with_documents(_stack_rows(rows.frames), recipe.modelling)
    if unit not in (None, "row"):
        frame = with_content_hash(mapper, frame)
    vocabulary = _collect_symbols(engine, rows.vocabulary)
    source = sources.from_text(
        frame,
        recipe.modelling["order"],
        recipe.tokenizing,
        by_row=unit == "row",
        split_lines=recipe.modelling["split_lines"],
        vocabulary=vocabulary,
        drop_unknown=recipe.drop_unknown,
    )
    word_counts = count_words(mapper, source, vocabulary)
    warn_of_several_lines(word_counts.remarks[sources.SEVERAL_LINES])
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
    mapper = engine.mapper(FLAG)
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
    mapper = work.engine.mapper(FLAG)
    word_counts, profile = counts.word_counts, counts.tally.profile
    sample = None
    if recipe.sample is not None:
        check_sample(recipe)
        sample = TextSample.of(recipe.sample, recipe.tokenizing, recipe.modelling["split_lines"])
    trained = train(
        mapper,
        work.progress,
        counts.source,
        word_counts,
        calibrated=recipe.fitting.method == "calibrated",
        prune=recipe.modelling["prune"],
        closed=recipe.has_vocabulary,
        alphabet_size=recipe.fitting.alphabet_size,
        sample=sample,
    )
    singletons = 0 if recipe.has_vocabulary else profile.symbols_with(1)
    listed = int(profile.symbols.sum()) if recipe.has_vocabulary else None
    not_nfc = word_counts.remarks.get(sources.NOT_NFC)  # Stored counts do not say.
    details = {
        "method": recipe.fitting.method,
        "alphabet_size": recipe.fitting.alphabet_size or listed,
        # Good and Turing's estimate of how often <unk> will be met, not what the model gives it.
        "unseen_mass": int(word_counts.counts[UNKNOWN] + singletons) / profile.tokens,
        "discounts": [list(each) for each in trained.discounts],
        "calibration_tokens": trained.held_out,
        "sample_tokens": sample.size if sample else 0,
        "changed_by_nfc": None if not_nfc is None else not_nfc > 0,
    }
    return as_fitted(mapper, trained.model, trained.ngrams, profile, details)


def score(engine: Engine, fitted: Fitted, inputs: Sequence[Frame], unit: str) -> Scored:
    """Give each row of text its log probability and perplexity under the language model.

    Its tokens and unseen tokens are counted too. `unit` is ignored, since it is always `text`.
    """
    rows, model = _stack_rows(inputs), language_model(engine, fitted)
    scored = scoring.score_rows(engine.mapper(FLAG), model, rows, *text_options(fitted.metadata))
    return Scored(scored, scoring.COLUMNS, scoring.SUMS, scoring.summarise)


def in_memory(engine: Engine, fitted: Fitted) -> SentenceScorer:
    """Read the whole language model into memory, in lookup form."""
    model = language_model(engine, fitted)
    return SentenceScorer(engine.mapper(FLAG), model, *text_options(fitted.metadata))


def forecast(stored: StoredModel) -> DiscoveryCurve:
    """Return the curve of new words against more text, refusing a model that was not counted."""
    if stored.metadata["method"] in (IMPORTED, MIXTURE):
        raise InputError(
            "A forecast needs the counts of one text, which an imported or mixed language model "
            "does not have. Estimate a model from the text, and forecast with that."
        )
    return PLAIN.require(PLAIN.forecast, "forecast")(stored)


def value_check(recipe: Recipe) -> Callable[[pa.Array], object]:
    """Return a function that raises InputError if one of some values could not be counted."""
    tokenizing = recipe.tokenizing
    if recipe.modelling["split_lines"]:
        return lambda values: sentences_of(lines_of(values, tokenizing)[0], tokenizing)
    return partial(sentences_of, tokenizing=tokenizing)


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
    table = engine.mapper(FLAG).table(vocabulary, pa.schema({"symbol": pa.string()}))
    return table["symbol"].combine_chunks()


def _tally(word_counts: WordCounts) -> Tally:
    """Return a tally of how many words have each count, and of the tokens that were skipped."""
    return Tally(word_profile(word_counts.counts), Counter(word_counts.skipped), Counter())


BACKOFF = Kind(
    name="backoff",
    title="language model",
    flag=FLAG,
    options=[DocumentOptions, BackoffOptions],
    is_chosen=lambda modelling: modelling.get("order") is not None,
    methods=("calibrated", "kneser-ney"),
    fitting_options=("alphabet_size",),
    takes_sample=True,
    splits_strings=True,
    roles=document_roles,
    value_check=value_check,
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
    forecast=forecast,
    from_file=from_arpa,
    mix=mix,
    export=Exporter("ARPA file", is_arpa, arpa_content, reported=("order", "ngrams")),
    in_memory=in_memory,
    refusals={
        "evaluate": "A language model is judged on other text: score some that it never saw.",
        "probability": "A language model's probabilities need a context. Use score.",
        "a rule of counts": "A language model has no one rule of counts. Use its tables, or score.",
    },
)
