"""The stages at given values, as a state-space system."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .stages import Stages
from .stationary import Stationary


class Wiring:
    """The constant matrices of a `Stages`. The opening's d variables each get a regressor δ, after s and u."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        _, n, width = stages.carried.shape
        m, d = stages.m, len(stages.opening.steps)
        chosen = np.eye(n + m + 1)[stages.picks]
        self.select = np.ascontiguousarray(chosen[:, :, :n])
        self.keep = np.zeros((len(chosen), stages.p + m, width + d))
        self.keep[:, :, :m] = chosen[:, :, n:-1]
        self.carried = np.concatenate([stages.carried, np.zeros((len(stages.carried), n, d), dtype=int)], axis=2)
        self.entry = np.zeros((n, width + d))
        self.entry[stages.opening.variables, width + np.arange(d)] = 1
        self.opening_steps = stages.opening_steps
        self.opening_kinds = stages.kinds[self.opening_steps]
        self.has_within = bool(stages.within.any())
        rows = stages.p + stages.stationary[:, None]
        self.stationary = (rows, stages.stationary), (rows, np.arange(m, width)), (rows, rows.T)  # in H, H and V


class StateSpace:
    """For each kind, x = E [s; u; δ] + W z, and the output is H [s; u; δ] + G z, whose noise has covariance V.

    F is the part of H that acts on the state. `share` is the variance that the opening's variables keep in Σ.
    Raises LinAlgError if there is no stationary law to start from.
    """

    def __init__(self, wiring: Wiring, v: np.ndarray, share: np.ndarray) -> None:
        self.wiring = wiring
        self.size = len(v)
        stages = wiring.stages
        self.noise = v[stages.noise]
        self.noise[wiring.opening_kinds, stages.opening.variables, stages.opening.variables] += share
        self.E = v[wiring.carried] + wiring.entry
        self.W = np.eye(stages.noise.shape[1])
        if wiring.has_within:
            power = v[stages.within]
            self.W = self.W + power
            for _ in range(len(power[0]).bit_length()):  # (I - A)^-1 as a finite series, which keeps zeros exact
                power = power @ power
                if not power.any():
                    break
                self.W = self.W + self.W @ power
            self.E = self.W @ self.E
        self.G = wiring.select @ self.W
        self.H = wiring.select @ self.E + wiring.keep
        self.V = self.G @ self.noise @ self.G.mT
        self.F = self.H[:, :, : stages.m]
        self.stationary = None
        if len(stages.stationary):
            in_F, in_B, in_V = wiring.stationary
            self.stationary = Stationary(self.H[1][in_F], self.H[1][in_B], self.V[1][in_V])
            self.H[0] = 0
            self.H[0][in_B] = self.stationary.gain
            self.V[0][in_V] = self.stationary.covariance

    @cached_property
    def cross(self) -> np.ndarray:
        """The covariance of x with the output, given the state."""
        return self.W @ self.noise @ self.G.mT

    def gradient(self, by_H: np.ndarray, by_V: np.ndarray) -> np.ndarray:
        """A gradient in H and the symmetric V, as one in v. It overwrites both."""
        wiring = self.wiring
        stages = wiring.stages
        if self.stationary is not None:
            in_F, in_B, in_V = wiring.stationary
            by_F, by_B, by_steady = self.stationary.gradients(by_H[0][in_B], by_V[0][in_V])
            by_H[1][in_F] += by_F
            by_H[1][in_B] += by_B
            by_V[1][in_V] += by_steady
        back = self.G.mT
        gradient = np.bincount(stages.noise.ravel(), (back @ by_V @ self.G).ravel(), self.size)
        gradient += np.bincount(wiring.carried.ravel(), (back @ by_H).ravel(), self.size)
        if wiring.has_within:
            by_within = back @ (by_H @ self.E.mT + 2 * by_V @ self.cross.mT)
            gradient += np.bincount(stages.within.ravel(), by_within.ravel(), self.size)
        return gradient

    def tangents(self, dv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in H and V for each row of changes in v."""
        wiring = self.wiring
        stages = wiring.stages
        dH = self.G @ dv[:, wiring.carried]
        dV = self.G @ dv[:, stages.noise] @ self.G.mT
        if wiring.has_within:
            pushed = self.G @ dv[:, stages.within]
            half = pushed @ self.cross
            dH += pushed @ self.E
            dV += half + half.mT
        if self.stationary is not None:
            in_F, in_B, in_V = wiring.stationary
            changes = self.stationary.tangents(dH[:, 1, *in_F], dH[:, 1, *in_B], dV[:, 1, *in_V])
            dH[:, 0, *in_B], dV[:, 0, *in_V] = changes
        return dH, dV
