"""Rational functions with rational coefficients, computed by FLINT.

`RationalFunction` has the arithmetic of quotients. Its field says what the variables are, when common factors are
cancelled and which limits apply. `FunctionField` has named variables and square roots, and serves the global proofs.
`ExpressionField`, in its own module, has SymPy expressions as its variables, and serves symbolic queries.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property

from flint import fmpq_mpoly

from gbn_sym._checker import Exhausted
from gbn_sym._core.limits import TWIN_TERMS

from ..budget import AttemptFailed, spend
from .flint_context import FlintContext
from .scalars import ScalarRing
from .variables import Terms

_NO_ROOTS: frozenset[int] = frozenset()
_MOST_PRODUCTS = 200 * TWIN_TERMS  # pairs of terms in one multiplication, which FLINT cannot interrupt
_UNKNOWN = "#x"  # the variable in which `other_root` writes its equation


class RationalField:
    """A field of rational functions: what `RationalFunction` needs to know in order to compute."""

    # With independent variables, common factors can be cancelled before multiplying, which keeps the products small.
    # With relations such as i² = -1, a common factor may appear only in the product, so cancelling comes last.
    has_relations: bool

    def __init__(self, context: FlintContext) -> None:
        self.context = context
        self.radicands: list[fmpq_mpoly] = []  # the polynomials whose square roots have been adjoined

    def of(self, value: RationalFunction | int | Fraction) -> RationalFunction:
        """A number as an element of this field. An element is returned as it is."""
        if isinstance(value, RationalFunction):
            return value
        return RationalFunction(self, self.context.constant(value), self.context.one)

    def product(self, a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
        """a * b, within this field's limits of time or size."""
        raise NotImplementedError

    def cofactors(self, a: fmpq_mpoly, b: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """a and b, each divided by their greatest common divisor."""
        common = a.gcd(b)
        return a / common, b / common

    def quotient(self, top: fmpq_mpoly, bottom: fmpq_mpoly, roots: frozenset[int] = _NO_ROOTS) -> RationalFunction:
        """top / bottom in lowest terms, times the square roots of these radicands."""
        return RationalFunction(self, *self.cofactors(top, bottom), roots)

    def vanishes(self, polynomial: fmpq_mpoly) -> bool | None:
        """Whether a polynomial is zero, or None if that cannot be decided."""
        return not polynomial

    def undecidable(self, polynomial: fmpq_mpoly) -> Exception:
        """The error for a polynomial of which `vanishes` could not tell."""
        raise NotImplementedError

    def division_by_zero(self) -> Exception:
        return ZeroDivisionError()


class RationalFunction:
    """top / bottom in lowest terms, times the square roots of the field's radicands whose numbers are in `roots`."""

    def __init__(
        self, field: RationalField, top: fmpq_mpoly, bottom: fmpq_mpoly, roots: frozenset[int] = _NO_ROOTS
    ) -> None:
        self.field, self.top, self.bottom, self.roots = field, top, bottom, roots

    @property
    def parts(self) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """The numerator and the denominator in the field's current ring, which may have gained variables."""
        context = self.field.context
        return context.embedded(self.top), context.embedded(self.bottom)

    @cached_property
    def vanishes(self) -> bool | None:
        """Whether this is zero, or None if that cannot be decided."""
        return self.field.vanishes(self.top)

    def is_zero(self) -> bool:
        """Whether this is zero. It raises an error if that cannot be decided."""
        if self.vanishes is None:
            raise self.field.undecidable(self.top)
        return self.vanishes

    def __bool__(self) -> bool:
        """Whether the numerator has any term. Unlike `is_zero`, this looks for no hidden relation."""
        return bool(self.top)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RationalFunction):
            return False
        if self and other and self.roots != other.roots:
            return False
        return (self - other).is_zero()

    def __neg__(self) -> RationalFunction:
        return RationalFunction(self.field, -self.top, self.bottom, self.roots)

    def __add__(self, other: RationalFunction | int) -> RationalFunction:
        field = self.field
        other = field.of(other)
        if not other:
            return self
        if not self:
            return other
        if self.roots != other.roots:
            raise AttemptFailed("a twin needs a sum of square roots")
        (a, b), (c, d) = self.parts, other.parts
        if field.has_relations and b == d:
            return field.quotient(a + c, b)
        b_only, d_only = (b, d) if field.has_relations else field.cofactors(b, d)
        top = field.product(a, d_only) + field.product(c, b_only)
        return field.quotient(top, field.product(b, d_only), self.roots)

    __radd__ = __add__

    def __sub__(self, other: RationalFunction) -> RationalFunction:
        return self + -other

    def __mul__(self, other: RationalFunction | int) -> RationalFunction:
        field = self.field
        other = field.of(other)
        (a, b), (c, d) = self.parts, other.parts
        if field.has_relations:
            return field.quotient(field.product(a, c), field.product(b, d))
        a, d = field.cofactors(a, d)
        c, b = field.cofactors(c, b)
        result = RationalFunction(field, field.product(a, c), field.product(b, d), self.roots ^ other.roots)
        for k in self.roots & other.roots:  # a root that both factors have is squared
            result *= RationalFunction(field, field.radicands[k], field.context.one)
        return result

    __rmul__ = __mul__

    def __truediv__(self, other: RationalFunction) -> RationalFunction:
        return self * other._inverse()

    def __rtruediv__(self, other: int) -> RationalFunction:
        return self._inverse() * other

    def __pow__(self, n: int) -> RationalFunction:
        if n < 0:
            return (1 / self) ** -n
        if n == 0:
            return self.field.of(1)
        result = self
        for _ in range(n - 1):
            result = self * result
        return result

    def _inverse(self) -> RationalFunction:
        """The reciprocal. Square roots stay in the numerator, because 1 / sqrt(r) is sqrt(r) / r."""
        field = self.field
        if self.is_zero():
            raise field.division_by_zero()
        if not self.roots:
            return RationalFunction(field, self.bottom, self.top)
        bottom = self.top
        for k in self.roots:
            bottom = field.product(bottom, field.radicands[k])
        return field.quotient(self.bottom, bottom, self.roots)


class FunctionField(RationalField, ScalarRing):
    """The rational functions of independent variables with these names, to which square roots can be adjoined.

    Global proofs use it to write out a *twin*: other parameter values with the same law, as a function of the true
    ones. An element is a single product of roots, so sums of different roots and nested roots end the attempt.
    """

    has_relations = False

    def __init__(self, names: Iterable[str]) -> None:
        self.names = [*sorted(names), _UNKNOWN]
        super().__init__(FlintContext(self.names, "deglex"))

    def scalar(self, value: Fraction) -> RationalFunction:
        return self.of(value)

    def variable(self, name: str) -> RationalFunction:
        return RationalFunction(self, self.context.variable(name), self.context.one)

    def product(self, a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
        if max(len(a), len(b)) > TWIN_TERMS or len(a) * len(b) > _MOST_PRODUCTS:
            raise Exhausted("the twin's polynomials grew past the limit of size")
        spend(1 + len(a) * len(b) // 100)
        return a * b

    def cofactors(self, a: fmpq_mpoly, b: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        if max(len(a), len(b)) > TWIN_TERMS:
            raise Exhausted("the twin's polynomials grew past the limit of size")
        return super().cofactors(a, b)

    def division_by_zero(self) -> Exception:
        return AttemptFailed("a formula divides by zero at the other root")

    def sqrt(self, x: RationalFunction) -> RationalFunction:
        """A square root of x = p / q, as sqrt(p q) / q with the square factors of p q taken out of the root."""
        if x.roots:
            raise AttemptFailed("a twin needs nested square roots")
        constant, factors = self.product(x.top, x.bottom).factor_squarefree()
        outside, radicand = self.context.one, self.context.one * constant
        for factor, power in factors:
            outside = outside * factor ** (power // 2)
            radicand = radicand * factor ** (power % 2)
        if radicand.is_constant() and constant > 0 and (square := constant.p * constant.q).is_square():
            return self.quotient(outside * square.isqrt() / constant.q, x.bottom)
        if radicand not in self.radicands:
            self.radicands.append(radicand)
        return self.quotient(outside, x.bottom, frozenset([self.radicands.index(radicand)]))

    def other_root(self, coefficients: list[RationalFunction], known: RationalFunction) -> RationalFunction:
        """The shortest rational root, other than `known`, of the polynomial with these coefficients (lowest first)."""
        x = self.variable(_UNKNOWN)
        polynomial = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            polynomial = polynomial * x + coefficient
        if polynomial.roots:
            raise AttemptFailed("an equation has a square root in it")
        others = []
        for factor, _ in polynomial.top.factor()[1]:
            if factor.degrees()[-1] == 1:  # it is linear in the unknown, which is the last variable
                slope, constant = divmod(factor, x.top)
                root = RationalFunction(self, -constant, slope)
                if root - known:
                    others.append(root)
        if not others:
            raise AttemptFailed("no other root is a rational function")
        return min(others, key=lambda root: len(root.top) + len(root.bottom))

    def write(self, x: fmpq_mpoly, factors: Iterable[str] = ()) -> Terms:
        """A polynomial as a certificate writes it, with the variables `factors` added to every term."""
        return self.context.write(x, list(factors))
