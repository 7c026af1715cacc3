"""Writing one file from a stored model: an export for other programs, or the HTML report."""

from collections.abc import Sequence

import numpy as np

from spark_npmle._errors import InputError
from spark_npmle.inputs.discovery._files import check_apart
from spark_npmle.kinds._table import KINDS, kind_of
from spark_npmle.render import _charts as charts
from spark_npmle.render._html import OPENING, PAGE_HEAD, image, section, table, tag
from spark_npmle.render._terminal import format_unless_none
from spark_npmle.storage._location import Location
from spark_npmle.store._corpus import Corpus, Version, open_model
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import PROBABILITIES, StoredModel
from spark_npmle.store._outputs import (
    check_file_replaceable,
    write_file,
)
from spark_npmle.workflows._job import Job
from spark_npmle.workflows._models import open_fitted
from spark_npmle.workflows._table_files import file_format_of, is_our_table, table_content

_HISTORY_ROWS = 60


# The multiples of the sample at which the discovery curve is drawn.
_DRAWN_TIMES = np.geomspace(0.01, 100, 81)


def export(
    job: Job, source: Location, target: Location | None, version: int | None, overwrite: bool
) -> JsonObject:
    """Write the model at `source` as one file, or print it if there is no target.

    The target's name may ask for its table of symbols. Otherwise it is the kind's own format.
    """
    stored, entry = open_model(source, version)
    stored.require_symbols()
    name = target.name if target else ""
    exporter = None if file_format_of(name) else kind_of(stored.metadata).export
    if not (exporter or target is None or file_format_of(name)):
        able = next(kind for kind in KINDS.values() if kind.export)
        raise InputError(
            f"{source} is no {able.title}: estimate one with {able.flag}. For its table of "
            "symbols, end --output in .csv, .jsonl or .parquet."
        )
    if target:
        check_apart(target, "--output", [source])
        what = (exporter.name, exporter.recognizes) if exporter else ("table of ours", is_our_table)
        check_file_replaceable(target, *what, overwrite)
    with job.working_directory(target, source) as shared, job.open_engine(shared) as work:
        fitted = open_fitted(work.engine, stored)
        if exporter is None:
            table = fitted.tables[PROBABILITIES].frame
            ordered = table.sort("probability", "count", "symbol", descending=[True, True, False])
            work.engine.write_table(ordered, shared / "table")
            write_file(target, table_content(shared / "table", name))
        else:
            write_file(target, exporter.content(work, fitted, name))
    reported = {key: stored.metadata[key] for key in (exporter.reported if exporter else ())}
    return {"output": str(target or "-"), "version": entry and entry.version} | reported


def report(source: Location, target: Location | None, version: int | None) -> JsonObject:
    """Write the page about a model or a corpus, in place of any earlier report at the target."""
    if target:
        status = target.status()
        if not target.name.lower().endswith((".html", ".htm")) or (status and status.is_directory):
            raise InputError(f"--output must be a file whose name ends in .html, not {target}.")
        if status and status.size and not _is_report(target):
            raise InputError(f"{target} exists and is not a report. Choose another --output.")
    stored, entry = open_model(source, version)
    history = [v for v in Corpus(source).versions() if v.version <= entry.version] if entry else []
    content = page(source.name, stored, history).encode(errors="replace")
    write_file(target, iter([content]))
    return {"output": str(target or "-"), "bytes": len(content)}


def _is_report(file: Location) -> bool:
    """Say whether a file begins as the HTML reports that we write do."""
    with file.open() as stream:
        return stream.read(len(OPENING)) == OPENING.encode()


def page(title: str, stored: StoredModel, history: Sequence[Version]) -> str:
    """Return a report's HTML. `history` has a corpus's versions up to this one, or is empty."""
    model = stored.metadata
    version = f"version {history[-1].version}, " if history else ""
    parts = [
        OPENING + PAGE_HEAD + tag("title", title) + tag("h1", title),
        tag("p", f"{version}written {model['created']} by {model['written_by']}", "note"),
        *kind_of(model).report(stored),
        _forecast_section(stored),
        *(_history_section(history) if history else []),
    ]
    return "\n".join([*parts, "</html>\n"])


def _history_section(history: Sequence[Version]) -> list[str]:
    """Return the report's HTML on a corpus's history: a chart, and a table of recent versions.

    Both show how well each added batch was predicted by the version before it: the predicted and
    observed share of unseen tokens, and the perplexity.
    """
    measured = [each for each in history if each.drift]
    parts = [tag("h2", "History")]
    if measured:
        about = "Each batch under the version before it. A jump means that the data have changed."
        numbers, drifts = [v.version for v in measured], [v.drift or {} for v in measured]
        chart = charts.history_chart(numbers, drifts)
        parts += [tag("p", about, "note"), image(chart, about)]
    columns = {
        "new symbols": ("new_symbols", "{:,}"),
        "predicted unseen": ("predicted_unseen_mass", "{:.3g}"),
        "observed unseen": ("observed_unseen_share", "{:.3g}"),
        "perplexity": ("perplexity", "{:,.0f}"),
    }
    rows = [
        (
            f"{each.operation} {each.batch_id}",
            str(each.version),
            f"{sum(batch.tokens for batch in each.batches):,}",
            *(
                format_unless_none(form, (each.drift or {}).get(key))
                for key, form in columns.values()
            ),
        )
        for each in reversed(history[-_HISTORY_ROWS:])
    ]
    return [*parts, table(("change", "version", "tokens", *columns), rows)]


def _forecast_section(stored: StoredModel) -> str:
    """Return the HTML section that forecasts new symbols, or says why there is no forecast."""
    kind = kind_of(stored.metadata)
    try:
        curve = kind.require(kind.forecast, "forecast")(stored)
    except InputError as error:
        return tag("h2", "New symbols") + tag("p", str(error), "note")
    about = (
        "How many symbols a smaller or larger sample of the same source would hold. "
        "The band is a 90% interval."
    )
    rows = [
        (
            f"{each['times']:g} times",
            f"{each['new_symbols']:,.0f}",
            f"{each['new_symbols_low']:,.0f} to {each['new_symbols_high']:,.0f}",
            f"{each['unseen_mass']:.3g}",
        )
        for each in curve.forecasts()
    ]
    chart = charts.discovery_chart(curve.forecasts(_DRAWN_TIMES))
    header = ("sample", "new symbols", "90% interval", "unseen mass")
    return section("New symbols", about, chart) + table(header, rows)
