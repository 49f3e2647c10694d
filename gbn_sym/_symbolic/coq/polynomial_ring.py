"""The checker's polynomials in FLINT, for the greatest common divisors that closed forms need."""

from __future__ import annotations

from collections.abc import Iterable

from gbn_sym._checker.poly import Poly
from gbn_sym._checker.strict import spend
from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import COQ_TERMS
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Element

from ..rings.flint_context import FlintContext


class PolynomialRing:
    """Converts the checker's polynomials in these variables to FLINT's, and back."""

    def __init__(self, names: Iterable[str]) -> None:
        self._context = FlintContext(sorted(names), "lex")

    def element(self, x: Poly) -> Element:
        return self._context.from_terms(x.terms)

    def poly(self, x: Element) -> Poly:
        return Poly(dict(self._context.terms(x)))


def primitive(elements: list[Element], what: str) -> list[Element]:
    """Divide the polynomials by their greatest common divisor. `what` names them in the error if they are too long."""
    spend(0)  # only to look at the clock
    common = next((x for x in elements if x), None)
    for x in elements:
        common = common.gcd(x) if common else None
    found = [x / common for x in elements] if common else elements
    if max(map(len, found)) > COQ_TERMS:
        raise LimitError(f"{what} has more than {COQ_TERMS:,} terms, which is the limit for Coq")
    return found
