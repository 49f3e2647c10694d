"""Matrices that many steps share, applied to and gathered from all steps at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

CHUNK = 16384  # steps whose temporary matrices are held at once


def chunks(steps: int) -> list[slice]:
    return [slice(first, min(first + CHUNK, steps)) for first in range(0, steps, CHUNK)]


class Grouping:
    """Step t uses matrix `labels[t]`. Vectors have the shape (columns, steps, length), and may stop short in time.

    Where most steps share one matrix, they cost a single product, and only the rest are gathered.
    """

    def __init__(self, labels: np.ndarray, count: int) -> None:
        self.labels = labels
        self.count = count
        self.sizes = np.bincount(labels, minlength=count)
        self._common = int(self.sizes.argmax())
        self._rest = np.flatnonzero(labels != self._common) if 2 * self.sizes[self._common] > len(labels) else None
        self._is_identity = count == len(labels) and bool((labels == np.arange(count)).all())

    def each(self, matrices: np.ndarray, steps: slice) -> np.ndarray:
        """The matrix of each of these steps."""
        return matrices[steps] if self._is_identity else matrices.take(self.labels[steps], axis=0)

    def apply(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Each step's matrix times its vectors."""
        steps = vectors.shape[1]
        if self._rest is None or self._common >= len(matrices):
            return _products(self.each(matrices, slice(steps)), vectors)
        result = vectors @ matrices[self._common].T
        rest = self._rest[: self._rest.searchsorted(steps)]
        if len(rest):
            result[:, rest] = _products(matrices[self.labels[rest]], vectors[:, rest])
        return result

    def apply_many(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Several sets of matrices, (sets, labels, rows, length), on one column of vectors, (steps, length)."""
        sets, count, rows, length = matrices.shape
        stacked = self.apply(matrices.swapaxes(0, 1).reshape(count, sets * rows, length), vectors[None])
        return stacked.reshape(len(vectors), sets, rows).swapaxes(0, 1)

    def total(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each label, the sum of a b^T over its steps and over the columns."""
        steps = a.shape[1]
        if self._rest is None:
            return self.add_up(lambda some: a[:, some].transpose(1, 2, 0) @ b[:, some].swapaxes(0, 1), steps)
        rest = self._rest[: self._rest.searchsorted(steps)]
        result = _sums(self.labels[rest], a[:, rest].transpose(1, 2, 0) @ b[:, rest].swapaxes(0, 1), self.count)
        shared = a.copy()
        shared[:, rest] = 0
        result[self._common] = (shared.mT @ b).sum(axis=0)
        return result

    def add_up(self, matrices: Callable[[slice], np.ndarray], steps: int) -> np.ndarray:
        """For each label, the sum of its matrices among the first steps. They are asked for a chunk at a time."""
        if self._is_identity and steps == self.count <= CHUNK:
            return matrices(slice(steps))
        first, *later = chunks(steps)
        sums = _sums(self.labels[first], matrices(first), self.count)
        for some in later:
            present, labels = np.unique(self.labels[some], return_inverse=True)
            sums[present] += _sums(labels, matrices(some), len(present))
        return sums


def _products(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if matrices.shape[2] == 1:
        return matrices[:, :, 0] * vectors
    return (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)


def _sums(labels: np.ndarray, matrices: np.ndarray, count: int) -> np.ndarray:
    _, rows, columns = matrices.shape
    cells = labels[:, None] * (rows * columns) + np.arange(rows * columns)
    sums = np.bincount(cells.ravel(), matrices.ravel(), count * rows * columns)
    return sums.astype(float, copy=False).reshape(count, rows, columns)
