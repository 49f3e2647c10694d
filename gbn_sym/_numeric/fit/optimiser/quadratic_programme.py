"""A concave quadratic's maximum under linear constraints.

This is the primal active-set method (Nocedal and Wright 2006, section 16.5). SciPy has no solver for it that returns
the exact active set and its multipliers, which are what tell a fit that it is on the boundary.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

_REGULARISATION = 1e-15  # lets constraints that repeat each other share their multiplier
_ROUNDING = 1e-13  # a violation below this share of the step does not make a constraint active
_NEGATIVE = -1e-9  # a multiplier above this is zero but for rounding, and releasing its constraint would cycle
_SPARE_PASSES, _PASSES_PER_CONSTRAINT = 10, 3  # ends a cycle; every iterate is feasible, so stopping early is safe


def maximise(
    curvature: np.ndarray, gradient: np.ndarray, rows: np.ndarray, slack: np.ndarray, is_equality: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The x that maximises g x - x B x / 2 where slack + rows @ x >= 0, and each constraint's Lagrange multiplier.

    B is positive definite and on the scale of 1. No slack is negative and an equality has none, so x = 0 is feasible,
    and every iterate improves on it.
    """
    size = len(gradient)
    length = np.linalg.norm(rows, axis=1)
    is_nonzero = length > 0
    length[~is_nonzero] = 1
    rows = rows / length[:, None]
    slack = slack / length
    x = np.zeros(size)
    active = is_nonzero & (is_equality | (slack == 0))
    multipliers = np.zeros(len(rows))
    for _ in range(_SPARE_PASSES + _PASSES_PER_CONSTRAINT * len(rows)):
        multipliers[:] = 0
        target, multipliers[active] = _with_equalities(curvature, gradient, rows[active], slack[active])
        move = target - x
        approach = -(rows @ move)
        room = np.maximum(slack + rows @ x, 0)
        blocking = np.flatnonzero(~active & (approach > room + _ROUNDING * abs(move).max()))
        if len(blocking):
            shares = room[blocking] / approach[blocking]
            x += shares.min() * move
            active[blocking[shares.argmin()]] = True
            continue
        x += move
        of_inequalities = np.where(is_equality, 0, multipliers)
        if of_inequalities.min(initial=0) >= _NEGATIVE:
            break
        active[of_inequalities.argmin()] = False
    return x, multipliers / length


def _with_equalities(
    curvature: np.ndarray, gradient: np.ndarray, rows: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum where slack + rows @ x = 0, and the multipliers, from the Karush-Kuhn-Tucker system."""
    size = len(gradient)
    system = np.zeros((size + len(rows),) * 2)
    system[:size, :size] = curvature
    system[size:, :size] = rows
    system[:size, size:] = rows.T
    np.fill_diagonal(system[size:, size:], -_REGULARISATION)
    solution, failed = lapack.dgesv(system, np.concatenate([gradient, -slack]))[2:]
    if failed:
        raise np.linalg.LinAlgError
    return solution[:size], -solution[size:]
