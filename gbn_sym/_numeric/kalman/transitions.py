"""Linear recursions in time, solved as banded triangular systems."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .grouping import CHUNK

_BAND = 2**21  # entries of the band that are held at once
_WORTH_A_STEP = 4000  # multiplications from which a Python step costs less than the band


class Transitions:
    """The matrices L_t = `matrices[labels[t]]`. Vectors have the shape (columns, steps, m)."""

    def __init__(self, matrices: np.ndarray, labels: np.ndarray) -> None:
        self._matrices = matrices
        self._labels = labels
        self._chunk = max(_BAND // (2 * matrices.shape[1] ** 2), 1)

    def forward(self, drive: np.ndarray) -> np.ndarray:
        """a_0 = 0 and a_(t+1) = L_t a_t + drive_t. The result has one more step."""
        columns, steps, m = drive.shape
        a = np.empty((columns, steps + 1, m))
        a[:, 0] = 0
        a[:, 1:] = drive
        if (columns + 4) * m * m > _WORTH_A_STEP:
            for t, label in enumerate(self._labels[:steps].tolist()):
                a[:, t + 1] += a[:, t] @ self._matrices[label].T
        else:
            for first in range(0, steps, self._chunk):
                self._solve(a, first, "N")
        return a

    def backward(self, drive: np.ndarray) -> np.ndarray:
        """r_T = 0 and r_t = L_t^T r_(t+1) + drive_t. The result has one more step."""
        columns, steps, m = drive.shape
        r = np.empty((columns, steps + 1, m))
        r[:, -1] = 0
        r[:, :-1] = drive
        if (columns + 4) * m * m > _WORTH_A_STEP:
            for t in reversed(range(steps)):
                r[:, t] += r[:, t + 1] @ self._matrices[self._labels[t]]
        else:
            for first in reversed(range(0, steps, self._chunk)):
                self._solve(r, first, "T")
        return r

    def _solve(self, x: np.ndarray, first: int, transposed: str) -> None:
        part = x[:, first : first + self._chunk + 1]
        band = (self._band_from(first) if first else self._first_band)[: part.shape[1]]
        sides = part.reshape(len(part), -1).T
        solved = lapack.dtbtrs(band.reshape(-1, band.shape[2]).T, sides, "L", transposed, "U")[0]
        part[:] = solved.T.reshape(part.shape)

    @cached_property
    def _first_band(self) -> np.ndarray:
        return self._band_from(0)

    def _band_from(self, first: int) -> np.ndarray:
        """In LAPACK's layout. The last step's block lies outside the matrix, so any will do."""
        labels = self._labels[first : first + self._chunk]
        labels = np.concatenate([labels, labels[:1]])
        if len(self._matrices) < len(labels) // 2:
            return _banded(self._matrices).take(labels, axis=0)
        return _banded(self._matrices.take(labels, axis=0))


def _banded(matrices: np.ndarray) -> np.ndarray:
    """band[t, j, m + i - j] = -L_t[i, j]."""
    count, m, _ = matrices.shape
    band = np.zeros((count, 2 * m * m))
    band[:, m:].reshape(count, m, 2 * m - 1)[:, :, :m] = -matrices.mT
    return band.reshape(count, m, 2 * m)


def congruences(L: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """X_0 = 0 and X_(t+1) = L_t X_t L_t^T + Q_t, for Q of shape (columns, steps, m, m). X has one more step."""
    columns, steps, m, _ = Q.shape
    if m <= 2 and steps <= CHUNK:
        squares = (L[:, :, None, :, None] * L[:, None, :, None, :]).reshape(steps, m * m, m * m)
        flat = Transitions(squares, np.arange(steps)).forward(Q.reshape(columns, steps, m * m))
        return flat.reshape(columns, steps + 1, m, m)
    X = np.zeros((columns, steps + 1, m, m))
    if steps < 6 or columns * m**3 > _WORTH_A_STEP:
        for t in range(steps):
            X[:, t + 1] = L[t] @ X[:, t] @ L[t].T + Q[:, t]
        return X
    # Two steps make one of the same form, which halves the length.
    early, late = L[0::2], L[1::2]
    pairs = len(late)
    X[:, 0::2] = congruences(late @ early[:pairs], late @ Q[:, 0 : 2 * pairs : 2] @ late.mT + Q[:, 1::2])
    X[:, 1::2] = early @ X[:, 0:steps:2] @ early.mT + Q[:, 0::2]
    return X
