"""NumPy arrays that autograd can trace, with the Cholesky primitives that it gets wrong or lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.numpy.numpy_vjps import match_complex
from autograd.tracer import getval, isbox
from scipy.linalg import cho_solve, get_lapack_funcs

from .._errors import ModelError, SingularError
from .._model.evaluate import Floats
from .._model.expr import unmasked
from .._model.params import Param

# A variance that falls below this share of its size, given other variables, is rounding.
_ROUNDING = 1e-13


def cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    factor, failed = get_lapack_funcs("potrf", (matrix,))(matrix, lower=True)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def _factor(matrix: np.ndarray) -> np.ndarray:
    factor = cholesky(matrix)
    if factor is None:
        raise SingularError("a covariance block is not positive definite")
    return factor


@primitive
def solve(covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
    """covariance^-1 @ b for a Hermitian positive definite matrix."""
    return cho_solve((_factor(covariance), True), b, check_finite=False)


# autograd's cotangents pair with tangents without a conjugate, hence the plain transposes.
defvjp(
    solve,
    lambda x, k, b: lambda g: match_complex(k, -anp.dot(solve(k.T, g), x.T)),
    lambda x, k, b: lambda g: match_complex(b, solve(k.T, g)),
)
defjvp(solve, lambda dk, x, k, b: -solve(k, anp.dot(dk, x)), lambda db, x, k, b: solve(k, db))


@primitive
def logdet(covariance: np.ndarray) -> float:
    return 2 * np.log(_factor(covariance).diagonal().real).sum()


defvjp(logdet, lambda ans, k: lambda g: g * solve(k.T, np.eye(len(k))))
defjvp(logdet, lambda dk, ans, k: anp.real(anp.trace(solve(k, dk))))


def hermitian(a: Any) -> Any:
    return (a + (anp.conj(a.T) if a.dtype.kind == "c" else a.T)) / 2


def independent_rows(covariance: np.ndarray, tolerance: float = _ROUNDING) -> list[int]:
    """The rows that keep more than `tolerance` of their variance given the earlier ones."""
    rest, variances, kept = np.array(covariance), covariance.diagonal().real, []
    for i in range(len(rest)):
        if rest[i, i].real > tolerance * variances[i] > 0:
            kept.append(i)
            rest[i + 1 :, i + 1 :] -= np.outer(rest[i + 1 :, i] / rest[i, i], rest[i, i + 1 :])
    return kept


def well_conditioned(covariance: np.ndarray, share: float) -> bool:
    """Whether every variable keeps this share of its variance given the earlier ones."""
    factor = cholesky(covariance)
    return factor is not None and bool((factor.diagonal().real ** 2 > share * covariance.diagonal().real).all())


def square_root(covariance: np.ndarray) -> np.ndarray:
    """L with L L^H = covariance, whose rank is the covariance's own even where that is singular."""
    if well_conditioned(covariance, 1e-10):
        return _factor(covariance)
    deviation = np.sqrt(np.maximum(covariance.diagonal().real, 0))
    unit = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    return deviation[:, None] * vectors * np.sqrt(np.where(values > 4e-15 * len(values), values, 0))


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
