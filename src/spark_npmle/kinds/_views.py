"""The sections that more than one kind of model shows."""

import numpy as np

from spark_npmle._errors import InputError
from spark_npmle.render._charts import discovery_chart
from spark_npmle.render._html import section, table, tag
from spark_npmle.store._curves import discovery_curve
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import StoredModel

# The multiples of the sample at which the discovery curve is drawn.
_DRAWN_TIMES = np.geomspace(0.01, 100, 81)


def counted(model: JsonObject, singletons: int) -> str:
    """Return a paragraph on what the input held, and what of it was skipped."""
    text = (
        f"The input has {model['tokens']:,} tokens of {model['symbols_seen']:,} different symbols"
    )
    text += f", of which {singletons:,} appear just once." if singletons else "."
    if skipped := [f"{n:,} ({why.replace('_', ' ')})" for why, n in model["skipped"].items() if n]:
        text += f" Skipped: {', '.join(skipped)}."
    return tag("p", text)


def discovery(stored: StoredModel) -> str:
    """Return the discovery curve and a few forecasts, or the reason that there are none."""
    try:
        curve = discovery_curve(stored)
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
    chart = discovery_chart(curve.forecasts(_DRAWN_TIMES))
    header = ("sample", "new symbols", "90% interval", "unseen mass")
    return section("New symbols", about, chart) + table(header, rows)


def top_symbols(model: JsonObject) -> str:
    """Return the table of the commonest symbols, or nothing if the model lists none."""
    rows = [
        (each["symbol"], f"{each['count']:,}", f"{each['probability']:.4g}")
        for each in model["top_symbols"]
    ]
    return (
        tag("h2", "Top symbols") + table(("symbol", "count", "probability"), rows) if rows else ""
    )
