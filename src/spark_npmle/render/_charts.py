"""The report's charts, as SVG, and the numbers behind them. None holds any of the user's text.

Each has a few hundred points, however large the profile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from spark_npmle.core._arrays import Floats, Ints
from spark_npmle.core._forecast import Forecast
from spark_npmle.core._poisson import ZERO, log_peak, log_tail
from spark_npmle.core._prior import Prior, log_density
from spark_npmle.core._profile import Profile
from spark_npmle.core.solver._kernel import Kernel
from spark_npmle.render import _figures as plot

WIDTH = 8.4
_RULE_ROWS = 40
_ATOMS_DRAWN = 300


# Counts are drawn one by one this far above the smallest, and then in bins of equal ratio.
_SINGLE_COUNTS = 30
_BINS = 60
_GRADIENT_POINTS = 1500


def _count_axis(axes: Any, label: str, values: Floats) -> None:
    """Label an axis of counts, and make it logarithmic, with room for zero, if they vary widely."""
    if values.max() > 30 * max(values.min(), 1):
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set_xlim(values.min() * 0.8 - 0.15, values.max() * 1.4)
    axes.set_xlabel(label)


def profile_chart(profile: Profile, prior: Prior | None, of: str = "count") -> bytes:
    """Return an SVG chart of how many symbols have each count, with large counts in bins.

    Given a prior, it adds the numbers that the prior expects, and a panel of residuals. `of` is the
    axes' word for a count, such as "spread" if it is a number of documents.
    """
    bins = histogram(profile, prior)
    x, sizes, seen = bins.middles, np.diff(bins.edges), bins.observed > 0
    with plot.figure(WIDTH, 3.2 if bins.fitted is None else 4.6) as figure:
        if bins.fitted is None:
            top = bottom = figure.add_subplot()
        else:
            top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1.2])
            top.plot(x[seen], (bins.fitted / sizes)[seen], color=plot.BLUE, label="fitted")
            # The square root makes a Poisson residual about normal even where few are expected.
            residuals = 2 * (np.sqrt(bins.observed + 0.375) - np.sqrt(bins.fitted + 0.375))
            bottom.axhspan(-2, 2, color=plot.BLUE, alpha=0.08)
            bottom.plot(x, residuals, "o", color=plot.BLACK, markersize=3)
            bottom.set_ylabel("residual")
        density = (bins.observed / sizes)[seen]
        top.plot(x[seen], density, "o", color=plot.BLACK, markersize=3, label="observed")
        limits = (density.min() / 5, density.max() * 5)
        top.set(yscale="log", ylabel=f"symbols with each {of}", ylim=limits)
        top.legend()
        _count_axis(bottom, of, x)
        return plot.rendered(figure, "svg")


def prior_chart(prior: Prior) -> bytes:
    """Return an SVG chart of the prior: the share of the symbols at each expected count.

    If there are too many atoms to draw, those that are close together are merged.
    """
    atoms, weights = prior.atoms, prior.weights
    if atoms.size > _ATOMS_DRAWN:  # Atoms that would be drawn on top of each other are pooled.
        place = np.log1p(atoms)
        _, pool = np.unique(place // (place[-1] / _ATOMS_DRAWN), return_inverse=True)
        pooled = np.bincount(pool, weights).astype(float)
        atoms, weights = np.bincount(pool, weights * atoms) / pooled, pooled
    with plot.figure(WIDTH, 3.0) as figure:
        axes = figure.add_subplot(yscale="log", ylabel="weight")
        floor = max(weights.min() / 3, 1e-13)
        axes.vlines(atoms, floor, weights, color=plot.BLUE, linewidth=0.8, alpha=0.6)
        axes.plot(atoms, weights, "o", color=plot.BLUE, markersize=2.5)
        axes.set_ylim(floor, 2)
        _count_axis(axes, "expected count θ", atoms)
        return plot.rendered(figure, "svg")


def rule_chart(profile: Profile, probabilities: Floats, method: str, total: int) -> bytes:
    """Return an SVG chart of how far the model and Good-Turing adjust each of the lowest counts.

    The model's adjusted count is its probability for that count times `total`, the number of
    tokens. The chart shows the adjusted count less the count. `method` labels the model's line.
    """
    counts, symbols = profile.counts[:_RULE_ROWS], profile.symbols[:_RULE_ROWS]
    near = counts <= counts[0] + 3 * _RULE_ROWS
    counts, symbols = counts[near], symbols[near]
    ours = probabilities[: counts.size] * total - counts
    turing = (counts + 1.0) * profile.symbols_with(counts + 1) / symbols - counts
    with plot.figure(WIDTH, 3.4) as figure:
        axes = figure.add_subplot(xlabel="count", ylabel="adjusted count − count")
        axes.axhline(0, color=plot.GREY, label="raw frequency")
        axes.plot(counts, turing, "s-", color=plot.ORANGE, linewidth=0.6, label="Good-Turing")
        axes.plot(counts, ours, "o-", color=plot.BLUE, label=method)
        reach = max(2 * np.abs(ours).max(), 1.0)
        axes.set_ylim(-reach, reach)
        axes.xaxis.get_major_locator().set_params(integer=True)
        figure.legend(loc="outside upper center", ncols=3)
        return plot.rendered(figure, "svg")


def gradient_chart(profile: Profile, prior: Prior, mark_atoms: bool) -> bytes:
    """Return an SVG chart of D(theta), which shows whether a prior has the greatest likelihood.

    D is the likelihood's gradient toward an atom at the expected count theta, and is at most 1
    everywhere for the best prior. Only low theta is drawn. `mark_atoms` marks the prior's atoms.
    """
    theta, values = gradient(profile, prior)
    with plot.figure(WIDTH, 3.0) as figure:
        axes = figure.add_subplot(xlabel="expected count θ", ylabel="D(θ)")
        axes.axhline(1, color=plot.GREY)
        axes.plot(theta, values, color=plot.BLUE, linewidth=1)
        if mark_atoms:
            atoms = prior.atoms[(prior.atoms >= theta[0] - 1e-9) & (prior.atoms <= theta[-1])]
            axes.plot(atoms, np.ones_like(atoms), "o", color=plot.RED, label="atoms", clip_on=False)
            axes.legend(loc="lower left")
        axes.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
        roots = np.linspace(theta[0] ** 0.5, theta[-1] ** 0.5, 7)[:-1]
        axes.set_xticks(np.unique(np.round(roots) ** 2))
        axes.set_xlim(theta[0], theta[-1])
        axes.ticklabel_format(axis="y", useOffset=False)
        return plot.rendered(figure, "svg")


def discovery_chart(forecasts: Sequence[Forecast]) -> bytes:
    """Return an SVG chart of the distinct symbols and the unseen mass against the sample's size.

    The size is in documents if the forecasts have them, and otherwise in tokens. Today's is marked,
    and a band shows the 90% interval of the number of symbols.
    """
    unit = "documents" if "documents" in forecasts[0] else "tokens"
    drawn = [each for each in forecasts if each[unit] >= 1]
    series = {key: np.array([each[key] for each in drawn]) for key in drawn[0]}
    size, symbols, today = series[unit], series["symbols"], np.abs(series["times"] - 1).argmin()
    seen = symbols - series["new_symbols"]
    band = seen + series["new_symbols_low"], seen + series["new_symbols_high"]
    with plot.figure(WIDTH, 3.4) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        left.fill_between(size, *band, color=plot.BLUE, alpha=0.15, linewidth=0)
        for axes, values in ((left, symbols), (right, series["unseen_mass"])):
            axes.plot(size[: today + 1], values[: today + 1], color=plot.BLACK, label="thinned")
            axes.plot(size[today:], values[today:], color=plot.BLUE, label="forecast")
            axes.plot(size[today], values[today], "o", color=plot.BLACK, label="today")
            axes.set(xscale="log", xlabel=unit, ylim=(0, None))
        left.set_ylabel("symbols")
        left.yaxis.set_major_formatter("{x:,.10g}")
        left.legend(loc="upper left")
        right.set_ylabel("unseen mass")
        return plot.rendered(figure, "svg")


def history_chart(versions: Sequence[int], drifts: Sequence[dict[str, Any]]) -> bytes:
    """Return an SVG chart of how well each version of a corpus foresaw the batch added next.

    One panel has the batch's predicted and observed share of unseen tokens, and the other its
    perplexity. `drifts` holds those figures for each of the `versions` that added a batch.
    """

    def series(key: str) -> Floats:
        """Return the figure `key`, such as perplexity, of each version, or NaN if it is unknown."""
        return np.array([drift[key] for drift in drifts], dtype=float)

    with plot.figure(WIDTH, 3.0) as figure:
        left, right = figure.subplots(1, 2)
        predicted, observed = series("predicted_unseen_mass"), series("observed_unseen_share")
        left.plot(versions, predicted, "o-", color=plot.BLUE, label="predicted")
        left.plot(versions, observed, "s-", color=plot.RED, label="observed")
        left.set(ylabel="unseen share of the batch", ylim=(0, None))
        left.legend()
        right.plot(versions, series("perplexity"), "o-", color=plot.BLACK)
        right.set(ylabel="perplexity of the batch", ylim=(0, None))
        for axes in (left, right):
            axes.set_xlabel("version")
            axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        return plot.rendered(figure, "svg")


@dataclass(frozen=True)
class Histogram:
    """A profile in bins: the symbols observed in each, and those that a prior expects.

    Bin i holds the counts from edges[i] up to, and not including, edges[i + 1].
    """

    edges: Ints
    observed: Floats
    fitted: Floats | None

    @property
    def middles(self) -> Floats:
        """The count at the middle of each bin."""
        result: Floats = (self.edges[:-1] + self.edges[1:] - 1) / 2
        return result


def histogram(profile: Profile, prior: Prior | None) -> Histogram:
    """Return how many symbols have a count in each bin, and how many the prior, if any, expects.

    The lowest counts have a bin each, and higher ones share bins that widen geometrically.
    """
    first, end = int(profile.counts[0]), int(profile.counts[-1]) + 1
    singles = np.arange(first, min(first + _SINGLE_COUNTS, end))
    wider = np.geomspace(singles[-1] + 1, end, _BINS).astype(np.int64)
    edges = np.unique(np.concatenate([singles, wider[wider > singles[-1]], [end]]))
    bins = np.searchsorted(edges, profile.counts, side="right") - 1
    observed = np.bincount(bins, profile.symbols.astype(float), edges.size - 1).astype(float)
    if prior is None:
        return Histogram(edges, observed, None)

    # Atoms far below a cut explain only the first counts, where this ratio would be 0 / 0.
    theta = np.maximum(prior.atoms, ZERO)
    listed = np.exp(log_tail(theta, prior.min_count))
    weights = prior.weights / np.maximum(listed, 1e-250)
    shares = -np.diff(scipy.special.gammainc(edges[singles.size :, None], theta) @ weights)
    fitted = np.concatenate([np.exp(log_density(prior, singles)), np.maximum(shares, 0)])
    return Histogram(edges, observed, fitted * float(profile.symbols.sum()))


def gradient(profile: Profile, prior: Prior) -> tuple[Floats, Floats]:
    """Return a grid of expected counts theta, and the likelihood's gradient D(theta), for a chart.

    D is the mean, over the symbols, of their count's probability at theta divided by that under the
    prior. The grid goes as far up as its ripples can be drawn: 30 units of sqrt(theta).
    """
    start = 0.0 if prior.min_count <= 1 else max(np.sqrt(prior.min_count) - 10, 0.0)
    start = max(start, np.sqrt(profile.counts[0]) - 10)
    stop = min(start + 30, np.sqrt(profile.counts[-1]) + 1)
    theta = np.maximum(np.linspace(start, stop, _GRADIENT_POINTS) ** 2, ZERO)
    near = profile.counts <= (stop + 10) ** 2
    counts = profile.counts[near]
    scaled = np.exp(np.maximum(log_density(prior, counts) - log_peak(counts), -600))
    weights = profile.symbols[near] / float(profile.symbols.sum()) / scaled
    return theta, Kernel(counts, prior.min_count).at(theta).weigh(weights)
