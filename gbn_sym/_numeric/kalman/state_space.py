"""The stages at given parameter values, as a state-space model, with its derivatives.

Solving the structural equations x = A x + B [α; u] + z for x gives their reduced form. With W = (I - A)^-1,

    x      = E [α; u; δ] + W z,
    output = C [α; u; δ] + G z,

where the output is the observations followed by the next state, and G z has the covariance V. The first m columns of C
are the textbook's Z above its T. Each variable that has a diffuse prior gets one entry of δ as a further regressor.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gbn_sym._core.expressions.lyapunov import repeated_squares, solve_lyapunov

from .stages import Stages
from .vectorised import StackedFloats

_STACKED = StackedFloats()


class SelectionMatrices:
    """The parts of the state-space model that do not depend on the parameters: matrices of 0 and 1, and indices.

    Attributes:
        from_variables, from_state: The output is `from_variables` x + `from_state` [α; u; δ].
        predetermined: The positions of B in v, with further columns of zeros for δ.
        diffuse_loadings: The matrix that adds each entry of δ to the equation of its variable.
        diffuse_steps, diffuse_regimes: For each series and entry of δ, the step at which it enters, and its regime.
        stationary_blocks: Where the stationary part of the state has its transition in C, its coefficients on u in C,
            and its noise in V.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        regimes, n, width = stages.predetermined.shape
        m, d = stages.m, len(stages.diffuse_prior.steps)
        copied = np.eye(n + m + 1)[stages.outputs]
        self.from_variables = np.ascontiguousarray(copied[:, :, :n])
        self.from_state = np.zeros((len(copied), stages.p + m, width + d))
        self.from_state[:, :, :m] = copied[:, :, n:-1]
        self.predetermined = np.concatenate([stages.predetermined, np.zeros((regimes, n, d), dtype=int)], axis=2)
        self.diffuse_loadings = np.zeros((n, width + d))
        self.diffuse_loadings[stages.diffuse_prior.variables, width + np.arange(d)] = 1
        self.diffuse_steps = stages.diffuse_steps
        self.diffuse_regimes = stages.regimes[self.diffuse_steps]
        self.has_contemporaneous = bool(stages.contemporaneous.any())
        rows = stages.p + stages.stationary[:, None]
        self.stationary_blocks = (rows, stages.stationary), (rows, np.arange(m, width)), (rows, rows.T)


class StateSpace:
    """The matrices E, W, C, G and V at the entries v, with a first axis for the regimes.

    `finite_variances` are added to Σ for the variables that have a diffuse prior, at the steps where δ enters.
    Raises LinAlgError if the start is stationary and there is no stationary law.
    """

    def __init__(self, selections: SelectionMatrices, v: np.ndarray, finite_variances: np.ndarray | float = 0) -> None:
        self.selections = selections
        self.stages = stages = selections.stages
        self._entry_count = len(v)
        self.noise = v[stages.noise]
        diffuse = stages.diffuse_prior.variables
        self.noise[selections.diffuse_regimes, diffuse, diffuse] += finite_variances
        self.E = v[selections.predetermined] + selections.diffuse_loadings
        if selections.has_contemporaneous:
            self.W = _total_effects(v[stages.contemporaneous])
            self.E = self.W @ self.E
        else:
            self.W = np.eye(stages.noise.shape[1])
        self.G = selections.from_variables @ self.W
        self.C = selections.from_variables @ self.E + selections.from_state
        self.V = self.G @ self.noise @ self.G.mT
        self.ZT = self.C[:, :, : stages.m]
        self.stationary = None
        if len(stages.stationary):
            in_T, in_B, in_V = selections.stationary_blocks
            self.stationary = StationaryMoments(self.C[1][in_T], self.C[1][in_B], self.V[1][in_V])
            self.C[0] = 0
            self.C[0][in_B] = self.stationary.multipliers
            self.V[0][in_V] = self.stationary.covariance

    @cached_property
    def cross_covariance(self) -> np.ndarray:
        """The covariance of x with the output, given the state."""
        return self.W @ self.noise @ self.G.mT

    def gradient(self, by_C: np.ndarray, by_V: np.ndarray) -> np.ndarray:
        """Turn a gradient in C and in the symmetric V into one in v, by the chain rule. It overwrites its arguments."""
        selections, stages, size = self.selections, self.stages, self._entry_count
        if self.stationary is not None:
            in_T, in_B, in_V = selections.stationary_blocks
            by_T, by_B, by_noise = self.stationary.gradients(by_C[0][in_B], by_V[0][in_V])
            by_C[1][in_T] += by_T
            by_C[1][in_B] += by_B
            by_V[1][in_V] += by_noise
        G = self.G
        gradient = np.bincount(stages.noise.ravel(), (G.mT @ by_V @ G).ravel(), size)
        gradient += np.bincount(selections.predetermined.ravel(), (G.mT @ by_C).ravel(), size)
        if selections.has_contemporaneous:
            by_A = G.mT @ (by_C @ self.E.mT + 2 * by_V @ self.cross_covariance.mT)
            gradient += np.bincount(stages.contemporaneous.ravel(), by_A.ravel(), size)
        return gradient

    def tangents(self, dv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directional derivatives of C and V, for each row of `dv` as a direction in v."""
        selections, stages = self.selections, self.stages
        dC = self.G @ dv[:, selections.predetermined]
        dV = self.G @ dv[:, stages.noise] @ self.G.mT
        if selections.has_contemporaneous:
            G_dA = self.G @ dv[:, stages.contemporaneous]
            half = G_dA @ self.cross_covariance
            dC += G_dA @ self.E
            dV += half + half.mT
        if self.stationary is not None:
            in_T, in_B, in_V = selections.stationary_blocks
            changes = self.stationary.tangents(dC[:, 1, *in_T], dC[:, 1, *in_B], dV[:, 1, *in_V])
            dC[:, 0, *in_B], dV[:, 0, *in_V] = changes
        return dC, dV


def _total_effects(A: np.ndarray) -> np.ndarray:
    """(I - A)^-1 as the product (I + A)(I + A^2)(I + A^4)..., which keeps zeros exact. It ends, as A has no cycle."""
    n = A.shape[1]
    inverse, power = np.eye(n) + A, A
    for _ in range(n.bit_length()):
        power = power @ power
        if not power.any():
            break
        inverse = inverse + inverse @ power
    return inverse


class StationaryMoments:
    """The stationary law of α(t+1) = T α(t) + B u + noise, for a constant u and a noise of covariance V.

    The mean is `multipliers` @ u, and `covariance` solves the Lyapunov equation P = T P T' + V. The derivatives of P
    solve Lyapunov equations in the same T. Raises LinAlgError unless T is stable.
    """

    def __init__(self, T: np.ndarray, B: np.ndarray, V: np.ndarray) -> None:
        powers = repeated_squares(T)
        if powers is None:
            raise np.linalg.LinAlgError
        self._T, self._powers = T, powers
        self._inverse = np.linalg.inv(np.eye(len(T)) - T)
        self.multipliers = self._inverse @ B
        self.covariance = solve_lyapunov(_STACKED, powers, V)

    def tangents(self, dT: np.ndarray, dB: np.ndarray, dV: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directional derivatives of the multipliers and the covariance, for stacks of directions in T, B and V."""
        half = dT @ self.covariance @ self._T.T
        return self._inverse @ (dB + dT @ self.multipliers), solve_lyapunov(_STACKED, self._powers, dV + half + half.mT)

    def gradients(self, by_multipliers: np.ndarray, by_P: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Turn a gradient in the multipliers and the covariance into gradients in T, B and V."""
        by_V = solve_lyapunov(_STACKED, [power.T for power in self._powers], by_P)
        by_B = self._inverse.T @ by_multipliers
        return 2 * by_V @ self._T @ self.covariance + by_B @ self.multipliers.T, by_B, by_V
