"""Minimising a loss that has kinks, such as the largest of several smooth terms, under power constraints.

The method is BFGS with a line search that asks only for the weak Wolfe conditions (Lewis and Overton 2013, cited in
`stationarity.py`). Such a search steps across a kink, so the update sees the jump in the gradient as a very large
curvature, and later steps run along the kink. SLSQP's line search only shortens steps, and so it stalls there.

Each step keeps to the linearised constraints, and its end is then moved back inside the true ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..fit.optimiser.quadratic_programme import maximise
from .space import DesignSpace
from .stationarity import FAILED, Point, is_stationary

Evaluate: TypeAlias = Callable[[np.ndarray], Point]

# The curvature that BFGS has learnt grows stale as a kink bends, as that of a repeated eigenvalue does. So the search
# consists of several runs, each of which starts afresh and has enough steps to learn the curvature in every direction.
_RUNS = 8
_SPARE_STEPS, _STEPS_PER_COORDINATE = 10, 3
_DECREASE, _FLATTENING = 1e-4, 0.9  # the usual constants of the two Wolfe conditions
_TRIALS = 6  # of a line search; more would only creep up to a kink, which the next step is to follow
_EXTENSION = 4  # the factor by which a step grows while the loss falls as steeply as at its start
_OVERSHOOT = 0.1  # how far past a kink a step aims, as a share of the way to it, so that it sees the other side
_LONGEST = 0.7  # the largest share of the interval that a trial may take, so that the interval keeps shrinking
_FIRST_STEP = 0.1  # as a share of the length of x
_RESTORATIONS = 8  # Newton's method converges quadratically, so if this many steps do not suffice it has diverged
_INSIDE = 1e-11  # the share by which a budget may be exceeded during the search; far below the accuracy of the loss


def descend(space: DesignSpace, evaluate: Evaluate, x: np.ndarray) -> tuple[Point, bool] | None:
    """Return where the search from x ends and whether that is stationary, or None if it finds no feasible start."""
    if (start := _restored(space, x)) is None:
        return None
    search = _Search(space, evaluate, start)
    for _ in range(_RUNS):
        before = search.point.loss
        if search.run():
            return search.point, True
        if search.point.loss == before:
            break
    return search.point, False


def _restored(space: DesignSpace, x: np.ndarray) -> np.ndarray | None:
    """Move x inside the budgets by Newton's method on those that it exceeds. Return None if that fails."""
    was_exceeded = np.zeros(len(space.budgets), dtype=bool)
    for _ in range(_RESTORATIONS):
        slack, normals = space.constraints(x)
        if not (np.isfinite(slack).all() and np.isfinite(normals).all()):
            return None
        if (slack > -_INSIDE).all():
            return x
        was_exceeded |= slack < 0
        x = x - np.linalg.lstsq(normals[was_exceeded], np.minimum(slack[was_exceeded], 0), rcond=None)[0]
    return None


class _Tangent(NamedTuple):
    """The loss and its slope at a share of a step."""

    share: float
    loss: float
    slope: float


def _next_share(low: _Tangent, high: _Tangent) -> float:
    """Aim a little past where the two tangents cross, which is where a kink between them would be."""
    width = high.share - low.share
    if not low.slope < 0 < high.slope:
        return low.share + width / 2
    crossing = (low.loss - high.loss + high.slope * width) / (high.slope - low.slope)
    past = crossing * (1 + _OVERSHOOT * min(-low.slope / high.slope, 1))
    return low.share + (min(past, _LONGEST * width) if past > 0 else width / 2)


class _Search:
    """The state of BFGS. Its estimate of the inverse Hessian is root @ root.T, so it stays positive definite."""

    def __init__(self, space: DesignSpace, evaluate: Evaluate, x: np.ndarray) -> None:
        self._space = space
        self._evaluate = evaluate
        self.point = evaluate(x)
        self._visited = [self.point]
        self._root = np.eye(len(x))

    def run(self) -> bool:
        """Forget the curvature, take a limited number of steps, and return whether they reach a stationary point."""
        size = len(self._root)
        self._root = np.eye(size) * self.point.length * math.sqrt(_FIRST_STEP / self.point.typical_change)
        for _ in range(_SPARE_STEPS + _STEPS_PER_COORDINATE * size):
            has_learnt = self._advance()
            if is_stationary(self.point, self._visited, *self._space.constraints(self.point.x)):
                return True
            if not has_learnt:
                break
        return False

    def _advance(self) -> bool:
        """Take one step, and return whether it updated the curvature or lowered the loss."""
        before, root = self.point, self._root
        slack, normals = self._space.constraints(before.x)
        no_equalities = np.zeros(len(slack), dtype=bool)
        scaled, multipliers = maximise(
            np.eye(len(root)), -before.gradient @ root, normals @ root, np.maximum(slack, 0), no_equalities
        )
        far = self._line_search(root @ scaled, multipliers)
        step = far.x - before.x
        change = self._lagrangian_gradient(far, multipliers) - (before.gradient - multipliers @ normals)
        if (curvature := step @ change) > 0:
            # The BFGS update, in the form that multiplies the root by the identity plus a matrix of rank one.
            along = np.linalg.lstsq(root, step, rcond=None)[0]
            self._root = root + np.outer(
                step, along / math.sqrt(curvature * (along @ along)) - change @ root / curvature
            )
        return bool(curvature > 0 or self.point.loss < before.loss)

    def _line_search(self, direction: np.ndarray, multipliers: np.ndarray) -> Point:
        """Move to a point that meets the weak Wolfe conditions, and return it.

        If the search starts almost on a kink, there may be none. It then moves only as far as the loss falls, and
        returns the nearest point that it saw beyond that, from which the update learns of the kink.
        """
        before = self.point
        gradient = self._lagrangian_gradient(before, multipliers)
        low = start = _Tangent(0.0, before.loss, gradient @ direction)
        high, beyond, share = None, None, 1.0
        for _ in range(_TRIALS):
            if (trial := self._visit(before.x + share * direction)) is None or trial.loss == FAILED:
                high = _Tangent(share, math.inf, 0.0)
            else:
                change = self._lagrangian_gradient(trial, multipliers) - gradient
                tangent = _Tangent(share, trial.loss, start.slope + change @ direction)
                if trial.loss < before.loss + _DECREASE * share * (before.gradient @ direction):
                    self.point, low = trial, tangent
                    if tangent.slope >= _FLATTENING * start.slope:
                        return trial
                else:
                    high, beyond = tangent, trial
            share = _EXTENSION * share if high is None else _next_share(low, high)
        return beyond or self.point

    def _visit(self, x: np.ndarray) -> Point | None:
        if (inside := _restored(self._space, x)) is None:
            return None
        self._visited.append(self._evaluate(inside))
        return self._visited[-1]

    def _lagrangian_gradient(self, point: Point, multipliers: np.ndarray) -> np.ndarray:
        return point.gradient - multipliers @ self._space.constraints(point.x)[1]
