"""The stationary start of a series: the law of the state that one step of regime 1 leaves unchanged.

For the stationary entries of the state, that step is α(t+1) = T α(t) + B u + noise, with a noise of covariance V. For a
constant u the stationary mean is (I - T)^-1 B u, and the covariance solves the Lyapunov equation P = T P T' + V. The
derivatives of P solve Lyapunov equations in the same T.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gbn_sym._core.expressions.lyapunov import repeated_squares

from .stages import Stages, total_effects


class StationaryEquations:
    """The equations of regime 1, as far as the stationary entries of the state depend on them.

    The next values of those entries are `from_variables` x + `from_state` [α; u], where α holds only those entries.
    The other three arrays are positions in v, as in `Stages`.
    """

    def __init__(self, stages: Stages) -> None:
        n, m, k = stages.noise.shape[1], stages.m, stages.regressors.shape[1]
        columns = np.concatenate([stages.stationary, m + np.arange(k)])
        self.contemporaneous, self.noise = stages.contemporaneous[1], stages.noise[1]
        self.predetermined = stages.predetermined[1][:, columns]
        copied = stages.outputs[1, stages.p + stages.stationary, None]
        self.from_variables = 1.0 * (copied == np.arange(n))
        self.from_state = 1.0 * ((copied == n + columns) & (columns < m))

    def at(self, v: np.ndarray) -> StationaryMoments:
        """Raises LinAlgError unless T is stable at the entries v."""
        return StationaryMoments(self, v)


class StationaryMoments:
    """The stationary law at given entries. Its mean is `multipliers` @ u."""

    def __init__(self, equations: StationaryEquations, v: np.ndarray) -> None:
        self._equations, self._entry_count = equations, len(v)
        W = total_effects(v[equations.contemporaneous])
        self._G = G = equations.from_variables @ W  # takes the noises to the next state
        self._E = W @ v[equations.predetermined]  # takes [α; u] to the variables
        self._noise_covariance = v[equations.noise] @ G.T  # of the noises with the next state
        self._cross_covariance = W @ self._noise_covariance  # of the variables with the next state, given α
        TB = equations.from_variables @ self._E + equations.from_state
        self._T = T = np.ascontiguousarray(TB[:, : len(TB)])
        powers = repeated_squares(T)
        if powers is None:
            raise np.linalg.LinAlgError
        self._powers = powers
        self._inverse = np.linalg.inv(np.eye(len(T)) - T)
        self.multipliers = self._inverse @ TB[:, len(T) :]
        covariance = _solve_lyapunov(powers, G @ self._noise_covariance)
        self.covariance = (covariance + covariance.T) / 2

    def tangents(self, dv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the multipliers and of the covariance, for each row of `dv` as a direction in v."""
        equations, G, size = self._equations, self._G, len(self._T)
        dA = dv[:, equations.contemporaneous]
        dTB = G @ (dv[:, equations.predetermined] + dA @ self._E)
        dT, dB = dTB[:, :, :size], dTB[:, :, size:]
        half = G @ (dA @ self._cross_covariance + dv[:, equations.noise] @ G.T / 2) + dT @ (self.covariance @ self._T.T)
        return self._inverse @ (dB + dT @ self.multipliers), _solve_lyapunov(self._powers, half + half.mT)

    def gradient(self, by_multipliers: np.ndarray, by_covariance: np.ndarray) -> np.ndarray:
        """Turn a gradient in the entries of the multipliers and of the covariance into one in v."""
        equations, G, T = self._equations, self._G, self._T
        by_V = _solve_lyapunov([power.T for power in self._powers], by_covariance.reshape(T.shape))
        by_B = self._inverse.T @ by_multipliers.reshape(self.multipliers.shape)
        by_T = 2 * by_V @ T @ self.covariance + by_B @ self.multipliers.T
        by_predetermined = G.T @ np.concatenate([by_T, by_B], axis=1)
        G_by_V = G.T @ by_V
        by_contemporaneous = by_predetermined @ self._E.T + 2 * G_by_V @ self._cross_covariance.T
        positions = np.concatenate([equations.predetermined, equations.contemporaneous, equations.noise], axis=None)
        parts = np.concatenate([by_predetermined, by_contemporaneous, G_by_V @ G], axis=None)
        return np.bincount(positions, parts, self._entry_count)


def _solve_lyapunov(powers: Sequence[np.ndarray], noise: np.ndarray) -> np.ndarray:
    """Solve P = T P T' + noise by doubling, given T, T^2, T^4, ... The noise may be a stack of matrices."""
    total = noise
    for power in powers:
        total = total + power @ total @ power.T
    return total
