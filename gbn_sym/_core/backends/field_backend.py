"""Exact backends: matrices over any field, with the rationals and the prime fields as the two built-in cases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ModelError, SingularError, count
from ..expressions.expr import STATIONARY, Constant, Expr
from ..expressions.floats import Floats
from ..expressions.param import Param
from ..utilities.type_aliases import BackendMatrix

if TYPE_CHECKING:
    import flint


class FieldBackend(Floats):
    """Every method of `Backend`, on NumPy object arrays. A subclass says how a fraction becomes its scalar.

    Scalars need + - * / and ==. For complex networks, also set `unit` to the imaginary unit and
    define `conjugate`. For entropy and information, define `log`.

    >>> import gbn_sym as gs
    >>> from decimal import Decimal
    >>> class Decimals(gs.backends.FieldBackend):
    ...     def scalar(self, value):
    ...         return Decimal(value.numerator) / value.denominator
    >>> net = gs.parse_model("y ~ 0.1*x; x ~~ 1*x; y ~~ 1*y")
    >>> net.at(backend=Decimals()).cov("y").item()
    Decimal('1.01')
    """

    @property
    def unit(self) -> BackendMatrix:
        """The scalar i, or None if there is none."""
        return None

    def scalar(self, value: Fraction) -> BackendMatrix:
        """The scalar that stands for the fraction `value`."""
        raise NotImplementedError

    def conjugate(self, x: BackendMatrix) -> BackendMatrix:
        """The complex conjugate of the scalar `x`."""
        return x

    def log(self, x: BackendMatrix) -> BackendMatrix:
        """The logarithm of the scalar `x`, of a type that adds to what `log_pi` returns."""
        raise ModelError(f"{type(self).__name__} has no logarithm, so no entropy or information")

    def log_pi(self, times: int) -> BackendMatrix:
        return math.log(times * math.pi)

    def constant(self, value: Constant) -> np.ndarray:
        real, imag = value.exact
        convert = np.frompyfunc(self.scalar, 1, 1)
        if not value.complex:
            return convert(real)
        if self.unit is None:
            raise ModelError(f"{type(self).__name__} has no complex numbers")
        return convert(real) + convert(imag) * np.array([self.unit], dtype=object)

    def parameter(self, param: Param, value: object) -> np.ndarray:
        constant = param.carried if value is None else param.constant(value)
        if constant is None:
            raise ModelError(f"parameter {param.name!r} has no value")
        return self.constant(constant)

    def conj(self, a: np.ndarray) -> np.ndarray:
        return np.frompyfunc(self.conjugate, 1, 1)(a)

    def zeros(self, rows: int, columns: int) -> np.ndarray:
        return np.full((rows, columns), self.scalar(Fraction(0)), dtype=object)

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        if expr.op in STATIONARY:
            return self._stationary(*args)
        if expr.op != "reciprocal":
            raise ModelError(f"{type(self).__name__} cannot evaluate {expr!r}")
        try:
            return np.frompyfunc(lambda x: self.scalar(Fraction(1)) / x, 1, 1)(args[0])
        except ZeroDivisionError:
            raise ModelError(f"{expr!r} divides by zero at these values") from None

    def basis(self, covariance: np.ndarray) -> Sequence[int]:
        return self._row_reduce(covariance, upwards=False)[1]

    def solve(self, covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
        size = len(covariance)
        reduced, pivots, _ = self._row_reduce(np.concatenate([covariance, b], axis=1))
        if pivots != list(range(size)):
            raise SingularError("a covariance block is singular in this arithmetic")
        return reduced[:, size:]

    def logdet(self, covariance: np.ndarray) -> BackendMatrix:
        return self.log(self._row_reduce(covariance, upwards=False)[2])

    def result(self, a: np.ndarray, vector: bool = False) -> np.ndarray:
        return a[:, 0].copy() if vector else a.copy()

    def _stationary(self, F: np.ndarray, forcing: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """Solve M = F M + C, or P = F P F' + G Σ G' for the upper triangle of P."""
        if noise is None:
            return self._fixed_point(F, forcing)
        i, j = np.triu_indices(len(F))
        mirrored = np.where(i == j, self.scalar(Fraction(0)), F[np.ix_(i, j)] * F[np.ix_(j, i)])
        upper = self._fixed_point(
            F[np.ix_(i, i)] * F[np.ix_(j, j)] + mirrored, (forcing @ noise @ forcing.T)[i, j, None]
        )
        P = self.zeros(len(F), len(F))
        P[i, j] = P[j, i] = upper[:, 0]
        return P

    def _fixed_point(self, F: np.ndarray, C: np.ndarray) -> np.ndarray:
        """Solve X = F X + C."""
        identity = self.constant(Constant(np.eye(len(F))))
        reduced, pivots, _ = self._row_reduce(np.concatenate([identity - F, C], axis=1))
        if pivots != list(range(len(F))):
            raise ModelError("the series has no stationary law at these values")
        return reduced[:, len(F) :]

    def _row_reduce(self, matrix: np.ndarray, upwards: bool = True) -> tuple[np.ndarray, list[int], BackendMatrix]:
        """Run Gaussian elimination, and return the reduced matrix, its pivot columns and the signed product of pivots.

        With `upwards`, the entries above each pivot are cleared too, which gives the reduced row echelon form.
        """
        rows = [list(row) for row in matrix]
        pivots: list[int] = []
        zero = self.scalar(Fraction(0))
        determinant = self.scalar(Fraction(1))
        for column in range(matrix.shape[1]):
            top = len(pivots)
            found = next((i for i in range(top, len(rows)) if rows[i][column] != zero), None)
            if found is None:
                continue
            rows[top], rows[found] = rows[found], rows[top]
            pivot = rows[top][column]
            determinant = determinant * (pivot if found == top else zero - pivot)
            rows[top] = [x / pivot for x in rows[top]]
            for i, row in enumerate(rows):
                if (i > top or (upwards and i < top)) and row[column] != zero:
                    rows[i] = [x - row[column] * y for x, y in zip(row, rows[top])]
            pivots.append(column)
        return np.array(rows, dtype=object), pivots, determinant


class Rationals(FieldBackend):
    """Exact fractions. Only the logarithm in an entropy or an information is rounded.

    It takes no arguments. Queries return NumPy arrays of `fractions.Fraction`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y")
    >>> net.at(backend=gs.backends.Rationals()).cov("x", given="y").item()
    Fraction(1, 5)
    """

    def scalar(self, value: Fraction) -> Fraction:
        return value

    def log(self, x: Fraction) -> float:
        return math.log(x.numerator) - math.log(x.denominator)


class PrimeField(FieldBackend):
    """Residues modulo a prime. There is no logarithm, so no entropy or information.

    Args:
        prime: The modulus, below 2**64.

    Returns:
        A backend whose queries return NumPy arrays of `flint.nmod`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y")
    >>> int(net.at(backend=gs.backends.PrimeField(7)).cov("x", given="y").item())  # 1/5
    3
    """

    def __init__(self, prime: int = 2**61 - 1) -> None:
        import flint

        self.prime = count("the modulus", prime, 2)
        if prime >= 2**64 or not flint.fmpz(prime).is_prime():
            raise ModelError(f"the modulus {prime} is not a prime below 2**64")
        self._residue = flint.nmod

    def scalar(self, value: Fraction) -> flint.nmod:
        if value.denominator % self.prime == 0:
            raise ModelError(f"the constant {value} has no residue modulo {self.prime}")
        return self._residue(value.numerator, self.prime) / value.denominator
