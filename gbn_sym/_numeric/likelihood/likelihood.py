"""The log-likelihood of one or more experiments as a function of the real coordinates θ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .compiled import Compiled
from .part import SECONDS_PER_PRODUCT, SECONDS_PER_STEP, Observations
from .penalty import Penalty
from .state import State


class Likelihood:
    def __init__(self, model: Compiled, data: Sequence[Observations], penalty: Penalty | None = None) -> None:
        self.penalty = penalty
        self.model = model
        self.data = data
        self._stand_ins = sum(part.input_loglik(each) for part, each in zip(model.parts, data))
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
            penalty = self.penalty.at(theta) if self.penalty else None
        return None if self.penalty and not penalty else State(theta, evaluations, self.terms, self._stand_ins, penalty)

    def observed(self, state: State) -> np.ndarray:
        """The observed information, which is minus the Hessian."""
        if state.observed is None:
            matrix = self.model.route.observed_information(self.at, state, self.model.cone.bounds)
            state.observed = (matrix + matrix.T) / 2
        return state.observed

    @cached_property
    def cost(self) -> float:
        """Roughly the seconds that one iteration of a fit takes: the value, the score, the information and a step."""
        size = self.model.coordinates.size
        step = SECONDS_PER_STEP + SECONDS_PER_PRODUCT * size**3 / 10
        return step + sum(part.cost(data) for part, data in zip(self.model.parts, self.data))
