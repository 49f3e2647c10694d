"""Fisher scoring: Newton's method with the information matrix in place of minus the Hessian.

Each iteration maximises a quadratic model of the log-likelihood over the admissible parameters, and then backtracks
along that step until the log-likelihood has risen enough (Nocedal and Wright 2006, section 3.1). Plain scoring
converges only linearly when the model does not fit, so near the maximum the information is corrected by BFGS updates.
After a step that had to be cut short, the next one is damped as in Marquardt (1963).

Progress is measured by the *decrement*, the score times the best admissible step. It is the squared distance to the
maximum in standard errors, so no tolerance depends on units. It vanishes only where the first-order conditions hold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeAlias

import numpy as np

from gbn_sym._core.utilities.progress import Stage, stage
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint

from .step import LEAST_DAMPING, Boundary, ConstrainedSteps, Curvature, QuadraticModel, Secant, Step

_SAME_LOGLIK = 1e-4  # two converged fits of one maximum differ by less, and no test could tell such fits apart
_MOST_ROUNDING = 0.05  # however ill-conditioned two fits are, a larger difference counts as real

MAX_ITERATIONS = 400  # far more than the 10 to 20 of a typical fit
_EXTRA_PASSES = 3  # of the loop, which also runs to confirm convergence after the last step

# The line search.
_SUFFICIENT_GAIN = 0.1  # the share of the predicted gain that a step must achieve (Armijo's condition)
_BACKTRACK, _BACKTRACKS = 0.4, 8  # by which factor, and how often, a step is shortened before the damping takes over
# A first step that would put a variance at zero goes only this far. Such a step is often wild, and the boundary
# may hold a lower maximum that the fit could not leave again.
_FRACTION_TO_BOUNDARY = 0.9

# Damping, as a multiple of the information's diagonal.
_SHORT_STEP = 0.2  # a step that was cut to less than this shows that the quadratic model is poor
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-5, 30  # from negligible to dominant in four poor steps
_STALLED_DAMPING = 1e6  # if even steps this short fail, the score does not describe the likelihood

# BFGS updates.
_NEAR = 0.02  # a decrement per row below which the curvature hardly changes over a step, so that a secant measures it
_LEAST_CURVATURE = 1e-3  # as a share of the model's; a secant that shows less would make the next step huge
_SECANTS = 12  # how many are kept; Nocedal and Wright (section 7.2) advise 3 to 20

# The true Hessian costs one or two scores for each coordinate, so it replaces the information only after a line search
# that took less than this share of its step. That happens where the information is singular and the Hessian is not, as
# at a unit root of a moving average, or where a parameter that enters as its square is zero.
_LEAST_SHARE = 1e-3
_HESSIAN_COORDINATES = 200  # with more, one Hessian would cost as much as a whole fit

# When to stop.
_SCORE_ROUNDING = 1e-15  # the relative error of each row's score, before the condition number magnifies it
_PROGRESS, _PATIENCE = 0.9, 4  # a fit is stuck once this many steps in a row fail to cut the decrement by this factor
_STUCK_TOLERANCE = 1e-6  # a thousandth of a standard error, squared: enough for a fit that rounding has stopped
_LOOSEST_TOLERANCE = 1e-3  # however bad the rounding, a converged fit is within 0.03 standard errors
_MARGIN_COST = 0.05  # if the last sliver before singularity is worth more log-likelihood, the likelihood has a pole
_FAR, _LONG = 300, 40  # an estimate that has moved so many typical sizes, after so many steps, is going to infinity

_LEAST_INFORMATION = 1e-10  # per row and typical size; it gives a coordinate with no information a finite scale


class Status(Enum):
    """Why a fit from one start ended."""

    CONVERGED = auto()
    INTERRUPTED = auto()  # by the caller, who may resume it
    TOO_SLOW = auto()
    OUT_OF_ITERATIONS = auto()
    UNBOUNDED = auto()
    STALLED = auto()
    GRADIENT_NOT_FINITE = auto()
    SINGULAR_COVARIANCE = auto()  # of the observed variables
    SINGULAR_NOISE = auto()


@dataclass
class LocalFit:
    """A fit from one start: where it stands, how it got there, and why it ended."""

    point: LikelihoodAtPoint
    status: Status = Status.CONVERGED
    history: list[float] = field(default_factory=list)  # the log-likelihood at the start and after each step
    boundary: Boundary | None = None
    evaluations: int = 1  # of the likelihood, which is how work is counted

    def __post_init__(self) -> None:
        self.history = self.history or [self.point.loglik]

    @property
    def loglik(self) -> float:
        return self.point.loglik

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def ties_with(self, other: LocalFit) -> bool:
        """Whether the two log-likelihoods are equal, as far as convergence and rounding can tell."""
        rounding = min(self.point.rounding, other.point.rounding, _MOST_ROUNDING)
        return abs(self.loglik - other.loglik) <= _SAME_LOGLIK + rounding


def grouped_by_loglik(fits: Iterable[LocalFit]) -> list[list[LocalFit]]:
    """Fits in groups of equal log-likelihood, the highest group first. Each keeps the order in which they came."""
    groups: list[list[LocalFit]] = []
    for fit in fits:
        same = next((group for group in groups if fit.ties_with(group[0])), None)
        if same is None:
            groups.append([fit])
        else:
            same.append(fit)
    return sorted(groups, key=lambda group: -group[0].loglik)


Interrupt: TypeAlias = Callable[[LocalFit], bool]


class FisherScoring:
    """`unit` is the typical size of each coordinate, as `StartValues` defines it."""

    def __init__(
        self,
        likelihood: Likelihood,
        unit: np.ndarray,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        route = likelihood.model.route
        self._likelihood = likelihood
        self._unit = unit
        self._max_iterations = max_iterations
        self._tolerance = route.tolerance
        self._metric_is_bound = not route.has_information
        self._steps = ConstrainedSteps(likelihood.model.admissible_set, route.margin)
        self._least_information = _LEAST_INFORMATION * likelihood.n_terms / unit**2

    def run(self, start: LikelihoodAtPoint) -> LocalFit:
        fit = LocalFit(start)
        self.resume(fit)
        return fit

    def resume(self, fit: LocalFit, interrupt: Interrupt = lambda fit: False) -> None:
        """Go on from where the fit stands, until it ends or `interrupt` returns True."""
        fit.boundary = None
        try:
            with np.errstate(all="ignore"):
                fit.status = self._iterate(fit, interrupt)
        except np.linalg.LinAlgError:
            fit.status = Status.SINGULAR_COVARIANCE

    def _iterate(self, fit: LocalFit, interrupt: Interrupt) -> Status:
        with stage("iteration") as iterations:
            return self._take_steps(fit, interrupt, iterations)

    def _take_steps(self, fit: LocalFit, interrupt: Interrupt, iterations: Stage) -> Status:
        start, progress = fit.point.theta, _Progress()
        model = QuadraticModel(self._information(fit.point))
        for iteration in iterations.counted(range(1, self._max_iterations + _EXTRA_PASSES)):
            point = fit.point
            step = self._steps.step(point.theta, point.gradient, model)
            if not np.isfinite(step.decrement):
                return Status.GRADIENT_NOT_FINITE
            tolerance = self._attainable(point, progress.is_stuck(step) or model.damping > 1)
            if step.decrement < tolerance and (last := self._plain_step(point, model, step)).decrement < tolerance:
                if not model.curvature.is_upper_bound:
                    return self._finish(fit, model.curvature, last)
                model = QuadraticModel(self._hessian(fit))  # an upper bound can hide a flat direction
                continue
            if fit.iterations >= self._max_iterations:
                break
            if model.damping > _STALLED_DAMPING:
                return Status.STALLED
            if iteration > _LONG and (abs(point.theta - start) > _FAR * self._unit).any():
                return Status.UNBOUNDED
            if interrupt(fit):
                return Status.INTERRUPTED
            share = self._line_search(fit, step, model.curvature.scale)
            model = self._next_model(fit, point, model, step, share)
            if share < _LEAST_SHARE and len(start) <= _HESSIAN_COORDINATES:
                model = QuadraticModel(self._hessian(fit), (), model.damping)
        return Status.OUT_OF_ITERATIONS

    def _line_search(self, fit: LocalFit, step: Step, scale: np.ndarray) -> float:
        """Move the fit along the step. Returns the share of it that was taken, which is 0 if none would do."""
        point = fit.point
        variances = self._steps.admissible.variances
        zeroes_a_variance = ((point.theta + step.change == 0) & (point.theta > 0))[variances].any()
        first = _FRACTION_TO_BOUNDARY if zeroes_a_variance and not fit.iterations else 1.0
        for attempt in range(_BACKTRACKS):
            share = first * _BACKTRACK**attempt
            theta: np.ndarray | None = point.theta + share * step.change
            if attempt or step.is_constrained:
                theta = self._steps.projected(point.theta + share * step.change, scale, step.blocks)
            found = None if theta is None else self._likelihood.at(theta)
            fit.evaluations += 1
            if found and found.loglik >= point.loglik + _SUFFICIENT_GAIN * share * step.decrement - point.rounding:
                fit.point = found
                fit.history.append(found.loglik)
                return share
        return 0.0

    def _next_model(
        self, fit: LocalFit, before: LikelihoodAtPoint, model: QuadraticModel, step: Step, share: float
    ) -> QuadraticModel:
        """The curvature is computed anew, unless the step was a full one and its secant can update the old one."""
        if share < _SHORT_STEP:
            damping = max(model.damping * _DAMPING_FACTOR, _FIRST_DAMPING)
        else:
            damping = max(model.damping / _DAMPING_FACTOR, LEAST_DAMPING)
        secant = Secant(fit.point.theta - before.theta, before.gradient - fit.point.gradient)
        is_near = step.decrement < _NEAR * self._likelihood.n_terms
        if not (is_near and secant.step @ secant.score_drop > _LEAST_CURVATURE * share**2 * step.decrement):
            return QuadraticModel(self._information(fit.point), (), damping)
        curvature = model.curvature if share == 1 else self._information(fit.point)
        return QuadraticModel(curvature, [*model.secants, secant][-_SECANTS:], damping)

    def _information(self, point: LikelihoodAtPoint) -> Curvature:
        matrix, reference_diagonal = point.scoring_information
        return Curvature(
            matrix, np.sqrt(np.maximum(reference_diagonal, self._least_information)), self._metric_is_bound
        )

    def _hessian(self, fit: LocalFit) -> Curvature:
        """Minus the Hessian, with its negative eigenvalues made positive. Variances that stay at zero are left out."""
        point, variances = fit.point, self._steps.admissible.variances
        fit.evaluations += len(point.theta)
        held = variances[(point.theta[variances] == 0) & (point.gradient[variances] < 0)]
        matrix = self._likelihood.observed(point).copy()
        matrix[held] = matrix[:, held] = 0
        matrix[held, held] = point.scoring_information.reference_diagonal[held]
        scale = np.sqrt(np.maximum(abs(matrix.diagonal()), self._least_information))
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        return Curvature((vectors * abs(values)) @ vectors.T * scale * scale[:, None], scale)

    def _plain_step(self, point: LikelihoodAtPoint, model: QuadraticModel, step: Step) -> Step:
        """Secants and damping can shorten a step far from the maximum, so convergence is judged without them."""
        if not model.secants and model.damping == LEAST_DAMPING:
            return step
        return self._steps.step(point.theta, point.gradient, QuadraticModel(model.curvature))

    def _attainable(self, point: LikelihoodAtPoint, is_stuck: bool) -> float:
        """The decrement that counts as converged: more where rounding spoils the score, or has stopped all progress."""
        if is_stuck:
            noise = _STUCK_TOLERANCE + point.rounding
        else:
            noise = self._likelihood.n_terms * (_SCORE_ROUNDING * point.condition) ** 2
        return max(self._tolerance, min(noise, _LOOSEST_TOLERANCE))

    def _finish(self, fit: LocalFit, curvature: Curvature, step: Step) -> Status:
        """Put at zero the variances that the last, negligible step would, and name what holds the estimate."""
        if step.margin_cost > _MARGIN_COST:
            return Status.SINGULAR_COVARIANCE
        if step.is_constrained:
            point, admissible = fit.point, self._steps.admissible
            theta = point.theta.copy()
            theta[admissible.variances[(theta + step.change)[admissible.variances] == 0]] = 0
            if not np.array_equal(theta, point.theta) and admissible.contains(theta, closed=True):
                found = self._likelihood.at(theta)
                fit.point = found if found and found.loglik >= point.loglik - point.rounding else point
            fit.boundary = self._steps.boundary(fit.point.theta, curvature.scale, step)
        return Status.CONVERGED

    def polish(self, fit: LocalFit) -> None:
        """Take full steps for as long as the decrement falls.

        Near a point where the information is singular, scoring converges only linearly, and meets its tolerance while
        the information still seems to have full rank. The standard errors would then be huge, and not infinite.
        """
        point: LikelihoodAtPoint | None = fit.point
        best = np.inf
        while point is not None and point.loglik >= fit.loglik - fit.point.rounding:
            change = QuadraticModel(self._information(point)).maximum(point.gradient)
            if not 0 < change @ point.gradient < _PROGRESS * best:
                return
            fit.point, best, theta = point, float(change @ point.gradient), point.theta + change
            point = self._likelihood.at(theta) if self._steps.admissible.contains(theta) else None


class _Progress:
    """Whether the decrement still falls."""

    def __init__(self) -> None:
        self._least = np.inf
        self._since = 0

    def is_stuck(self, step: Step) -> bool:
        self._since += 1
        if step.decrement < _PROGRESS * self._least:
            self._least, self._since = step.decrement, 0
        return self._since >= _PATIENCE
