"""The first-order conditions of a design, for a loss that may have kinks.

At a smooth minimum the gradient is a nonnegative combination of the gradients of the active constraints (the
Karush-Kuhn-Tucker conditions). At a kink, such as where two rates are equally the least, no single gradient need be.
The condition is then that some weighted average of the gradients on the different sides of the kink is such a
combination. The gradients are taken from the nearby points that the search has visited, as in Lewis and Overton (2013).

References:
    Lewis, A. S. and Overton, M. L. (2013). Nonsmooth optimization via quasi-Newton methods. Mathematical Programming
    141, 135-163.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

FAILED = 1e100  # the loss at a point that has none, since SLSQP needs a finite number to step back from

_ACTIVE = 1e-6  # a constraint with less slack than this is active
_STATIONARY = 1e-4  # the largest relative residual in the first-order conditions
_LEAST_LENGTH = 1e-3  # that residual is weighted by the length of x, but by at least this, so that x = 0 is tested too
_NEARBY = 1e-4  # as a share of that length; a smooth gradient changes over this distance by about the residual allowed
_SAME_KINK = 1e-7  # a tangent plane that misses the loss at x by a larger share belongs to a kink that x is not on
_WEIGHT_OF_SUM = 1e3  # of the equation that the average's weights sum to 1, beside equations of size 1
_NNLS_PASSES = 30  # for each column; SciPy's default is too few for gradients that are nearly equal


class Point(NamedTuple):
    """A point at which the loss was evaluated. A loss of about 1 is typical."""

    x: np.ndarray
    loss: float
    gradient: np.ndarray

    @property
    def length(self) -> float:
        return max(float(np.linalg.norm(self.x)), _LEAST_LENGTH)

    @property
    def typical_change(self) -> float:
        """How much the loss would change over a distance as long as x, but at least 1."""
        return max(1.0, float(np.linalg.norm(self.gradient) * np.linalg.norm(self.x)))


def is_stationary(point: Point, visited: Sequence[Point], slack: np.ndarray, normals: np.ndarray) -> bool:
    """Check the first-order conditions. `slack` has an entry for each constraint, and `normals` a row, its gradient."""
    unit = point.typical_change / point.length
    gradients = np.array([point.gradient, *(other.gradient for other in visited if _is_beside(other, point))]) / unit
    active = normals[slack < _ACTIVE]
    is_gradient = np.arange(len(gradients) + len(active)) < len(gradients)
    columns = np.concatenate([gradients, -active]).T
    target = np.append(np.zeros(len(point.x)), _WEIGHT_OF_SUM)
    weights = nnls(np.vstack([columns, _WEIGHT_OF_SUM * is_gradient]), target, maxiter=_NNLS_PASSES * len(is_gradient))[
        0
    ]
    return bool(np.linalg.norm(columns @ weights) < _STATIONARY * weights[is_gradient].sum())


def _is_beside(other: Point, point: Point) -> bool:
    """Whether another point's gradient is, to the accuracy of the test, one of the gradients at this point."""
    step = point.x - other.x
    return bool(
        abs(other.loss + other.gradient @ step - point.loss) < _SAME_KINK * point.typical_change
        and np.linalg.norm(step) < _NEARBY * point.length
    )
