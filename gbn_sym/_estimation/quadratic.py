"""A concave quadratic's maximum under linear constraints, by the primal active-set method."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

_SLIP = 1e-15  # lets constraints that repeat each other share their multiplier


def maximise(
    curvature: np.ndarray, gradient: np.ndarray, rows: np.ndarray, slack: np.ndarray, is_equality: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The x that maximises g x - x B x / 2 where slack + rows @ x >= 0, and each constraint's multiplier.

    B is positive definite and on the scale of 1. No slack is negative and an equality has none, so x = 0 is feasible,
    and every iterate improves on it.
    """
    size = len(gradient)
    length = np.linalg.norm(rows, axis=1)
    is_real = length > 0
    length[~is_real] = 1
    rows = rows / length[:, None]
    slack = slack / length
    x = np.zeros(size)
    working = is_real & (is_equality | (slack == 0))
    multipliers = np.zeros(len(rows))
    for _ in range(10 + 3 * len(rows)):
        held = rows[working]
        system = np.zeros((size + len(held),) * 2)
        system[:size, :size] = curvature
        system[size:, :size] = held
        system[:size, size:] = held.T
        np.fill_diagonal(system[size:, size:], -_SLIP)
        solution, failed = lapack.dgesv(system, np.concatenate([gradient, -slack[working]]))[2:]
        if failed:
            raise np.linalg.LinAlgError
        multipliers[:] = 0
        multipliers[working] = -solution[size:]
        move = solution[:size] - x
        fall = -(rows @ move)
        room = np.maximum(slack + rows @ x, 0)
        blocking = np.flatnonzero(~working & (fall > room + 1e-13 * abs(move).max()))
        if len(blocking):
            shares = room[blocking] / fall[blocking]
            x += shares.min() * move
            working[blocking[shares.argmin()]] = True
            continue
        x += move
        pull = np.where(is_equality, 0, multipliers)
        if pull.min(initial=0) >= -1e-9:
            break
        working[pull.argmin()] = False
    return x, multipliers / length
