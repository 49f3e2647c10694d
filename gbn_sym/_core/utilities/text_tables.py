"""Formatting numbers and tables for a terminal or a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence


def number(x: float | complex | None, digits: int = 4) -> str:
    """Format a number with `digits` decimals, or with that many significant digits if it is tiny, huge or complex."""
    if x is None or (isinstance(x, float) and math.isnan(x)):
        return "n/a"
    if isinstance(x, complex) or not (x == 0 or 10 ** (1 - digits) <= abs(x) < 1e7):
        return f"{x:.{digits}g}"
    return f"{x + 0.0:.{digits}f}"


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot send commands to the terminal."""
    if text.replace("\n", "").isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table, with the first column aligned to the left and the others to the right."""
    first, *others = [max(map(len, column)) for column in zip(header, *rows)]
    line = "  ".join([f"{{:<{first}}}", *[f"{{:>{width}}}" for width in others]])
    return "\n".join([line.format(*row).rstrip() for row in [header, *rows]])


class Summarised:
    """A result that prints as its `summary()`."""

    def summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(self.summary())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
