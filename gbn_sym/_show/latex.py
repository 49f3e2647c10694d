"""LaTeX for symbolic results, in which a name is never read as markup."""

from __future__ import annotations

import re
from typing import Any

from sympy.printing.latex import LatexPrinter

from .._text import printable

_SPELT = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}


class _Printer(LatexPrinter):
    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        if re.fullmatch(r"[A-Za-z]+[0-9]*(_[A-Za-z0-9]+)?", string):
            return super()._deal_with_super_sub(string, style)
        if entry := re.fullmatch(r"([A-Za-z]+)\[([0-9,]+)\]", string):
            return f"{super()._deal_with_super_sub(entry[1], style)}_{{{entry[2]}}}"
        text = re.sub(r"[\\~^\n#$%&_{}]", lambda match: _SPELT.get(match[0], "\\" + match[0]), printable(string))
        return rf"\text{{{text}}}"


def latex(result: Any) -> str:
    """Typeset a result of `net.symbolic()` or `net.formulas()`, or a gauge, with its names escaped."""
    return _Printer().doprint(result)
