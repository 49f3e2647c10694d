"""The public functions that repeat a time slice into an ordinary network, and arrange data for that network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ..errors import DataError, ModelError, count
from ..expressions.expr import ExprLike, unmasked
from ..model.graph import Graph
from ..utilities.labelled import as_pandas

G = TypeVar("G", bound=Graph)


def unroll(
    step: G,
    steps: int,
    lags: Mapping[tuple[str, str, int], ExprLike | None] | None = None,
    initial: Mapping[str, ExprLike | None] | None = None,
) -> G:
    """Repeat the network `step` in time. Its node `x` becomes `x1`, `x2`, ... (`x1_1`, ... if it ends in a digit).

    Args:
        step: One time slice. Its parameters are tied across time, and each of its inputs is one at every step.
        steps: The number of slices.
        lags: For each (parent, child, lag), the edge from the parent `lag` steps earlier; None makes a free one.
            An edge whose parent would lie before the first step is left out.
        initial: Another noise for some nodes at step 1.

    Returns:
        The unrolled network.

    >>> import gbn_sym as gs
    >>> step = gs.Network()
    >>> step.add_node("x", noise=1)
    >>> walk = gs.unroll(step, 3, {("x", "x", 1): 1}, initial={"x": 10})
    >>> walk.nodes, walk.at().cov().diagonal().tolist()
    (['x1', 'x2', 'x3'], [10.0, 11.0, 12.0])
    """
    structure = step._structure.without_bounds("an unrolled network")
    steps = count("steps", steps)
    lagged: dict[str, list[tuple[str, int, ExprLike]]] = {name: [] for name in structure.nodes}
    for key, edge in (lags or {}).items():
        if not isinstance(key, tuple) or len(key) != 3:
            raise ModelError(f"a key of lags must be (parent, child, lag), not {key!r}")
        parent = structure.node(key[0])
        child = structure.node(key[1])
        if child.known:
            raise ModelError(f"the lag {key} leads into {child.name!r}, but an input has no parents")
        lag = count(f"the lag in {key}", key[2])
        edge = step._free(f"{child.name}~{parent.name}.lag{lag}", child.dim, parent.dim) if edge is None else edge
        lagged[child.name].append((parent.name, lag, edge))
    first = {structure.node(name).name: noise for name, noise in (initial or {}).items()}
    if inputs := [name for name in first if structure.nodes[name].known]:
        raise ModelError(f"{inputs[0]!r} is an input, so the data give its start")
    net = type(step)(complex=structure.complex)
    for t in range(1, steps + 1):
        for node in structure.order:
            if node.known:
                net.add_input(name_at(node.name, t), node.dim)
                continue
            parents: dict[str, ExprLike] = {name_at(parent, t): edge for parent, edge in node.parents.items()}
            parents.update({name_at(parent, t - lag): edge for parent, lag, edge in lagged[node.name] if lag < t})
            noise = first.get(node.name, node.noise) if t == 1 else node.noise
            net.add_node(name_at(node.name, t), node.dim, parents, noise, node.hidden, node.offset)
        for (a, b), block in structure.correlations.items():
            net.correlate(name_at(a, t), name_at(b, t), block)
    for name, expr in structure.derived.items():
        net.define(name, expr)
    return net


def trajectories(series: Mapping[str, object]) -> dict[str, np.ndarray]:
    """Time series as data for an unrolled network, one row for each trajectory.

    Args:
        series: For each node of the slice, an array of shape (steps, dim) or (steps,), or a list of such arrays.

    Returns:
        For each node of the unrolled network, an array of shape (trajectories, dim). Shorter trajectories end in NaN.

    >>> import gbn_sym as gs
    >>> data = gs.trajectories({"y": [[1, 2], [3]]})
    >>> {name: rows.tolist() for name, rows in data.items()}
    {'y1': [[1.0], [3.0]], 'y2': [[2.0], [nan]]}
    """
    by_node = {}
    for name, value in (series if isinstance(series, Mapping) else as_pandas(series)).items():
        try:
            by_node[name] = _as_trajectories(value)
        except (TypeError, ValueError):
            raise DataError(f"the series of {name!r} is not made of numeric arrays") from None
        if len({trajectory.shape[1] for trajectory in by_node[name]}) > 1:
            raise DataError(f"the trajectories of {name!r} differ in dimension")
    if len({len(group) for group in by_node.values()}) != 1:
        raise DataError("every series needs the same number of trajectories")
    steps = max(len(trajectory) for group in by_node.values() for trajectory in group)
    data = {}
    for name, group in by_node.items():
        padded = np.full((steps, len(group), group[0].shape[1]), np.nan, dtype=np.result_type(*group))
        for row, trajectory in enumerate(group):
            padded[: len(trajectory), row] = trajectory
        data.update({name_at(name, t): values for t, values in enumerate(padded, 1)})
    return data


def _as_trajectories(value: object) -> list[np.ndarray]:
    """Read one trajectory or several, each as an array of shape (steps, dim)."""
    if isinstance(value, list | tuple) and len(value) > 0 and np.ndim(value[0]) > 0:
        arrays = [np.asarray(unmasked(trajectory)) * 1.0 for trajectory in value]
    else:
        whole = np.asarray(unmasked(value)) * 1.0
        arrays = list(whole) if whole.ndim == 3 else [whole]
    return [trajectory.reshape(len(trajectory), -1) for trajectory in arrays]


def name_at(name: str, t: int) -> str:
    """The name of a node at step t of an unrolled network."""
    return f"{name}_{t}" if name[-1].isdigit() else f"{name}{t}"
