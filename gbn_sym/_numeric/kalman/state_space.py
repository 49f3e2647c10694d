"""The stages at given parameter values, as a state-space model with dense matrices.

Solving the structural equations x = A x + B [α; u] + z for x gives their reduced form. With W = (I - A)^-1,

    x      = E [α; u; δ] + W z,
    output = C [α; u; δ] + G z,

where the output is the observations followed by the next state, and G z has the covariance V. The first m columns of C
are the textbook's Z above its T. Each variable that has a diffuse prior gets one entry of δ as a further regressor.

The filter does not need this form. The expected information does, and so does the test of invertibility.
"""

from __future__ import annotations

import numpy as np

from .stages import Stages, total_effects
from .stationary import StationaryEquations


class StateSpace:
    """The matrices C and V at the entries v, with a first axis for the regimes.

    Raises LinAlgError if the start is stationary and there is no stationary law.
    """

    def __init__(self, stages: Stages, v: np.ndarray) -> None:
        self.stages = stages
        regimes, n, width = stages.predetermined.shape
        m, d = stages.m, len(stages.diffuse_prior.steps)
        diffuse_loadings = np.zeros((regimes, n, d))
        diffuse_loadings[:, stages.diffuse_prior.variables, np.arange(d)] = 1
        W = total_effects(v[stages.contemporaneous])
        self._E = W @ np.concatenate([v[stages.predetermined], diffuse_loadings], axis=2)
        copied = stages.outputs[:, :, None] == np.arange(n + m)
        from_variables = 1.0 * copied[:, :, :n]
        self._G = from_variables @ W
        self._cross_covariance = W @ v[stages.noise] @ self._G.mT  # of x with the output, given the state
        self.C = from_variables @ self._E
        self.C[:, :, :m] += copied[:, :, n:]
        self.V = from_variables @ self._cross_covariance
        self.ZT = self.C[:, :, :m]
        rows = stages.p + stages.stationary[:, None]
        self._of_mean, self._of_covariance = (rows, np.arange(m, width)), (rows, rows.T)
        self._start = StationaryEquations(stages).at(v) if len(stages.stationary) else None
        if self._start is not None:
            self.C[0][self._of_mean] = self._start.multipliers
            self.V[0][self._of_covariance] = self._start.covariance

    def tangents(self, dv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directional derivatives of C and V, for each row of `dv` as a direction in v."""
        stages, G = self.stages, self._G
        G_dA = G @ dv[:, stages.contemporaneous]
        dC = G_dA @ self._E
        dC[..., : stages.predetermined.shape[2]] += G @ dv[:, stages.predetermined]
        half = G_dA @ self._cross_covariance
        dV = G @ dv[:, stages.noise] @ G.mT + half + half.mT
        if self._start is not None:
            dC[:, 0, *self._of_mean], dV[:, 0, *self._of_covariance] = self._start.tangents(dv)
        return dC, dV
