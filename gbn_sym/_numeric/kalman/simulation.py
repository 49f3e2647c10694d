"""Drawing a series by running its stages forward."""

from __future__ import annotations

import numpy as np

from .grouping import Grouping
from .state_space import StateSpace
from .transitions import Transitions


def simulate(system: StateSpace, rng: np.random.Generator) -> np.ndarray:
    """Every stage's variables, of shape (steps, n). A diffuse variable starts with its ordinary noise alone."""
    stages = system.wiring.stages
    p, m, width = stages.p, stages.m, stages.carried.shape[2]
    kinds = Grouping(stages.kinds, len(system.noise))
    noise = kinds.apply(_roots(system.noise), rng.standard_normal((1, len(stages.kinds), system.noise.shape[1])))
    regressors = stages.regressors[None]
    onward = np.broadcast_to(system.G, (kinds.count, *system.G.shape[1:]))[:, p:]
    drive = kinds.apply(system.H[:, p:, m:width], regressors) + kinds.apply(onward, noise)
    if system.stationary is not None:
        drive[0, stages.starts] += rng.standard_normal((len(stages.starts), m)) @ _roots(system.V[:1, p:, p:])[0].T
    states = Transitions(system.F[:, p:], stages.kinds).forward(drive)[:, :-1]
    own = kinds.apply(np.broadcast_to(system.W, system.noise.shape), noise)
    return (kinds.apply(system.E[:, :, :width], np.concatenate([states, regressors], axis=2)) + own)[0]


def _roots(covariances: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(covariances.diagonal(0, 1, 2).clip(0))[:, :, None]
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariances / scale / scale.mT)
    return deviations * vectors * np.sqrt(np.where(values > 1e-14, values, 0))[:, None]
