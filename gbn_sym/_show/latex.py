"""LaTeX for symbolic results, in which a name is never read as markup."""

from __future__ import annotations

import re

from sympy import Basic
from sympy.printing.latex import LatexPrinter

from .._text import printable

_SPELT = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}


class _Printer(LatexPrinter):
    def _print_Series(self, series: object) -> str:
        """SymPy goes by the name of a class, and has a `Series` of its own."""
        return super()._print_Series(series) if isinstance(series, Basic) else self.emptyPrinter(series)

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        if re.fullmatch(r"[A-Za-z]+[0-9]*(_[A-Za-z0-9]+)?", string):
            return super()._deal_with_super_sub(string, style)
        if entry := re.fullmatch(r"([A-Za-z]+)\[([0-9,]+)\]", string):
            return f"{super()._deal_with_super_sub(entry[1], style)}_{{{entry[2]}}}"
        text = re.sub(r"[\\~^\n#$%&_{}]", lambda match: _SPELT.get(match[0], "\\" + match[0]), printable(string))
        return rf"\text{{{text}}}"


def latex(result: object) -> str:
    """Typeset a symbolic result, with its names escaped.

    Args:
        result: A result of `net.symbolic()` or `net.formulas()`, a gauge, or anything else that SymPy prints.

    Returns:
        LaTeX for mathematics mode, without dollar signs.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ s*x")
    >>> gs.latex(net.symbolic().cov(["x", "y"])[0, 1])
    'b s'
    """
    return _Printer().doprint(result)
