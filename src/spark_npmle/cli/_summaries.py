"""The text that each command prints of its result, without --json."""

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
    "bad_rows": "bad rows",
}


def model(result: JsonObject) -> str:
    """Return the text that describes a model or a corpus, with a table of its top symbols."""
    rows = _corpus_lines(result) if "version" in result else {}
    skipped = [f"{n:,} {_SKIPPED[why]}" for why, n in result["skipped"].items() if n]
    rows |= {
        **kind_of(result).summary(result),
        "tokenizer": _tokenizer_phrase(result["tokenizing"]),
        "skipped": ", ".join(skipped),
        "probabilities": result["probabilities_path"],
    }
    top = [
        f"  {each['probability']:<11.4g}{each['count']:>17,}  {printable(each['symbol'])}"
        for each in result["top_symbols"]
    ]
    heading = ["", f"  {'probability':<11}{'count':>17}  top symbols"] if top else []
    return "\n".join([labelled_lines(rows), *heading, *top])


def _tokenizer_phrase(settings: JsonObject | None) -> str:
    """Return tokenising settings as a phrase, such as "words, lower-cased, 2-grams"."""
    if settings is None:
        return ""
    case = "lower-cased" if settings["lowercase"] else "case kept"
    ngrams = f", {settings['ngram']}-grams" if settings["ngram"] > 1 else ""
    return f"{settings['tokenizer']}, {case}{ngrams}"


def _corpus_lines(result: JsonObject) -> dict[str, str]:
    """Return the lines on a corpus's version, batches and drift, by their labels."""
    batches, drift = result["batches"], result["drift"]
    newest = ", ".join(map(printable, batches[-5:]))
    rows = {
        "unchanged": "this was already done" if result.get("published") is False else "",
        "version": f"{result['version']} ({result['operation']} {printable(result['batch_id'])})",
        "batches": f"{len(batches):,}: {'..., ' if len(batches) > 5 else ''}{newest}",
    }
    if drift:
        rows["new symbols"] = f"{drift['new_symbols']:,}"
        mass, perplexity = drift["predicted_unseen_mass"], drift["perplexity"]
        predicted = format_unless_none("; the last version predicted {:.4g}", mass)
        rows["batch unseen"] = f"{drift['observed_unseen_share']:.4g} of its tokens{predicted}"
        rows["perplexity"] = format_unless_none("{:,.1f} under the last version", perplexity)
        rows["hint"] = kind_of(result).advice(result)
    return rows


def scores(result: JsonObject) -> str:
    """Return what `score` prints: the numbers of rows and tokens, the perplexity and so on."""
    unscored, bad = result["tokens_without_probability"], result["bad_characters"]
    empty, entropy = result["empty_rows"], result["cross_entropy"]
    bound = "at least " if result["is_lower_bound"] else ""
    predicted = format_unless_none("; the model predicted {:.4g}", result["predicted_unseen_mass"])
    return labelled_lines(
        {
            "rows": f"{result['rows']:,}, each scored as a {result['unit']}",
            "no tokens": f"{empty:,} empty or excluded rows" if empty else "",
            "tokens": f"{result['tokens']:,}",
            "no probability": f"{unscored:,} tokens, left out of what follows" if unscored else "",
            "cross-entropy": format_unless_none(bound + "{:.4f} nats a token", entropy),
            "perplexity": format_unless_none(bound + "{:,.1f}", result["perplexity"]),
            "of seen tokens": format_unless_none("{:,.1f}", result.get("perplexity_of_seen")),
            "unseen rate": f"{result['unseen_rate']:.4g}{predicted}",
            "replaced": f"{bad:,} undecodable characters" if bad else "",
            "skipped": f"{result['bad_rows']:,} bad rows" if result.get("bad_rows") else "",
            "kept": format_unless_none("{:,} rows, by their p_value", result.get("rows_kept")),
            "output": result["output"],
        }
    )


def export(result: JsonObject) -> str:
    """Return what `export` prints: the file, and what its kind says of it."""
    return "\n".join(_remarks(result)) or str(result["output"])


def _remarks(result: JsonObject) -> list[str]:
    """Return the extra lines that the kinds of model print for `evaluate` or `export`."""
    return [line for kind in KINDS.values() for line in kind.remarks(result)]


def vacuum(result: JsonObject) -> str:
    """Return what `vacuum` prints: the versions kept and dropped, and what was removed."""
    return labelled_lines(
        {
            "versions kept": _range_text(result["versions_kept"]),
            "versions dropped": _range_text(result["versions_dropped"]),
            "directories removed": str(result["directories_removed"]),
            "dead runs": str(result["dead_runs"]),
            "running": str(result["running"]),
        }
    )


def ranking(result: JsonObject) -> str:
    """Return what `evaluate` prints: a table of the methods' log-losses, and which is best."""
    rows = [["method", "log-loss", "above best", "std. error", "predicted unseen"]]
    for each in result["methods"]:
        is_best = each["method"] == result["best"]
        against = [_number(each[key], ".2g") for key in ("difference", "standard_error")]
        loss, mass = _number(each["log_loss"], ".6f"), _number(each["predicted_unseen_mass"], ".4g")
        rows.append([each["method"], loss, *(["", ""] if is_best else against), mass])
    if result["observed_unseen_mass"] is None:
        rows = [row[:-1] for row in rows]
    else:
        rows.append(["observed", "", "", "", f"{result['observed_unseen_mass']:.4g}"])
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
    """Return what `forecast` prints: a table with a row for today and for each sample size."""
    today = result["today"]
    sizes = [key for key in ("documents", "tokens", "symbols") if key in today]
    rows = [["times", *sizes, "new symbols", "90% interval", "unseen mass"]]
    for each in [today, *result["forecasts"]]:
        new, low, high = (f"{each['new_symbols' + end]:,.0f}" for end in ("", "_low", "_high"))
        times = "today" if each is today else _multiple(each["times"])
        totals = [f"{each[key]:,.0f}" for key in sizes]
        gain = [new, f"{low} to {high}"] if each["times"] > 1 else ["", ""]
        rows.append([times, *totals, *gain, f"{each['unseen_mass']:.3g}"])
    return text_table(rows) + (
        f"\n\n{_needed_sentence(result['needed'])}" if result["needed"] else ""
    )


def _needed_sentence(needed: JsonObject) -> str:
    """Return a sentence on how large a sample brings the unseen mass down to the target."""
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
    """Format a multiple of the sample's size: three digits, or a whole number from 100 up."""
    return f"{times:.3g}" if times < 100 else f"{times:,.0f}"


def experiment(result: JsonObject) -> str:
    """Return what `experiment` prints: a table of mean regrets, if any, and the files' paths."""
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
        title = "KL regret over the separable oracle, in thousandths of a nat:"
        lines += [title, text_table(rows), ""]
        lines += [
            _wins_sentence(method, list(regrets.values()))
            for method in rows[0]
            if "pretrained" in method
        ]
    return "\n".join([*lines, *result["files"]])


def _wins_sentence(method: str, cases: list[dict[str, Any]]) -> str:
    """Return a sentence on how often a method has less regret than each that is not pretrained."""

    def beats(rival: str) -> int:
        """Return the number of cases in which the method has less regret than the rival."""
        return sum((each[method] or math.inf) < (each[rival] or math.inf) for each in cases)

    rivals = [rival for rival in cases[0] if "pretrained" not in rival]
    return f"Of {len(cases)}, {method} beats " + ", ".join(f"{r} in {beats(r)}" for r in rivals)


def _range_text(numbers: list[int]) -> str:
    """Return sorted numbers as "first to last", as the only one, or as "none"."""
    return " to ".join(map(str, sorted({*numbers[:1], *numbers[-1:]}))) or "none"


def _number(value: float | None, spec: str) -> str:
    """Format a number by the spec, or return "undefined" for None."""
    return "undefined" if value is None else format(value, spec)
