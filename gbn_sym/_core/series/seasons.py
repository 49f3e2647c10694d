"""Whether a series' lags make a season of a given period."""

from __future__ import annotations

import numpy as np

from ..expressions.probe import probe
from .recurrence import Recurrence

# A repeated root, as of a season that is differenced twice, is computed to about the square root of the rounding error.
_SAME_ANGLE = 1e-5


def has_season(recurrence: Recurrence, period: int) -> bool:
    """A lag that stands apart at a multiple of the period, or roots at its frequency whatever the parameters.

    The first shows seasonal autoregressions and moving averages, and the second dummy and trigonometric seasons.
    """
    lags = {key: edge for key, edge in recurrence.lags.items() if not recurrence.step.nodes[key[0]].known}
    if any(lag % period == 0 and (parent, child, lag - 1) not in lags for parent, child, lag in lags):
        return True
    transition = _transition(recurrence)
    if not np.isfinite(transition).all():
        return False
    roots = np.linalg.eigvals(transition)
    angles = abs(np.angle(roots[abs(roots) > _SAME_ANGLE]))
    # The angle π is left out, since any negative root has it.
    return any((abs(angles - 2 * np.pi * k / period) < _SAME_ANGLE).any() for k in range(1, (period + 1) // 2))


def _transition(recurrence: Recurrence) -> np.ndarray:
    """The matrix that takes the lagged values one step on, at arbitrary values of the parameters."""
    nodes = {name: node for name, node in recurrence.step.nodes.items() if not node.known}
    depth = dict.fromkeys(nodes, 1)
    for name, lag in recurrence.past.values():
        if name in nodes:
            depth[name] = max(depth[name], lag)
    places, size = {}, 0
    for name, node in nodes.items():
        for lag in range(1, depth[name] + 1):
            places[name, lag] = slice(size, size + node.dim)
            size += node.dim
    matrix = np.zeros((size, size), dtype=complex if recurrence.step.complex else float)
    for (name, lag), place in places.items():
        if lag > 1:
            matrix[place, places[name, lag - 1]] = np.eye(nodes[name].dim)
    for (parent, child, lag), edge in recurrence.lags.items():
        if parent in nodes:
            matrix[places[child, 1], places[parent, lag]] += probe(edge)
    for node in recurrence.step.order:
        for parent in node.parents.keys() & nodes.keys():
            matrix[places[node.name, 1]] += probe(node.parents[parent]) @ matrix[places[parent, 1]]
    return matrix
