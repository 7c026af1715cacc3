"""What `show`, `evaluate` and `report` print of a model by documents."""

from spark_npmle.kinds._views import input_paragraph, top_symbols_table, usual_summary
from spark_npmle.kinds.documents._tables import read_document_profile
from spark_npmle.render import _charts as charts
from spark_npmle.render._html import section, table, tag
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import StoredModel


def report_sections(stored: StoredModel) -> list[str]:
    """Return the sections of the HTML report of a model by documents.

    They are a summary of the input and the method; the predicted share of unseen symbols, in a new
    document and in more tokens of the same documents; a chart of how many symbols occur in each
    number of documents; and tables of the symbols that are most concentrated in a few documents,
    and of the commonest.
    """
    model, found = stored.metadata, stored.metadata["documents"]
    summary = f"Documents: {found['number']:,}. The method is {model['method']}, corrected by them."
    if found["trust"] < 1:
        summary += f" They are too few, so the correction has {found['trust']:.0%} of the weight."
    shares = [
        ("of a new document", f"{100 * model['unseen_mass']:.3g}%"),
        ("of more tokens from these documents", f"{100 * found['plain_unseen_mass']:.3g}%"),
    ]
    return [
        input_paragraph(model, int(stored.rule()[0].symbols_with(1))),
        tag("p", summary),
        tag("h2", "Unseen symbols"),
        tag("p", "The second is what a plain model predicts, even of a new document.", "note"),
        table(("their share", "predicted"), shares),
        section(
            "The spreads",
            "How many symbols are in each number of documents; large numbers are averaged in bins.",
            charts.profile_chart(read_document_profile(stored).of_spreads, None, "spread"),
        ),
        _burstiest_table(model),
        top_symbols_table(model),
    ]


def _burstiest_table(model: JsonObject) -> str:
    """Return an HTML table of the symbols most concentrated in a few documents, or nothing."""
    rows = [
        (
            each["symbol"],
            f"{each['count']:,}",
            f"{each['documents']:,}",
            f"{each['count'] / model['tokens']:.3g}",
            f"{each['probability']:.3g}",
        )
        for each in model["documents"]["burstiest"]
    ]
    if not rows:
        return ""
    about = "Each fills a few documents, so its frequency overstates its share of a new one."
    header = ("symbol", "count", "documents", "frequency", "probability")
    return tag("h2", "Burstiest symbols") + tag("p", about, "note") + table(header, rows)


def summary(result: JsonObject) -> dict[str, str]:
    """Return the lines that `show` prints of a model by documents, by their labels.

    They give the tokens, symbols, unseen mass and method, and how many documents there are, what
    counts as one, and whether they are too few.
    """
    found, options = result["documents"], result["modelling"]
    unit = options["documents"] or f"value of {options['document_column']!r}"
    text = f"{found['number']:,}, one for each {unit}"
    if "version" in result:
        text += "; a document ends with its batch"
    if found["trust"] < 1:
        text += f"; too few, so the plain rule has {100 * (1 - found['trust']):.3g}% of the weight"
    rows = usual_summary(result)
    method = rows.pop("method")
    return rows | {"documents": text, "method": method}


def evaluation_remarks(result: JsonObject) -> list[str]:
    """Return the lines in which `evaluate` says what the correction by documents gains.

    They compare the log-loss and unseen share of left-out documents with the plain model's, and
    lead into the ranking of methods. There are none for a result of another kind of model.
    """
    if "documents" not in result:
        return []
    if (found := result["documents"]) is None:
        lines = ["There are too few documents to leave one out, so the model is the plain one."]
    else:
        lines = [
            f"Leaving out each document in turn, the model gains {found['gain']:.3g} nats a token "
            "over the plain rule.",
            f"Their unseen share is {found['observed_unseen_mass']:.4g}. The model predicts "
            f"{found['predicted_unseen_mass']:.4g}, and the plain rule "
            f"{found['plain_unseen_mass']:.4g}.",
        ]
    return [*lines, "", "The plain rules, on tokens held out at random:"]
