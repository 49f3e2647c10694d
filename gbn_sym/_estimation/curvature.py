"""The curvature of the quadratic model that a step maximises, in coordinates scaled to unit information."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

DAMPING = 1e-11  # the least that is ever added, which keeps a gauge from taking an infinite step

Secants: TypeAlias = Sequence[tuple[np.ndarray, np.ndarray]]  # changes of θ, each with the fall of the gradient


class Curvature:
    """A metric, which secants correct as in BFGS; or with `is_hessian`, minus the Hessian, made positive.

    With `overstates`, the metric is taken to be too large throughout, as that of the complete data is.
    """

    def __init__(
        self, matrix: np.ndarray, scale: np.ndarray, is_hessian: bool = False, overstates: bool = False
    ) -> None:
        self.scale = scale
        self.is_hessian = is_hessian
        self._overstates = overstates
        self._scaled = matrix * (1 / scale)
        self._scaled *= (1 / scale)[:, None]
        self._factors: dict[float, np.ndarray] = {}

    @cached_property
    def _positive(self) -> np.ndarray:
        return _absolute(self._scaled) if self.is_hessian else self._scaled

    def _factor(self, damping: float) -> np.ndarray:
        if damping not in self._factors:
            self._factors[damping] = _damped(self._positive, damping)[1]
        return self._factors[damping]

    def step(self, gradient: np.ndarray, secants: Secants, damping: float) -> np.ndarray:
        """The model's maximum where nothing is in the way, by the two-loop recursion of limited-memory BFGS."""
        shares = []
        for moved, change in reversed(secants):
            shares.append(moved @ gradient / (moved @ change))
            gradient = gradient - shares[-1] * change
        step = self._solve(gradient, damping) / self._shrinkage(secants, damping)
        for (moved, change), share in zip(secants, reversed(shares)):
            step += (share - change @ step / (moved @ change)) * moved
        return step

    def matrix(self, secants: Secants, damping: float, bend: np.ndarray | None = None) -> np.ndarray:
        """The same model as a scaled, positive definite matrix. `bend` is the boundary's own scaled curvature."""
        if bend is None:
            matrix = self._positive * self._shrinkage(secants, damping)
        elif self.is_hessian:
            matrix = _absolute(self._scaled + bend)
        else:
            matrix = self._scaled * self._shrinkage(secants, damping) + bend
        for moved, change in secants:
            moved = moved * self.scale
            change = change / self.scale if bend is None else change / self.scale + bend @ moved
            image = matrix @ moved
            if (bent := moved @ image) > 0:
                matrix = matrix + change[:, None] * (change / (moved @ change)) - image[:, None] * (image / bent)
        return _damped(matrix, damping)[0]

    def _solve(self, gradient: np.ndarray, damping: float) -> np.ndarray:
        return lapack.dpotrs(self._factor(damping), gradient / self.scale, lower=True)[0] / self.scale

    def _shrinkage(self, secants: Secants, damping: float) -> float:
        if not (secants and self._overstates):
            return 1.0
        moved, change = secants[-1]
        return float(change @ self._solve(change, damping) / (moved @ change))


def _absolute(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * abs(values)) @ vectors.T


def _damped(matrix: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix with at least this much added to its diagonal, and its Cholesky factor."""
    damped = matrix.copy()
    while damping < 1e30:
        damped.flat[:: len(matrix) + 1] = matrix.diagonal() + damping
        factor, failed = lapack.dpotrf(damped.T, lower=True, clean=False)
        if not failed and math.isfinite(factor.trace()):
            return damped, factor
        damping *= 100
    raise np.linalg.LinAlgError
