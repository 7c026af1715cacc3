"""What `show`, `export` and `report` print of a language model."""

from spark_npmle.kinds._views import input_paragraph, top_symbols_table, usual_summary
from spark_npmle.kinds.backoff._metadata import IMPORTED, MIXTURE
from spark_npmle.render import _charts as charts
from spark_npmle.render._html import section, table, tag
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import StoredModel


def report_sections(stored: StoredModel) -> list[str]:
    """Return the sections of a language model's HTML report.

    They are a summary of the input and the method, a table of each order's number of n-grams and
    discounts, a chart of how many words have each count, and a table of the commonest words.
    """
    model, (profile, _) = stored.metadata, stored.rule()
    if model["method"] in (IMPORTED, MIXTURE):
        return _sections_without_counts(model)
    orders = enumerate(zip(model["ngrams"], model["discounts"], strict=True), 1)
    rows = [(str(n), f"{size:,}", *(f"{d:.3f}" for d in taken)) for n, (size, taken) in orders]
    return [
        input_paragraph(model, int(profile.symbols_with(1))),
        tag(
            "p",
            f"This is a language model of order {model['order']}, from {model['sentences']:,} "
            f"sentences. The method is {smoothing_of(model)}.",
        ),
        tag("h2", "Orders"),
        tag("p", "A discount is what an n-gram's adjusted count gives to the order below.", "note"),
        table(("order", "n-grams", "discount of 1", "of 2", "of 3 or more"), rows),
        section(
            "The profile",
            "How many words have each count; large counts are averaged in bins.",
            charts.profile_chart(profile, None),
        ),
        top_symbols_table(model),
        tag("p", "A word's probability here is the one to which every context backs off.", "note"),
    ]


def _sections_without_counts(model: JsonObject) -> list[str]:
    """Return the sections of an imported or mixed model's report: its sizes and likeliest words."""
    sizes = [(str(order), f"{size:,}") for order, size in enumerate(model["ngrams"], 1)]
    words = [(each["symbol"], f"{each['probability']:.4g}") for each in model["top_symbols"]]
    about = f"This is a language model of order {model['order']}, with {model['symbols_seen']:,}"
    return [
        tag("p", f"{about} words. It is {smoothing_of(model)}."),
        tag("h2", "Orders"),
        table(("order", "n-grams"), sizes),
        tag("h2", "Top symbols"),
        table(("symbol", "probability"), words),
    ]


def summary(result: JsonObject) -> dict[str, str]:
    """Return the lines that `show` prints of a language model, by their labels."""
    prune = " ".join(map(str, result["modelling"]["prune"]))
    unknown = result["unseen_probability"]
    shape = {
        "method": smoothing_of(result),
        "order": str(result["order"]) + (f", pruned at {prune}" if prune else ""),
        "n-grams": _sizes(result),
    }
    if result["modelling"].get("split_lines"):
        shape["sentences"] = "each line of a value is one"
    if result["method"] in (IMPORTED, MIXTURE):
        return {"symbols": f"{result['symbols_seen']:,} (<unk> has {unknown:.3g})"} | shape
    counted = {
        "tokens": f"{result['tokens']:,} in {result['sentences']:,} sentences",
        "unseen mass": f"{result['unseen_mass']:.4g} (<unk> has {unknown:.3g})",
    }
    return usual_summary(result) | counted | shape


def export_remarks(result: JsonObject) -> list[str]:
    """Return the line that `export` prints: the ARPA file's path and its n-grams of each order.

    The list is empty for a result that is not the export of a language model.
    """
    return [f"{result['output']}: {_sizes(result)} n-grams"] if "ngrams" in result else []


def _sizes(result: JsonObject) -> str:
    """Return the number of n-grams of each order, with plus signs between."""
    return " + ".join(f"{size:,}" for size in result["ngrams"])


def smoothing_of(metadata: JsonObject) -> str:
    """Return a phrase that names a language model's smoothing method, for `show` and reports.

    For the calibrated method it adds how many held-out n-grams were used, or that there were too
    few to calibrate on. For a mixture it adds the weights.
    """
    method, tokens = metadata["method"], metadata["calibration_tokens"]
    sample = metadata.get("sample_tokens")
    if method == MIXTURE:
        weights = ", ".join(f"{weight:.3g}" for weight in metadata["weights"])
        fitted = f", fitted to {sample:,} n-grams of a sample" if sample else ""
        return f"a mixture with the weights {weights}{fitted}"
    if method != "calibrated":
        return "imported from an ARPA file" if method == IMPORTED else str(method)
    if sample:
        return f"{method}, on {sample:,} n-grams of a sample"
    if tokens:
        return f"{method}, on {tokens:,} held-out n-grams"
    return f"{method}, by its discounts alone: too few tokens or documents to hold any out"
