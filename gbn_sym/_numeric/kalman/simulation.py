"""Drawing a series by running its stages forward."""

from __future__ import annotations

import numpy as np

from .equations import Gains, equations_of, positions_of
from .stages import Stages
from .stationary import StationaryEquations

_ZERO_EIGENVALUE = 1e-14  # of a correlation matrix; the square root would magnify such a rounding error to 1e-7


def simulate(stages: Stages, v: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the variables of every stage, (steps, n). A diffuse variable starts with its ordinary noise alone."""
    from . import loops

    steps, n, m = len(stages.regimes), stages.noise.shape[1], stages.m
    noise = np.zeros((steps, n + m, 1))
    roots, standard = _square_roots(v[stages.noise]), rng.standard_normal((steps, n, 1))
    for column in range(n):  # one at a time, since a matrix for each step could take far more memory than the draws
        noise[:, :n, 0] += roots[stages.regimes, :, column] * standard[:, column]
    positions = positions_of(stages, len(v))
    extended = np.concatenate([v, np.ones(positions.covariance.stop - len(v))])
    if len(stages.stationary):
        start = StationaryEquations(stages).at(v)
        extended[positions.multipliers] = start.multipliers.ravel()
        covariance = np.zeros((1, m, m))
        covariance[0, stages.stationary[:, None], stages.stationary] = start.covariance
        noise[stages.starts, n:] = _square_roots(covariance) @ rng.standard_normal((len(stages.starts), m, 1))
    # With no observation to correct them, the filter's means are the variables themselves.
    equations = equations_of(stages, v, np.zeros(len(v), dtype=bool), keep_all=True)[0]
    no_gains = Gains(np.array([0, steps]), np.zeros((1, 0, 0)), np.zeros((1, stages.p)), 0.0)
    return loops.predict(equations, extended, no_gains, noise, True, steps)[1][:, :, 0]


def _square_roots(covariances: np.ndarray) -> np.ndarray:
    """A square root of each covariance. They may be singular, and their rows may be in any units."""
    deviations = np.sqrt(covariances.diagonal(0, 1, 2).clip(0))[:, :, None]
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariances / scale / scale.mT)
    return deviations * vectors * np.sqrt(np.where(values > _ZERO_EIGENVALUE, values, 0))[:, None]
