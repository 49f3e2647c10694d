"""Coq's literals."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from gbn_sym._checker.strict import Number

_CHUNK = 200  # a longer list literal can overflow Coq's stack


def string(text: str) -> str:
    """A Coq string. Names that differ stay different, and stay on one line."""
    shown = (c if c.isprintable() and c != "\\" else c.encode("unicode_escape").decode() for c in text)
    return '"' + "".join(shown).replace('"', '""') + '"'


def comment(text: str) -> str:
    """A Coq comment. The text is changed so that it can neither end nor nest a comment, nor open a string."""
    plain = "".join(c if c.isprintable() else " " for c in text)
    return "(* " + plain.replace('"', "'").replace("(*", "( *").replace("*)", "* )") + " *)"


def boolean(value: object) -> str:
    return "true" if value else "false"


def fraction(value: Number) -> str:
    """A fraction in the notation of Coq's type Q."""
    value = Fraction(value)
    if value.denominator > 1:
        return f"({value.numerator} # {value.denominator})"
    return f"({value})" if value < 0 else str(value)


def listed(items: Iterable[object], separator: str = " ") -> str:
    cells = list(map(str, items))
    chunks = [f"[{f';{separator}'.join(cells[k : k + _CHUNK])}]" for k in range(0, len(cells), _CHUNK)] or ["[]"]
    return chunks[0] if len(chunks) == 1 else f"(List.concat {listed(chunks, separator)})"


def lines(items: Iterable[object], indent: int = 2) -> str:
    """A list with an item on each line."""
    cells, margin = list(items), "\n" + " " * indent
    return margin + listed(cells, margin + " ") if cells else " []"


def option(value: object | None) -> str:
    return "None" if value is None else f"(Some {value})"


def number(value: Number) -> str:
    """A fraction as a formula of the library's type `expr`."""
    return f"Num {fraction(value)}"


def assignment(formulas: Iterable[tuple[str, str]]) -> str:
    return listed(f"({string(name)}, {formula})" for name, formula in formulas) + "%expr"
