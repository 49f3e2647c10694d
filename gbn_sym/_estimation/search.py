"""Finding the maximum: which starts to try, and when one is enough."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import SingularError
from .._inference.numeric_law import SINGULAR_NOISE
from .._likelihood.factorisation import Factorisation
from .._likelihood.information import Information
from .._likelihood.likelihood import Likelihood
from .._likelihood.state import State
from .._model.seed import Seed, random_generator
from .._parallel import one_blas_thread, run_all
from .ascent import Ascent
from .em import expectation_maximisation
from .face import Face
from .outcome import Outcome, Status, levels
from .starts import Starts

_RETRIES = 4


class _Arrival(NamedTuple):
    """An outcome as it comes back from an executor, without the derivatives that its state holds."""

    theta: np.ndarray
    status: Status
    history: list[float]
    face: Face | None


class Search:
    def __init__(self, likelihood: Likelihood, method: str, max_iterations: int | None, may_retry: bool) -> None:
        self.likelihood = likelihood
        self.method = method
        self.starts = Starts(likelihood)
        usual = 50_000 if method == "em" else 400
        self.max_iterations = usual if max_iterations is None else max_iterations
        self.may_retry = may_retry and max_iterations is None and method != "em"

    def run(
        self, values: Mapping[str, np.ndarray], starts: int = 1, seed: Seed = 0, executor: Executor | None = None
    ) -> list[Outcome]:
        """The highest end, whether or not it converged, and then the other optima, best first and with repeats."""
        theta = self.starts.first(values)
        rngs = random_generator(seed).spawn
        if values and self.may_retry and all(part.is_regression for part in self.likelihood.model.parts):
            states = [(self.likelihood.at(x), x) for x in (theta, self.starts.first({}))]
            theta = max(states, key=lambda pair: pair[0].loglik if pair[0] else -np.inf)[1]
        outcomes = [self.climb(theta)]
        if starts > 1:
            for end in run_all(partial(_from_random_start, self), rngs(starts - 1), executor):
                if end is not None and (state := self.likelihood.at(end.theta)):
                    outcomes.append(Outcome(state, end.status, end.history, end.face))
        elif self.may_retry and (outcomes[0] is None or self._is_doubtful(outcomes[0])):
            # A stall, the boundary or a singular point is where a poor start leads, so try others.
            if values:
                outcomes.append(self.climb(self.starts.first({})))
            if outcomes[-1] and (turned := self.starts.reflected(outcomes[-1].state.theta)) is not None:
                outcomes.append(self.climb(turned))
            for rng in rngs(_RETRIES if self.likelihood.model.is_dense else 1):
                leaders = _ranked(outcomes)
                settled = [o for o in outcomes if o and o.converged and o.is_level_with(leaders[0])]
                if len(settled) > 1 or (settled and not self._is_doubtful(leaders[0])):
                    break
                outcomes.append(self.climb(self.starts.scattered(rng)))
        ranked = _ranked(outcomes)
        if not ranked:
            self._explain(theta)
        best = ranked[0]
        if best.converged and not best.boundary and self.method != "em" and self._is_weak(best):
            Ascent(self.likelihood, self.starts.unit, 0).polish(best)
        return ranked

    def climb(self, theta: np.ndarray) -> Outcome | None:
        state = self.likelihood.at(theta)
        if state is None:
            return None
        if not len(theta):
            return Outcome(state, history=[state.loglik])
        if self.method == "em":
            return expectation_maximisation(self.likelihood, state, self.max_iterations)
        return Ascent(self.likelihood, self.starts.unit, self.max_iterations).run(state)

    def informative(self, state: State) -> Factorisation:
        """The expected information, or the sparse route's metric, less what is negligible on the scale of the data."""
        try:
            matrix, reach = state.expected if self.likelihood.model.is_dense else state.metric
        except np.linalg.LinAlgError:
            size = len(state.theta)
            return Factorisation(Information(np.zeros((size, size)), np.zeros(size)))
        kept = np.where(self._is_felt(reach, 1e-13), reach, 0)
        if self.likelihood.model.is_dense and np.array_equal(kept, reach):
            return state.factorisation
        return Factorisation(Information(matrix, kept))

    def _is_felt(self, reach: np.ndarray, share: float) -> np.ndarray:
        return reach * self.starts.unit**2 > share * self.likelihood.terms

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
        return state.factorisation.split.weak or not self._is_felt(state.expected.reach, 1e-4).all()

    def _is_doubtful(self, outcome: Outcome) -> bool:
        on_boundary = bool(outcome.boundary) and self.likelihood.model.is_dense  # for a series, that is normal
        return not outcome.converged or on_boundary or self._is_weak(outcome)

    def _explain(self, theta: np.ndarray) -> None:
        model = self.likelihood.model
        if not model.is_dense:
            raise SingularError(SINGULAR_NOISE)
        values = model.coordinates.unpack(model.to_user(theta)[0])
        for part in model.parts:
            part.law(values)._require_density(part.observed, [])
        raise SingularError("the model's covariance is singular to working precision at every start that was tried")


def _from_random_start(search: Search, rng: np.random.Generator) -> _Arrival | None:
    with one_blas_thread():
        outcome = search.climb(search.starts.scattered(rng))
    return None if outcome is None else _Arrival(outcome.state.theta, outcome.status, outcome.history, outcome.face)


def _ranked(outcomes: list[Outcome | None]) -> list[Outcome]:
    tried = sorted(filter(None, outcomes), key=lambda outcome: -outcome.state.loglik)
    ranked = [outcome for group in levels(o for o in outcomes if o and o.converged) for outcome in group]
    if ranked and ranked[0].is_level_with(tried[0]):
        return ranked
    return tried[:1] + ranked
