"""What `show` and `report` print of a model by groups and time."""

import numpy as np

from spark_npmle.kinds._views import input_paragraph, top_symbols_table, usual_summary
from spark_npmle.render import _trend_charts as charts
from spark_npmle.render._html import section, table, tag
from spark_npmle.render._terminal import printable
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import StoredModel


def summary(result: JsonObject) -> dict[str, str]:
    """Return the lines that `show` prints, by their labels: the usual ones, groups and periods."""
    rows, groups, periods = usual_summary(result), result["groups"], result["periods"]
    method = rows.pop("method")
    if groups:
        rows["unseen mass"] += ", in a new group"
        column = result["modelling"]["group_column"]
        rows["groups"] = f"{groups['number']:,} values of {column!r}; {groups['pairs']:,} pairs"
    if periods:
        rows["periods"] = _periods_phrase(result)
        for direction in ("rising", "falling"):
            rows[direction] = ", ".join(
                printable(each["symbol"]) for each in periods[direction][:3]
            )
    return rows | {"method": method}


def report_sections(stored: StoredModel) -> list[str]:
    """Return the sections of the HTML report.

    They are a summary; charts and tables of the symbols that are rising and falling, and of the
    groups that are least like the population; and a table of the commonest symbols.
    """
    model = stored.metadata
    groups, periods = model["groups"], model["periods"]
    text = f"Periods: {_periods_phrase(model)}. " if periods else ""
    if groups:
        text += (
            f"Groups: {groups['number']:,}, with {groups['pairs']:,} pairs of group and symbol. "
        )
    text += "In a new group, the" if groups else "The"
    text += f" chance that a token is a symbol not yet seen is {100 * model['unseen_mass']:.3g}%."
    return [
        input_paragraph(model, model["singletons"]),
        tag("p", text),
        *(_trend_section(periods, direction) for direction in ("rising", "falling") if periods),
        _groups_section(groups["least_alike"]) if groups else "",
        top_symbols_table(model),
    ]


def _periods_phrase(model: JsonObject) -> str:
    """Return a phrase on how many periods have events, their range, and what is predicted."""
    periods, unit = model["periods"], model["modelling"]["period"]
    if unit == "batch":
        return f"{periods['number']:,}, one for each batch; predicts the next"
    text = f"{periods['number']:,}, by {unit}, from {periods['first']} to {periods['last']}"
    if periods["stray_tokens"]:
        text += f", and {periods['stray_tokens']:,} token(s) with stray dates"
    return f"{text}; predicts {periods['predicted']}"


def _trend_section(periods: JsonObject, direction: str) -> str:
    """Return the chart and table of the symbols that are `rising` or `falling`, or nothing."""
    symbols = periods[direction]
    if not symbols:
        return ""
    shares = np.array([each["counts"] for each in symbols]) / periods["recent_tokens"]
    rows = [
        (f"{number}. {each['symbol']}", f"{each['overall']:.3%}", f"{each['lately']:.3%}")
        for number, each in enumerate(symbols, 1)
    ]
    about = "Their shares of each period's tokens. The table names the lines."
    chart = section(
        f"{direction.title()} symbols", about, charts.trend_chart(periods["recent"], shares)
    )
    return chart + table(("symbol", "share of the whole log", "share lately"), rows)


def _groups_section(groups: list[JsonObject]) -> str:
    """Return the chart and table of the groups that are least like the population."""
    rows = [
        (
            f"{number}. {'(no group)' if each['group'] is None else each['group']}",
            f"{each['tokens']:,}",
            f"{each['divergence']:.3g}",
            f"{each['unseen_mass']:.2%}",
        )
        for number, each in enumerate(groups, 1)
    ]
    about = (
        "What a token of each would cost if the population predicted it. The table names the bars."
    )
    chart = charts.divergence_chart([each["divergence"] for each in groups])
    header = ("group", "tokens", "divergence", "new to the group")
    return section("Groups least like the population", about, chart) + table(header, rows)
