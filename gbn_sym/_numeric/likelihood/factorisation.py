"""An information matrix, split into the directions that it determines and those that it does not."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, null_space

from gbn_sym._core.backends.linalg import cholesky

from .information import Information

EXACT = 1e-12  # a scaled eigenvalue this small is zero, for a matrix that is accurate to rounding
DIFFERENCED = 1e-7  # and for one from finite differences


class Split(NamedTuple):
    """In coordinates scaled to have unit information each: a generalised inverse, and a basis of the null space."""

    inverse: np.ndarray
    null: np.ndarray
    weak: bool  # whether some direction is barely determined, or not at all
    indefinite: bool = False


class Factorisation:
    """Rank is judged on G_ab / (scale_a scale_b), which depends neither on units nor on the number of rows.

    The rows of `held` are combinations of the coordinates that count as known. They add to the rank.
    """

    def __init__(self, information: Information, tolerance: float = EXACT, held: np.ndarray | None = None) -> None:
        self._held = held
        self.matrix: np.ndarray = (information.matrix + information.matrix.T) / 2
        self.informed: np.ndarray = information.reach > 0
        self.scale: np.ndarray = np.sqrt(np.where(self.informed, information.reach, 1))
        self.reach = information.reach
        self.tolerance = tolerance

    @property
    def rank(self) -> int:
        return len(self.scale) - self.split.null.shape[1]

    @property
    def inverse(self) -> np.ndarray:
        """A generalised inverse of the matrix."""
        return self.split.inverse / self.scale / self.scale[:, None]

    def around(self, meat: np.ndarray) -> Factorisation:
        """The same, but with the sandwich inverse @ meat @ inverse in place of the inverse."""
        new, bread = copy.copy(self), self.split.inverse
        new.split = self.split._replace(inverse=bread @ (meat / self.scale / self.scale[:, None]) @ bread)
        return new

    def without_null(self, matrix: np.ndarray) -> np.ndarray:
        """P^T matrix P, where P projects out this information's null directions."""
        keep = (np.eye(len(self.scale)) - self.split.null @ self.split.null.T) * self.scale / self.scale[:, None]
        return keep.T @ matrix @ keep

    @cached_property
    def _free(self) -> np.ndarray | None:
        """An orthonormal basis of the scaled directions that are not held, unless that is all of them."""
        if self._held is None or not len(self._held):
            return None
        rows = self._held * self.informed / self.scale
        length = np.linalg.norm(rows, axis=1)
        return null_space(rows / np.where(length > 0, length, 1)[:, None], rcond=1e-8)

    @property
    def pinned(self) -> np.ndarray:
        """Which coordinates cannot move at all."""
        return np.zeros(len(self.scale), dtype=bool) if self._free is None else (self._free**2).sum(axis=1) < 1e-9

    def pins(self, rows: np.ndarray) -> np.ndarray:
        """Which of the functions with these scaled gradients depend on nothing but what is held."""
        if self._free is None:
            return np.zeros(len(rows), dtype=bool)
        return ((rows @ self._free) ** 2).sum(axis=1) < 1e-9 * (rows**2).sum(axis=1)

    @cached_property
    def split(self) -> Split:
        weight = self.informed / self.scale
        scaled = self.matrix * weight * weight[:, None]
        if (free := self._free) is None:
            return self._split(scaled)
        inner = self._split(free.T @ scaled @ free)
        return inner._replace(inverse=free @ inner.inverse @ free.T, null=free @ inner.null)

    def _split(self, scaled: np.ndarray) -> Split:
        if not len(scaled):
            return Split(scaled, scaled, False)
        if (factor := cholesky(scaled)) is not None:
            inverse = lapack.dpotri(factor, lower=True)[0]
            # The trace of the inverse bounds its largest eigenvalue, so most matrices need no spectrum.
            if inverse.trace() * self.tolerance * max(1, abs(scaled).sum(axis=0).max()) < 1:
                weak = inverse.diagonal().max() > 1e5
                return Split(inverse + np.tril(inverse, -1).T, np.zeros((len(scaled), 0)), weak)
        values, vectors = np.linalg.eigh(scaled)
        cutoff = self.tolerance * max(1, values[-1])
        kept = vectors[:, values > cutoff]
        inverse = (kept / values[values > cutoff]) @ kept.T
        return Split(inverse, vectors[:, values <= cutoff], True, bool(values[0] < -100 * cutoff))
