"""Maximising a likelihood over the cone: damped Fisher scoring, secant updates, and a barrier at the boundary.

Progress is measured by the decrement g^T G^-1 g, the squared distance to the optimum in standard errors, so no
tolerance depends on units. Steps never leave the cone. If its boundary keeps stopping them, the same iteration
follows the central path of a log-determinant barrier to the constrained optimum.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from .._backends.linalg import cholesky
from .._likelihood.likelihood import Likelihood
from .._likelihood.state import State
from .outcome import Outcome, Status

_TOLERANCE = 1e-11
_DAMPING = 1e-11
_PATIENCE = 40  # iterations after which a cheap metric gives way to the Hessian


class Ascent:
    def __init__(self, likelihood: Likelihood, unit: np.ndarray, max_iterations: int) -> None:
        self.likelihood = likelihood
        self.cone = likelihood.model.cone
        self.max_iterations = max_iterations
        self._floor = 1e-10 * likelihood.terms / unit**2
        self._horizon = 300 * unit

    def run(self, start: State) -> Outcome:
        self._origin = start.theta
        self._anchor = self.cone.anchor(start.theta)
        outcome = Outcome(start, history=[start.loglik])
        self._climb(outcome, 0.0, 0.0)
        if outcome.status is not Status.BLOCKED:
            return outcome
        # The sparse route's Hessian comes from differences, which cannot follow the path as far.
        weights = [1e-1, 1e-3, 1e-5, 1e-7, 1e-9] if self.likelihood.model.is_dense else [1.0, 1e-2, 1e-4]
        outcome.state = self.likelihood.at(self._pulled_inside(outcome.state.theta, start.theta)) or outcome.state
        for earlier, weight in zip([weights[0], *weights], weights):
            before = outcome.state.theta
            self._climb(outcome, weight, earlier)
            if outcome.status in (Status.OUT_OF_ITERATIONS, Status.UNBOUNDED):
                return outcome
        if outcome.converged:
            variances, outcome.boundary = self.cone.collapsed(before, outcome.state.theta)
            theta = outcome.state.theta.copy()
            theta[variances] = 0
            snapped = self.likelihood.at(theta) if self.cone.contains(theta, closed=True) else None
            if snapped and snapped.loglik > outcome.state.loglik - 1e-6:
                outcome.state = snapped
        return outcome

    def polish(self, outcome: Outcome) -> None:
        """Step on while the decrement falls. Near a singular point it does so only slowly, below any tolerance."""
        state = outcome.state
        best = np.inf
        for _ in range(60):
            step = self._solver(state.metric.matrix, state.metric.reach, _DAMPING)(state.gradient)
            decrement = step @ state.gradient
            if not decrement < 0.9 * best or state.loglik < outcome.state.loglik - 1e-8:
                return
            outcome.state = state
            best = float(decrement)
            following = self.likelihood.at(state.theta + step) if self.cone.contains(state.theta + step) else None
            if following is None:
                return
            state = following

    def _attainable(self, state: State) -> float:
        """The decrement that counts as converged once rounding has stopped all progress."""
        return min(1e-6 + 1e-14 * self.likelihood.terms * state.condition, 1e-3)

    def _pulled_inside(self, theta: np.ndarray, start: np.ndarray) -> np.ndarray:
        mixed = theta + 0.05 * (start - theta)
        return mixed if self.cone.contains(mixed) else theta

    def _solver(self, matrix: np.ndarray, reach: np.ndarray, damping: float) -> Callable[[np.ndarray], np.ndarray]:
        scale = np.sqrt(np.maximum(reach, self._floor))
        scaled = matrix / scale / scale[:, None]
        diagonal = scaled.diagonal().copy()
        while damping < 1e30:
            np.fill_diagonal(scaled, diagonal + damping)
            if (factor := cholesky(scaled)) is not None:
                return lambda g: lapack.dpotrs(factor, g / scale, lower=True)[0] / scale
            damping *= 100
        raise np.linalg.LinAlgError

    def _curvature(self, state: State, newton: bool) -> np.ndarray:
        if not newton:
            return state.metric.matrix
        scale = np.sqrt(np.maximum(state.metric.reach, self._floor))
        values, vectors = np.linalg.eigh(self.likelihood.observed(state) / scale / scale[:, None])
        vectors *= scale[:, None]
        return (vectors * abs(values)) @ vectors.T

    def _barrier(self, theta: np.ndarray, weight: float) -> tuple[float, np.ndarray | float, np.ndarray | float]:
        return self.cone.barrier(theta, self._anchor) if weight else (0.0, 0.0, 0.0)

    def _climb(self, outcome: Outcome, weight: float, first_weight: float) -> None:
        """Iterate at one barrier weight. The first step uses the last weight's curvature, which predicts the path."""
        try:
            with np.errstate(all="ignore"):
                outcome.status = self._iterate(outcome, weight, first_weight)
        except np.linalg.LinAlgError:
            outcome.status = Status.SINGULAR_COVARIANCE

    def _iterate(self, outcome: Outcome, weight: float, curved: float) -> Status:
        state = outcome.state
        dense = self.likelihood.model.is_dense
        pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=12)
        damping = _DAMPING
        blocked = stalled = 0  # steps that met the boundary; steps since the decrement last fell
        best = np.inf
        refresh = True
        newton = bool(weight) and not dense
        barrier = self._barrier(state.theta, weight)
        for iteration in range(self.max_iterations + 2):
            # The Hessian costs two gradients for each coordinate, so it is spent only where progress is slow.
            slow = iteration > _PATIENCE and len(state.theta) <= 200
            newton = (slow and iteration % _PATIENCE < 3) if dense else newton or slow
            if (abs(state.theta - self._origin) > self._horizon).any() and slow:
                return Status.UNBOUNDED
            gradient = state.gradient + weight * barrier[1]
            if refresh or newton or weight or slow:
                matrix = self._curvature(state, newton) + curved * barrier[2]
                reach = abs(matrix.diagonal()) if newton and not dense else state.metric.reach
                solve = self._solver(matrix, reach, _DAMPING)
            step = _secant_step(solve, gradient, () if newton else pairs, rescale=not dense)
            decrement = float(max(step @ gradient, solve(gradient) @ gradient if dense and pairs else 0))
            if not np.isfinite(decrement):
                return Status.GRADIENT_NOT_FINITE
            if decrement < 0.9 * best:
                best = decrement
                stalled = 0
            else:
                stalled += 1
            tolerance = max(_TOLERANCE if dense else 1e-9, 1e-3 * weight)
            if curved == weight and (decrement < tolerance or (stalled > 4 and decrement < self._attainable(state))):
                if dense or newton:
                    return Status.CONVERGED
                newton = True  # the cheap metric can hide a flat direction, so confirm with the Hessian
                best = np.inf
                continue
            if len(outcome.history) > self.max_iterations:
                break
            if damping > _DAMPING:
                step = self._solver(matrix, reach, damping)(gradient)
            found, share, hit = self._search(state, step, gradient @ step, weight, barrier[0])
            if hit:
                blocked += 1
            if blocked > 3 and not weight:
                return Status.BLOCKED
            damping = _next_damping(damping, share)
            if found is None:
                if damping > 1e6:
                    if decrement < self._attainable(state):
                        return Status.CONVERGED
                    return Status.BLOCKED if blocked and not weight else Status.STALLED
                pairs.clear()
                refresh = True
                curved = weight
                continue
            # Secants describe the curvature only once the steps are short on the scale of a single observation.
            near = decrement < (0.02 if dense else 0.2) * self.likelihood.terms and damping == _DAMPING and not hit
            barrier = self._barrier(found.theta, weight)
            moved = found.theta - state.theta
            change = gradient - found.gradient - weight * barrier[1]
            if near and moved @ change > 1e-3 * share**2 * (gradient @ step) and (not weight or decrement < weight):
                pairs.append((moved, change))
            else:
                pairs.clear()
            refresh = not pairs or share < 1 or iteration % 8 == 7 or decrement > 1e-2 * self.likelihood.terms
            outcome.state = state = found
            outcome.history.append(state.loglik)
            curved = weight
        return Status.OUT_OF_ITERATIONS

    def _search(
        self, state: State, step: np.ndarray, slope: float, weight: float, barrier: float
    ) -> tuple[State | None, float, bool]:
        """Backtrack. Returns the new state, the share of the step taken, and whether the boundary was in the way."""
        share = self.cone.reach(state.theta, step)
        hit = share < 1
        rounding = 1e-13 * (abs(state.loglik) + 100 * self.likelihood.terms)
        for _ in range(12):
            theta = state.theta + share * step
            if not self.cone.contains(theta):
                hit = True
            elif found := self.likelihood.at(theta):
                gain = found.loglik - state.loglik + weight * (self._barrier(theta, weight)[0] - barrier)
                if gain >= 0.1 * share * slope - rounding:
                    return found, share, hit
            share *= 0.4
        return None, 0.0, hit


def _next_damping(damping: float, share: float) -> float:
    """More after a step that had to be cut short, and less after one that did not."""
    if share < 0.2:
        return max(30 * damping, 1e-5)
    return damping / 30 if damping > 1e-7 else _DAMPING


def _secant_step(
    solve: Callable[[np.ndarray], np.ndarray],
    gradient: np.ndarray,
    pairs: Sequence[tuple[np.ndarray, np.ndarray]],
    rescale: bool,
) -> np.ndarray:
    """The two-loop recursion of limited-memory BFGS, starting from the metric in place of the identity."""
    shares = []
    for moved, change in reversed(pairs):
        shares.append(moved @ gradient / (moved @ change))
        gradient = gradient - shares[-1] * change
    step = solve(gradient)
    if pairs and rescale:  # the complete-data metric overstates the curvature throughout
        moved, change = pairs[-1]
        step = step * (moved @ change) / (change @ solve(change))
    for (moved, change), share in zip(pairs, reversed(shares)):
        step = step + (share - change @ step / (moved @ change)) * moved
    return step
