"""The experiments' figures, as PNG."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.lab._trials import LossSummary
from spark_npmle.render import _figures as plot

# The methods that are drawn, each with its colour and marker. The tables have the others too.
_STYLES = {
    "laplace": (plot.GREY, "x"),
    "krichevsky-trofimov": (plot.PINK, "+"),
    "good-turing": (plot.PINK, "."),
    "modified-good-turing": (plot.RED, "s"),
    "simple-good-turing": (plot.ORANGE, "D"),
    "npmle": (plot.BLUE, "o"),
    "smoothed": (plot.GREEN, "^"),
    "pretrained, the paper's rule": (plot.GREY, "x"),
    "pretrained, mean-count": (plot.BLACK, "*"),
}
_ORACLES = {"separable oracle": (plot.BLACK, ""), "natural oracle": (plot.SKY, "")}


def curves(rows: Sequence[LossSummary], x_label: str, measure: str = "regret") -> bytes:
    """Return a PNG of each method's "regret" or "risk" against `x`, with a panel for each case.

    Bars are two standard errors.
    """
    cases = list(dict.fromkeys(row.case for row in rows))
    styles = _STYLES | _ORACLES if measure == "risk" else _STYLES
    columns = min(len(cases), 2 if len(cases) <= 4 else 4)
    lines = math.ceil(len(cases) / columns)
    with plot.figure(max(3.4 * columns, 7), 2.9 * lines + 1) as figure:
        for index, case in enumerate(cases):
            axes = figure.add_subplot(lines, columns, index + 1, title=plot.escape_dollars(case))
            drawn = [row for row in rows if row.case == case and row.method in styles]
            for method, (colour, marker) in styles.items():
                if points := [row for row in drawn if row.method == method]:
                    x, y, error = _columns(points, "x", measure, f"{measure}_error")
                    axes.errorbar(x, y, 2 * error, color=colour, marker=marker, label=method)
            x, y = _columns(drawn, "x", measure)
            axes.set_xscale("log" if x.max() >= 20 * x.min() else "linear")
            axes.set_yscale("log" if np.nanmin(y) > 0 else "linear")
            if measure == "regret" and np.nanmin(y) <= 0 and x.max() > 1:
                axes.set_yscale("symlog", linthresh=1e-4)
                axes.set_ylim(bottom=-1e-4)
        figure.supxlabel(x_label)
        figure.supylabel("KL risk (nats)" if measure == "risk" else "KL regret (nats)")
        return _png_with_legend(figure)


def by_text(rows: Sequence[LossSummary]) -> bytes:
    """Return a PNG of each method's regret on each text, with the texts in order of length."""
    tokens = {row.case: row.tokens for row in rows}
    cases = sorted(tokens, key=tokens.__getitem__)
    with plot.figure(9, 2 + 0.22 * len(cases)) as figure:
        axes = figure.add_subplot(xscale="log", xlabel="KL regret (nats)")
        for method, (colour, marker) in _STYLES.items():
            if points := [row for row in rows if row.method == method]:
                regret, error = _columns(points, "regret", "regret_error")
                places = [cases.index(row.case) for row in points]
                axes.errorbar(
                    regret, places, xerr=2 * error, fmt=marker, color=colour, label=method
                )
        axes.set_yticks(
            range(len(cases)), [f"{plot.escape_dollars(c)} ({tokens[c]:,})" for c in cases]
        )
        axes.set_ylabel("text (tokens sampled)")
        axes.set_ylim(-1, len(cases))
        return _png_with_legend(figure)


def smoothing(panels: Mapping[str, tuple[Floats, Ints, dict[str, Floats]]]) -> bytes:
    """Return a PNG of each method's probability at the low counts, over the true probabilities.

    Each panel is given as the true probabilities, a sample's counts, and each method's probability
    at each distinct count.
    """
    with plot.figure(max(5.5 * len(panels), 8), 4.8) as figure:
        for index, (name, (truth, counts, rules)) in enumerate(panels.items()):
            axes = figure.add_subplot(1, len(panels), index + 1, title=plot.escape_dollars(name))
            distinct, limit = np.unique(counts), 30
            low, shown = counts <= limit, distinct <= limit
            axes.plot(counts[low], truth[low], ".", color="#d0d0d0", label="true probabilities")
            for method, rule in rules.items():
                colour, marker = _STYLES[method]
                axes.plot(distinct[shown], rule[shown], color=colour, marker=marker, label=method)
            axes.set(xlabel="count", ylabel="probability", ylim=(None, 1.6 * limit / counts.sum()))
        return _png_with_legend(figure)


def _columns(rows: Sequence[LossSummary], *names: str) -> list[Floats]:
    """Return each named field of the rows as an array, with NaN in place of infinite values.

    Those cannot be drawn, and so leave a gap.
    """
    columns = (np.array([getattr(row, name) for row in rows], dtype=float) for name in names)
    return [np.where(np.isfinite(values), values, np.nan) for values in columns]


def _png_with_legend(figure: Any) -> bytes:
    """Add a legend above the figure, and return the figure as a PNG."""
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return plot.rendered(figure, "png")
