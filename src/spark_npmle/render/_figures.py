"""What all figures share. Matplotlib is an optional extra, so only this imports it, and late."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from spark_npmle._errors import InputError

NEEDS_MATPLOTLIB = 'Figures need matplotlib: pip install matplotlib, or install the extra "plot".'

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE = "#0072b2", "#009e73", "#e69f00"
RED, PINK, SKY = "#d55e00", "#cc79a7", "#56b4e9"
GREY, BLACK = "#8c8c8c", "#222222"

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ececec",
    "font.size": 10,
    "legend.frameon": False,
    "lines.markersize": 4,
}


def can_plot() -> bool:
    """Say whether matplotlib is installed."""
    return find_spec("matplotlib") is not None


@contextmanager
def figure(width: float, height: float) -> Iterator[Any]:
    """Yield a matplotlib figure in our style, touching neither pyplot nor the caller's settings."""
    if not can_plot():
        raise InputError(NEEDS_MATPLOTLIB)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        yield Figure(figsize=(width, height), layout="constrained")


def rendered(drawing: Any, format: str) -> bytes:
    """Return a matplotlib figure as the bytes of an image in a format such as `svg` or `png`."""
    buffer = io.BytesIO()
    drawing.savefig(buffer, format=format, dpi=110)
    return buffer.getvalue()


def escape_dollars(text: str) -> str:
    """Escape dollar signs, between which matplotlib would typeset text as mathematics."""
    return text.replace("$", r"\$")
