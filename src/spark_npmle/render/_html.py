"""The report's markup. Every piece of the user's text passes through `escape` here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

# A longer cell is cut, so that one huge symbol cannot swell the page.
_CELL_LENGTH = 200


def tag(name: str, text: str, style: str | None = None) -> str:
    """Return an element that holds plain text."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def section(title: str, about: str, chart: bytes) -> str:
    """Return a heading, a note and an SVG chart."""
    return tag("h2", title) + tag("p", about, "note") + image(chart, title)


def image(svg: bytes, description: str) -> str:
    """Return an image that carries its SVG within it."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<img alt="{escape(description)}" src="{source}">'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of plain text."""
    lines = ["".join(tag("th", cell) for cell in header)]
    lines += ["".join(tag("td", cell[:_CELL_LENGTH]) for cell in row) for row in rows]
    return (
        '<div class="table"><table>'
        + "".join(f"<tr>{line}</tr>" for line in lines)
        + "</table></div>"
    )
