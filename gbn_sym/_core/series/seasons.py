"""Whether a series' lags make a season of a given period."""

from __future__ import annotations

import numpy as np

from ..expressions.floats import probe
from .recurrence import Past, Recurrence

# A repeated root, as of a season that is differenced twice, is computed to about the square root of the rounding error.
_SAME_ANGLE = 1e-5


def has_season(recurrence: Recurrence, period: int) -> bool:
    """Whether the series has a season of this period, by either of two signs.

    A seasonal autoregression or moving average has a lag at a multiple of the period, without the lag just before it.
    A dummy or trigonometric season gives the transition an eigenvalue at a seasonal frequency, whatever the parameters.
    """
    lags = _random_lags(recurrence)
    if any(lag % period == 0 and (parent, child, lag - 1) not in lags for parent, child, lag in lags):
        return True
    transition = _transition(recurrence)
    if not np.isfinite(transition).all():
        return False
    roots = np.linalg.eigvals(transition)
    angles = abs(np.angle(roots[abs(roots) > _SAME_ANGLE]))
    # The angle π is left out, since any negative root has it.
    return any((abs(angles - 2 * np.pi * k / period) < _SAME_ANGLE).any() for k in range(1, (period + 1) // 2))


def lag_at_period(recurrence: Recurrence, period: int) -> int | None:
    """The shortest lag that is a multiple of the period, if any. Among consecutive lags, it need not be a season."""
    return min((lag for _, _, lag in _random_lags(recurrence) if lag % period == 0), default=None)


def _random_lags(recurrence: Recurrence) -> set[tuple[str, str, int]]:
    """The (parent, child, lag) of the lagged edges whose parent is no input."""
    return {key for key in recurrence.lags if not recurrence.step.nodes[key[0]].known}


def _transition(recurrence: Recurrence) -> np.ndarray:
    """The matrix that takes the state one step on, at arbitrary values of the parameters."""
    step = recurrence.step
    places, size = {}, 0
    for past in recurrence.state_vector(step.nodes):
        places[past] = slice(size, size + step.nodes[past.node].dim)
        size = places[past].stop
    dtype = complex if step.complex else float
    # How the present value of each node depends on the state.
    present = {name: np.zeros((node.dim, size), dtype) for name, node in step.nodes.items() if not node.known}
    for (parent, child, lag), edge in recurrence.lags.items():
        if parent in present:
            present[child][:, places[Past(parent, lag)]] += probe(edge)
    for node in step.order:
        for parent in node.parents.keys() & present.keys():
            present[node.name] += probe(node.parents[parent]) @ present[parent]
    matrix = np.zeros((size, size), dtype)
    for (name, lag), place in places.items():
        if lag == 1:
            matrix[place] = present[name]
        else:
            matrix[place, places[Past(name, lag - 1)]] = np.eye(step.nodes[name].dim)
    return matrix
