"""Linear algebra on covariances in floats, with the Cholesky derivatives that autograd gets wrong or lacks."""

from __future__ import annotations

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.numpy.numpy_vjps import match_complex
from scipy.linalg import cho_solve, get_lapack_funcs
from scipy.linalg.lapack import dpotrs, zpotrs

from ..errors import SingularError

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


def solve_factored(factor: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `solve`, from the lower Cholesky factor."""
    return (zpotrs if "c" in (factor.dtype.kind, b.dtype.kind) else dpotrs)(factor, b, lower=True)[0]


@primitive
def solve(covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
    """covariance^-1 @ b for a Hermitian positive definite matrix."""
    return cho_solve((_factor(covariance), True), b, check_finite=False)


@primitive
def logdet(covariance: np.ndarray) -> float:
    return 2 * np.log(_factor(covariance).diagonal().real).sum()


# autograd's cotangents pair with tangents without a conjugate, hence the plain transposes.
defvjp(
    solve,
    lambda x, k, b: lambda g: match_complex(k, -anp.dot(solve(k.T, g), x.T)),
    lambda x, k, b: lambda g: match_complex(b, solve(k.T, g)),
)
defjvp(solve, lambda dk, x, k, b: -solve(k, anp.dot(dk, x)), lambda db, x, k, b: solve(k, db))


defvjp(logdet, lambda ans, k: lambda g: g * solve(k.T, np.eye(len(k))))
defjvp(logdet, lambda dk, ans, k: anp.real(anp.trace(solve(k, dk))))


def hermitian(a: np.ndarray) -> np.ndarray:
    return (a + (anp.conj(a.T) if a.dtype.kind == "c" else a.T)) / 2


def independent_rows(covariance: np.ndarray, tolerance: float = _ROUNDING) -> list[int]:
    """The rows that keep more than `tolerance` of their variance given the earlier ones."""
    rest = np.array(covariance)
    variances = covariance.diagonal().real
    kept = []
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
