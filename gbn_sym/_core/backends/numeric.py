"""The floating-point backend, on NumPy arrays that autograd can differentiate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from ..errors import ModelError
from ..expressions.expr import unmasked
from ..expressions.floats import Floats
from ..expressions.param import Param
from .linalg import _ROUNDING, hermitian, independent_rows, logdet, solve, well_conditioned


def as_floats(value: object, what: str) -> np.ndarray:
    """Convert a user's value to a float or complex array, keeping autograd's trace. `what` names it in an error."""
    try:
        if isbox(value) and not isinstance(getval(value), list | tuple):
            return anp.reshape(value, np.shape(getval(value)))
        if isbox(value) or (isinstance(value, list | tuple) and _holds_box(value)):
            return anp.stack([as_floats(item, what) for item in cast(Sequence[object], value)])
        array = np.asarray(unmasked(value))
        if array.dtype.kind not in "biufcO" or (array.dtype == object and any(x is None for x in array.flat)):
            raise TypeError
        if array.dtype == object:
            array = array.astype(complex)
            return array if array.imag.any() else array.real
        return array.astype(complex if array.dtype.kind == "c" else float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} is not an array of numbers: {value!r:.60}") from None


def _holds_box(items: Sequence[object]) -> bool:
    """Tell whether nested lists hold a value that autograd is tracing, which it calls a box."""
    return any(isbox(item) or (isinstance(item, list | tuple) and _holds_box(item)) for item in items)


def common_dtype(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Make all the arrays complex if any is. autograd's rules for dot and concatenate fail on a mixture."""
    mixed = len({array.dtype.kind == "c" for array in arrays}) > 1
    return [array + 0j for array in arrays] if mixed else arrays


class Numeric(Floats):
    """Floating point. Used as `backend=`, it runs the plain recursion that the fast paths are tested against.

    It takes no arguments, and its methods are those of `Backend`.
    Queries return NumPy arrays and floats, which autograd can differentiate.

    >>> import gbn_sym as gs
    >>> law = gs.models.chain().at(backend=gs.backends.Numeric())
    >>> round(float(law.mutual_information("x3", "x5", given="x6")), 4)
    0.1565
    """

    _np = anp

    def parameter(self, param: Param, value: object) -> np.ndarray:
        if value is None:
            if param.carried is None:
                raise ModelError(f"parameter {param.name!r} has no value; pass one, or declare it with value=")
            return param.carried.data
        matrix = param.as_matrix(as_floats(value, f"the value of parameter {param.name!r}"))
        param.check(getval(matrix))
        if matrix.dtype.kind == "c" and not param.complex:
            matrix = anp.real(matrix)
        if param.kind == "free" or param.rows == 1:
            return matrix
        return matrix * np.eye(param.rows) if param.kind == "diagonal" else hermitian(matrix)

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return super().matmul(*common_dtype([a, b]))

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        cells = iter(common_dtype([cell for row in grid for cell in row]))
        return super().block([[next(cells) for _ in row] for row in grid])

    def zeros(self, rows: int, columns: int) -> np.ndarray:
        return np.zeros((rows, columns))

    def basis(self, covariance: np.ndarray) -> Sequence[int]:
        plain = getval(covariance)
        return range(len(plain)) if well_conditioned(plain, _ROUNDING) else independent_rows(plain)

    def solve(self, covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
        return solve(hermitian(covariance), b)

    def logdet(self, covariance: np.ndarray) -> float:
        return logdet(hermitian(covariance))

    def log_pi(self, times: int) -> float:
        return math.log(times * math.pi)

    def result(self, a: np.ndarray, vector: bool = False) -> np.ndarray:
        return a[:, 0] * 1.0 if vector else a * 1.0

    def _untraced(self, a: np.ndarray) -> np.ndarray:
        return getval(a)
