"""The quadratic programme behind a constrained step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .quadratic import maximise
from .spectrum import Spectrum

_PRESSED = 3e-4  # a multiplier, in standard errors of the score, beyond what convergence leaves along a gauge


class _Answer(NamedTuple):
    x: np.ndarray
    normals: np.ndarray  # of the constraints that the step presses against
    duals: list[np.ndarray]  # each block's multiplier, in the basis of its spectrum


class Subproblem(NamedTuple):
    """In scaled coordinates. The bounds are room + walls @ x >= 0, and no eigenvalue may fall below `margin`."""

    gradient: np.ndarray
    walls: np.ndarray
    room: np.ndarray
    margin: float

    def solve(self, curvature: np.ndarray, spectra: list[Spectrum], held: list[np.ndarray]) -> _Answer:
        """Among each block's `held` directions, the entries off the diagonal stay zero."""
        pairs = [np.nonzero(np.triu(among & among[:, None], 1) | np.eye(len(among), dtype=bool)) for among in held]
        rows = np.concatenate([self.walls, *(s.slope[:, i, j].T for s, (i, j) in zip(spectra, pairs))])
        slack = [np.maximum(s.values[i] - self.margin, 0) * (i == j) for s, (i, j) in zip(spectra, pairs)]
        is_equality = np.concatenate([np.zeros(len(self.room), dtype=bool), *(i != j for i, j in pairs)])
        x, multipliers = maximise(curvature, self.gradient, rows, np.concatenate([self.room, *slack]), is_equality)
        is_pressed = multipliers * np.linalg.norm(rows, axis=1) > _PRESSED
        duals = []
        first = len(self.room)
        for among, (i, j) in zip(held, pairs):
            own = slice(first, first + len(i))
            dual = np.zeros((len(among), len(among)))
            dual[i, j] = multipliers[own] / 2
            duals.append(dual + dual.T)
            directions = is_pressed[own][i == j]
            is_pressed[own] = directions[i] & directions[j]
            first = own.stop
        return _Answer(x, rows[is_pressed], duals)
