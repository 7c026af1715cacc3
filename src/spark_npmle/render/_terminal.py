"""Text for a terminal: aligned lines and tables, in which users' text is harmless."""


def labelled_lines(rows: dict[str, str]) -> str:
    """Return a line for each label and its text, aligned. Those with no text are left out."""
    width = max(len(name) for name, text in rows.items() if text) + 2
    return "\n".join(f"{name:<{width}}{text}" for name, text in rows.items() if text)


def text_table(rows: list[list[str]]) -> str:
    """Return rows of cells in columns: the first aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def printable(text: str) -> str:
    """Return a user's text cut short and escaped, so that it cannot move or colour the terminal."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60])
    return shown + "..." if len(text) > 60 else shown


def format_unless_none(template: str, value: float | None) -> str:
    """Return the template with the number in it, or nothing if there is no number."""
    return "" if value is None else template.format(value)
