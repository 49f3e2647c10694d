"""The filter's update at given covariances of the state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Gains(NamedTuple):
    """With S the covariance of a step's cells given the past, R S R^T = I, and K the Kalman gain:

        Z = [ R  0 ]        Z F = [ R F_y ]
            [-K  I ]              [   L   ]

    Z takes the error of a predicted output to the whitened innovation and the error of the next state.
    """

    P: np.ndarray  # the covariance of the state that enters, (steps, m, m)
    Z: np.ndarray
    ZF: np.ndarray
    logdet: np.ndarray  # of S


def gains_at(F: np.ndarray, V: np.ndarray, present: np.ndarray, P: np.ndarray) -> tuple[Gains, np.ndarray]:
    """The gains, and the covariance of the state that leaves. Raises LinAlgError if an S is singular.

    A missing cell has a zero row in F and a unit variance in V.
    """
    p = present.shape[1]
    joint = F @ P @ F.mT + V
    S = joint[:, :p, :p]
    if p == 1:
        if not S.min() > 0:
            raise np.linalg.LinAlgError
        R = S**-0.5
        logdet = np.log(S[:, 0, 0])
    else:
        root = np.linalg.cholesky(S)
        pivots = root.diagonal(0, 1, 2) ** 2
        if not (pivots > 1e-14 * S.diagonal(0, 1, 2)).all():
            raise np.linalg.LinAlgError
        R = _inverses(root)
        logdet = np.log(pivots).sum(axis=1)
    R *= present[:, :, None]
    cross = joint[:, p:, :p] @ R.mT
    Z = np.zeros(joint.shape)
    Z[:, :p, :p] = R
    Z[:, p:, :p] = -cross @ R
    Z[:, p:, p:] = np.eye(F.shape[2])
    return Gains(P, Z, Z @ F, logdet), joint[:, p:, p:] - cross @ cross.mT


def _inverses(roots: np.ndarray) -> np.ndarray:
    """Of lower triangular matrices. For many small ones, substitution in all at once beats a LAPACK call for each."""
    count, p, _ = roots.shape
    if count < 20 * p:
        return np.linalg.inv(roots)
    inverses = np.zeros(roots.shape)
    for i in range(p):
        inverses[:, i, i] = 1 / roots[:, i, i]
        inverses[:, i : i + 1, :i] = -(roots[:, i : i + 1, :i] @ inverses[:, :i, :i]) * inverses[:, i, i, None, None]
    return inverses
