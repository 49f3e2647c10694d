"""The state-space models of Wadayama's "A Differentiable Covariance Calculus for Linear Gaussian Bayesian Networks"."""

from __future__ import annotations

import numpy as np

from ._api.network import Network
from ._model.dynamic import unroll
from ._model.param import Param

__all__ = ["chain", "skip"]


def chain(steps: int = 8) -> Network:
    """x_t = S T x_(t-1) + u_t and y_t = x_t + w_t, with hidden states. The free T carries its true value.

    Args:
        steps: The number of time steps.

    Returns:
        The network of `x1`, `y1`, `x2`, ..., each of dimension 2.

    >>> import gbn_sym as gs
    >>> gs.models.chain(3)
    <Network of 6 nodes (3 hidden) with parameters T>
    """
    return _state_space(steps, {})


def skip(steps: int = 8) -> Network:
    """The chain, with a known edge from x_(t-2) to x_t.

    Args:
        steps: The number of time steps.

    Returns:
        The network of `x1`, `y1`, `x2`, ..., each of dimension 2.

    >>> import gbn_sym as gs
    >>> [parent for parent, child in gs.models.skip().edges if child == "x3"]
    ['x2', 'x1']
    """
    return _state_space(steps, {("x", "x", 2): np.array([[0.15, 0], [0.05, 0.1]])})


def _state_space(steps: int, lags: dict[tuple[str, str, int], np.ndarray]) -> Network:
    step = Network()
    step.add_node("x", dim=2, noise=0.1, hidden=True)
    step.add_node("y", dim=2, parents={"x": 1}, noise=0.2)
    transition = np.array([[1, 0.5], [0, 1]]) @ Param("T", (2, 2), value=[[0.4, -0.6], [0.2, 0.6]])
    return unroll(step, steps, {("x", "x", 1): transition, **lags}, initial={"x": 1})
