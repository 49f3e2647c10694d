"""Finding the maximum: which starts to try, and when one is enough."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from itertools import chain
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
from .climber import Climber
from .convention import Conventions
from .doubt import MANY, doubt
from .effort import SEARCH, effort_of
from .em import expectation_maximisation
from .face import Face
from .outcome import Outcome, Status, levels
from .starts import Starts

_ROUGHLY = 1e-4  # the decrement at which a further start shows which optimum it leads to
_GLANCE = 100  # the iterations that it gets for that
_MOST = 150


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
        self._is_unlimited = max_iterations is None
        self._climber = Climber(likelihood, self.starts.unit)
        self.may_retry = may_retry and max_iterations is None and method != "em"
        self.ran_out = False  # of effort, while further starts still ended in different places

    def run(
        self, values: Mapping[str, np.ndarray], starts: int = 1, seed: Seed = 0, executor: Executor | None = None
    ) -> list[Outcome]:
        """The highest end, whether or not it converged, and then the other optima, best first and with repeats."""
        theta = self.starts.first(values)
        rngs = random_generator(seed).spawn
        if values and self.may_retry and all(part.is_regression for part in self.likelihood.model.parts):
            states = [(self.likelihood.at(x), x) for x in (theta, self.starts.first({}))]
            theta = max(states, key=lambda pair: pair[0].loglik if pair[0] else -np.inf)[1]
        first = self.climb(theta)
        outcomes = [first]
        if self.may_retry and (least := doubt(first, self.starts, first is not None and self._is_weak(first))):
            outcomes = [*self._explore(first, least, bool(values), rngs(1)[0])]
        automatic = len(outcomes)
        if starts > 1:
            for end in run_all(partial(_from_random_start, self), rngs(starts - 1), executor):
                if end is not None and (state := self.likelihood.at(end.theta)):
                    outcomes.append(Outcome(state, end.status, end.history, end.face))
        ranked = _ranked(outcomes)
        if not ranked:
            self._explain(theta)
        best = ranked[0]
        if best.converged and not best.boundary and self.method != "em" and self._is_weak(best):
            Ascent(self.likelihood, self.starts.unit, 0).polish(best)
        if not self.max_iterations:
            return ranked
        conventions = Conventions(self.likelihood, values, self.starts.unit)
        # The starts that the user asked for show twins in `optima`, so only each maximum's first has its signs set.
        signed = {id(end) for end in [*outcomes[:automatic], *(group[0] for group in levels(ranked))]}
        ranked = [conventions.with_positive_factors(end) if id(end) in signed else end for end in ranked]
        return list(map(conventions.invertible, ranked))

    def climb(self, theta: np.ndarray) -> Outcome | None:
        state = self.starts.with_density(theta)
        if state is None:
            return None
        if not len(theta):
            return Outcome(state, history=[state.loglik])
        if self.method == "em":
            return expectation_maximisation(self.likelihood, state, self.max_iterations, self._is_unlimited)
        if self.max_iterations:
            state = self.starts.rescaled(state)
        outcome = Outcome(state, history=[state.loglik])
        self._climber.resume(outcome, self.max_iterations)
        return outcome

    def _explore(self, first: Outcome | None, least: int, was_given: bool, rng: np.random.Generator) -> list[Outcome]:
        """The distinct ends of the first start and of further ones. The more there are, the more may be missing."""
        each = MANY if self.likelihood.model.is_dense else max(least // 2, 2)  # further starts for each distinct end
        starts = chain([self.starts.first({})] if was_given else [], self.starts.varied(rng))
        ends = [first] if first else []
        spent = first.effort if first else 0.0
        for tried in range(_MOST):
            heights = np.sort([end.state.loglik for end in ends if end.converged])
            distinct = len(heights[:1]) + (np.diff(heights) > 0.01).sum() + (len(heights) < len(ends))
            if tried >= (each * (distinct + 1) if distinct > 1 else least):
                break
            if spent > SEARCH:
                self.ran_out = distinct > 1
                break
            if distinct > 1 and tried % 2:
                theta = self.starts.near(max(ends, key=lambda end: end.state.loglik).state.theta, rng)
            else:
                theta = next(starts)
            if (state := self.starts.with_density(theta)) is None:
                continue
            state = self.starts.rescaled(state)
            end = Outcome(state, history=[state.loglik], effort=4 * effort_of(self.likelihood).evaluation)
            self._climber.resume(end, _GLANCE, _ROUGHLY, partial(self._is_futile, ends, end.history))
            if end.status is Status.INTERRUPTED:
                spent += end.effort
                continue
            leads = all(end.state.loglik > other.state.loglik + 1e-6 for other in ends)
            if leads or not end.converged or (abs(heights - end.state.loglik) > 20 * _ROUGHLY).all():
                if end.converged or (leads and end.status is Status.OUT_OF_ITERATIONS):
                    self._climber.resume(end, self.max_iterations)
                ends.append(end)
            spent += end.effort
        return ends

    def _is_futile(self, ends: list[Outcome], history: list[float], theta: np.ndarray) -> bool:
        """Whether a series' climb is close to a known maximum, or only creeps far below one."""
        for end in ends if self.likelihood.model.route == "filter" else ():
            if len(history) > 8 and end.state.loglik - history[-1] > 3 + 10 * (history[-1] - history[-5]):
                return True
            gap = theta - end.state.theta
            in_dynamics = abs(gap / self.starts.unit)[~self.starts.noises[0]].max(initial=0)
            if end.converged and in_dynamics < 0.15 and gap @ end.state.metric.matrix @ gap < 1:
                return True
        return False

    def informative(self, state: State) -> Factorisation:
        """The expected information, or what stands for it, less what is negligible on the scale of the data."""
        try:
            matrix, reach = state.expected
        except np.linalg.LinAlgError:
            size = len(state.theta)
            return Factorisation(Information(np.zeros((size, size)), np.zeros(size)))
        kept = np.where(self._is_felt(reach, 1e-13), reach, 0)
        if np.array_equal(kept, reach):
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
        if not outcome.converged or self.likelihood.model.route == "sparse":
            return False
        return state.factorisation.split.weak or not self._is_felt(state.expected.reach, 1e-4).all()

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
        outcome = search.climb(search.starts.random(rng))
    return None if outcome is None else _Arrival(outcome.state.theta, outcome.status, outcome.history, outcome.face)


def _ranked(outcomes: list[Outcome | None]) -> list[Outcome]:
    tried = sorted(filter(None, outcomes), key=lambda outcome: -outcome.state.loglik)
    ranked = [outcome for group in levels(o for o in outcomes if o and o.converged) for outcome in group]
    if ranked and ranked[0].is_level_with(tried[0]):
        return ranked
    return tried[:1] + ranked
