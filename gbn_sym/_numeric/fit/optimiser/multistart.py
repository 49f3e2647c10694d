"""Multistart: a fit from the first start values, and where `restart_policy` asks for it, from further ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.parallel import one_blas_thread, run_all
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint

from ..starts.start_values import StartValues
from ..twins.convention import Conventions
from . import restart_policy
from .em import MAX_EM_ITERATIONS, expectation_maximisation
from .markers import MarkerSwitching
from .scoring import MAX_ITERATIONS, FisherScoring, Interrupt, LocalFit, Status, grouped_by_loglik
from .step import Boundary

# A restart is given up once it is within one standard error of a known maximum. Along a direction that the data hardly
# determine that is a long way, so each coordinate must also be within this share of its typical size.
_CLOSE = 0.15
_ITERATIONS_PER_REFLECTION = 20  # a typical fit has converged by then, and never pays for one


class _Result(NamedTuple):
    """A fit as it comes back from an executor, without the derivatives that its state holds."""

    theta: np.ndarray
    status: Status
    history: list[float]
    boundary: Boundary | None


class Multistart:
    """`method` is "auto" or "em". There are no automatic restarts with EM, or with a limit on the iterations."""

    def __init__(self, likelihood: Likelihood, method: str, max_iterations: int | None, may_restart: bool) -> None:
        self.likelihood = likelihood
        self.method = method
        self.starts = StartValues(likelihood)
        usual = MAX_EM_ITERATIONS if method == "em" else MAX_ITERATIONS
        self.max_iterations = usual if max_iterations is None else max_iterations
        self.ran_out = False  # of the budget, while further starts still ended in different places
        self._is_unlimited = max_iterations is None
        self._may_restart = may_restart and max_iterations is None and method != "em"
        self._scoring = MarkerSwitching(likelihood, self.starts.unit)
        self._restart_iterations = restart_policy.restart_iterations(likelihood)
        self._given: Mapping[str, np.ndarray] = {}
        self.pilot: np.ndarray | None = None  # an estimate from part of the data, which then is the first start

    def automatic(self, given: Mapping[str, np.ndarray], rng: np.random.Generator) -> list[LocalFit]:
        """The fit from the first start, which has the user's values, and from any restarts that it needs."""
        self._given = given
        start = None if self.pilot is None else self.likelihood.at(self.pilot)
        start = start or self.starts.first(given)
        if given and self._may_restart and self.likelihood.model.is_regression:
            # The usual start may be the closed-form estimate, which no other start can improve on.
            start = max(start, self.starts.first({}), key=lambda point: point.loglik if point else -np.inf)
        first = self.fit_from(start)
        fits = [first] if first else []
        if self._may_restart and restart_policy.needs_restarts(first, self.likelihood, self.starts):
            with progress.stage("further start") as stage:
                starts = chain([self.starts.first({})] if given else [], self.starts.further(rng))
                self._restart(fits, stage.counted(starts))
        return fits

    def requested(self, rngs: Sequence[np.random.Generator], executor: Executor | None) -> list[LocalFit]:
        """A fit from one random start for each generator. The results do not depend on where they run."""
        results = filter(None, run_all(partial(_from_random_start, self), rngs, executor))
        pairs = ((self.likelihood.at(result.theta), result) for result in results)
        return [LocalFit(point, result.status, result.history, result.boundary) for point, result in pairs if point]

    def fit_from(self, start: LikelihoodAtPoint | None) -> LocalFit | None:
        if start is None:
            return None
        if len(start.theta) and self.method == "em":
            return expectation_maximisation(self.likelihood, start, self.max_iterations, self._is_unlimited)
        fit = LocalFit(start)
        if len(start.theta):
            self._resume(fit, self.max_iterations)
        return fit

    def _resume(self, fit: LocalFit, max_iterations: int, interrupt: Interrupt = lambda fit: False) -> None:
        """Go on with Fisher scoring, and now and then reflect a moving average into its invertible form.

        A root that passes through infinity in that form passes through zero in the other. The coefficients would have
        to grow without bound to follow it there.
        """
        step = _ITERATIONS_PER_REFLECTION if self.starts.has_moving_average else max_iterations + 1
        for pause in range(fit.iterations + step, max_iterations, step):
            self._scoring.resume(fit, pause, interrupt)
            if fit.status is not Status.OUT_OF_ITERATIONS:
                return
            fit.point = Conventions(self.likelihood, self._given, self.starts).invertible(fit).point
        self._scoring.resume(fit, max_iterations, interrupt)

    def _restart(self, fits: list[LocalFit], starts: Iterable[LikelihoodAtPoint | None]) -> None:
        """Add to `fits` the further ones that end somewhere new."""
        work = sum(fit.evaluations for fit in fits)
        first, agreeing = (fits[0] if fits and fits[0].converged else None), 1
        for tried, start in enumerate(starts, 2):
            if start is None:
                work += self._restart_iterations  # looking for a density in vain is work too
            else:
                fit = self._restart_from(start, fits)
                work += fit.evaluations
                if first and (fit.ties_with(first) or self._is_close_to_any([first], fit)):
                    agreeing += 1
                if _is_new(fit, fits):
                    fits.append(fit)
            if first and any(_is_highest(fit, [first]) for fit in fits):
                agreeing = 0  # agreement with a lower maximum is no reason to stop
            maxima = restart_policy.count_maxima(fits)
            if restart_policy.has_searched_enough(tried, agreeing, maxima, self.starts.least_restarts):
                return
            if restart_policy.has_spent_budget(work, self.likelihood):
                self.ran_out = maxima > 1
                return

    def _restart_from(self, start: LikelihoodAtPoint, known: list[LocalFit]) -> LocalFit:
        """A further fit, which is interrupted if it comes close to one of the `known` maxima."""
        fit = LocalFit(start)
        maxima = [other for other in known if other.converged]
        self._resume(fit, self._restart_iterations, partial(self._is_close_to_any, maxima))
        if fit.status is Status.OUT_OF_ITERATIONS and _is_highest(fit, known):
            self._resume(fit, self.max_iterations)
        return fit

    def _is_close_to_any(self, maxima: list[LocalFit], fit: LocalFit) -> bool:
        for maximum in maxima:
            gap = fit.point.theta - maximum.point.theta
            is_close = fit.loglik <= maximum.loglik and (abs(gap) < _CLOSE * self.starts.unit).all()
            if is_close and gap @ maximum.point.scoring_information.matrix @ gap < 1:
                return True
        return False

    def ranked(self, fits: list[LocalFit]) -> list[LocalFit]:
        """The highest fit, whether or not it converged; and then the others that converged, from the highest down."""
        highest = max(fits, key=lambda fit: fit.loglik)
        maxima = [fit for group in grouped_by_loglik(fit for fit in fits if fit.converged) for fit in group]
        if not (maxima and maxima[0].ties_with(highest)):
            return [highest, *maxima]
        best, unit = maxima[0], self.starts.unit
        is_interior = len(unit) and not best.boundary and self.likelihood.model.route.has_information
        if is_interior and self.method != "em" and restart_policy.is_nearly_singular(best.point, unit):
            FisherScoring(self.likelihood, unit).polish(best)
        return maxima


def _is_highest(fit: LocalFit, others: list[LocalFit]) -> bool:
    return all(fit.loglik > other.loglik and not fit.ties_with(other) for other in others)


def _is_new(fit: LocalFit, known: list[LocalFit]) -> bool:
    """Whether a restart ended anywhere but at a known maximum."""
    if fit.status is Status.INTERRUPTED:  # on its way to one
        return False
    if not fit.converged or _is_highest(fit, known):
        return True
    return all(abs(fit.loglik - other.loglik) > restart_policy.DISTINCT for other in known if other.converged)


def _from_random_start(search: Multistart, rng: np.random.Generator) -> _Result | None:
    with one_blas_thread():
        fit = search.fit_from(search.starts.random(rng))
    return None if fit is None else _Result(fit.point.theta, fit.status, fit.history, fit.boundary)
