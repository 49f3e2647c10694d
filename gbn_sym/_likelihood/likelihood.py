"""The log-likelihood of one or more experiments as a function of the real coordinates θ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .compiled import Compiled
from .dense_part import DenseEvaluation
from .information import Information, total
from .part import Evaluation


class State:
    """The likelihood at one θ. Derivatives are computed when first asked for."""

    def __init__(self, theta: np.ndarray, evaluations: list[Evaluation]) -> None:
        self.theta, self.evaluations = theta, evaluations
        self.loglik = sum(evaluation.loglik for evaluation in evaluations)
        self.condition = max(evaluation.condition for evaluation in evaluations)
        self.observed: np.ndarray | None = None
        self.fisher: Any = None  # `expected`, once it has been factored

    @cached_property
    def gradient(self) -> np.ndarray:
        return np.sum([evaluation.gradient() for evaluation in self.evaluations], axis=0)

    @cached_property
    def metric(self) -> Information:
        return total(evaluation.metric() for evaluation in self.evaluations)

    @cached_property
    def expected(self) -> Information:
        dense = [evaluation for evaluation in self.evaluations if isinstance(evaluation, DenseEvaluation)]
        if all(len(evaluation.data._counts) == 1 for evaluation in dense):
            return self.metric
        return total(evaluation.expected() for evaluation in dense)


class Likelihood:
    def __init__(self, model: Compiled, data: Sequence[Any]) -> None:
        self.model, self.data = model, data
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
        """Minus the Hessian, by central differences of the exact gradient."""
        if state.observed is not None:
            return state.observed
        theta, reach = state.theta, state.metric.reach
        hessian = np.zeros((len(theta), len(theta)))
        for a in range(len(theta)):
            step = 3e-5 * np.sqrt(self.terms / reach[a]) if reach[a] > 0 else 0
            step = min(step, 1e-2 * abs(theta[a])) if step > 0 and a in self.model.cone.bounds and theta[a] else step
            shifts = [np.where(np.arange(len(theta)) == a, theta + sign * step, theta) for sign in (1, -1)]
            up, down = (self.at(shifted) or state for shifted in shifts) if step else (state, state)
            if up.theta[a] != down.theta[a]:
                hessian[a] = (down.gradient - up.gradient) / (up.theta[a] - down.theta[a])
        state.observed = (hessian + hessian.T) / 2
        return state.observed
