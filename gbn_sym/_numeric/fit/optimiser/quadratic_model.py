"""The quadratic approximation to the log-likelihood that one step of Fisher scoring maximises.

Its curvature is the information matrix, corrected by the last few steps as in limited-memory BFGS (Nocedal and Wright
2006, section 7.2), with a multiple of the diagonal added as in Marquardt (1963). All matrices here are scaled so that
each coordinate has an information of about 1, which makes the step independent of units.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

LEAST_DAMPING = 1e-11  # keeps the step finite along a direction that the data do not determine
_MORE_DAMPING = 100  # the factor by which the damping grows until the matrix has a Cholesky factor
_HOPELESS_DAMPING = 1e30  # a matrix that has no factor even then is not finite


class Secant(NamedTuple):
    """What one step showed of the true curvature."""

    step: np.ndarray
    score_drop: np.ndarray  # the score before the step, less the score after it


class Curvature:
    """A scaled information matrix, with the Cholesky factors that several steps can share.

    With `is_upper_bound`, the matrix may be too large by an unknown factor, which is then estimated from the last step.
    """

    def __init__(self, matrix: np.ndarray, scale: np.ndarray, is_upper_bound: bool = False) -> None:
        self.scale = scale
        self.is_upper_bound = is_upper_bound
        self.scaled = matrix * (1 / scale)
        self.scaled *= (1 / scale)[:, None]
        self._factors: dict[float, np.ndarray] = {}

    def solve(self, gradient: np.ndarray, damping: float) -> np.ndarray:
        if damping not in self._factors:
            self._factors[damping] = _damped(self.scaled, damping)[1]
        return lapack.dpotrs(self._factors[damping], gradient / self.scale, lower=True)[0] / self.scale


class QuadraticModel(NamedTuple):
    curvature: Curvature
    secants: Sequence[Secant] = ()  # the oldest first
    damping: float = LEAST_DAMPING

    def maximum(self, gradient: np.ndarray) -> np.ndarray:
        """The step to the unconstrained maximum, by the two-loop recursion (Nocedal and Wright, algorithm 7.4)."""
        weights = []
        for step, drop in reversed(self.secants):
            weights.append(step @ gradient / (step @ drop))
            gradient = gradient - weights[-1] * drop
        result = self.curvature.solve(gradient, self.damping) / self._shrinkage()
        for (step, drop), weight in zip(self.secants, reversed(weights)):
            result += (weight - drop @ result / (step @ drop)) * step
        return result

    def matrix(self, extra: np.ndarray | None = None) -> np.ndarray:
        """The curvature as a scaled, positive definite matrix, plus `extra`, which the secants know nothing of."""
        scale = self.curvature.scale
        matrix = self.curvature.scaled * self._shrinkage() + (0 if extra is None else extra)
        for step, drop in self.secants:
            step = step * scale
            drop = drop / scale + (0 if extra is None else extra @ step)
            predicted = matrix @ step
            if (length := step @ predicted) > 0:
                matrix = matrix + np.outer(drop, drop / (step @ drop)) - np.outer(predicted, predicted / length)
        return _damped(matrix, self.damping)[0]

    def _shrinkage(self) -> float:
        """The factor that makes an upper bound agree with the last step (Nocedal and Wright, equation 7.20)."""
        if not (self.secants and self.curvature.is_upper_bound):
            return 1.0
        step, drop = self.secants[-1]
        return float(drop @ self.curvature.solve(drop, self.damping) / (step @ drop))


def _damped(matrix: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix with at least this much added to its diagonal, and its Cholesky factor."""
    damped = matrix.copy()
    while damping < _HOPELESS_DAMPING:
        damped.flat[:: len(matrix) + 1] = matrix.diagonal() + damping
        factor, failed = lapack.dpotrf(damped.T, lower=True, clean=False)
        if not failed and math.isfinite(factor.trace()):
            return damped, factor
        damping *= _MORE_DAMPING
    raise np.linalg.LinAlgError
