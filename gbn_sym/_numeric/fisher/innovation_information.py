"""The expected information of a state-space model, from its innovations, at a cost linear in the steps.

With innovations v of covariance S, it is the sum of tr(S^-1 dS_a S^-1 dS_b) / 2 + E[dv_a' S^-1 dv_b]. The filter's
prediction and its derivatives are linear in the earlier innovations, which gives that expectation exactly. An
observation that settles part of a diffuse start adds nothing, and its value is free from then on.

A jet is an array whose first slice is a matrix, and whose others are its derivatives.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from gbn_sym._core.backends.linalg import cholesky

from ..likelihood.information import Information

_ROUNDING = 1e-10  # of the terms that were added up, below which a loading on the diffuse start is zero


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    product = a[0] @ b
    product[1:] += a[1:] @ b[0]
    return product


def _transposed(a: np.ndarray) -> np.ndarray:
    return a.transpose(0, 2, 1)


def _without_rounding(value: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.where(abs(value) > _ROUNDING * terms, value, 0)


class InnovationInformation:
    """The filter's state. The prediction is `_paths` times (1, the free values, independent unit innovations).

    Attributes:
        unbounded: The coordinates that change how a diffuse start is seen. Their information is infinite.
    """

    def __init__(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self._paths, self._covariance = mean, covariance
        self._flat = mean[:, :, :0]  # how the error loads on what is left of the diffuse start
        self._free = 0
        count = len(mean) - 1
        self.total = Information(np.zeros((count, count)), np.zeros(count))
        self.unbounded = np.zeros(count, dtype=bool)

    def step(self, transition: np.ndarray, shift: np.ndarray, noise: np.ndarray, flat: np.ndarray) -> None:
        """(y, s) = transition s(t-1) + shift + an error of covariance `noise`, plus `flat` times infinite noise.

        Raises LinAlgError if y has no density.
        """
        seen, size = transition.shape[1] - transition.shape[2], abs(transition)
        # What the observed rows would be if no terms cancelled.
        paths = _times(size[:, :seen], abs(self._paths))
        paths[:, :, :1] += abs(shift[:, :seen])
        spread = _times(_times(size[:, :seen], abs(self._covariance)), _transposed(size[:, :seen]))
        spread += abs(noise[:, :seen, :seen])
        earlier = _without_rounding(_times(transition, self._flat), _times(size, abs(self._flat)))
        self._flat = np.concatenate([earlier, flat], axis=2)
        self._paths = _times(transition, self._paths)
        self._paths[:, :, :1] += shift
        self._covariance = _times(_times(transition, self._covariance), _transposed(transition)) + noise
        rows = []
        for i in range(seen):
            if self._flat[0, i].any():
                paths = self._settle(i, paths)
            else:
                self.unbounded |= self._flat[1:, i].any(axis=1)
                if spread[:, i, i].any() or self._covariance[:, i, i].any() or self._paths[1:, i].any():
                    rows.append(i)  # or else it is a known constant
        if rows:
            self._observe(rows, paths[:, rows], spread[:, rows][:, :, rows])
        kept = self._covariance[:, seen:, seen:]
        self._covariance, self._flat = (kept + _transposed(kept)) / 2, self._flat[:, seen:]
        self._paths = self._shortened(self._paths[:, seen:])

    def _settle(self, i: int, bound: np.ndarray) -> np.ndarray:
        """Solve observation i for one coordinate of the diffuse start. Returns the new `bound` on the paths."""
        j = int(abs(self._flat[0, i]).argmax())
        pivot = self._flat[:, i, j, None, None]
        gain = _times(self._flat[:, :, j, None], np.concatenate([1 / pivot[:1], -pivot[1:] / pivot[0] ** 2]))
        row = self._flat[:, i : i + 1]
        rest = _without_rounding(self._flat - _times(gain, row), abs(self._flat) + _times(abs(gain), abs(row)))
        self._flat = np.delete(rest, j, axis=2)
        for _ in range(2):
            self._covariance = _transposed(self._covariance - _times(gain, self._covariance[:, i : i + 1]))
        seen = abs(gain[:, : bound.shape[1]])
        bound = bound + _times(seen, bound[:, i : i + 1])
        self._paths[1:] -= gain[0] @ self._paths[1:, i : i + 1]
        self._paths = np.concatenate([self._paths[:, :, :1], gain, self._paths[:, :, 1:]], axis=2)
        self._free += 1
        return np.concatenate([bound[:, :, :1], seen, bound[:, :, 1:]], axis=2)

    def _observe(self, rows: list[int], paths: np.ndarray, spread: np.ndarray) -> None:
        cross = self._covariance[:, :, rows]
        S = cross[:, rows]
        root = cholesky(S[0])
        if root is None or (root.diagonal() ** 2 <= 1e-14 * spread[0].diagonal()).any():
            raise np.linalg.LinAlgError
        whitener = solve_triangular(root, np.eye(len(rows)), lower=True, check_finite=False)
        free, slopes = slice(1, 1 + self._free), self._paths[1:, rows]
        self.unbounded |= (abs(slopes[:, :, free]) > 1e-7 * paths[1:, :, free].max(axis=2, initial=0)[..., None]).any(
            (1, 2)
        )
        white, bound = whitener @ slopes, abs(whitener) @ paths[1:]
        white[:, :, free] = bound[:, :, free] = 0
        relative = whitener @ S[1:] @ whitener.T
        matrix, reach = self.total
        matrix += np.tensordot(relative, relative, ((1, 2), (1, 2))) / 2 + np.tensordot(white, white, ((1, 2), (1, 2)))
        reach += ((abs(whitener) @ spread[1:] @ abs(whitener).T) ** 2).sum((1, 2)) / 2 + (bound**2).sum((1, 2))
        inverse = whitener.T @ whitener
        gain = _times(cross, np.concatenate([inverse[None], -inverse @ S[1:] @ inverse]))
        self._covariance = self._covariance - _times(gain, _transposed(cross))
        self._paths[1:] -= gain[0] @ slopes
        self._paths = np.concatenate([self._paths, gain @ root], axis=2)

    def _shortened(self, paths: np.ndarray) -> np.ndarray:
        """The same covariance from no more innovations than it has rows."""
        first, rows = 1 + self._free, paths.shape[0] * paths.shape[1]
        if paths.shape[2] - first <= rows + max(rows // 2, 16):
            return paths
        root = np.transpose(np.linalg.qr(paths[:, :, first:].reshape(rows, paths.shape[2] - first).T, mode="r"))
        return np.concatenate([paths[:, :, :first], root.reshape(*paths.shape[:2], rows)], axis=2)
