"""The checker's polynomials in FLINT, for the greatest common divisors that closed forms need."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

import flint

from gbn_sym._checker.poly import Poly
from gbn_sym._checker.strict import spend
from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import COQ_TERMS
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Element


class PolynomialRing:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = sorted(names)
        self._context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.names), 1)), "lex")
        self._variables = dict(zip(self.names, self._context.gens()))

    def element(self, x: Poly) -> Element:
        total = self._context.constant(0)
        for monomial, c in x.terms.items():
            term = self._context.constant(flint.fmpq(c.numerator, c.denominator))
            for name in monomial:
                term *= self._variables[name]
            total += term
        return total

    def poly(self, x: Element) -> Poly:
        return Poly(
            {
                tuple(name for name, n in zip(self.names, exponents) for _ in range(n)): Fraction(int(c.p), int(c.q))
                for exponents, c in x.terms()
            }
        )


def primitive(elements: list[Element], what: str) -> list[Element]:
    """These without their common factor. `what` names them, should they be too long."""
    spend(0)  # only to look at the clock
    common = next((x for x in elements if x), None)
    for x in elements:
        common = common.gcd(x) if common else None
    found = [x / common for x in elements] if common else elements
    if max(map(len, found)) > COQ_TERMS:
        raise LimitError(f"{what} has more than {COQ_TERMS:,} terms, which is the limit for Coq")
    return found
