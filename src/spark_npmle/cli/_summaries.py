"""Results as a few readable lines."""

import math
from typing import Any

from spark_npmle.kinds._table import KINDS, kind_of
from spark_npmle.render._terminal import format_unless_none, labelled_lines, printable, text_table
from spark_npmle.store._json import JsonObject

_SKIPPED = {
    "empty": "empty values",
    "excluded": "excluded tokens",
    "outside_vocabulary": "tokens outside the vocabulary",
    "bad_characters": "undecodable characters (replaced)",
}


def model(result: JsonObject) -> str:
    rows = _corpus(result) if "version" in result else {}
    skipped = [f"{n:,} {_SKIPPED[why]}" for why, n in result["skipped"].items() if n]
    rows |= {
        **kind_of(result).summary(result),
        "tokenizer": _tokenizer(result["tokenizing"]),
        "skipped": ", ".join(skipped),
        "probabilities": result["probabilities_path"],
    }
    top = [
        f"  {each['probability']:<11.4g}{each['count']:>17,}  {printable(each['symbol'])}"
        for each in result["top_symbols"]
    ]
    heading = ["", f"  {'probability':<11}{'count':>17}  top symbols"] if top else []
    return "\n".join([labelled_lines(rows), *heading, *top])


def _tokenizer(settings: JsonObject | None) -> str:
    if settings is None:
        return ""
    case = "lower-cased" if settings["lowercase"] else "case kept"
    ngrams = f", {settings['ngram']}-grams" if settings["ngram"] > 1 else ""
    return f"{settings['tokenizer']}, {case}{ngrams}"


def _corpus(result: JsonObject) -> dict[str, str]:
    batches, drift = result["batches"], result["drift"]
    rows = {
        "unchanged": "this was already done" if result.get("published") is False else "",
        "version": f"{result['version']} ({result['operation']} {printable(result['batch_id'])})",
        "batches": f"{len(batches):,}: "
        + ", ".join(["..."] * (len(batches) > 5) + [printable(each) for each in batches[-5:]]),
    }
    if drift:
        rows["new symbols"] = f"{drift['new_symbols']:,}"
        predicted = format_unless_none(
            "; the last version predicted {:.4g}", drift["predicted_unseen_mass"]
        )
        rows["batch unseen"] = f"{drift['observed_unseen_share']:.4g} of its tokens{predicted}"
        rows["perplexity"] = format_unless_none(
            "{:,.1f} under the last version", drift["perplexity"]
        )
        rows["hint"] = kind_of(result).advice(result)
    return rows


def scores(result: JsonObject) -> str:
    unscored, bad = result["tokens_without_probability"], result["bad_characters"]
    bound = "at least " if result["is_lower_bound"] else ""
    predicted = format_unless_none("; the model predicted {:.4g}", result["predicted_unseen_mass"])
    return labelled_lines(
        {
            "rows": f"{result['rows']:,}, each scored as a {result['unit']}",
            "no tokens": format_unless_none(
                "{:,} empty or excluded rows", result["empty_rows"] or None
            ),
            "tokens": f"{result['tokens']:,}",
            "no probability": f"{unscored:,} tokens, left out of what follows" if unscored else "",
            "cross-entropy": format_unless_none(
                bound + "{:.4f} nats a token", result["cross_entropy"]
            ),
            "perplexity": format_unless_none(bound + "{:,.1f}", result["perplexity"]),
            "of seen tokens": format_unless_none("{:,.1f}", result.get("perplexity_of_seen")),
            "unseen rate": f"{result['unseen_rate']:.4g}{predicted}",
            "replaced": f"{bad:,} undecodable characters" if bad else "",
            "output": result["output"],
        }
    )


def export(result: JsonObject) -> str:
    """Return what `export` prints: the file, and what its kind says of it."""
    return "\n".join(_remarks(result)) or str(result["output"])


def _remarks(result: JsonObject) -> list[str]:
    """Return what any kind has to say of a result of `evaluate` or `export`."""
    return [line for kind in KINDS.values() for line in kind.remarks(result)]


def vacuum(result: JsonObject) -> str:
    return labelled_lines(
        {
            "versions kept": _span(result["versions_kept"]),
            "versions dropped": _span(result["versions_dropped"]),
            "directories removed": str(result["directories_removed"]),
            "dead runs": str(result["dead_runs"]),
            "running": str(result["running"]),
        }
    )


def ranking(result: JsonObject) -> str:
    rows = [["method", "log-loss", "above best", "std. error", "predicted unseen"]]
    for each in result["methods"]:
        is_best = each["method"] == result["best"]
        against = [_number(each[key], ".2g") for key in ("difference", "standard_error")]
        rows.append(
            [
                each["method"],
                _number(each["log_loss"], ".6f"),
                *(["", ""] if is_best else against),
                _number(each["predicted_unseen_mass"], ".4g"),
            ]
        )
    observed = ["observed", "", "", "", _number(result["observed_unseen_mass"], ".4g")]
    rows = (
        [*rows, observed] if result["observed_unseen_mass"] is not None else [r[:-1] for r in rows]
    )
    if tied := result["tied_with_best"]:
        verdict = f"{result['best']} leads, but cannot be told apart from {', '.join(tied)}."
    else:
        lead = format_unless_none(", by {:.2g} nats a token", result["methods"][1]["difference"])
        verdict = f"{result['best']} is the best{lead}, which is more than chance."
    is_beaten = result["model_method"] not in (result["best"], *tied)
    switch = f"; --method {result['best']} would do better" if is_beaten else ""
    lines = [
        f"{verdict} The model uses {result['model_method']}{switch}.",
        f"Log-loss is in nats a token, over {result['splits']} splits that each hold out "
        f"{result['held_out']:.0%} of the tokens.",
    ]
    if result["observed_unseen_mass"] is None:
        lines.append("Good-Turing is left out: it needs the singletons, which a cut table omits.")
    if any(each["log_loss"] is None for each in result["methods"]):
        lines.append("Undefined: it could not be fitted, or gave a held-out token no probability.")
    return "\n".join([*_remarks(result), text_table(rows), "", *lines])


def forecasts(result: JsonObject) -> str:
    """Return a row for today and one for each size, and when the wanted unseen mass is reached."""
    today = result["today"]
    sizes = [key for key in ("documents", "tokens", "symbols") if key in today]
    rows = [["times", *sizes, "new symbols", "90% interval", "unseen mass"]]
    for each in [today, *result["forecasts"]]:
        new, low, high = (f"{each['new_symbols' + end]:,.0f}" for end in ("", "_low", "_high"))
        rows.append(
            [
                "today" if each is today else _multiple(each["times"]),
                *(f"{each[key]:,.0f}" for key in sizes),
                *([new, f"{low} to {high}"] if each["times"] > 1 else ["", ""]),
                f"{each['unseen_mass']:.3g}",
            ]
        )
    return text_table(rows) + (f"\n\n{_needed(result['needed'])}" if result["needed"] else "")


def _needed(needed: JsonObject) -> str:
    mass, times = f"{needed['unseen_mass']:g}", needed["times"]
    if times is None:
        return f"The unseen mass is not expected to fall to {mass} in a sample of any likely size."
    if times <= 1:
        return f"The unseen mass is below {mass} already."
    low, high = needed["times_low"], needed["times_high"]
    interval = _multiple(low) + (f" to {_multiple(high)}" if high else " or more")
    return (
        f"The unseen mass falls to {mass} at {_multiple(times)} times today's sample "
        f"(90% interval: {interval})."
    )


def _multiple(times: float) -> str:
    return f"{times:.3g}" if times < 100 else f"{times:,.0f}"


def experiment(result: JsonObject) -> str:
    """Mean regrets, or for the smoothing plot only where it is."""
    regrets: dict[tuple[str, float], dict[str, float | None]] = {}
    for row in result["rows"]:
        if "regret" in row and not row["method"].endswith("oracle"):
            regrets.setdefault((row["case"], row["x"]), {})[row["method"]] = row["regret"]
    lines = []
    if regrets:
        rows = [["case", "x", *next(iter(regrets.values()))]]
        for (case, x), each in regrets.items():
            cells = (_number(value and 1000 * value, ".3g") for value in each.values())
            rows.append([printable(case), f"{x:g}", *cells])
        lines += [
            "KL regret over the separable oracle, in thousandths of a nat:",
            text_table(rows),
            "",
        ]
        lines += [
            _wins(method, list(regrets.values())) for method in rows[0] if "pretrained" in method
        ]
    return "\n".join([*lines, *result["files"]])


def _wins(method: str, cases: list[dict[str, Any]]) -> str:
    def beats(rival: str) -> int:
        return sum((each[method] or math.inf) < (each[rival] or math.inf) for each in cases)

    rivals = [rival for rival in cases[0] if "pretrained" not in rival]
    return f"Of {len(cases)}, {method} beats " + ", ".join(f"{r} in {beats(r)}" for r in rivals)


def _span(numbers: list[int]) -> str:
    return " to ".join(map(str, sorted({*numbers[:1], *numbers[-1:]}))) or "none"


def _number(value: float | None, spec: str) -> str:
    return "undefined" if value is None else format(value, spec)
