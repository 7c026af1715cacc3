"""The report's markup. Every piece of the user's text passes through `escape` here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

# A longer cell is cut, so that one huge symbol cannot swell the page.
_CELL_LENGTH = 200


# How every report starts, so that no other page is taken for one.
OPENING = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="generator" content="spark-npmle">
"""
PAGE_HEAD = """<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 0.3rem } img { width: 100% }
.note { color: #666; margin-top: 0 } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 60% }
th, td { padding: 0.25rem 0.6rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
th { overflow-wrap: normal } td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: pre-wrap }
</style>
"""


def tag(name: str, text: str, style: str | None = None) -> str:
    """Return an HTML element that holds the text, escaped. `style` is its CSS class."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def section(title: str, about: str, chart: bytes) -> str:
    """Return the HTML of a heading, a note and an SVG chart."""
    return tag("h2", title) + tag("p", about, "note") + image(chart, title)


def image(svg: bytes, description: str) -> str:
    """Return an HTML `img` element with the SVG embedded in it."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<img alt="{escape(description)}" src="{source}">'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return an HTML table, with its cells escaped and long ones cut short."""
    lines = ["".join(tag("th", cell) for cell in header)]
    lines += ["".join(tag("td", cell[:_CELL_LENGTH]) for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="table"><table>{body}</table></div>'
