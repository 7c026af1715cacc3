"""The report's page: a heading, the sections of the model's kind, and a corpus's history."""

from collections.abc import Callable, Sequence
from typing import Any

from spark_npmle.kinds._views import discovery
from spark_npmle.kinds.backoff import _views as backoff
from spark_npmle.kinds.documents import _views as documents
from spark_npmle.kinds.plain import _views as plain
from spark_npmle.render import _charts as charts
from spark_npmle.render._html import image, table, tag
from spark_npmle.store._corpus import Version
from spark_npmle.store._models import StoredModel

# What each kind of model shows, as pieces of HTML.
_SECTIONS: dict[str, Callable[[StoredModel], list[str]]] = {
    "plain": plain.sections,
    "documents": documents.sections,
    "backoff": backoff.sections,
}

_HISTORY_ROWS = 60

# How every report starts, so that no other page is taken for one.
OPENING = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="generator" content="spark-npmle">
"""

_HEAD = """<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 0.3rem } img { width: 100% }
.note { color: #666; margin-top: 0 } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 60% }
th, td { padding: 0.25rem 0.6rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
th { overflow-wrap: normal } td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: pre-wrap }
</style>
"""


def page(title: str, stored: StoredModel, history: Sequence[Version]) -> str:
    """Return the whole page. A corpus's `history` ends with this version; a model has none."""
    model = stored.metadata
    version = f"version {history[-1].version}, " if history else ""
    parts = [
        OPENING + _HEAD + tag("title", title) + tag("h1", title),
        tag("p", f"{version}written {model['created']} by {model['written_by']}", "note"),
        *_SECTIONS[model.get("kind", "plain")](stored),
        discovery(stored),
        *(_history(history) if history else []),
    ]
    return "\n".join([*parts, "</html>\n"])


def _history(history: Sequence[Version]) -> list[str]:
    measured = [each for each in history if each.drift]
    parts = [tag("h2", "History")]
    if measured:
        about = "Each batch under the version before it. A jump means that the data have changed."
        chart = charts.history_chart(
            [v.version for v in measured], [v.drift or {} for v in measured]
        )
        parts += [tag("p", about, "note"), image(chart, about)]
    columns = {
        "new symbols": ("new_symbols", ","),
        "predicted unseen": ("predicted_unseen_mass", ".3g"),
        "observed unseen": ("observed_unseen_share", ".3g"),
        "perplexity": ("perplexity", ",.0f"),
    }
    rows = [
        (
            f"{each.operation} {each.batch_id}",
            str(each.version),
            f"{sum(batch.tokens for batch in each.batches):,}",
            *(_formatted((each.drift or {}).get(key), spec) for key, spec in columns.values()),
        )
        for each in reversed(history[-_HISTORY_ROWS:])
    ]
    return [*parts, table(("change", "version", "tokens", *columns), rows)]


def _formatted(value: Any, spec: str) -> str:
    return "" if value is None else format(value, spec)
