"""Rational functions in SymPy expressions, computed by FLINT, since SymPy multiplies out and cancels slowly."""

from __future__ import annotations

import math
from typing import Any

import flint
import sympy


class Field:
    """The variables are atoms: symbols, i, and any function of them. The ring grows as atoms appear."""

    def __init__(self) -> None:
        self.ring = flint.fmpq_mpoly_ctx.get(("x", 8))
        self._atoms: dict[Any, int] = {}
        self._relations: list[Any] = []  # i^2 + 1 and sin^2 + cos^2 - 1, which must reduce for zero to be seen
        self._monomials: dict[tuple[Any, ...], Any] = {}

    def of(self, x: Any) -> Ratio:
        if x.is_Rational:
            return Ratio(self, self.ring.constant(flint.fmpq(x.p, x.q)))
        if x.is_Add or x.is_Mul:
            first, *rest = map(self.of, x.args)
            return sum(rest, first) if x.is_Add else math.prod(rest, start=first)
        if x.is_Pow and x.exp.is_Integer:
            power = math.prod([self.of(x.base)] * abs(int(x.exp)), start=self.of(sympy.S.One))
            return power if x.exp > 0 else self.of(sympy.S.One) / power
        if x not in self._atoms:
            if len(self._atoms) == self.ring.nvars():
                self.ring = flint.fmpq_mpoly_ctx.get(("x", 2 * len(self._atoms)))
            self._atoms[x] = len(self._atoms)
            if x is sympy.I or isinstance(x, sympy.sin):
                others = 1 if x is sympy.I else self.of(sympy.cos(*x.args) ** 2 - 1).top
                self._relations.append(self.ring.gen(self._atoms[x]) ** 2 + others)
        return Ratio(self, self.ring.gen(self._atoms[x]))

    def current(self, polynomial: Any) -> Any:
        return polynomial if polynomial.context() is self.ring else polynomial.project_to_context(self.ring)

    def reduced(self, polynomial: Any) -> Any:
        for relation in self._relations:
            polynomial %= self.current(relation)
        return polynomial

    def conjugate(self, x: Ratio) -> Ratio:
        """Every symbol stands for a real coordinate, so only i changes."""
        if any(atom.has(sympy.I) and atom is not sympy.I for atom in self._atoms):
            return self.of(x.expression().xreplace({sympy.I: -sympy.I}))
        if sympy.I not in self._atoms:
            return x
        images = [-g if k == self._atoms[sympy.I] else g for k, g in enumerate(self.ring.gens())]
        return Ratio(self, *(part.compose(*images) for part in x.parts))

    def expression(self, polynomial: Any) -> Any:
        atoms, terms = list(self._atoms), []
        for exponents, c in polynomial.terms():
            if exponents not in self._monomials:
                self._monomials[exponents] = sympy.Mul(*(x ** int(n) for x, n in zip(atoms, exponents) if n))
            terms.append(sympy.Rational(int(c.p), int(c.q)) * self._monomials[exponents])
        return sympy.Add(*terms)


class Ratio:
    """top / bottom in lowest terms."""

    def __init__(self, field: Field, top: Any, bottom: Any = None) -> None:
        self.field, self.top, self.bottom = field, field.reduced(top), field.ring.constant(1)
        if bottom is not None and not bottom.is_one():
            bottom = field.reduced(bottom)
            common = self.top.gcd(bottom)
            common *= (bottom / common).leading_coefficient()
            self.top, self.bottom = self.top / common, bottom / common

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.field.current(self.top), self.field.current(self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts, other.parts
        return Ratio(self.field, a + c, b) if b == d else Ratio(self.field, a * d + c * b, b * d)

    def __sub__(self, other: Ratio) -> Ratio:
        c, d = other.parts
        return self + Ratio(self.field, -c, d)

    def __mul__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts, other.parts
        return Ratio(self.field, a * c, b * d)

    def __truediv__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts, other.parts
        if not c:
            raise ZeroDivisionError
        return Ratio(self.field, a * d, b * c)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and not (self - other).top

    def expression(self) -> Any:
        top, bottom = self.parts
        scale = math.lcm(*(int(c.q) for c in (*bottom.coeffs(), *(() if bottom.is_one() else top.coeffs()))))
        return self.field.expression(top * scale) / self.field.expression(bottom * scale)

    def factored(self) -> Any:
        (above, tops), (below, bottoms) = (part.factor() for part in self.parts)
        powers = [*tops, *((factor, -n) for factor, n in bottoms)]
        constant = sympy.Rational(int((above / below).p), int((above / below).q))
        return sympy.Mul(constant, *(self.field.expression(factor) ** int(n) for factor, n in powers))
