"""The model by groups and time: each group's recent counts, backed off to the population's."""

import narwhals as nw
import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from spark_npmle.core._profile import Profile
from spark_npmle.engines._protocol import Work
from spark_npmle.kinds._kind import Counts, Fitted, Kind, SizedFrame
from spark_npmle.kinds.groups._memory import GroupScorer
from spark_npmle.kinds.groups._options import GroupOptions, check, group_roles, has_groups
from spark_npmle.kinds.groups._tables import EVENTS, TABLES
from spark_npmle.kinds.groups._views import report_sections, summary
from spark_npmle.kinds.groups.steps._events import EventCounts, count, merge, partial_count
from spark_npmle.kinds.groups.steps._pairs import fit_groups, group_tables, sample_groups
from spark_npmle.kinds.groups.steps._periods import timeline_of
from spark_npmle.kinds.groups.steps._population import Population, fit_population
from spark_npmle.kinds.groups.steps._scores import lookup, p_values, score
from spark_npmle.kinds.groups.steps._shards import shard_counts
from spark_npmle.kinds.groups.steps._trends import describe_periods
from spark_npmle.steps._recipe import Recipe
from spark_npmle.steps._tally import TOP_SYMBOLS
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import PROBABILITIES

METHOD = "hierarchical"

_TOTALS = pa.schema({"symbol": pa.large_string(), "count": pa.int64()})

# A list of more symbols than this is joined by a shuffle.
_MOST_BROADCAST = 2_000_000


def fit(work: Work, counts: Counts, recipe: Recipe) -> Fitted:
    """Fit a model of the period after the last, and return its tables and metadata.

    The population is fitted first, and then the groups, which back off to it. The driver holds the
    list of symbols, and samples of a fixed size.
    """
    assert isinstance(counts, EventCounts)
    engine, stage, unit = work.engine, work.progress.stage, recipe.modelling["period"]
    by_group, profile = has_groups(recipe.modelling), counts.tally.profile
    mapper = engine.mapper("--group-column" if by_group else "--time-column")
    timeline, strays, rows = timeline_of(engine, counts.events, unit)
    with stage("shard", f"Sorting {rows:,} counts by group and symbol"):
        symbols = mapper.table(counts.symbols, _TOTALS).sort_by("symbol").combine_chunks()
        names, totals = symbols["symbol"].chunk(0), symbols["count"].to_numpy()
        places = np.arange(len(names), dtype=np.int32)
        ids = mapper.from_table(
            pa.table({"symbol": symbols["symbol"].cast(pa.string()), "id": places})
        )
        ids = engine.broadcast(ids) if len(names) <= _MOST_BROADCAST else ids
        events = counts.events.join(ids, on="symbol", how="inner").drop("symbol")
        groups = counts.events.group_by("group").agg(nw.len()).drop("len") if by_group else None
        sharded = shard_counts(mapper, events, rows, groups, timeline)

    # The matrices are small, and with one thread their products do not depend on the cores.
    with threadpool_limits(1, "blas"):
        with stage("fit", "Predicting each of the last periods from those before it"):
            sample = sample_groups(sharded, profile.tokens) if by_group else None
            asked = np.empty(0, np.int64) if sample is None else np.unique(sample["symbol"])
            population = fit_population(sharded, timeline, totals, asked)
            rule = (
                None if sample is None else fit_groups(sample, timeline, population.earlier_shares)
            )
        with stage("predict", f"Predicting the next period for {sharded.pairs:,} pairs"):
            of_groups = rule and group_tables(sharded, timeline, rule, population, names)
            periods = unit and describe_periods(sharded, timeline, unit, population, names)

    table = symbols.append_column("probability", pa.array(population.probabilities))
    frame = mapper.from_table(table.cast(TABLES[PROBABILITIES]))
    tables = {
        PROBABILITIES: SizedFrame(frame, len(table)),
        **(of_groups.tables if of_groups else {}),
    }
    metadata = _describe(profile, population) | {
        "top_symbols": table.take(np.argsort(-totals, kind="stable")[:TOP_SYMBOLS]).to_pylist(),
        "groups": of_groups.metadata if of_groups else None,
        "periods": periods | {"stray_tokens": strays} if periods else None,
    }
    return Fitted(metadata, tables)


def _describe(profile: Profile, population: Population) -> JsonObject:
    """Return what `model.json` says of the population's fit.

    The number of unseen symbols is unknown, so Chao's lower bound stands in for it, and none is
    likelier than a symbol that was seen.
    """
    once, twice = profile.symbols_with([1, 2]).tolist()
    each = population.unseen_mass / max(once * (once - 1) / (2 * (twice + 1)), 1)
    return {
        "method": METHOD,
        "tokens": profile.tokens,
        "symbols_seen": profile.symbols_seen,
        "singletons": once,
        "alphabet_size": None,
        "unseen_mass": float(population.unseen_mass),
        "unseen_probability": float(min(each, population.probabilities.min())),
        "gap": None,
        "log_likelihood": None,
        "prior": None,
        "trust": population.trust,
    }


BY_GROUPS = Kind(
    name="groups",
    title="model by groups and time",
    flag="--group-column or --time-column",
    options=[GroupOptions],
    is_chosen=lambda modelling: has_groups(modelling) or modelling.get("period") is not None,
    methods=[METHOD],
    fitting_options=["open_alphabet"],
    roles=group_roles,
    check=check,
    count=count,
    checks_text=True,
    partial_count=partial_count,
    merge=merge,
    fit=fit,
    score=score,
    p_values=p_values,
    batch=EVENTS,
    tables=TABLES,
    files=[],
    summary=summary,
    report=report_sections,
    lookup=lookup,
    in_memory=lambda engine, fitted: GroupScorer(lookup(engine, fitted), fitted.metadata),
)
