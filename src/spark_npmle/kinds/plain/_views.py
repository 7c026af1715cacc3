"""What `report` shows of a plain model, and the advice that `show` gives on its drift."""

from spark_npmle.kinds._views import input_paragraph, top_symbols_table
from spark_npmle.render import _charts as charts
from spark_npmle.render._html import section, tag
from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import StoredModel

# A batch suggests --documents if its unseen tokens are this many times the prediction, and this
# many standard deviations of a Poisson count above it.
_FAR_MORE, _BEYOND_CHANCE = 1.5, 5.0


def report_sections(stored: StoredModel) -> list[str]:
    """Return the sections of a plain model's HTML report.

    They are a summary, charts of how many symbols have each count and of how the method adjusts low
    counts, and a table of the commonest symbols. A method with a prior adds a chart of it and, if
    it describes all the counts, one that shows how near it is to the greatest likelihood.
    """
    model, prior = stored.metadata, stored.prior
    profile, probabilities = stored.rule()
    # Only these methods fit their prior to the whole profile, or mean it to describe all of it.
    whole = None if model["method"] == "conditional" else prior
    total = model["fitting"]["total"] or model["tokens"]
    parts = [
        input_paragraph(model, int(profile.symbols_with(1))),
        *(tag("p", sentences) for sentences in _summary(model)),
        section(
            "The profile",
            "How many symbols have each count; large counts are averaged in bins."
            + (" Residuals mostly inside the shaded band mean a good fit." if whole else ""),
            charts.profile_chart(profile, whole),
        ),
        section(
            "The rule",
            "What each estimator adds to a low count before dividing by the number of tokens. "
            "Good-Turing follows every accident of the profile, and may leave the chart.",
            charts.rule_chart(profile, probabilities, model["method"], total),
        ),
    ]
    if prior:
        about = f"The share of symbols at each expected count. Atoms: {prior.atoms.size:,}."
        parts.append(section("The prior", about, charts.prior_chart(prior)))
    if whole:
        certified = model["method"] == "npmle"
        about = "A prior has the greatest likelihood exactly when D(θ) never rises above 1. " + (
            f"The low end is drawn; over all θ, D exceeds 1 by at most {model['gap']:.1e}."
            if certified
            else "This method does not aim for that, so D may rise above it."
        )
        chart = charts.gradient_chart(profile, whole, certified)
        parts.append(section("D(θ) against 1", about, chart))
    return [*parts, top_symbols_table(model)]


def _summary(model: JsonObject) -> list[str]:
    """Return the text of a report's paragraphs on the unseen symbols and on the method."""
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
        each = model["unseen_probability"]
        if model["alphabet_size"] is None:
            unseen += f"One such symbol has a probability of at most {each:.3g}."
        else:
            number = model["alphabet_size"] - model["symbols_seen"]
            unseen += f"There are {number:,}, with {each:.3g} each."
    method = f"The method is {model['method']}."
    if model["gap"] is not None:
        method += f" The NPMLE was solved to a certified gap of {model['gap']:.1e}."
    return [unseen, method]


def advice(result: JsonObject) -> str:
    """Return a hint to use --documents if a corpus's last batch had too many unseen tokens.

    That is far more than the version before it predicted. Otherwise the result is empty.
    """
    drift, newest = result["drift"], result["batch_id"]
    if not drift["predicted_unseen_mass"]:
        return ""
    tokens = next(each["tokens"] for each in result["batch_details"] if each["id"] == newest)
    expected = tokens * drift["predicted_unseen_mass"]
    found = tokens * drift["observed_unseen_share"]
    if found < max(_FAR_MORE * expected, expected + _BEYOND_CHANCE * (expected + 1) ** 0.5):
        return ""
    return (
        f"{found / expected:.1f} times the predicted unseen tokens: if symbols come in bursts, a "
        "new corpus with --documents or --document-column would foresee that"
    )
