"""Backends for the recursion on scalar nodes, whose blocks are bare numbers or polynomials."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

from gbn_sym._core.backends.prime_field import PrimeField
from gbn_sym._core.expressions.elementary import is_number
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import Unlucky
from ..proof.start_system import StartSystem
from .echelon import solved


class Scalars:
    """A ring. Its elements take + and unary -, and are false when they are zero."""

    is_symbolic = False  # whether a start's entries are other than numbers, so that its equation is worth keeping

    def scalar(self, value: Fraction) -> Scalar:
        raise NotImplementedError

    def variable(self, name: str) -> Scalar:
        raise NotImplementedError

    def reciprocal(self, name: str, x: Scalar) -> Scalar:
        """1 / x. A ring of polynomials has the variable `name` for it."""
        if not x:
            raise Unlucky("a denominator is zero at the point")
        return 1 / x

    def start(self, system: StartSystem) -> list[Scalar]:
        """The solution of a stationary start's equations."""
        zero = self.scalar(Fraction(0))
        return [x.get("", zero) for x in solved(system.rows, [{"": x} for x in system.right])]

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
    """Forward differentiation over another ring, in these coordinates. An angle moves its cosine and its sine.

    A coordinate t that `exp(t)`, `log(t)` or `sqrt(t)` replaces moves that variable at the rate 1.
    With `is_symbolic`, the entries of a start are coordinates like the others, and its equation is not solved.
    """

    def __init__(self, base: Scalars, labels: set[str], is_symbolic: bool = False) -> None:
        self._base, self._labels, self.is_symbolic = base, labels, is_symbolic

    def reciprocal(self, name: str, x: Sloped) -> Sloped:
        value = self._base.reciprocal(name, x.value)
        return Sloped(value, {label: -slope * value * value for label, slope in x.slopes.items()})

    def start(self, system: StartSystem) -> list[Sloped]:
        """From L u = b follows L du = db - dL u."""
        base = self._base
        if self.is_symbolic:
            return [Sloped(base.variable(name), {name: base.scalar(Fraction(1))}) for name in system.variables]
        rows = [{k: x.value for k, x in row.items()} for row in system.rows]
        values = base.start(system._replace(rows=rows, right=[x.value for x in system.right]))
        gaps = [
            sum((x * Sloped(-values[k], {}) for k, x in row.items()), b) for row, b in zip(system.rows, system.right)
        ]
        return list(map(Sloped, values, solved(rows, [gap.slopes for gap in gaps])))

    def scalar(self, value: Fraction) -> Sloped:
        return Sloped(self._base.scalar(value), {})

    def variable(self, name: str) -> Sloped:
        base, slopes = self._base, {}
        function, _, label = name[:-1].partition("(")
        if name in self._labels:
            slopes = {name: base.scalar(Fraction(1))}
        elif label in self._labels and not is_number(label):
            if function == "cos":
                slopes = {label: -base.variable(f"sin({label})")}
            elif function == "sin":
                slopes = {label: base.variable(f"cos({label})")}
            elif function in ("exp", "log", "sqrt"):
                slopes = {label: base.scalar(Fraction(1))}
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
