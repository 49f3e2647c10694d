"""Designing observations and systems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._design import design
from .._design import selection as sensors
from .._model.structure import Nodes
from .network import Network, network


def select_sensors(
    net: Network,
    params: Mapping[Any, Any] | None,
    candidates: Sequence[Any],
    budget: float,
    criterion: str = "D",
    *,
    targets: Any = None,
    costs: Mapping[Any, float] | None = None,
    observed: Nodes | None = None,
    method: str = "auto",
) -> sensors.Selection:
    """The candidates within a budget that make the bound on `targets` (all parameters, by default) smallest.

    The criterion is the bound's determinant ("D"), trace ("A") or largest eigenvalue ("E"). Each sensor costs 1
    unless `costs` says otherwise. `observed` nodes are there already and cost nothing.
    """
    return sensors.select_sensors(
        network(net).at(params), candidates, budget, criterion, targets, costs, observed, method
    )


def maximize_information(
    net: Network,
    a: Nodes,
    b: Nodes,
    given: Nodes | None = None,
    *,
    over: Any,
    power: float | Mapping[str, float] | None = None,
    params: Mapping[Any, Any] | None = None,
    starts: int = 3,
    seed: Any = 0,
) -> design.Design:
    """Maximise I(A; B | C) over the parameters `over`, with the others at `params`.

    `power` bounds their total squared Frobenius norm (for a covariance, its trace). A dict bounds each named
    parameter in that way, and each named node's mean square.
    """
    structure, values = network(net)._structure.bind(params)
    names = design.design_names(structure, over)
    result = design.optimise(structure, values, design.information_goal(a, b, given), names, power, starts, seed)
    return replace(result, value=-result.value)


def minimize_bound(
    net: Network,
    params: Mapping[Any, Any] | None = None,
    *,
    over: Any,
    power: float | Mapping[str, float] | None = None,
    criterion: str = "A",
    targets: Any = None,
    observed: Nodes | None = None,
    starts: int = 3,
    seed: Any = 0,
) -> design.Design:
    """Minimise a criterion of the Cramér-Rao bound over the parameters `over`, which count as known."""
    structure, values = network(net)._structure.bind(params)
    names = design.design_names(structure, over)
    goal = design.bound_goal(structure, names, criterion, targets, observed)
    result = design.optimise(structure, values, goal, names, power, starts, seed)
    return result if criterion == "D" else replace(result, value=math.exp(result.value))
