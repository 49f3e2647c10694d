"""Rational functions in lowest terms, each perhaps times square roots, as a backend for the recursion."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import reduce

import flint
from flint import fmpq_mpoly

from gbn_sym._checker import Exhausted
from gbn_sym._core.limits import TWIN_TERMS

from ..budget import Unlucky, spend
from ..proof.certificate import Terms
from .scalars import Scalars


class RationalFunction:
    """top / bottom, times the square root of each of the field's radicands whose number is in `roots`."""

    def __init__(
        self, field: FunctionField, top: fmpq_mpoly, bottom: fmpq_mpoly, roots: frozenset[int] = frozenset()
    ) -> None:
        self.field, self.top, self.bottom, self.roots = field, top, bottom, roots

    def __bool__(self) -> bool:
        return bool(self.top)

    def __neg__(self) -> RationalFunction:
        return RationalFunction(self.field, -self.top, self.bottom, self.roots)

    def __add__(self, other: RationalFunction | int) -> RationalFunction:
        other = self.field.of(other)
        if not (self and other):
            return self or other
        if self.roots != other.roots:
            raise Unlucky("a twin needs a sum of square roots")
        ours, theirs = _coprime(self.bottom, other.bottom)
        total = _times(self.top, theirs) + _times(other.top, ours)
        return RationalFunction(self.field, *_coprime(total, _times(self.bottom, theirs)), self.roots)

    __radd__ = __add__

    def __sub__(self, other: RationalFunction) -> RationalFunction:
        return self + -other

    def __mul__(self, other: RationalFunction | int) -> RationalFunction:
        other = self.field.of(other)
        (a, d), (c, b) = _coprime(self.top, other.bottom), _coprime(other.top, self.bottom)
        found = RationalFunction(self.field, _times(a, c), _times(b, d), self.roots ^ other.roots)
        for k in self.roots & other.roots:
            found *= RationalFunction(self.field, self.field.radicands[k], self.field.one)
        return found

    __rmul__ = __mul__

    def __rtruediv__(self, other: int) -> RationalFunction:
        if not self:
            raise Unlucky("a formula divides by zero at the other root")
        bottom = self.top
        for k in self.roots:
            bottom = _times(bottom, self.field.radicands[k])
        return RationalFunction(self.field, *_coprime(self.bottom, bottom), self.roots) * other

    def __pow__(self, n: int) -> RationalFunction:
        if n < 0:
            return (1 / self) ** -n
        return self if n == 1 else self * self ** (n - 1)


class FunctionField(Scalars):
    def __init__(self, names: Iterable[str]) -> None:
        self.names = [*sorted(names), "#x"]  # the last is the unknown of an equation
        self._context = flint.fmpq_mpoly_ctx.get(("x", len(self.names)), "deglex")
        self.one = self._context.constant(1)
        self.radicands: list[fmpq_mpoly] = []

    def of(self, value: RationalFunction | int | Fraction) -> RationalFunction:
        if isinstance(value, RationalFunction):
            return value
        return RationalFunction(self, self.one * flint.fmpq(value.numerator, value.denominator), self.one)

    scalar = of

    def variable(self, name: str) -> RationalFunction:
        return RationalFunction(self, self._context.gen(self.names.index(name)), self.one)

    def sqrt(self, x: RationalFunction) -> RationalFunction:
        if x.roots:
            raise Unlucky("a twin needs nested square roots")
        constant, factors = _times(x.top, x.bottom).factor_squarefree()
        outside, inside = self.one, self.one * constant
        for factor, n in factors:
            outside, inside = outside * factor ** (n // 2), inside * factor ** (n % 2)
        if inside.is_constant() and constant > 0 and (square := constant.p * constant.q).is_square():
            return RationalFunction(self, *_coprime(outside * square.isqrt() / constant.q, x.bottom))
        self.radicands += [] if inside in self.radicands else [inside]
        return RationalFunction(self, *_coprime(outside, x.bottom), frozenset([self.radicands.index(inside)]))

    def other_root(self, coefficients: list[RationalFunction], known: RationalFunction) -> RationalFunction:
        """The shortest that lies in the field, of the polynomial with these coefficients, lowest first."""
        x = self.variable("#x")
        polynomial = reduce(lambda total, c: total * x + c, reversed(coefficients))
        if polynomial.roots:
            raise Unlucky("an equation has a square root in it")
        parts = (divmod(factor, x.top) for factor, _ in polynomial.top.factor()[1] if factor.degrees()[-1] == 1)
        roots = [RationalFunction(self, -constant, slope) for slope, constant in parts]
        if not (others := [root for root in roots if root - known]):
            raise Unlucky("no other root is a rational function")
        return min(others, key=lambda root: len(root.top) + len(root.bottom))

    def write(self, x: fmpq_mpoly, more: Iterable[str] = ()) -> Terms:
        """With these further variables in every term."""
        spend(len(x) * (1 + len(self.names) // 8))
        return [[str(c), *(a for a, n in zip(self.names, m) if n for _ in range(n)), *more] for m, c in x.terms()]


def _times(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    if max(len(a), len(b)) > TWIN_TERMS or len(a) * len(b) > 200 * TWIN_TERMS:
        raise Exhausted("the twin's polynomials grew past the limit of size")
    spend(1 + len(a) * len(b) // 100)
    return a * b


def _coprime(a: fmpq_mpoly, b: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
    if max(len(a), len(b)) > TWIN_TERMS:
        raise Exhausted("the twin's polynomials grew past the limit of size")
    common = a.gcd(b)
    return a / common, b / common
