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
    size, count = len(gradient), len(rows)
    length = np.sqrt(np.add.reduce(rows * rows, axis=1))
    is_zero = length == 0
    length += is_zero
    rows = rows / length[:, None]
    slack = slack / length
    system, right = _karush_kuhn_tucker(curvature, rows), np.concatenate([gradient, -slack])
    is_solved_for = np.zeros(size + count, dtype=bool)  # x, and the multipliers of the active constraints
    is_solved_for[:size] = True
    active = is_solved_for[size:]
    active[:] = ~is_zero & (is_equality | (slack == 0))
    x = np.zeros(size)
    for _ in range(_SPARE_PASSES + _PASSES_PER_CONSTRAINT * count):
        kept, solution = is_solved_for.nonzero()[0], np.zeros(size + count)
        solution[kept], failed = lapack.dgesv(system[kept[:, None], kept], right[kept])[2:]
        if failed:
            raise np.linalg.LinAlgError
        move, multipliers = solution[:size] - x, -solution[size:]
        approach = -(rows @ move)
        room = np.maximum(slack + rows @ x, 0)
        (blocking,) = (~active & (approach > room + _ROUNDING * np.maximum.reduce(abs(move)))).nonzero()
        if blocking.size:
            shares = room[blocking] / approach[blocking]
            nearest = shares.argmin()
            x += shares[nearest] * move
            active[blocking[nearest]] = True
            continue
        x += move
        of_inequalities = multipliers * ~is_equality
        if not count or of_inequalities[lowest := of_inequalities.argmin()] >= _NEGATIVE:
            break
        active[lowest] = False
    return x, multipliers / length


def _karush_kuhn_tucker(curvature: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The matrix of the equations for x and the negated multipliers, if every constraint were an equality."""
    count, size = rows.shape
    system = np.zeros((size + count, size + count))
    system.flat[:: size + count + 1] = -_REGULARISATION
    system[:size, :size] = curvature
    system[size:, :size] = rows
    system[:size, size:] = rows.T
    return system
