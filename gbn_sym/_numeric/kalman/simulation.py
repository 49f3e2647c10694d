"""Drawing a series by running its stages forward."""

from __future__ import annotations

import numpy as np

from .state_space import StateSpace
from .vectorised import LinearRecursion, StepGroups

_ZERO_EIGENVALUE = 1e-14  # of a correlation matrix; the square root would magnify such a rounding error to 1e-7


def simulate(system: StateSpace, rng: np.random.Generator) -> np.ndarray:
    """Draw the variables of every stage, (steps, n). A diffuse variable starts with its ordinary noise alone."""
    stages = system.stages
    p, m, width = stages.p, stages.m, stages.predetermined.shape[2]
    regimes = StepGroups(stages.regimes, len(system.noise))
    standard = rng.standard_normal((1, len(stages.regimes), system.noise.shape[1]))
    noise = regimes.apply(_square_roots(system.noise), standard)
    regressors = stages.regressors[None]
    noise_to_state = np.broadcast_to(system.G, (regimes.count, *system.G.shape[1:]))[:, p:]
    drive = regimes.apply(system.C[:, p:, m:width], regressors) + regimes.apply(noise_to_state, noise)
    if system.stationary is not None:
        root = _square_roots(system.V[:1, p:, p:])[0]
        drive[0, stages.starts] += rng.standard_normal((len(stages.starts), m)) @ root.T
    states = LinearRecursion(system.ZT[:, p:], stages.regimes).forward(drive)[:, :-1]
    from_noise = regimes.apply(np.broadcast_to(system.W, system.noise.shape), noise)
    return (regimes.apply(system.E[:, :, :width], np.concatenate([states, regressors], axis=2)) + from_noise)[0]


def _square_roots(covariances: np.ndarray) -> np.ndarray:
    """A square root of each covariance. They may be singular, and their rows may be in any units."""
    deviations = np.sqrt(covariances.diagonal(0, 1, 2).clip(0))[:, :, None]
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariances / scale / scale.mT)
    return deviations * vectors * np.sqrt(np.where(values > _ZERO_EIGENVALUE, values, 0))[:, None]
