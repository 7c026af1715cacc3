"""Charts of symbols over time, and of groups, as SVG. They go by numbers, not the user's text."""

from collections.abc import Sequence

import numpy as np

from spark_npmle.core._arrays import Floats
from spark_npmle.render import _figures as plot
from spark_npmle.render._charts import WIDTH

_COLOURS = (plot.BLUE, plot.ORANGE, plot.GREEN, plot.RED, plot.PINK, plot.SKY)
_MOST_TICKS = 6


def trend_chart(periods: Sequence[str], shares: Floats) -> bytes:
    """Return a chart with a numbered line for each row of `shares`, over the named periods."""
    with plot.figure(WIDTH, 3.2) as figure:
        axes = figure.add_subplot(ylabel="share of tokens, %")
        for number, (row, colour) in enumerate(zip(shares, _COLOURS, strict=False), 1):
            axes.plot(100 * row, "o-", color=colour, markersize=2.5, label=str(number))
        ticks = np.arange(len(periods))[:: -(len(periods) // _MOST_TICKS + 1)]
        axes.set_xticks(ticks, [periods[tick] for tick in ticks])
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside right upper")
        return plot.rendered(figure, "svg")


def divergence_chart(divergences: Sequence[float]) -> bytes:
    """Return a chart with a numbered bar for each group's divergence from the population."""
    numbers = np.arange(1, len(divergences) + 1)
    with plot.figure(WIDTH, 1 + 0.22 * numbers.size) as figure:
        axes = figure.add_subplot(xlabel="KL divergence, nats a token", yticks=numbers)
        axes.barh(numbers, divergences, color=plot.BLUE)
        axes.invert_yaxis()
        return plot.rendered(figure, "svg")
