"""What the summaries say about documents."""

from spark_npmle.store._json import JsonObject
from spark_npmle.store._models import kind_of

# A batch suggests --documents if its unseen tokens are this many times the prediction, and this
# many standard deviations of a Poisson count above it.
_FAR_MORE, _BEYOND_CHANCE = 1.5, 5.0


def counted(result: JsonObject) -> str:
    """Return how many documents a model has, and what they are; nothing for another kind."""
    if kind_of(result) != "documents":
        return ""
    found, options = result["documents"], result["modelling"]
    unit = options["documents"] or f"value of {options['document_column']!r}"
    text = f"{found['number']:,}, one for each {unit}"
    if "version" in result:
        text += "; a document ends with its batch"
    if found["trust"] < 1:
        text += f"; too few, so the plain rule has {100 * (1 - found['trust']):.3g}% of the weight"
    return text


def hint(result: JsonObject) -> str:
    """Return advice for a plain corpus whose newest batch was far newer than it predicted."""
    drift, newest = result["drift"], result["batch_id"]
    if kind_of(result) != "plain" or not drift["predicted_unseen_mass"]:
        return ""
    tokens = next(each["tokens"] for each in result["batch_details"] if each["id"] == newest)
    expected, found = (
        tokens * drift["predicted_unseen_mass"],
        tokens * drift["observed_unseen_share"],
    )
    if found < max(_FAR_MORE * expected, expected + _BEYOND_CHANCE * (expected + 1) ** 0.5):
        return ""
    return (
        f"{found / expected:.1f} times the predicted unseen tokens: if symbols come in bursts, a "
        "new corpus with --documents or --document-column would foresee that"
    )


def evaluated(result: JsonObject) -> list[str]:
    """Return the lines that `evaluate` puts before its ranking of the methods."""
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
