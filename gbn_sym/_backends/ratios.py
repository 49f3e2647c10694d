"""Rational functions in SymPy expressions, computed by FLINT, since SymPy multiplies out and cancels slowly."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import flint
import sympy

from . import atoms


class Field:
    """The variables are atoms: symbols, i, and any function of them. The ring grows as atoms appear."""

    def __init__(self) -> None:
        self.ring = flint.fmpq_mpoly_ctx.get(("x", 8))
        self._atoms: dict[Any, int] = {}
        self._relations: list[Any] = []  # such as i^2 + 1 and sin^2 + cos^2 - 1, which keep polynomials short
        self._tied: list[int] = []  # the atoms that may satisfy other relations as well
        self._real: set[Any] = set()
        self._conjugates: dict[Any, Ratio] = {}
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
            if (other := atoms.respelt(x)) != x:
                return self.of(other)
            self._adjoin(x)
        return Ratio(self, self.ring.gen(self._atoms[x]))

    def _adjoin(self, x: Any) -> None:
        if len(self._atoms) == self.ring.nvars():
            self.ring = flint.fmpq_mpoly_ctx.get(("x", 2 * len(self._atoms)))
        self._atoms[x] = k = len(self._atoms)
        if not atoms.is_free(x):
            self._tied.append(k)
        if x is sympy.I or isinstance(x, sympy.sin):
            others = 1 if x is sympy.I else self.of(sympy.cos(*x.args) ** 2 - 1).top
            self._relations.append(self.ring.gen(k) ** 2 + others)
        elif x.is_Pow and x.base.is_Rational and x.exp.is_Rational:
            self._relations.append(self.ring.gen(k) ** x.exp.q - flint.fmpq(x.base.p, x.base.q))

    def declare_real(self, expressions: Iterable[Any]) -> None:
        if fresh := set(expressions) - self._real:
            self._real |= fresh
            self._conjugates.clear()

    def vanishes(self, polynomial: Any) -> bool | None:
        """Whether a polynomial in the atoms is zero; None if that cannot be decided."""
        if not polynomial:
            return True
        degrees = self.current(polynomial).degrees() if self._tied else ()
        return atoms.vanishes(self.expression(polynomial)) if any(degrees[k] for k in self._tied) else False

    def current(self, polynomial: Any) -> Any:
        return polynomial if polynomial.context() is self.ring else polynomial.project_to_context(self.ring)

    def reduced(self, polynomial: Any) -> Any:
        for relation in self._relations:
            polynomial %= self.current(relation)
        return polynomial

    def conjugate(self, x: Ratio) -> Ratio:
        used = [atom for atom, *degrees in zip(self._atoms, *(part.degrees() for part in x.parts)) if max(degrees) > 0]
        for atom in used:
            if atom not in self._conjugates:
                self._conjugates[atom] = self.of(atoms.conjugate(atom, self._real))
        images = {self._atoms[atom]: self._conjugates[atom] for atom in used}
        if all(image.bottom.is_one() for image in images.values()):
            generators = self.ring.gens()
            tops = [images[k].parts[0] if k in images else generator for k, generator in enumerate(generators)]
            return x if tops == list(generators) else Ratio(self, *(part.compose(*tops) for part in x.parts))
        top, bottom = (self._substituted(part, images) for part in x.parts)
        return top / bottom

    def _substituted(self, polynomial: Any, images: dict[int, Ratio]) -> Ratio:
        total = self.of(sympy.S.Zero)
        for exponents, c in polynomial.terms():
            factors = [images[k] for k, power in enumerate(exponents) for _ in range(power)]
            total += math.prod(factors, start=Ratio(self, self.ring.constant(c)))
        return total

    def expression(self, polynomial: Any) -> Any:
        variables, terms = list(self._atoms), []
        for exponents, c in polynomial.terms():
            if exponents not in self._monomials:
                self._monomials[exponents] = sympy.Mul(*(x ** int(n) for x, n in zip(variables, exponents) if n))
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
        if other.is_zero():
            raise ZeroDivisionError
        return Ratio(self.field, a * d, b * c)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and (self - other if other.top else self).is_zero()

    @cached_property
    def vanishes(self) -> bool | None:
        """Whether this is zero; None if that cannot be decided."""
        return self.field.vanishes(self.top)

    def is_zero(self) -> bool:
        if self.vanishes is None:
            raise atoms.undecidable(self.field.expression(self.top))
        return bool(self.vanishes)

    def expression(self) -> Any:
        top, bottom = self.parts
        scale = math.lcm(*(int(c.q) for c in (*bottom.coeffs(), *(() if bottom.is_one() else top.coeffs()))))
        return self.field.expression(top * scale) / self.field.expression(bottom * scale)

    def factored(self) -> Any:
        (above, tops), (below, bottoms) = (part.factor() for part in self.parts)
        powers = [*tops, *((factor, -n) for factor, n in bottoms)]
        constant = sympy.Rational(int((above / below).p), int((above / below).q))
        return sympy.Mul(constant, *(self.field.expression(factor) ** int(n) for factor, n in powers))
