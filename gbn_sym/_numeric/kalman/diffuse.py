"""The posterior of the opening's δ, which is a regression on the whitened innovations (de Jong, 1991)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_UNSEEN = 1e-12  # an eigenvalue of the scaled precision


class DiffusePosterior(NamedTuple):
    """For a stack of problems. Directions that no cell has seen keep their infinite variance, and a mean of zero."""

    mean: np.ndarray  # (stack, d, 1)
    root: np.ndarray  # root @ root^T is the covariance of what has been seen
    unseen: np.ndarray | None  # the projection on the other directions, if there are any
    logdet: np.ndarray  # of the precision, in the directions that have been seen
    is_accurate: bool = True  # whether forming X^T X cost few digits


def regression(gram: np.ndarray, cross: np.ndarray, prior: np.ndarray) -> DiffusePosterior:
    """Minimise |η + X δ|^2 + δ^T diag(prior) δ, from X^T X and X^T η."""
    precision = gram + np.diag(prior)
    if len(prior) == 1 and precision.min() > 0:
        return DiffusePosterior(-cross / precision, precision**-0.5, None, np.log(precision[:, 0, 0]))
    diagonal = precision.diagonal(0, 1, 2)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, :, None]
    values, vectors = np.linalg.eigh(precision / scale / scale.mT)
    seen = values > (0 if prior.all() else _UNSEEN)
    values = np.where(seen, values, 1)
    axes = vectors / scale
    root = axes * (seen / np.sqrt(values))[:, None]
    logdet = np.log(values).sum(axis=1)
    unseen = None
    if seen.all():
        logdet += 2 * np.log(scale).sum(axis=(1, 2))
    else:
        null = axes * ~seen[:, None] / np.linalg.norm(axes, axis=1, keepdims=True)
        unseen = null @ np.linalg.pinv(null)
        root -= unseen @ root
        spanned = vectors * scale * seen[:, None]
        logdet += np.linalg.slogdet(spanned.mT @ spanned + np.eye(len(prior)) * ~seen[:, None])[1]
    return DiffusePosterior(-root @ (root.mT @ cross), root, unseen, logdet, bool(values.min() > 1e-4))


def refined(rough: DiffusePosterior, gram: np.ndarray, cross: np.ndarray, prior: np.ndarray) -> DiffusePosterior:
    """From the same sums with X @ rough.root in place of X, which are well conditioned."""
    is_unseen = np.count_nonzero(rough.root, axis=1) == 0
    precision = gram + rough.root.mT * prior @ rough.root + np.eye(len(prior)) * is_unseen[:, None]
    factor = np.linalg.cholesky(precision)
    inverse = np.linalg.inv(factor)
    root = rough.root @ inverse.mT
    logdet = rough.logdet + 2 * np.log(factor.diagonal(0, 1, 2)).sum(axis=1)
    return DiffusePosterior(-root @ (inverse @ cross), root, rough.unseen, logdet)
