"""An information matrix, its rank, and its generalised inverse.

The rank is judged against a reference diagonal, and not against the matrix's own. Suppose that y = a x1 - a x2, where
x1 and x2 are equal. The two uses of a cancel, so its information is zero but for rounding, say 1e-17. Scaled by its own
diagonal this would be 1, and a would seem to be determined. The reference diagonal adds up the information of the two
edges separately, so the scaled information stays near zero.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, null_space

from gbn_sym._core.backends.linalg import cholesky, diagonal_blocks

EXACT_TOLERANCE = 1e-12  # a scaled eigenvalue this small is zero, for a matrix that is accurate to rounding
DIFFERENCED_TOLERANCE = 1e-7  # the same for a matrix from finite differences, which has about half the digits
_DEPENDENT_CONSTRAINTS = 1e-8  # unit constraints with a singular value below this repeat each other, up to rounding
_FIXED_SHARE = 1e-9  # a direction is fixed if less than this share of its squared length is left free
_WEAK_VARIANCE = 1e5  # a variance inflation factor above which a coordinate is barely determined
_NEGATIVE_MARGIN = 100  # an eigenvalue is negative, and not rounding, at this many times the cutoff for zero


class Information(NamedTuple):
    """An information matrix, with the reference diagonal against which its rank is judged."""

    matrix: np.ndarray  # of shape (q, q)
    reference_diagonal: np.ndarray  # the diagonal that the matrix would have if tied entries never cancelled


def total(terms: Iterable[Information]) -> Information:
    """The sum of the information from independent sources."""
    first, *rest = terms
    matrix, diagonal = first
    for other_matrix, other_diagonal in rest:
        matrix = matrix + other_matrix
        diagonal = diagonal + other_diagonal
    return Information(matrix, diagonal)


class RankDecomposition(NamedTuple):
    """A generalised inverse and a basis of the null space, in coordinates scaled by the reference diagonal."""

    inverse: np.ndarray
    null: np.ndarray
    weak: bool  # whether some direction is barely determined, or not at all
    indefinite: bool = False


class Factorisation:
    """An information matrix G, separated into the directions that it determines and those that it does not.

    The rank is judged on G_ab / (scale_a scale_b), where `scale` is the root of the reference diagonal. That depends
    neither on the units nor on the number of rows. A coordinate is `informed` if its scale is not zero.

    Each row of `held` is a linear combination of the coordinates that counts as known, such as a variance that is held
    at zero on the boundary. These constraints add to the rank.
    """

    def __init__(
        self, information: Information, tolerance: float = EXACT_TOLERANCE, held: np.ndarray | None = None
    ) -> None:
        self._held = held
        self._given = information.matrix
        self.informed: np.ndarray = information.reference_diagonal > 0
        self.scale: np.ndarray = np.sqrt(np.where(self.informed, information.reference_diagonal, 1))
        self.reference_diagonal = information.reference_diagonal
        self.tolerance = tolerance

    @cached_property
    def matrix(self) -> np.ndarray:
        """G, made exactly symmetric."""
        return (self._given + self._given.T) / 2

    @property
    def rank(self) -> int:
        return len(self.scale) - self.decomposition.null.shape[1]

    @property
    def inverse(self) -> np.ndarray:
        """A generalised inverse of the matrix."""
        return self.decomposition.inverse / self.scale / self.scale[:, None]

    def sandwiched(self, score_products: np.ndarray) -> Factorisation:
        """A copy whose inverse is the sandwich G^-1 B G^-1, where B is the sum of the outer products of the scores."""
        new, bread = copy.copy(self), self.decomposition.inverse
        new.decomposition = self.decomposition._replace(
            inverse=bread @ (score_products / self.scale / self.scale[:, None]) @ bread
        )
        return new

    def without_null(self, matrix: np.ndarray) -> np.ndarray:
        """P^T matrix P, where P projects out this information's null directions."""
        keep = (
            (np.eye(len(self.scale)) - self.decomposition.null @ self.decomposition.null.T)
            * self.scale
            / self.scale[:, None]
        )
        return keep.T @ matrix @ keep

    @cached_property
    def _free(self) -> np.ndarray | None:
        """An orthonormal basis of the scaled directions that are not held, unless that is all of them."""
        if self._held is None or not len(self._held):
            return None
        rows = self._held * self.informed / self.scale
        length = np.linalg.norm(rows, axis=1)
        return null_space(rows / np.where(length > 0, length, 1)[:, None], rcond=_DEPENDENT_CONSTRAINTS)

    @property
    def fixed_coordinates(self) -> np.ndarray:
        """Which coordinates the constraints fix completely."""
        if self._free is None:
            return np.zeros(len(self.scale), dtype=bool)
        return (self._free**2).sum(axis=1) < _FIXED_SHARE

    def fixes(self, rows: np.ndarray) -> np.ndarray:
        """Which functions the constraints fix completely. Each row is a function's gradient in scaled coordinates."""
        if self._free is None:
            return np.zeros(len(rows), dtype=bool)
        return ((rows @ self._free) ** 2).sum(axis=1) < _FIXED_SHARE * (rows**2).sum(axis=1)

    @cached_property
    def decomposition(self) -> RankDecomposition:
        """The inverse and the null space of the scaled matrix, within the directions that the constraints
        leave free.
        """
        weight = self.informed / self.scale
        if (free := self._free) is None:
            return self._of_full_rank(self._given, weight) or self._by_spectrum(self.matrix * weight * weight[:, None])
        scaled = free.T @ (self.matrix * weight * weight[:, None]) @ free
        inner = self._of_full_rank(scaled, np.ones(len(scaled))) or self._by_spectrum(scaled)
        return inner._replace(inverse=free @ inner.inverse @ free.T, null=free @ inner.null)

    def _of_full_rank(self, matrix: np.ndarray, weight: np.ndarray) -> RankDecomposition | None:
        """The inverse of matrix_ab weight_a weight_b by Cholesky factors, or None unless it clearly has full rank."""
        inverse, norm = np.zeros(matrix.shape), 1.0
        if not len(matrix):
            return RankDecomposition(inverse, inverse, False)
        for block in diagonal_blocks(matrix):
            scaled = matrix[block, block] + matrix[block, block].T
            scaled *= weight[block] / 2
            scaled *= weight[block, None]
            if (factor := cholesky(scaled.T)) is None:  # the transpose is in the order that LAPACK works in
                return None
            lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            np.add(lower, lower.T, out=inverse[block, block])
            norm = max(norm, lapack.dlange("1", scaled.T))
        variances = inverse.diagonal() / 2
        np.fill_diagonal(inverse, variances)
        # The trace of the inverse bounds its largest eigenvalue, so most matrices need no spectrum.
        if not variances.sum() * self.tolerance * norm < 1:
            return None
        return RankDecomposition(inverse, np.zeros((len(matrix), 0)), variances.max() > _WEAK_VARIANCE)

    def _by_spectrum(self, scaled: np.ndarray) -> RankDecomposition:
        values, vectors = np.linalg.eigh(scaled)
        cutoff = self.tolerance * max(1, values[-1])
        kept = vectors[:, values > cutoff]
        inverse = (kept / values[values > cutoff]) @ kept.T
        return RankDecomposition(
            inverse, vectors[:, values <= cutoff], True, bool(values[0] < -_NEGATIVE_MARGIN * cutoff)
        )
