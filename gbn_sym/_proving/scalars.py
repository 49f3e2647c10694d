"""Backends for the recursion on scalar nodes, whose blocks are bare numbers or polynomials."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

from .._backends.prime_field import PrimeField
from .._types import BackendMatrix as Scalar


class Scalars:
    """A ring. Its elements take + and unary -, and are false when they are zero."""

    def scalar(self, value: Fraction) -> Scalar:
        raise NotImplementedError

    def variable(self, name: str) -> Scalar:
        raise NotImplementedError

    def add(self, a: Scalar, b: Scalar) -> Scalar:
        return a + b

    def matmul(self, a: Scalar, b: Scalar) -> Scalar:
        return a * b

    def transpose(self, a: Scalar) -> Scalar:
        return a

    def conj(self, a: Scalar) -> Scalar:
        return a


class Values(Scalars):
    """Numbers at one point. `number` converts a fraction, and `at` gives each variable."""

    def __init__(self, number: Callable[[Fraction], Scalar], at: Callable[[str], Scalar]) -> None:
        self._number, self._at = number, at

    def scalar(self, value: Fraction) -> Scalar:
        return self._number(value)

    def variable(self, name: str) -> Scalar:
        return self._at(name)


class Residues(Scalars, PrimeField):
    """The prime-field backend at one point, without arrays around its 1 x 1 blocks."""

    def __init__(self, prime: int, at: Callable[[str], Fraction]) -> None:
        PrimeField.__init__(self, prime)
        self._at = at

    def scalar(self, value: Fraction) -> Scalar:
        return PrimeField.scalar(self, value)

    def variable(self, name: str) -> Scalar:
        return self.scalar(self._at(name))


class Sloped:
    """A value with its derivatives in the coordinates that it depends on."""

    __slots__ = "slopes", "value"

    def __init__(self, value: Scalar, slopes: Mapping[str, Scalar]) -> None:
        self.value, self.slopes = value, slopes

    def __bool__(self) -> bool:
        return bool(self.value or self.slopes)

    def __neg__(self) -> Sloped:
        return Sloped(-self.value, {label: -x for label, x in self.slopes.items()})

    def __add__(self, other: Sloped) -> Sloped:
        slopes = dict(self.slopes)
        for label, x in other.slopes.items():
            if total := slopes.pop(label, 0) + x:
                slopes[label] = total
        return Sloped(self.value + other.value, slopes)

    def __mul__(self, other: Sloped) -> Sloped:
        product = self.value * other.value
        ours = {label: x * other.value for label, x in self.slopes.items()} if other.value else {}
        theirs = {label: x * self.value for label, x in other.slopes.items()} if self.value else {}
        return Sloped(product, ours) + Sloped(0, theirs) if ours and theirs else Sloped(product, ours or theirs)


class Gradients(Scalars):
    """Forward differentiation over another ring, in these coordinates. An angle moves its cosine and its sine."""

    def __init__(self, base: Scalars, labels: set[str]) -> None:
        self._base, self._labels = base, labels

    def scalar(self, value: Fraction) -> Sloped:
        return Sloped(self._base.scalar(value), {})

    def variable(self, name: str) -> Sloped:
        base, angle, slopes = self._base, name[4:-1], {}
        if name in self._labels:
            slopes = {name: base.scalar(Fraction(1))}
        elif name.startswith("cos(") and angle in self._labels:
            slopes = {angle: -base.variable(f"sin({angle})")}
        elif name.startswith("sin(") and angle in self._labels:
            slopes = {angle: base.variable(f"cos({angle})")}
        return Sloped(base.variable(name), slopes)


class Duals:
    """Pairs of a number and its derivative in one direction."""

    def add(self, a: tuple[Scalar, Scalar], b: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return a[0] + b[0], a[1] + b[1]

    def matmul(self, a: tuple[Scalar, Scalar], b: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return a[0] * b[0], a[0] * b[1] + a[1] * b[0]

    def transpose(self, a: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return a

    conj = transpose
