"""Rational functions in SymPy expressions, computed by FLINT, since SymPy multiplies out and cancels slowly."""

from __future__ import annotations

import math
from collections.abc import Iterable

import flint
import sympy

from gbn_sym._core.utilities.deadline import allow

from . import atoms
from .atom_ring import AtomRing
from .ratio import Ratio

_SECONDS_TO_SUBSTITUTE = 2e-3  # for each term


class Field(AtomRing):
    """The ratios of polynomials in the atoms. It reads SymPy expressions, and adjoins atoms as they appear."""

    def __init__(self) -> None:
        super().__init__()
        self._real: set[sympy.Expr] = set()
        self._conjugates: dict[sympy.Expr, Ratio] = {}

    def of(self, x: sympy.Expr) -> Ratio:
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

    def _adjoin(self, x: sympy.Expr) -> None:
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

    def declare_real(self, expressions: Iterable[sympy.Expr]) -> None:
        if fresh := set(expressions) - self._real:
            self._real |= fresh
            self._conjugates.clear()

    def conjugate(self, x: Ratio) -> Ratio:
        used = [atom for atom, *degrees in zip(self._atoms, *(part.degrees() for part in x.parts)) if max(degrees) > 0]
        for atom in used:
            if atom not in self._conjugates:
                self._conjugates[atom] = self.of(atoms.conjugate(atom, self._real))
        images = {self._atoms[atom]: self._conjugates[atom] for atom in used}
        moved = [k for k, image in images.items() if not image.bottom.is_one() or image.parts[0] != self.ring.gen(k)]
        if moved == [self._atoms.get(sympy.I)]:  # in which a reduced polynomial is linear
            unit = self.ring.gen(*moved)
            return Ratio(self, *(part - 2 * unit * part.derivative(*moved) for part in x.parts))
        allow(_SECONDS_TO_SUBSTITUTE * sum(map(len, x.parts)) * bool(moved))
        if not moved:
            return x
        if all(image.bottom.is_one() for image in images.values()):
            generators = self.ring.gens()
            tops = [images[k].parts[0] if k in images else generator for k, generator in enumerate(generators)]
            return Ratio(self, *(part.compose(*tops) for part in x.parts))
        top, bottom = (self._substituted(part, images) for part in x.parts)
        return top / bottom

    def _substituted(self, polynomial: flint.fmpq_mpoly, images: dict[int, Ratio]) -> Ratio:
        total = self.of(sympy.S.Zero)
        for exponents, c in polynomial.terms():
            factors = [images[k] for k, power in enumerate(exponents) for _ in range(power)]
            total += math.prod(factors, start=Ratio(self, self.ring.constant(c)))
        return total
