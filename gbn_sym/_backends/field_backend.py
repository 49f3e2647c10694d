"""Exact backends: matrices of any scalar type, of fractions, and of residues modulo a prime."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._errors import ModelError, SingularError
from .._model.expr import Constant, Expr
from .._model.floats import Floats
from .._model.param import Param


class FieldBackend(Floats):
    """The whole protocol on NumPy object arrays. A subclass says how a fraction becomes its scalar.

    Scalars need + - * / and ==. For complex networks, also set `unit` to the imaginary unit and
    define `conjugate`.
    """

    @property
    def unit(self) -> Any:
        return None

    def scalar(self, value: Fraction) -> Any:
        raise NotImplementedError

    def conjugate(self, x: Any) -> Any:
        return x

    def log(self, x: Any) -> Any:
        raise ModelError(f"{type(self).__name__} has no logarithm, so no entropy or information")

    def log_pi(self, times: int) -> Any:
        return math.log(times * math.pi)

    def constant(self, value: Constant) -> Any:
        real, imag = value.exact
        convert = np.frompyfunc(self.scalar, 1, 1)
        if not value.complex:
            return convert(real)
        if self.unit is None:
            raise ModelError(f"{type(self).__name__} has no complex numbers")
        return convert(real) + convert(imag) * np.array([self.unit], dtype=object)

    def parameter(self, param: Param, value: Any) -> Any:
        constant = param.carried if value is None else param.constant(value)
        if constant is None:
            raise ModelError(f"parameter {param.name!r} has no value")
        return self.constant(constant)

    def conj(self, a: Any) -> Any:
        return np.frompyfunc(self.conjugate, 1, 1)(a)

    def zeros(self, rows: int, columns: int) -> Any:
        return np.full((rows, columns), self.scalar(Fraction(0)), dtype=object)

    def apply(self, expr: Expr, args: Sequence[Any]) -> Any:
        if expr.op != "reciprocal":
            raise ModelError(f"{type(self).__name__} cannot evaluate {expr!r}")
        try:
            return np.frompyfunc(lambda x: self.scalar(Fraction(1)) / x, 1, 1)(args[0])
        except ZeroDivisionError:
            raise ModelError(f"{expr!r} divides by zero at these values") from None

    def basis(self, covariance: Any) -> Sequence[int]:
        return self._reduce(covariance, upwards=False)[1]

    def solve(self, covariance: Any, b: Any) -> Any:
        size = len(covariance)
        reduced, pivots, _ = self._reduce(np.concatenate([covariance, b], axis=1))
        if pivots != list(range(size)):
            raise SingularError("a covariance block is singular in this arithmetic")
        return reduced[:, size:]

    def logdet(self, covariance: Any) -> Any:
        return self.log(self._reduce(covariance, upwards=False)[2])

    def result(self, a: Any, vector: bool = False) -> Any:
        return a[:, 0].copy() if vector else a.copy()

    def _reduce(self, matrix: np.ndarray, upwards: bool = True) -> tuple[np.ndarray, list[int], Any]:
        """Elimination: the reduced matrix, its pivot columns, and the signed product of pivots."""
        rows, pivots = [list(row) for row in matrix], list[int]()
        zero, determinant = self.scalar(Fraction(0)), self.scalar(Fraction(1))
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
