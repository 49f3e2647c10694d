"""The interface of the rings in which proofs compute, and the rings of numbers that implement it.

Proofs split every node into real scalar nodes. A block of the recursion is then a single number or polynomial, `matmul`
is the ring's multiplication, and transposing or conjugating changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

from gbn_sym._core.backends.field_backend import PrimeField
from gbn_sym._core.expressions.elementary import is_number
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import AttemptFailed
from .echelon import solve_square
from .stationary import StationarySystem


class ScalarRing:
    """A commutative ring, as a backend for the recursion on scalar nodes.

    Its elements support + and unary -, and are false exactly when they are zero. The defaults here suit a field.
    """

    # Whether the entries of a stationary start may be variables. Their defining equations must then be kept.
    is_symbolic = False

    def scalar(self, value: Fraction) -> Scalar:
        """A fraction as an element of the ring."""
        raise NotImplementedError

    def variable(self, name: str) -> Scalar:
        """The element for a variable. The module `variables` explains their names."""
        raise NotImplementedError

    def reciprocal(self, name: str, x: Scalar) -> Scalar:
        """1 / x. A polynomial ring cannot divide, and returns the auxiliary variable `name` instead."""
        if not x:
            raise AttemptFailed("a denominator is zero at the point")
        return 1 / x

    def start(self, system: StationarySystem) -> list[Scalar]:
        """The entries of a stationary start's mean or covariance, in the order of `system.cells`."""
        zero = self.scalar(Fraction(0))
        return [x.get("", zero) for x in solve_square(system.rows, [{"": x} for x in system.right])]

    def add(self, a: Scalar, b: Scalar) -> Scalar:
        return a + b

    def matmul(self, a: Scalar, b: Scalar) -> Scalar:
        return a * b

    def transpose(self, a: Scalar) -> Scalar:
        return a

    def conj(self, a: Scalar) -> Scalar:
        return a


class PointValues(ScalarRing):
    """Numbers of any type at one point. `number` converts a fraction, and `at` gives the value of each variable."""

    def __init__(self, number: Callable[[Fraction], Scalar], at: Callable[[str], Scalar]) -> None:
        self._number, self._at = number, at

    def scalar(self, value: Fraction) -> Scalar:
        return self._number(value)

    def variable(self, name: str) -> Scalar:
        return self._at(name)


class Residues(ScalarRing, PrimeField):
    """Residues modulo a prime at one point. This is the prime-field backend without arrays around its 1 x 1 blocks."""

    def __init__(self, prime: int, at: Callable[[str], Fraction]) -> None:
        PrimeField.__init__(self, prime)
        self._at = at

    def scalar(self, value: Fraction) -> Scalar:
        return PrimeField.scalar(self, value)

    def variable(self, name: str) -> Scalar:
        return self.scalar(self._at(name))


class DualNumber:
    """A value together with its partial derivatives, for forward-mode differentiation.

    `derivatives` maps the label of a coordinate to the derivative in it, and leaves out those that are zero.
    """

    __slots__ = "derivatives", "value"

    def __init__(self, value: Scalar, derivatives: Mapping[str, Scalar]) -> None:
        self.value, self.derivatives = value, derivatives

    def __bool__(self) -> bool:
        return bool(self.value or self.derivatives)

    def __neg__(self) -> DualNumber:
        return DualNumber(-self.value, {label: -x for label, x in self.derivatives.items()})

    def __add__(self, other: DualNumber) -> DualNumber:
        derivatives = dict(self.derivatives)
        for label, x in other.derivatives.items():
            if total := derivatives.pop(label, 0) + x:
                derivatives[label] = total
        return DualNumber(self.value + other.value, derivatives)

    def __mul__(self, other: DualNumber) -> DualNumber:
        product = self.value * other.value
        ours = {label: x * other.value for label, x in self.derivatives.items()} if other.value else {}
        theirs = {label: x * self.value for label, x in other.derivatives.items()} if self.value else {}
        if ours and theirs:
            return DualNumber(product, ours) + DualNumber(0, theirs)
        return DualNumber(product, ours or theirs)


class GradientRing(ScalarRing):
    """The dual numbers over the ring `base`, with derivatives in the coordinates `labels`.

    The cosine and the sine of an angle are differentiated in the angle. Where `exp(t)`, `log(t)` or `sqrt(t)` is
    substituted for t, derivatives are taken in that variable, although they are stored under the label of t. With
    `is_symbolic`, the entries of a stationary start count as further coordinates, and its equation is not solved.
    """

    def __init__(self, base: ScalarRing, labels: set[str], is_symbolic: bool = False) -> None:
        self._base, self._labels, self.is_symbolic = base, labels, is_symbolic

    def reciprocal(self, name: str, x: DualNumber) -> DualNumber:
        value = self._base.reciprocal(name, x.value)
        return DualNumber(value, {label: -derivative * value * value for label, derivative in x.derivatives.items()})

    def start(self, system: StationarySystem) -> list[DualNumber]:
        """Solve L u = b for the values, and then L du = db - dL u for their derivatives."""
        base = self._base
        if self.is_symbolic:
            return [DualNumber(base.variable(name), {name: base.scalar(Fraction(1))}) for name in system.variables]
        rows = [{k: x.value for k, x in row.items()} for row in system.rows]
        values = base.start(system._replace(rows=rows, right=[x.value for x in system.right]))
        residuals = [
            sum((x * DualNumber(-values[k], {}) for k, x in row.items()), b)
            for row, b in zip(system.rows, system.right)
        ]
        return list(map(DualNumber, values, solve_square(rows, [residual.derivatives for residual in residuals])))

    def scalar(self, value: Fraction) -> DualNumber:
        return DualNumber(self._base.scalar(value), {})

    def variable(self, name: str) -> DualNumber:
        base, derivatives = self._base, {}
        function, _, label = name[:-1].partition("(")
        if name in self._labels:
            derivatives = {name: base.scalar(Fraction(1))}
        elif label in self._labels and not is_number(label):
            if function == "cos":
                derivatives = {label: -base.variable(f"sin({label})")}
            elif function == "sin":
                derivatives = {label: base.variable(f"cos({label})")}
            elif function in ("exp", "log", "sqrt"):
                derivatives = {label: base.scalar(Fraction(1))}
        return DualNumber(base.variable(name), derivatives)


class DirectionalDerivatives:
    """A backend whose elements are pairs of a number and its derivative in one fixed direction."""

    def add(self, a: tuple[Scalar, Scalar], b: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return a[0] + b[0], a[1] + b[1]

    def matmul(self, a: tuple[Scalar, Scalar], b: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return a[0] * b[0], a[0] * b[1] + a[1] * b[0]

    def transpose(self, a: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return a

    conj = transpose
