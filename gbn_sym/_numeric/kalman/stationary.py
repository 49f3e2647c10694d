"""The stationary law of s' = F s + B u + e, and its derivatives."""

from __future__ import annotations

import numpy as np

_DOUBLINGS = 45


class Stationary:
    """The mean is `gain` @ u, and `covariance` solves P = F P F^T + V. Raises LinAlgError unless F is stable."""

    def __init__(self, F: np.ndarray, B: np.ndarray, V: np.ndarray) -> None:
        self._F = F
        self._powers = [F]
        while not (size := abs(self._powers[-1]).max()) < 1e-10:
            if len(self._powers) > _DOUBLINGS or not size < 1e100:
                raise np.linalg.LinAlgError
            self._powers.append(self._powers[-1] @ self._powers[-1])
        self._inverse = np.linalg.inv(np.eye(len(F)) - F)
        self.gain = self._inverse @ B
        self.covariance = self._accumulated(V)

    def _accumulated(self, V: np.ndarray) -> np.ndarray:
        """The sum of F^k V F^kT over all k, by doubling."""
        for power in self._powers:
            V = V + power @ V @ power.T
        return V

    def tangents(self, dF: np.ndarray, dB: np.ndarray, dV: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in the gain and the covariance, for stacks of changes in F, B and V."""
        half = dF @ self.covariance @ self._F.T
        return self._inverse @ (dB + dF @ self.gain), self._accumulated(dV + half + half.mT)

    def gradients(self, by_gain: np.ndarray, by_covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A gradient in the gain and the covariance, as one in F, B and V."""
        by_V = by_covariance
        for power in self._powers:
            by_V = by_V + power.T @ by_V @ power
        by_B = self._inverse.T @ by_gain
        return 2 * by_V @ self._F @ self.covariance + by_B @ self.gain.T, by_B, by_V
