"""The posterior of the diffuse initial values δ, as in the augmented Kalman filter of de Jong (1991).

The whitened prediction errors are linear in δ: they are e + X δ, where e holds the errors at δ = 0, and each column of
X is the filter's response to one entry of δ. So the posterior of δ is that of a linear regression with unit error
variance. See also Durbin and Koopman (2012, section 5.7).

References:
    de Jong, P. (1991). The diffuse Kalman filter. The Annals of Statistics 19, 1073-1083.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Eigenvalues of the precision, once that is scaled to a unit diagonal.
_ZERO_EIGENVALUE = 1e-12  # anything smaller is a rounding error
_ACCURATE_EIGENVALUE = 1e-4  # with a smaller one, forming X'X has cost more than four digits


class DiffusePosterior(NamedTuple):
    """The posteriors of δ in a stack of regressions.

    In a direction that the observations do not determine, the variance stays infinite and the mean is zero.
    """

    mean: np.ndarray  # (stack, d, 1)
    root: np.ndarray  # a square root of the covariance, in the directions that are determined
    undetermined: np.ndarray | None  # the projection on the other directions, if there are any
    logdet: np.ndarray  # of the precision, in the directions that are determined
    is_accurate: bool = True  # if not, `refined` should follow


def diffuse_posterior(gram: np.ndarray, cross: np.ndarray, prior_precision: np.ndarray) -> DiffusePosterior:
    """The posterior whose mean minimises |e + X δ|^2 + δ' diag(prior_precision) δ, from X'X and X'e."""
    precision = gram + np.diag(prior_precision)
    if len(prior_precision) == 1 and precision.min() > 0:
        return DiffusePosterior(-cross / precision, precision**-0.5, None, np.log(precision[:, 0, 0]))
    diagonal = precision.diagonal(0, 1, 2)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, :, None]
    values, vectors = np.linalg.eigh(precision / scale / scale.mT)
    is_determined = values > (0 if prior_precision.all() else _ZERO_EIGENVALUE)
    values = np.where(is_determined, values, 1)
    directions = vectors / scale
    root = directions * (is_determined / np.sqrt(values))[:, None]
    logdet = np.log(values).sum(axis=1)
    undetermined = None
    if is_determined.all():
        logdet += 2 * np.log(scale).sum(axis=(1, 2))
    else:
        # Project the undetermined directions out, and take the product of the nonzero eigenvalues.
        null = directions * ~is_determined[:, None] / np.linalg.norm(directions, axis=1, keepdims=True)
        undetermined = null @ np.linalg.pinv(null)
        root -= undetermined @ root
        spanned = vectors * scale * is_determined[:, None]
        logdet += np.linalg.slogdet(spanned.mT @ spanned + np.eye(len(prior_precision)) * ~is_determined[:, None])[1]
    return DiffusePosterior(
        -root @ (root.mT @ cross), root, undetermined, logdet, bool(values.min() > _ACCURATE_EIGENVALUE)
    )


def refined(
    rough: DiffusePosterior, gram: np.ndarray, cross: np.ndarray, prior_precision: np.ndarray
) -> DiffusePosterior:
    """Improve a posterior, from the same sums with X @ rough.root in place of X. Those are well conditioned."""
    is_undetermined = np.count_nonzero(rough.root, axis=1) == 0
    precision = (
        gram + rough.root.mT * prior_precision @ rough.root + np.eye(len(prior_precision)) * is_undetermined[:, None]
    )
    factor = np.linalg.cholesky(precision)
    inverse = np.linalg.inv(factor)
    root = rough.root @ inverse.mT
    logdet = rough.logdet + 2 * np.log(factor.diagonal(0, 1, 2)).sum(axis=1)
    return DiffusePosterior(-root @ (inverse @ cross), root, rough.undetermined, logdet)
