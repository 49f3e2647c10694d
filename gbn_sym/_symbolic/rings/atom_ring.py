"""Polynomials in SymPy expressions, computed by FLINT."""

from __future__ import annotations

import flint
import sympy

from gbn_sym._core.utilities.deadline import allow

from . import atoms


class AtomRing:
    """The variables are atoms: symbols, i, and any function of them. A `Field` adds them, so `ring` grows."""

    def __init__(self) -> None:
        self.ring = flint.fmpq_mpoly_ctx.get(("x", 8))
        self._atoms: dict[sympy.Expr, int] = {}
        self._relations: list[
            flint.fmpq_mpoly
        ] = []  # such as i^2 + 1 and sin^2 + cos^2 - 1, which keep polynomials short
        self._tied: list[int] = []  # the atoms that may satisfy other relations as well
        self._monomials: dict[tuple[int, ...], sympy.Expr] = {}

    def vanishes(self, polynomial: flint.fmpq_mpoly) -> bool | None:
        """Whether a polynomial in the atoms is zero; None if that cannot be decided."""
        if not polynomial:
            return True
        degrees = self.current(polynomial).degrees() if self._tied else ()
        return atoms.vanishes(self.expression(polynomial)) if any(degrees[k] for k in self._tied) else False

    def current(self, polynomial: flint.fmpq_mpoly) -> flint.fmpq_mpoly:
        return polynomial if polynomial.context() is self.ring else polynomial.project_to_context(self.ring)

    def reduced(self, polynomial: flint.fmpq_mpoly) -> flint.fmpq_mpoly:
        for relation in self._relations:
            polynomial %= self.current(relation)
        return polynomial

    def expression(self, polynomial: flint.fmpq_mpoly) -> sympy.Expr:
        allow(2e-4 * len(polynomial))  # SymPy's time for a term
        variables = list(self._atoms)
        terms = []
        for exponents, c in polynomial.terms():
            if exponents not in self._monomials:
                self._monomials[exponents] = sympy.Mul(*(x ** int(n) for x, n in zip(variables, exponents) if n))
            terms.append(sympy.Rational(int(c.p), int(c.q)) * self._monomials[exponents])
        return sympy.Add(*terms)
