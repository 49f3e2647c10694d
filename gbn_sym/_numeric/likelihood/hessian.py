"""The observed information, which is minus the Hessian of the log-likelihood, from the exact score.

The steps of the differences are measured in standard errors, so they do not depend on the units of the data. Where
coordinates are collinear, the steps go along the principal axes of the expected information.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .routes import HessianMethod, LikelihoodAtPoint

Evaluate: TypeAlias = Callable[
    [np.ndarray], LikelihoodAtPoint | None
]  # the likelihood at θ, or None where there is no density

# Above this variance inflation factor, a step in one coordinate loses the weak directions to rounding.
_COLLINEAR = 1e3
# In standard errors of one row. It is near the cube root of the machine's precision, which suits central differences.
_CENTRAL_STEP = 3e-5
_SHARE_OF_A_VARIANCE = 1e-2  # the largest step in a variance, so that both sides stay positive
_FORWARD_STEP = 1e-5  # in standard errors of the estimate, over which the Hessian hardly changes
_LEAST_EIGENVALUE = 1e-14  # of the scaled information; a smaller one is rounding
# On the information's axes the Hessian is near the identity. Where it is this far off, one side is not accurate enough.
_FAR_FROM_IDENTITY = 2
# An axis on which the information is this weak and the Hessian this strong is one that the information misses,
# as it does where a moving average has a root on the unit circle. Its step must be far shorter.
_WEAK_AXIS, _STRONG_CURVATURE = 0.01, 100
_SHRINK, _TRIALS = 30.0, 5  # by which factor, and how often, a step is shortened until its two sides agree
_AGREEMENT = 3e-3  # between the two sides; the error of their mean is about the square of this


def observed_information(
    method: HessianMethod, at: Evaluate, point: LikelihoodAtPoint, variances: np.ndarray
) -> np.ndarray:
    """Minus the Hessian at a point. `variances` are the positions in θ that may not be negative."""
    if method == "autograd":
        return np.sum([evaluation.observed() for evaluation in point.evaluations], axis=0)
    if method == "forward differences":
        return forward_differences(at, point, variances)
    return central_differences(at, point, variances)


def central_differences(at: Evaluate, point: LikelihoodAtPoint, variances: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from two evaluations of the score for each coordinate."""
    theta, (information, diagonal) = point.theta, point.scoring_information
    if point.condition > _COLLINEAR:
        return _central_on_axes(at, point)
    matrix = np.zeros(information.shape)
    for a in np.flatnonzero(diagonal > 0):
        step = _CENTRAL_STEP * np.sqrt(point.n_terms / diagonal[a])
        if a in variances and theta[a]:
            step = min(step, _SHARE_OF_A_VARIANCE * abs(theta[a]))
        shifts = [np.where(np.arange(len(theta)) == a, theta + sign * step, theta) for sign in (1, -1)]
        up, down = (at(shifted) or point for shifted in shifts)
        if up.theta[a] != down.theta[a]:
            matrix[a] = (down.gradient - up.gradient) / (up.theta[a] - down.theta[a])
    return matrix


def _central_on_axes(at: Evaluate, point: LikelihoodAtPoint) -> np.ndarray:
    """Central differences along the principal axes of the information, on which the estimates are uncorrelated."""
    scale = np.sqrt(
        np.where(
            point.scoring_information.reference_diagonal > 0,
            point.scoring_information.reference_diagonal,
            point.n_terms,
        )
    )
    values, axes = np.linalg.eigh(point.scoring_information.matrix / scale / scale[:, None])
    lengths = np.sqrt(np.maximum(values, point.condition**-2.0))  # what is weaker still is not due to collinearity
    directions = axes / lengths / scale[:, None]
    step = np.sqrt(point.n_terms) * np.cbrt(np.finfo(float).eps * point.condition)
    whitened = np.array([_derivative(at, point, direction, step, directions) for direction in directions.T])
    from_axes = axes * lengths * scale[:, None]
    return from_axes @ whitened @ from_axes.T


def forward_differences(at: Evaluate, point: LikelihoodAtPoint, variances: np.ndarray) -> np.ndarray:
    """Minus the Hessian, from one evaluation of the score for each principal axis of the information.

    A variance that is zero gets an axis of its own, so that its step can be upward.
    """
    theta, (information, diagonal) = point.theta, point.scoring_information
    scale = np.sqrt(np.where(diagonal > 0, diagonal, point.n_terms))
    inside = np.setdiff1d(np.arange(len(theta)), variances[theta[variances] == 0])
    values, axes = np.ones(len(theta)), np.eye(len(theta))
    block = np.ix_(inside, inside)
    values[inside], axes[block] = np.linalg.eigh((information / scale / scale[:, None])[block])
    lengths = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    directions = axes / lengths / scale[:, None]
    above_rounding = max(_FORWARD_STEP, np.sqrt(np.finfo(float).eps / 2 * point.condition))
    whitened = np.zeros(information.shape)
    for a, direction in enumerate(directions.T):
        size = min(above_rounding, _FORWARD_STEP * np.sqrt(lengths[a] * point.n_terms))
        for step in (size, -size, size / _SHRINK, -size / _SHRINK):  # the first at which the data have a density
            if moved := at(theta + step * direction):
                whitened[a] = (point.gradient - moved.gradient) @ directions / step
                break
        if lengths[a] < _WEAK_AXIS and abs(whitened[a]).max() > _STRONG_CURVATURE:
            whitened[a] = _derivative(at, point, direction, _FORWARD_STEP * lengths[a], directions)
        elif abs(whitened[a, a] - 1) > _FAR_FROM_IDENTITY:
            central = _derivative(at, point, direction, size, directions)
            whitened[a] = central if central.any() else whitened[a]
    from_axes = axes * lengths * scale[:, None]
    return from_axes @ whitened @ from_axes.T


def _derivative(
    at: Evaluate, point: LikelihoodAtPoint, direction: np.ndarray, step: float, basis: np.ndarray
) -> np.ndarray:
    """Minus the score's derivative along a direction, in a basis. The step shrinks until its two sides agree."""
    best, least_gap = np.zeros(len(basis)), np.inf
    for size in step / _SHRINK ** np.arange(_TRIALS):
        ends = {sign: at(point.theta + sign * size * direction) for sign in (1, -1)}
        sides = [sign * (point.gradient - end.gradient) @ basis / size for sign, end in ends.items() if end]
        if len(sides) < 2:
            continue
        mean, gap = (sides[0] + sides[1]) / 2, float(np.linalg.norm(sides[0] - sides[1]))
        if gap > least_gap or not mean.any():  # rounding has taken over
            break
        best, least_gap = mean, gap
        if gap < _AGREEMENT * np.linalg.norm(mean):
            break
    return best
