"""The report's words and markup. Every piece of the user's text passes through `escape`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from spark_npmle.report import _charts as charts
from spark_npmle.store._corpus import Version
from spark_npmle.store._json import Document
from spark_npmle.store._models import StoredModel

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
    """`history` is empty for a single model, and otherwise ends with this model's version."""
    model, prior = stored.metadata, stored.prior
    profile, probabilities = stored.rule()
    # Only these methods fit their prior to the whole profile, or mean it to describe all of it.
    whole = None if model["method"] == "conditional" else prior
    version = f"version {history[-1].version}, " if history else ""
    parts = [
        f"{OPENING}{_HEAD}<title>{escape(title)}</title><h1>{escape(title)}</h1>",
        _tag("p", f"{version}written {model['created']} by {model['written_by']}", "note"),
        *(_tag("p", sentences) for sentences in _summary(model, int(profile.symbols_with(1)))),
        _section(
            "The profile",
            "How many symbols have each count; large counts are averaged in bins."
            + (" Residuals mostly inside the shaded band mean a good fit." if whole else ""),
            charts.profile_chart(profile, whole),
        ),
        _section(
            "The rule",
            "What each estimator adds to a low count before dividing by the number of tokens. "
            "Good-Turing follows every accident of the profile, and may leave the chart.",
            charts.rule_chart(
                profile,
                probabilities,
                model["method"],
                model["fitting"]["total"] or model["tokens"],
            ),
        ),
    ]
    if prior:
        about = f"The share of symbols at each expected count. Atoms: {prior.atoms.size:,}."
        parts.append(_section("The prior", about, charts.prior_chart(prior)))
    if whole:
        certified = model["method"] == "npmle"
        about = "A prior has the greatest likelihood exactly when D(θ) never rises above 1. " + (
            f"The low end is drawn; over all θ, D exceeds 1 by at most {model['gap']:.1e}."
            if certified
            else "This method does not aim for that, so D may rise above it."
        )
        parts.append(
            _section("D(θ) against 1", about, charts.gradient_chart(profile, whole, certified))
        )
    if model["top_symbols"]:
        rows = [
            (s["symbol"], f"{s['count']:,}", f"{s['probability']:.4g}")
            for s in model["top_symbols"]
        ]
        parts += [_tag("h2", "Top symbols"), _table(("symbol", "count", "probability"), rows)]
    if history:
        parts += _history(history)
    return "\n".join([*parts, "</html>\n"])


def _summary(model: Document, singletons: int) -> list[str]:
    counted = (
        f"The input has {model['tokens']:,} tokens of {model['symbols_seen']:,} different symbols"
    )
    counted += f", of which {singletons:,} appear just once." if singletons else "."
    if skipped := [f"{n:,} ({why.replace('_', ' ')})" for why, n in model["skipped"].items() if n]:
        counted += f" Skipped: {', '.join(skipped)}."

    cut, mass = model["fitting"]["min_count"], model["unseen_mass"]
    if cut > 1:
        unseen = f"The table omits symbols with a count below {cut:,}. " + (
            f"Together they hold {mass:.2%} of the probability."
            if mass
            else "The probabilities are among the listed symbols."
        )
    elif not mass:
        unseen = "The model leaves no probability for a symbol that it has not seen."
    else:
        unseen = f"The chance that the next token is a symbol not yet seen is {100 * mass:.3g}%. "
        if model["alphabet_size"] is None:
            unseen += (
                f"One such symbol has a probability of at most {model['unseen_probability']:.3g}."
            )
        else:
            number = model["alphabet_size"] - model["symbols_seen"]
            unseen += f"There are {number:,}, with {model['unseen_probability']:.3g} each."
    method = f"The method is {model['method']}."
    if model["gap"] is not None:
        method += f" The NPMLE was solved to a certified gap of {model['gap']:.1e}."
    return [counted, unseen, method]


def _history(history: Sequence[Version]) -> list[str]:
    measured = [each for each in history if each.drift]
    parts = [_tag("h2", "History")]
    if measured:
        about = "Each batch under the version before it. A jump means that the data have changed."
        chart = charts.history_chart(
            [v.version for v in measured], [v.drift or {} for v in measured]
        )
        parts += [_tag("p", about, "note"), _image(chart, about)]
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
    return [*parts, _table(("change", "version", "tokens", *columns), rows)]


def _formatted(value: Any, spec: str) -> str:
    return "" if value is None else format(value, spec)


def _tag(name: str, text: str, style: str | None = None) -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _section(title: str, about: str, chart: bytes) -> str:
    return _tag("h2", title) + _tag("p", about, "note") + _image(chart, title)


def _image(svg: bytes, description: str) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<img alt="{escape(description)}" src="{source}">'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell[:200]) for cell in row) for row in rows]
    return (
        '<div class="table"><table>'
        + "".join(f"<tr>{line}</tr>" for line in lines)
        + "</table></div>"
    )
