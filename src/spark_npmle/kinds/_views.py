"""The lines of `show` and the sections of `report` that several kinds of model share."""

from spark_npmle.render._html import table, tag
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import known_unseen_mass


def input_paragraph(model: JsonObject, singletons: int) -> str:
    """Return an HTML paragraph on the input's tokens and symbols, and what was skipped."""
    tokens, symbols = model["tokens"], model["symbols_seen"]
    text = f"The input has {tokens:,} tokens of {symbols:,} different symbols"
    text += f", of which {singletons:,} appear just once." if singletons else "."
    if skipped := [f"{n:,} ({why.replace('_', ' ')})" for why, n in model["skipped"].items() if n]:
        text += f" Skipped: {', '.join(skipped)}."
    return tag("p", text)


def top_symbols_table(model: JsonObject) -> str:
    """Return an HTML table of the commonest symbols, or nothing if the model lists none."""
    rows = [
        (each["symbol"], f"{each['count']:,}", f"{each['probability']:.4g}")
        for each in model["top_symbols"]
    ]
    header = ("symbol", "count", "probability")
    return tag("h2", "Top symbols") + table(header, rows) if rows else ""


def usual_summary(model: JsonObject) -> dict[str, str]:
    """Return the lines that `show` prints of any model: tokens, symbols, unseen mass, method.

    The result maps each line's label to its text.
    """
    gap = "" if model["gap"] is None else f", gap {model['gap']:.1e}"
    return {
        "tokens": f"{model['tokens']:,}",
        "symbols": f"{model['symbols_seen']:,} seen; {_alphabet_phrase(model)}",
        "unseen mass": _unseen_phrase(model),
        "method": model["method"] + gap,
    }


def _alphabet_phrase(model: JsonObject) -> str:
    """Return a phrase for `show` that says which symbols a model knows to exist.

    The alphabet is closed (its size is known), open (its size is unknown), or that of a cut table,
    which omits the symbols below some count.
    """
    if model["alphabet_size"] is not None:
        return f"closed alphabet of {model['alphabet_size']:,}"
    cut = model["fitting"]["min_count"]
    return f"table cut below {cut:,}" if cut > 1 else "open alphabet"


def _unseen_phrase(model: JsonObject) -> str:
    """Return a phrase with a model's unseen mass, and the probability of one unseen symbol."""
    if known_unseen_mass(model) is None:
        return "unknown without --total: the probabilities are among the listed symbols"
    if model["unseen_probability"] is None:
        return "0"
    bound = "at most " if model["alphabet_size"] is None else ""
    return f"{model['unseen_mass']:.4g} (one such symbol: {bound}{model['unseen_probability']:.3g})"
