"""NumPy arrays that autograd can trace, with the Cholesky primitives that it gets wrong or lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from .._errors import ModelError
from .._model.expr import unmasked
from .._model.floats import Floats
from .._model.param import Param
from .linalg import (
    _ROUNDING,
    hermitian,
    independent_rows,
    logdet,
    solve,
    well_conditioned,
)


def as_floats(value: Any, what: str) -> Any:
    """A float or complex array from what a user passes, keeping autograd's trace."""
    try:
        if isbox(value) and not isinstance(getval(value), list | tuple):
            return anp.reshape(value, np.shape(getval(value)))
        if isbox(value) or (isinstance(value, list | tuple) and _holds_box(value)):
            return anp.stack([as_floats(item, what) for item in value])
        array = np.asarray(unmasked(value))
        if array.dtype.kind not in "biufcO" or (array.dtype == object and any(x is None for x in array.flat)):
            raise TypeError
        if array.dtype == object:
            array = array.astype(complex)
            return array if array.imag.any() else array.real
        return array.astype(complex if array.dtype.kind == "c" else float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} is not an array of numbers: {value!r:.60}") from None


def _holds_box(items: Any) -> bool:
    return any(isbox(item) or (isinstance(item, list | tuple) and _holds_box(item)) for item in items)


def _alike(arrays: list[Any]) -> list[Any]:
    """autograd's rules for dot and concatenate fail when some arguments are real and others complex."""
    mixed = len({array.dtype.kind == "c" for array in arrays}) > 1
    return [array + 0j for array in arrays] if mixed else arrays


class Numeric(Floats):
    """Floating point. Used as `backend=`, it runs the plain recursion that the fast paths are tested against."""

    _np = anp

    def parameter(self, param: Param, value: Any) -> Any:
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

    def matmul(self, a: Any, b: Any) -> Any:
        return super().matmul(*_alike([a, b]))

    def block(self, grid: Sequence[Sequence[Any]]) -> Any:
        cells = iter(_alike([cell for row in grid for cell in row]))
        return super().block([[next(cells) for _ in row] for row in grid])

    def zeros(self, rows: int, columns: int) -> Any:
        return np.zeros((rows, columns))

    def basis(self, covariance: Any) -> Sequence[int]:
        plain = getval(covariance)
        return range(len(plain)) if well_conditioned(plain, _ROUNDING) else independent_rows(plain)

    def solve(self, covariance: Any, b: Any) -> Any:
        return solve(hermitian(covariance), b)

    def logdet(self, covariance: Any) -> Any:
        return logdet(hermitian(covariance))

    def log_pi(self, times: int) -> float:
        return math.log(times * math.pi)

    def result(self, a: Any, vector: bool = False) -> Any:
        return a[:, 0] * 1.0 if vector else a * 1.0
