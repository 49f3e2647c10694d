"""Finding the maximum: which starts to try, and when one is enough."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from .._errors import SingularError
from .._inference.numeric_law import SINGULAR_NOISE, NumericLaw
from .._likelihood.fisher import Fisher
from .._likelihood.information import Information
from .._likelihood.likelihood import Likelihood
from .._model.seed import random_generator
from .._parallel import one_blas_thread, run_all
from .ascent import Ascent, Outcome
from .em import expectation_maximisation
from .starts import Starts

_SAME = 1e-4  # log-likelihoods this close belong to one optimum
_RETRIES = 4


class Search:
    def __init__(self, likelihood: Likelihood, method: str, max_iterations: int | None) -> None:
        self.likelihood, self.method, self.starts = likelihood, method, Starts(likelihood)
        self.max_iterations = (50_000 if method == "em" else 400) if max_iterations is None else max_iterations
        self.may_retry = max_iterations is None and method != "em"

    def run(
        self, values: Mapping[str, np.ndarray], starts: int = 1, seed: Any = 0, executor: Executor | None = None
    ) -> list[Outcome]:
        """The optima, best first and with repeats; or, if there is none, the attempt that got furthest."""
        theta, rngs = self.starts.first(values), random_generator(seed).spawn
        if values and self.may_retry and all(part.is_regression for part in self.likelihood.model.parts):
            states = [(self.likelihood.at(x), x) for x in (theta, self.starts.first({}))]
            theta = max(states, key=lambda pair: pair[0].loglik if pair[0] else -np.inf)[1]
        outcomes = [self.climb(theta)]
        if starts > 1:
            found = run_all(partial(_from_random_start, self), rngs(starts - 1), executor)
            ends = [(self.likelihood.at(end), rest) for end, *rest in filter(None, found)]
            outcomes += [Outcome(state, *rest) for state, rest in ends if state]
        elif self.may_retry and (outcomes[0] is None or self._is_doubtful(outcomes[0])):
            # A stall, the boundary or a singular point is where a poor start leads, so try others.
            outcomes += [self.climb(self.starts.first({}))] if values else []
            if outcomes[-1] and (turned := self.starts.reflected(outcomes[-1].state.theta)) is not None:
                outcomes.append(self.climb(turned))
            for rng in rngs(_RETRIES if self.likelihood.model.is_dense else 1):
                leaders = _ranked(outcomes)
                settled = [
                    o for o in outcomes if o and not o.status and o.state.loglik > leaders[0].state.loglik - _SAME
                ]
                if len(settled) > 1 or (settled and not self._is_doubtful(leaders[0])):
                    break
                outcomes.append(self.climb(self.starts.scattered(rng)))
        ranked = _ranked(outcomes)
        if not ranked:
            self._explain(theta)
        best = ranked[0]
        if not best.status and not best.boundary and self.method != "em" and self._is_weak(best):
            Ascent(self.likelihood, self.starts.unit, 0).polish(best)
        return ranked

    def climb(self, theta: np.ndarray) -> Outcome | None:
        state = self.likelihood.at(theta)
        if state is None or not len(theta):
            return None if state is None else Outcome(state, history=[state.loglik])
        if self.method == "em":
            return expectation_maximisation(self.likelihood, state, self.max_iterations)
        return Ascent(self.likelihood, self.starts.unit, self.max_iterations).run(state)

    def informative(self, information: Information, share: float = 1e-13) -> Information:
        """The same information, without what is negligible on the scale of the data."""
        kept = information.reach * self.starts.unit**2 > share * self.likelihood.terms
        return Information(information.matrix, information.reach * kept)

    def has_density(self) -> bool:
        """Whether the model gives the data a density at values that owe nothing to the data."""
        model = self.likelihood.model
        theta = model.cone.enter(np.random.default_rng(0).uniform(0.3, 0.9, model.coordinates.size), self.starts.unit)
        return self.likelihood.at(theta) is not None

    def collapsed(self, outcome: Outcome) -> bool:
        """Whether the covariance was on its way to being singular."""
        bounds = self.likelihood.model.cone.bounds
        return outcome.state.condition > 1e8 or bool((outcome.state.theta < 1e-8 * self.starts.unit)[bounds].any())

    def _is_weak(self, outcome: Outcome) -> bool:
        state = outcome.state
        if not self.likelihood.model.is_dense:
            return False
        if state.fisher is None:
            state.fisher = Fisher(self.likelihood.model.coordinates, state.expected)
        return state.fisher._split.weak or not self.informative(state.expected, 1e-4).reach.all()

    def _is_doubtful(self, outcome: Outcome) -> bool:
        return bool(outcome.status or outcome.boundary) or self._is_weak(outcome)

    def _explain(self, theta: np.ndarray) -> None:
        model = self.likelihood.model
        if not model.is_dense:
            raise SingularError(SINGULAR_NOISE)
        values = model.coordinates.unpack(model.to_user(theta)[0])
        for part in model.parts:
            NumericLaw(part.structure, values)._require_density(part.observed, [])
        raise SingularError("the model's covariance is singular to working precision at every start that was tried")


def _from_random_start(search: Search, rng: np.random.Generator) -> tuple[Any, ...] | None:
    with one_blas_thread():
        outcome = search.climb(search.starts.scattered(rng))
    return None if outcome is None else (outcome.state.theta, outcome.status, outcome.history, outcome.boundary)


def levels(outcomes: Iterable[Outcome]) -> list[list[Outcome]]:
    """Outcomes in groups of one log-likelihood, the best group first. Each keeps the order in which they came."""
    groups: list[list[Outcome]] = []
    for outcome in outcomes:
        same = next((g for g in groups if abs(outcome.state.loglik - g[0].state.loglik) <= _SAME), None)
        if same is None:
            groups.append([outcome])
        else:
            same.append(outcome)
    return sorted(groups, key=lambda group: -group[0].state.loglik)


def _ranked(outcomes: list[Outcome | None]) -> list[Outcome]:
    tried = sorted(filter(None, outcomes), key=lambda outcome: -outcome.state.loglik)
    ranked = [outcome for group in levels(o for o in outcomes if o and not o.status) for outcome in group]
    if not ranked:
        return tried[:1]
    ranked[0].surpassed = max(tried[0].state.loglik - ranked[0].state.loglik, 0)
    return ranked
