"""The log-likelihood of one or more experiments as a function of the real coordinates θ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .compiled import Compiled
from .literal_part import LiteralEvaluation
from .part import Observations
from .state import State


class Likelihood:
    def __init__(self, model: Compiled, data: Sequence[Observations]) -> None:
        self.model = model
        self.data = data
        # Roughly how many independent terms the log-likelihood has, which sets the scale of its derivatives.
        self.terms = sum(np.isfinite(d).sum() if isinstance(d, np.ndarray) else d.n for d in data)

    def at(self, theta: np.ndarray) -> State | None:
        """Returns None where the data have no density."""
        evaluations = []
        with np.errstate(all="ignore"):
            for part, data in zip(self.model.parts, self.data):
                evaluation = part.evaluate(theta, data)
                if evaluation is None:
                    return None
                evaluations.append(evaluation)
        return State(theta, evaluations)

    def observed(self, state: State) -> np.ndarray:
        """Minus the Hessian: by autograd on the literal route, else by central differences of the exact gradient."""
        if state.observed is None:
            exact = [each.observed() for each in state.evaluations if isinstance(each, LiteralEvaluation)]
            matrix = np.sum(exact, axis=0) if exact else self._differenced(state)
            state.observed = (matrix + matrix.T) / 2
        return state.observed

    def _differenced(self, state: State) -> np.ndarray:
        theta = state.theta
        reach = state.metric.reach
        matrix = np.zeros((len(theta), len(theta)))
        for a in np.flatnonzero(reach > 0):
            step = 3e-5 * np.sqrt(self.terms / reach[a])
            if a in self.model.cone.bounds and theta[a]:
                step = min(step, 1e-2 * abs(theta[a]))
            shifts = [np.where(np.arange(len(theta)) == a, theta + sign * step, theta) for sign in (1, -1)]
            up, down = (self.at(shifted) or state for shifted in shifts)
            if up.theta[a] != down.theta[a]:
                matrix[a] = (down.gradient - up.gradient) / (up.theta[a] - down.theta[a])
        return matrix
