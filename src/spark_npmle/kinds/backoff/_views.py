"""What the report shows of a language model."""

from spark_npmle.kinds._views import counted, top_symbols
from spark_npmle.render import _charts as charts
from spark_npmle.render._html import section, table, tag
from spark_npmle.store._models import StoredModel, smoothing_of


def sections(stored: StoredModel) -> list[str]:
    """Return the HTML of the summary, each order's size and discounts, and the words."""
    model, (profile, _) = stored.metadata, stored.rule()
    orders = enumerate(zip(model["ngrams"], model["discounts"], strict=True), 1)
    rows = [(str(n), f"{size:,}", *(f"{d:.3f}" for d in taken)) for n, (size, taken) in orders]
    return [
        counted(model, int(profile.symbols_with(1))),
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
        top_symbols(model),
        tag("p", "A word's probability here is the one to which every context backs off.", "note"),
    ]
