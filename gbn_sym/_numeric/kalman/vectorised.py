"""Loops over time, written as array operations.

A Python step for each time point would cost far more than the arithmetic on small matrices. `StepGroups` multiplies
and sums over all steps at once. `LinearRecursion` and `covariance_recursion` solve the recursions in which each step
needs the one before.

Vectors have the shape (columns, steps, length), where the columns are separate problems with the same matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gbn_sym._core.expressions.floats import Floats

CHUNK = 16384  # the steps whose temporary matrices are held at once, which bounds the memory that a long series takes
_BAND_ENTRIES = 2**21  # likewise for the entries of a banded matrix, which then takes 16 MB
_LOOP_FROM = 4000  # the multiplications in a step from which a Python loop is quicker than the vectorised forms
_BAND_SETUP = 4  # filling a band costs about as much as solving with this many columns
_KRONECKER_STATES = 2  # up to this many states, a covariance is short enough to be treated as a vector
_FEWEST_TO_PAIR = 6  # steps below which a loop takes fewer NumPy calls than another round of pairing


class StackedFloats(Floats):
    """Arithmetic on stacks of matrices, which occupy the last two axes."""

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a @ b

    def transpose(self, a: np.ndarray) -> np.ndarray:
        return a.mT

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        return np.concatenate([np.concatenate(row, axis=-1) for row in grid], axis=-2)

    def take(self, a: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        return a.take(rows, axis=-2).take(columns, axis=-1)


def chunks(steps: int) -> list[slice]:
    """Slices that cover the steps, `CHUNK` at a time."""
    return [slice(first, min(first + CHUNK, steps)) for first in range(0, steps, CHUNK)]


class StepGroups:
    """The steps, grouped by the matrix that they use: step t uses `matrices[labels[t]]`, one of `count`.

    Where most steps share one matrix, they take a single product, and only the matrices of the others are gathered. The
    vectors may cover only the first steps.
    """

    def __init__(self, labels: np.ndarray, count: int) -> None:
        self.labels = labels
        self.count = count
        self.sizes = np.bincount(labels, minlength=count)
        self._common = int(self.sizes.argmax())
        is_majority = 2 * self.sizes[self._common] > len(labels)
        self._others = np.flatnonzero(labels != self._common) if is_majority else None
        self._is_identity = count == len(labels) and bool((labels == np.arange(count)).all())

    def at_steps(self, matrices: np.ndarray, steps: slice) -> np.ndarray:
        """The matrix of each of these steps."""
        return matrices[steps] if self._is_identity else matrices.take(self.labels[steps], axis=0)

    def apply(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Multiply the vectors of each step by that step's matrix."""
        steps = vectors.shape[1]
        if self._others is None or self._common >= len(matrices):
            return _products(self.at_steps(matrices, slice(steps)), vectors)
        result = vectors @ matrices[self._common].T
        others = self._others[: self._others.searchsorted(steps)]
        if len(others):
            result[:, others] = _products(matrices[self.labels[others]], vectors[:, others])
        return result

    def apply_many(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Apply several sets of matrices, (sets, labels, rows, length), to one column of vectors, (steps, length)."""
        sets, count, rows, length = matrices.shape
        stacked = self.apply(matrices.swapaxes(0, 1).reshape(count, sets * rows, length), vectors[None])
        return stacked.reshape(len(vectors), sets, rows).swapaxes(0, 1)

    def outer_sums(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each label, the sum of a b' over its steps and over the columns."""
        steps = a.shape[1]
        if self._others is None:
            return self.sums(lambda chunk: a[:, chunk].transpose(1, 2, 0) @ b[:, chunk].swapaxes(0, 1), steps)
        others = self._others[: self._others.searchsorted(steps)]
        result = _sums_by_label(
            self.labels[others], a[:, others].transpose(1, 2, 0) @ b[:, others].swapaxes(0, 1), self.count
        )
        shared = a.copy()
        shared[:, others] = 0
        result[self._common] = (shared.mT @ b).sum(axis=0)
        return result

    def sums(self, matrices: Callable[[slice], np.ndarray], steps: int) -> np.ndarray:
        """For each label, the sum of a matrix over its steps, among the first `steps`. `matrices` gives a chunk."""
        if self._is_identity and steps == self.count <= CHUNK:
            return matrices(slice(steps))
        first, *later = chunks(steps)
        sums = _sums_by_label(self.labels[first], matrices(first), self.count)
        for chunk in later:
            present, labels = np.unique(self.labels[chunk], return_inverse=True)
            sums[present] += _sums_by_label(labels, matrices(chunk), len(present))
        return sums


def _products(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if matrices.shape[2] == 1:
        return matrices[:, :, 0] * vectors
    return (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)


def _sums_by_label(labels: np.ndarray, matrices: np.ndarray, count: int) -> np.ndarray:
    _, rows, columns = matrices.shape
    cells = labels[:, None] * (rows * columns) + np.arange(rows * columns)
    sums = np.bincount(cells.ravel(), matrices.ravel(), count * rows * columns)
    return sums.astype(float, copy=False).reshape(count, rows, columns)


class LinearRecursion:
    """The recursion a_(t+1) = L_t a_t + drive_t and its transpose, where L_t is `matrices[labels[t]]`.

    All its steps together are a banded triangular system with a unit diagonal, which LAPACK solves in one call.
    """

    def __init__(self, matrices: np.ndarray, labels: np.ndarray) -> None:
        self._matrices = matrices
        self._labels = labels
        self._chunk = max(_BAND_ENTRIES // (2 * matrices.shape[1] ** 2), 1)

    def forward(self, drive: np.ndarray) -> np.ndarray:
        """Solve a_(t+1) = L_t a_t + drive_t from a_0 = 0. The result has one step more than the drive."""
        columns, steps, m = drive.shape
        a = np.empty((columns, steps + 1, m))
        a[:, 0] = 0
        a[:, 1:] = drive
        if (columns + _BAND_SETUP) * m * m > _LOOP_FROM:
            for t, label in enumerate(self._labels[:steps].tolist()):
                a[:, t + 1] += a[:, t] @ self._matrices[label].T
        else:
            for first in range(0, steps, self._chunk):
                self._solve(a, first, "N")
        return a

    def backward(self, drive: np.ndarray) -> np.ndarray:
        """Solve r_t = L_t' r_(t+1) + drive_t from a last r of 0. The result has one step more than the drive."""
        columns, steps, m = drive.shape
        r = np.empty((columns, steps + 1, m))
        r[:, -1] = 0
        r[:, :-1] = drive
        if (columns + _BAND_SETUP) * m * m > _LOOP_FROM:
            for t in reversed(range(steps)):
                r[:, t] += r[:, t + 1] @ self._matrices[self._labels[t]]
        else:
            for first in reversed(range(0, steps, self._chunk)):
                self._solve(r, first, "T")
        return r

    def _solve(self, x: np.ndarray, first: int, transposed: str) -> None:
        """Solve the chunk that begins at step `first`, in place. `transposed` is LAPACK's "N" or "T"."""
        part = x[:, first : first + self._chunk + 1]
        band = (self._band_from(first) if first else self._first_band)[: part.shape[1]]
        sides = part.reshape(len(part), -1).T
        solved = lapack.dtbtrs(band.reshape(-1, band.shape[2]).T, sides, "L", transposed, "U")[0]
        part[:] = solved.T.reshape(part.shape)

    @cached_property
    def _first_band(self) -> np.ndarray:
        return self._band_from(0)

    def _band_from(self, first: int) -> np.ndarray:
        """The band of a chunk in LAPACK's layout. The last step's block lies outside the matrix, so any will do."""
        labels = self._labels[first : first + self._chunk]
        labels = np.concatenate([labels, labels[:1]])
        if len(self._matrices) < len(labels) // 2:
            return _banded(self._matrices).take(labels, axis=0)
        return _banded(self._matrices.take(labels, axis=0))


def _banded(matrices: np.ndarray) -> np.ndarray:
    """Lay the matrices out as a band, with band[t, j, m + i - j] = -L_t[i, j]."""
    count, m, _ = matrices.shape
    band = np.zeros((count, 2 * m * m))
    band[:, m:].reshape(count, m, 2 * m - 1)[:, :, :m] = -matrices.mT
    return band.reshape(count, m, 2 * m)


def covariance_recursion(L: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Solve X_(t+1) = L_t X_t L_t' + Q_t from X_0 = 0.

    Q has the shape (columns, steps, m, m), and X has one step more.
    """
    columns, steps, m, _ = Q.shape
    if m <= _KRONECKER_STATES and steps <= CHUNK:
        kronecker = (L[:, :, None, :, None] * L[:, None, :, None, :]).reshape(steps, m * m, m * m)
        flat = LinearRecursion(kronecker, np.arange(steps)).forward(Q.reshape(columns, steps, m * m))
        return flat.reshape(columns, steps + 1, m, m)
    X = np.zeros((columns, steps + 1, m, m))
    if steps < _FEWEST_TO_PAIR or columns * m**3 > _LOOP_FROM:
        for t in range(steps):
            X[:, t + 1] = L[t] @ X[:, t] @ L[t].T + Q[:, t]
        return X
    # Two steps make one of the same form, which halves the length.
    early, late = L[0::2], L[1::2]
    pairs = len(late)
    X[:, 0::2] = covariance_recursion(late @ early[:pairs], late @ Q[:, 0 : 2 * pairs : 2] @ late.mT + Q[:, 1::2])
    X[:, 1::2] = early @ X[:, 0:steps:2] @ early.mT + Q[:, 0::2]
    return X
