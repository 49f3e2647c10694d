"""LaTeX for symbolic results, in which a name is never read as markup."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from sympy import Basic, true
from sympy.printing.latex import LatexPrinter

from gbn_sym._core.utilities.text_tables import printable

if TYPE_CHECKING:
    from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof

_ESCAPES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}


class _Printer(LatexPrinter):
    """SymPy's LaTeX printer, extended to global proofs and to names such as "x~~y" and "Cov(x, y)"."""

    def _print_Series(self, series: object) -> str:
        """Tell `gs.Series` from SymPy's `Series`, since the printer dispatches on the name of a class."""
        return super()._print_Series(series) if isinstance(series, Basic) else self.emptyPrinter(series)

    def _print_GlobalProof(self, proof: GlobalProof) -> str:
        """Typeset a proof's formulas, one to a line, each with its condition."""
        lines = []
        for (name, formula), condition in zip(proof.formulas.items(), proof.conditions.values()):
            where = "" if condition == true else rf" && \text{{if }} {self._print(condition)}"
            lines.append(f"{self._deal_with_super_sub(name)} &= {self._print(formula)}{where}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        """Typeset a symbol's name. A name of no known form is escaped and set as text."""
        if re.fullmatch(r"[A-Za-z]+[0-9]*(_[A-Za-z0-9]+)?", string):
            return super()._deal_with_super_sub(string, style)
        if moment := re.fullmatch(r"(Cov|Var|E)\((.+)\)(?:@([0-9]+))?", string):
            sides = ", ".join(map(self._deal_with_super_sub, moment[2].split(", ")))
            return rf"\operatorname{{{moment[1]}}}{f'_{{{moment[3]}}}' if moment[3] else ''}({sides})"
        if re.fullmatch(r"_[0-9]+", string):
            return rf"\tau_{{{string[1:]}}}"
        if entry := re.fullmatch(r"([A-Za-z]+)\[([0-9,]+)\]", string):
            return f"{super()._deal_with_super_sub(entry[1], style)}_{{{entry[2]}}}"
        text = re.sub(r"[\\~^\n#$%&_{}]", lambda match: _ESCAPES.get(match[0], "\\" + match[0]), printable(string))
        return rf"\text{{{text}}}"


def latex(result: object) -> str:
    """Typeset a symbolic result, with its names escaped.

    Args:
        result: A result of `net.symbolic()` or `net.formulas()`, a gauge, a `gs.GlobalProof`, or anything else that
            SymPy prints.

    Returns:
        LaTeX for mathematics mode, without dollar signs.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ s*x")
    >>> gs.latex(net.symbolic().cov(["x", "y"])[0, 1])
    'b s'
    """
    return _Printer().doprint(result)
