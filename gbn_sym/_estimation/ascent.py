"""Maximising a likelihood over the cone: damped Fisher scoring with secant updates, and an active set at the boundary.

Progress is measured by the decrement, the gradient times the best admissible step. It is the squared distance to the
optimum in standard errors, so no tolerance depends on units, and it vanishes only where the first-order conditions
hold. No step leaves the cone, and none lowers the likelihood by more than rounding.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from .._likelihood.likelihood import COLLINEAR, Likelihood
from .._likelihood.state import State
from .curvature import DAMPING, Curvature
from .effort import CLIMB, effort_of
from .outcome import Outcome, Status
from .stepper import Step, Stepper

_PATIENCE = 40  # iterations after which a cheap metric gives way to the Hessian


class Ascent:
    def __init__(
        self, likelihood: Likelihood, unit: np.ndarray, max_iterations: int, tolerance: float | None = None
    ) -> None:
        self.likelihood = likelihood
        self.max_iterations = max_iterations
        self._effort = effort_of(likelihood)
        # The sparse route's metric is that of the complete data, and its gradient is rough near a singular noise.
        self._is_rough = likelihood.model.route == "sparse"
        self._stepper = Stepper(likelihood.model.cone, 1e-6 if self._is_rough else 1e-12)
        self._tolerance = tolerance or (1e-11 if likelihood.model.is_dense else 1e-8)
        self._floor = 1e-10 * likelihood.terms / unit**2
        self._horizon = 300 * unit

    def run(self, start: State) -> Outcome:
        outcome = Outcome(start, history=[start.loglik])
        self.resume(outcome)
        return outcome

    def resume(self, outcome: Outcome, interrupt: Callable[[np.ndarray], bool] | None = None) -> None:
        """Climb on from where the outcome stands, unless `interrupt` objects to a point on the way."""
        outcome.face = None
        try:
            with np.errstate(all="ignore"):
                outcome.status = self._iterate(outcome, interrupt)
        except np.linalg.LinAlgError:
            outcome.status = Status.SINGULAR_COVARIANCE

    def polish(self, outcome: Outcome) -> None:
        """Step on while the decrement falls. Near a singular point it does so only slowly, below any tolerance."""
        state = outcome.state
        best = np.inf
        for _ in range(60):
            step = self._curvature(state, False).step(state.gradient, (), DAMPING)
            decrement = step @ state.gradient
            if not decrement < 0.9 * best or state.loglik < outcome.state.loglik - 1e-8:
                return
            outcome.state = state
            best = float(decrement)
            theta = state.theta + step
            following = self.likelihood.at(theta) if self._stepper.cone.contains(theta) else None
            if following is None:
                return
            state = following

    def _curvature(self, state: State, newton: bool) -> Curvature:
        matrix, reach = state.metric
        if newton:
            bounds = self._stepper.cone.bounds
            held = bounds[(state.theta[bounds] == 0) & (state.gradient[bounds] < 0)]
            matrix = self.likelihood.observed(state).copy()
            matrix[held] = matrix[:, held] = 0
            matrix[held, held] = reach[held]
            if self._is_rough:
                reach = abs(matrix.diagonal())
        return Curvature(matrix, np.sqrt(np.maximum(reach, self._floor)), newton, self._is_rough)

    def _iterate(self, outcome: Outcome, interrupt: Callable[[np.ndarray], bool] | None) -> Status:
        state = start = outcome.state
        terms = self.likelihood.terms
        secants: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=12)
        damping = DAMPING
        stalled = 0  # steps since the decrement last fell
        best = np.inf
        refresh = True
        newton = False
        kept = 0.1  # a variance goes to zero only if two steps in a row ask for it, as the first may be wild
        wasted = 0.0  # roughly, the trials that were cut short near the optimum since the last Hessian
        size = len(state.theta)
        patience = min(_PATIENCE, 6 + 3 * size) if self._is_rough else _PATIENCE
        for iteration in range(self.max_iterations + 2):
            # The Hessian costs two gradients for each coordinate, so it is spent only where the metric does badly.
            slow = iteration > patience and size <= 200
            hessian = (2 if state.condition < COLLINEAR else 8) * size * self._effort.evaluation
            if self._is_rough:
                newton = newton or slow
            else:
                is_due = wasted >= max(4, size) or (slow and iteration % _PATIENCE < 3)
                newton = is_due and outcome.effort + hessian < CLIMB
            if outcome.effort > CLIMB and iteration > 100 and outcome.history[-1] - outcome.history[-20:][0] < 0.02:
                return Status.CREEPING
            if iteration > _PATIENCE and (abs(state.theta - start.theta) > self._horizon).any():
                return Status.UNBOUNDED
            theta, gradient = state.theta, state.gradient
            if not np.isfinite(gradient).all():
                return Status.GRADIENT_NOT_FINITE
            if newton:
                secants.clear()
                wasted = 0.0
            if refresh or newton:
                curvature = self._curvature(state, newton)
                outcome.effort += self._effort.metric + newton * hessian
            step = plain = self._stepper.step(theta, gradient, curvature, secants, damping, kept)
            decrement = float(step.change @ gradient)
            if not np.isfinite(decrement):
                return Status.GRADIENT_NOT_FINITE
            tolerance = self._attainable(state, stalled > 3 or damping > 1)
            if decrement < tolerance:
                # Secants and damping can shorten a step, so the verdict is that of the metric alone.
                plain = (
                    self._stepper.step(theta, gradient, curvature, (), DAMPING)
                    if secants or damping > DAMPING or step.is_constrained
                    else step
                )
                decrement = max(decrement, float(plain.change @ gradient))
                if decrement < tolerance:
                    if plain.forgone > 0.05:  # the likelihood still climbs steeply at the very edge
                        return Status.SINGULAR_COVARIANCE
                    if newton or not self._is_rough:
                        self._settle(outcome, curvature, plain)
                        return Status.CONVERGED
                    newton = True  # the cheap metric can hide a flat direction, so confirm with the Hessian
                    damping = DAMPING
                    best = np.inf
                    continue
                if plain.change @ gradient > 100 * (step.change @ gradient) and damping == DAMPING:
                    step = plain
                    secants.clear()
            if decrement < 0.9 * best:
                best = decrement
                stalled = 0
            else:
                stalled += 1
            if len(outcome.history) > self.max_iterations:
                break
            if damping > 1e6:
                return Status.STALLED
            if interrupt and interrupt(theta):
                return Status.INTERRUPTED
            outcome.effort += self._effort.block * (bool(step.blocks) + step.is_constrained / 3)
            found, share = self._search(outcome, step, curvature.scale)
            damping = _next_damping(damping, share)
            if decrement < 0.1 * terms:
                wasted -= math.log(max(share, 1e-3))
            if found is None:
                secants.clear()
                refresh = True
                continue
            kept = 0.0 if step.is_constrained and share == 1 else 0.1
            # Secants describe the curvature only once the steps are short on the scale of a single observation.
            near = decrement < (0.2 if self._is_rough else 0.02) * terms and damping < 1e-2
            moved = found.theta - theta
            change = gradient - found.gradient
            if near and moved @ change > 1e-3 * share**2 * decrement:
                secants.append((moved, change))
            else:
                secants.clear()
            refresh = not secants or share < 1
            if not curvature.is_hessian:
                refresh |= slow or iteration % 8 == 7 or decrement > 1e-2 * terms
            elif refresh:
                wasted += size / 2
            refresh |= step.is_constrained and not np.array_equal(found.theta == 0, theta == 0)
            outcome.state = state = found
            outcome.history.append(state.loglik)
        return Status.OUT_OF_ITERATIONS

    def _attainable(self, state: State, is_stuck: bool) -> float:
        """The decrement that counts as converged: more where rounding spoils the gradient, or has stopped progress."""
        noise = 1e-6 + 10 * state.rounding if is_stuck else self.likelihood.terms * (1e-15 * state.condition) ** 2
        return max(self._tolerance, min(noise, 1e-3))

    def _settle(self, outcome: Outcome, curvature: Curvature, step: Step) -> None:
        """Put at zero the variances that the last, negligible step would, and name what holds the estimate."""
        if not step.is_constrained:
            return
        state = outcome.state
        bounds = self._stepper.cone.bounds
        landing = bounds[(state.theta + step.change)[bounds] == 0]
        if state.theta[landing].any():
            theta = state.theta.copy()
            theta[landing] = 0
            found = self.likelihood.at(theta) if self._stepper.cone.contains(theta, closed=True) else None
            if found and found.loglik >= state.loglik - state.rounding:
                outcome.state = found
        outcome.face = self._stepper.face(outcome.state.theta, curvature.scale, step)

    def _search(self, outcome: Outcome, step: Step, scale: np.ndarray) -> tuple[State | None, float]:
        """Backtrack. Returns the new state and the share of the step taken."""
        state = outcome.state
        slope = state.gradient @ step.change
        share = 1.0
        for attempt in range(8):
            theta: np.ndarray | None = state.theta + share * step.change
            if attempt or step.is_constrained:
                theta = self._stepper.restored(state.theta + share * step.change, scale, step.blocks)
            found = None if theta is None else self.likelihood.at(theta)
            outcome.effort += self._effort.evaluation + bool(step.blocks) * self._effort.block / 2
            if found is None:
                share *= 0.9 if step.is_constrained and not attempt else 0.4
                continue
            gain = found.loglik - state.loglik
            if gain >= min(0.1 * share * slope, self.likelihood.terms) - state.rounding:
                return found, share
            share *= min(max(0.5 * share * slope / (share * slope - gain), 0.25), 0.6)
        return None, 0.0


def _next_damping(damping: float, share: float) -> float:
    """More after a step that had to be cut short, and less after one that did not."""
    if share < 0.2:
        return max(30 * damping, 1e-5)
    return damping / 30 if damping > 1e-7 else DAMPING
