"""The plain kind of model: a symbol's probability follows from its count."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from spark_npmle._errors import warn
from spark_npmle._progress import Progress
from spark_npmle.core._evaluation import compare, methods_to_compare
from spark_npmle.core._forecast import DiscoveryCurve
from spark_npmle.core._model import Model
from spark_npmle.core._options import Fitting
from spark_npmle.core._profile import Profile
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine, Work
from spark_npmle.kinds._kind import Change, Counts, Fitted, Kind, RowsToCount, SizedFrame
from spark_npmle.kinds._views import usual_summary
from spark_npmle.kinds.plain._counts import drift, merge_counts, total_counts
from spark_npmle.kinds.plain._memory import SymbolScorer
from spark_npmle.kinds.plain._views import advice, report_sections
from spark_npmle.steps._counts import partial_symbol_count, without_skipped
from spark_npmle.steps._frames import label
from spark_npmle.steps._p_values import with_p_values
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._scores import Lookup, Scored
from spark_npmle.steps._tally import check_tally, tally, top_symbols
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import (
    PROBABILITIES,
    RULE,
    StoredModel,
    describe_fit,
    rule_table,
    unlisted_probability,
)
from spark_npmle.text._options import Tokenizing

_COUNTS = pa.schema({"symbol": pa.string(), "count": pa.int64()})


def count(work: Work, rows: RowsToCount, recipe: Recipe) -> Counts:
    """Count each symbol of the rows, and return the table of counts with its tally.

    Empty and excluded values are skipped. Raises InputError if no tokens remain, or if symbols are
    outside --vocabulary without --drop-unknown.
    """
    counts, found = total_counts(work.engine, rows, recipe.tokenizing)
    check_tally(work.engine, found, counts, recipe)
    return Counts(SizedFrame(without_skipped(counts), found.rows), found)


def merge(work: Work, change: Change, recipe: Recipe) -> tuple[Counts, JsonObject | None]:
    """Return a corpus's symbol counts after batches are added or removed, and the drift.

    The drift says how well the last version predicted the added batch: its new symbols, unseen
    share and perplexity. It is None if no batch was added, or there is no earlier version.
    """
    engine, last = work.engine, change.last
    counts = engine.cached(merge_counts(engine, change))
    found = tally(engine, counts)
    measured = drift(engine, counts, last.metadata) if last and change.added is not None else None
    table = SizedFrame(without_skipped(counts).select(_COUNTS.names), found.rows)
    return Counts(table, found), measured


def _fit_rule(progress: Progress, profile: Profile, recipe: Recipe) -> Model:
    """Fit the chosen method to a profile, and return the model that maps counts to probabilities.

    With a vocabulary and no --alphabet-size, the alphabet's size is the profile's number of
    symbols.
    """
    fitting = recipe.fitting
    if recipe.has_vocabulary and fitting.alphabet_size is None:
        fitting = replace(fitting, alphabet_size=int(profile.symbols.sum()))
    message = f"Fitting {fitting.method} to a profile of {profile.counts.size:,} rows"
    with progress.stage("fit", message):
        return Model(profile, fitting)


def fit(work: Work, counts: Counts, recipe: Recipe) -> Fitted:
    """Fit the recipe's method to the counts' profile, and give each symbol its probability."""
    model = _fit_rule(work.progress, counts.tally.profile, recipe)
    distinct = model.profile.counts
    rule = pa.table({"count": distinct, "probability": model.probability(distinct)})
    labelled = label(work.engine, counts.table.frame, rule)
    top = [
        row | {"probability": float(model.probability(row["count"]))}
        for row in top_symbols(work.engine, counts.table.frame, model.profile)
    ]
    _warn_of_total_row(top[0], model.profile.tokens)
    return Fitted(
        describe_fit(model) | {"top_symbols": top},
        {PROBABILITIES: SizedFrame(labelled, counts.table.rows)},
        {RULE: rule_table(model)},
        model,
    )


def fit_profile(progress: Progress, profile: Profile, recipe: Recipe) -> Fitted:
    """Fit a model to a profile alone, which says only how many symbols have each count.

    The result has a probability for each count, but no table of symbols.
    """
    model = _fit_rule(progress, profile, recipe)
    return Fitted(describe_fit(model), {}, {RULE: rule_table(model)}, model)


def forecast(stored: StoredModel) -> DiscoveryCurve:
    """Return the curve of new symbols against more data, from a stored model's profile."""
    model = stored.metadata
    return DiscoveryCurve(stored.rule()[0], model["alphabet_size"], model["fitting"]["min_count"])


def evaluate(
    progress: Progress, stored: StoredModel, own: Fitting, share: float, seeds: Sequence[Any]
) -> JsonObject:
    """Rank estimation methods by their log-loss on tokens held out of a stored model's counts.

    The model's `own` method is compared with the usual ones. Each seed makes one random split,
    which holds out this `share` of the tokens.
    """
    from tqdm import tqdm  # Late, since every command imports this module.

    methods = methods_to_compare(own, stored.metadata["alphabet_size"])
    shown = tqdm(seeds, unit="split", disable=None, leave=False)
    with progress.stage("evaluate", f"Fitting {len(methods)} methods to {len(seeds)} splits"):
        return compare(stored.rule()[0], methods, share, shown)


def lookup(engine: Engine, fitted: Fitted) -> Lookup:
    """Return a `Lookup`, which finds rows' probabilities by a join with the model's table.

    It tokenises as the model did, and knows the probability of a symbol that the table lacks.
    """
    table, metadata = fitted.tables[PROBABILITIES].frame, fitted.metadata
    tokenizing = Tokenizing.from_stored(metadata["tokenizing"])
    return Lookup(engine, table, unlisted_probability(metadata), tokenizing)


def score(engine: Engine, fitted: Fitted, inputs: Sequence[Frame], unit: str) -> Scored:
    """Give each row its log probability, by a join with the model's table of probabilities.

    With the `unit` "symbol" a value is one symbol. With "text" it is split into tokens, whose log
    probabilities are summed.
    """
    table = lookup(engine, fitted)
    return table.texts(inputs) if unit == "text" else table.symbols(inputs)


def p_values(engine: Engine, fitted: Fitted, inputs: Sequence[Frame]) -> Scored:
    """Score each value as a symbol, with the probability of all those that are no likelier."""
    table = lookup(engine, fitted)
    unseen_mass = fitted.metadata["unseen_mass"]
    return with_p_values(engine, table.symbols(inputs), table.probabilities, unseen_mass)


def _warn_of_total_row(commonest: JsonObject, tokens: int) -> None:
    """Warn if the commonest symbol looks like a table's row for "total" or "all other"."""
    if 2 * commonest["count"] == tokens and "total" in commonest["symbol"].lower():
        warn(
            f"The count of {commonest['symbol']!r} is the sum of all the others. If it is a row of "
            "totals, --exclude it."
        )
    elif commonest["symbol"].lower().startswith("all other "):
        warn(
            f"The commonest symbol is {commonest['symbol']!r}. If that row stands for the symbols "
            "that the table omits, --exclude it, and give --min-count and --total."
        )


PLAIN = Kind(
    name="plain",
    title="plain model",
    flag="",
    options=[],
    is_chosen=lambda modelling: True,
    count=count,
    checks_text=True,
    partial_count=lambda recipe: partial_symbol_count(recipe.tokenizing, {}),
    merges_rows=True,
    merge=merge,
    fit=fit,
    score=score,
    p_values=p_values,
    batch=_COUNTS,
    tables={PROBABILITIES: _COUNTS.append(pa.field("probability", pa.float64()))},
    files=[RULE],
    summary=usual_summary,
    report=report_sections,
    advice=advice,
    fit_profile=fit_profile,
    forecast=forecast,
    evaluate=evaluate,
    lookup=lookup,
    in_memory=lambda engine, fitted: SymbolScorer(lookup(engine, fitted)),
    rule=lambda plain, metadata: plain,
)
