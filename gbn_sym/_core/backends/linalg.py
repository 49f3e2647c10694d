"""Linear algebra on covariances in floats, with the Cholesky derivatives that autograd gets wrong or lacks."""

from __future__ import annotations

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.numpy.numpy_vjps import match_complex
from scipy.linalg import cho_solve, get_lapack_funcs
from scipy.linalg.lapack import dpotrs, zpotrs

from ..errors import SingularError

# A conditional variance below this share of the variable's own variance is taken as zero, since rounding explains it.
_ROUNDING = 1e-13
# Below this share, a Cholesky factor could turn rounding errors into noise in a direction that has none.
_CHOLESKY_SHARE = 1e-10
# The rounding error in an eigenvalue of a correlation matrix, for each of its rows.
_EIGENVALUE_ROUNDING = 4e-15
# A diagonal block with fewer rows stays with its neighbour, since a further call would cost more than it saves.
_LEAST_BLOCK = 40


def cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """Return the lower Cholesky factor, or None if the matrix is not positive definite."""
    factor, failed = get_lapack_funcs("potrf", (matrix,))(matrix, lower=True)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def diagonal_blocks(matrix: np.ndarray) -> list[slice]:
    """Split a symmetric matrix into diagonal blocks, outside which it is zero.

    An information matrix often has such blocks: that of the means, for example, or one for each group.
    """
    size = len(matrix)
    if size < 2 * _LEAST_BLOCK:
        return [slice(0, size)]
    is_nonzero = matrix != 0
    np.fill_diagonal(is_nonzero, True)
    leftmost = np.minimum.accumulate(is_nonzero.argmax(axis=1)[::-1])[::-1]  # of each row and all later ones
    starts = [0]
    for start in np.flatnonzero(leftmost == np.arange(size)).tolist():
        if starts[-1] + _LEAST_BLOCK <= start <= size - _LEAST_BLOCK:
            starts.append(start)
    return list(map(slice, starts, [*starts[1:], size]))


def _factor(matrix: np.ndarray) -> np.ndarray:
    factor = cholesky(matrix)
    if factor is None:
        raise SingularError("a covariance block is not positive definite")
    return factor


def solve_factored(factor: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return covariance^-1 @ b, given the lower Cholesky factor of the covariance."""
    return (zpotrs if "c" in (factor.dtype.kind, b.dtype.kind) else dpotrs)(factor, b, lower=True)[0]


@primitive
def solve(covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return covariance^-1 @ b for a Hermitian positive definite matrix."""
    return cho_solve((_factor(covariance), True), b, check_finite=False)


@primitive
def logdet(covariance: np.ndarray) -> float:
    """Return the log-determinant of a Hermitian positive definite matrix."""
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
    """Return the Hermitian part (a + a^H) / 2."""
    return (a + (anp.conj(a.T) if a.dtype.kind == "c" else a.T)) / 2


def independent_rows(covariance: np.ndarray, tolerance: float = _ROUNDING) -> list[int]:
    """List the rows that keep more than the fraction `tolerance` of their variance given the earlier rows."""
    schur_complement = np.array(covariance)
    variances = covariance.diagonal().real
    kept = []
    for i in range(len(schur_complement)):
        if schur_complement[i, i].real > tolerance * variances[i] > 0:
            kept.append(i)
            schur_complement[i + 1 :, i + 1 :] -= np.outer(
                schur_complement[i + 1 :, i] / schur_complement[i, i], schur_complement[i, i + 1 :]
            )
    return kept


def well_conditioned(covariance: np.ndarray, share: float) -> bool:
    """Tell whether every variable keeps more than this share of its variance given the earlier ones."""
    factor = cholesky(covariance)
    return factor is not None and bool((factor.diagonal().real ** 2 > share * covariance.diagonal().real).all())


def square_root(covariance: np.ndarray) -> np.ndarray:
    """Return L with L L^H = covariance. If the covariance is singular, L has the same rank."""
    if well_conditioned(covariance, _CHOLESKY_SHARE):
        return _factor(covariance)
    deviation = np.sqrt(np.maximum(covariance.diagonal().real, 0))
    unit = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    return deviation[:, None] * vectors * np.sqrt(np.where(values > _EIGENVALUE_ROUNDING * len(values), values, 0))
