"""One rational function."""

from __future__ import annotations

import math
from functools import cached_property

import flint
import sympy

from gbn_sym._core.utilities.deadline import allow

from . import atoms
from .atom_ring import AtomRing

# FLINT cannot be interrupted, so a step is begun only if its likely time is left. These are for each term or pair.
_SECONDS_TO_MULTIPLY, _SECONDS_TO_CANCEL, _SECONDS_TO_FACTOR = 1e-6, 3e-5, 2e-4


def _times(a: flint.fmpq_mpoly, b: flint.fmpq_mpoly) -> flint.fmpq_mpoly:
    allow(_SECONDS_TO_MULTIPLY * len(a) * len(b))
    return a * b


class Ratio:
    """top / bottom in lowest terms."""

    def __init__(self, ring: AtomRing, top: flint.fmpq_mpoly, bottom: flint.fmpq_mpoly | None = None) -> None:
        self.ring = ring
        self.top = ring.reduced(top)
        self.bottom = ring.ring.constant(1)
        if bottom is not None and not bottom.is_one():
            bottom = ring.reduced(bottom)
            allow(_SECONDS_TO_CANCEL * (len(self.top) + len(bottom)))
            common = self.top.gcd(bottom)
            common *= (bottom / common).leading_coefficient()
            self.top = self.top / common
            self.bottom = bottom / common

    @property
    def parts(self) -> tuple[flint.fmpq_mpoly, flint.fmpq_mpoly]:
        return self.ring.current(self.top), self.ring.current(self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts, other.parts
        return Ratio(self.ring, a + c, b) if b == d else Ratio(self.ring, _times(a, d) + _times(c, b), _times(b, d))

    def __sub__(self, other: Ratio) -> Ratio:
        c, d = other.parts
        return self + Ratio(self.ring, -c, d)

    def __mul__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts, other.parts
        return Ratio(self.ring, _times(a, c), _times(b, d))

    def __truediv__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts, other.parts
        if other.is_zero():
            raise ZeroDivisionError
        return Ratio(self.ring, _times(a, d), _times(b, c))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and (self - other if other.top else self).is_zero()

    @cached_property
    def vanishes(self) -> bool | None:
        """Whether this is zero; None if that cannot be decided."""
        return self.ring.vanishes(self.top)

    def is_zero(self) -> bool:
        if self.vanishes is None:
            raise atoms.undecidable(self.ring.expression(self.top))
        return bool(self.vanishes)

    def expression(self) -> sympy.Expr:
        top, bottom = self.parts
        coefficients = [] if bottom.is_one() else [*bottom.coeffs(), *top.coeffs()]
        scale = math.lcm(*(int(c.q) for c in coefficients))
        return self.ring.expression(top * scale) / self.ring.expression(bottom * scale)

    def factored(self) -> sympy.Expr:
        allow(_SECONDS_TO_FACTOR * (len(self.top) + len(self.bottom)))
        (above, tops), (below, bottoms) = (part.factor() for part in self.parts)
        powers = [*tops, *((factor, -n) for factor, n in bottoms)]
        constant = sympy.Rational(int((above / below).p), int((above / below).q))
        return sympy.Mul(constant, *(self.ring.expression(factor) ** int(n) for factor, n in powers))
