"""Design: choosing sensors, and optimising information or a Cramér-Rao bound over parameters.

These functions check their arguments. The searches are in `_numeric/design`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import overload

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import ParamNames, ParamValues, by_name
from gbn_sym._core.model.structure import Coordinate, Nodes
from gbn_sym._core.utilities.labelled import DataTable
from gbn_sym._core.utilities.parallel import Seed
from gbn_sym._numeric.design import goals, optimiser, sensors
from gbn_sym._numeric.design.design import Design
from gbn_sym._numeric.design.selection import Selection
from gbn_sym._numeric.queries.batch_law import BatchLaw, checked_draws
from gbn_sym._numeric.queries.numeric_law import NumericLaw

from .network import Network, network


def select_sensors(
    net: Network,
    params: ParamValues | None,
    candidates: Iterable[str | Coordinate],
    budget: float,
    criterion: str = "D",
    *,
    targets: ParamNames | None = None,
    costs: sensors.Costs | None = None,
    observed: Nodes | None = None,
    method: str = "auto",
    inputs: DataTable | None = None,
) -> Selection:
    """Choose the sensors within a budget that make the Cramér-Rao bound smallest.

    Args:
        net: the network.
        params: the values by name, or None for those that the parameters carry.
        candidates: the nodes or coordinates that could be observed.
        budget: the most that the chosen ones may cost.
        criterion: the bound's log-determinant ("D"), trace ("A") or largest eigenvalue ("E").
        targets: the parameters or coordinates whose bound counts; all, by default. The others are unknown too.
        costs: by candidate; 1 where none is given.
        observed: nodes that are there already, and cost nothing.
        method: "exhaustive", "greedy", or "auto" for the former where the sets are few.
        inputs: rows of the network's inputs, as for `gs.fisher`.

    Returns:
        A `gs.Selection`.

    >>> import gbn_sym as gs
    >>> net = gs.models.skip()
    >>> gs.select_sensors(net, None, net.observed, budget=3).nodes
    ['y1', 'y3', 'y5']
    """
    law = NumericLaw(*network(net)._structure.bind(params))
    return sensors.select_sensors(law, candidates, budget, criterion, targets, costs, observed, method, inputs)


def maximize_information(
    net: Network,
    a: Nodes,
    b: Nodes,
    given: Nodes | None = None,
    *,
    over: ParamNames,
    power: float | Mapping[str, float] | None = None,
    params: ParamValues | None = None,
    starts: int = 3,
    seed: Seed = 0,
) -> Design:
    """Maximise I(A; B | C) over some of the parameters.

    Args:
        net: the network.
        a, b, given: the nodes or coordinates A, B and C.
        over: the whole parameters to design.
        power: a bound on their total squared Frobenius norm (for a covariance, its trace). A dict bounds each named
            parameter in that way, and each named node's mean square.
        params: the values of the other parameters.
        starts: how many random starts to try.
        seed: for those starts.

    Returns:
        A `gs.Design`, whose `value` is the information in nats.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ f*x")
    >>> design = gs.maximize_information(net, "x", "y", over="f", power=3, params={"x~~x": 1, "y~~y": 1})
    >>> design.converged, round(design.value, 4)  # log(1 + 3) / 2
    (True, 0.6931)
    """
    structure, values = network(net)._structure.bind(params)
    names = optimiser.design_names(structure, over)
    return optimiser.optimise(structure, values, goals.information_goal(a, b, given), names, power, starts, seed)


@overload
def optimize(
    net: Network,
    objective: Callable[[NumericLaw], float],
    over: ParamNames,
    power: float | Mapping[str, float] | None = None,
    *,
    params: ParamValues | None = None,
    starts: int = 3,
    seed: Seed = 0,
) -> Design: ...


@overload
def optimize(
    net: Network,
    objective: Callable[[BatchLaw], float],
    over: ParamNames,
    power: float | Mapping[str, float] | None = None,
    *,
    params: ParamValues | None = None,
    draws: ParamValues,
    starts: int = 3,
    seed: Seed = 0,
) -> Design: ...


def optimize(
    net: Network,
    objective: Callable[..., float],
    over: ParamNames,
    power: float | Mapping[str, float] | None = None,
    *,
    params: ParamValues | None = None,
    draws: ParamValues | None = None,
    starts: int = 3,
    seed: Seed = 0,
) -> Design:
    """Maximise a function of the law over some of the parameters.

    Args:
        net: the network.
        objective: a function from a `gs.NumericLaw` to a number, written with its queries, its `params` and
            `autograd.numpy`. To minimise, return the negative. It must be continuous, but may have kinks, as the least
            of several rates has.
        over, power, params, starts, seed: as for `gs.maximize_information`.
        draws: many values of other parameters, as for `net.batch`. The objective then gets a `gs.BatchLaw`, and
            averages over them itself. A node's power is its average.

    Returns:
        A `gs.Design`, whose `value` is the objective's.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ f*x; x ~~ 1*x; y ~~ 1*y")
    >>> best = gs.optimize(net, lambda law: -law.mse("x", given="y"), over="f", power=3)
    >>> best.converged, round(best.value, 6)
    (True, -0.25)
    """
    if not callable(objective):
        raise ModelError(f"objective must be a function of the law, not {type(objective).__name__}")
    structure, values = network(net)._structure.bind(params)
    names = optimiser.design_names(structure, over)
    drawn = {} if draws is None else checked_draws(structure, by_name(draws), values)
    if both := [name for name in names if name in drawn]:
        raise ModelError(f"{both[0]!r} is in both over and draws")
    return optimiser.optimise(structure, values | drawn, goals.own_goal(objective), names, power, starts, seed)


def minimize_bound(
    net: Network,
    params: ParamValues | None = None,
    *,
    over: ParamNames,
    power: float | Mapping[str, float] | None = None,
    criterion: str = "A",
    targets: ParamNames | None = None,
    observed: Nodes | None = None,
    inputs: DataTable | None = None,
    starts: int = 3,
    seed: Seed = 0,
) -> Design:
    """Minimise a criterion of the Cramér-Rao bound over some of the parameters, which count as known.

    Args:
        net: the network.
        params: the values of the other parameters, which are the unknown ones.
        over: the whole parameters to design.
        power: as for `gs.maximize_information`.
        criterion: the bound's trace ("A"), log-determinant ("D") or largest eigenvalue ("E").
        targets: the parameters or coordinates whose bound counts; all the unknown ones, by default.
        observed: the nodes that are measured; by default, those that are not hidden.
        inputs: rows of the network's inputs, as for `gs.fisher`.
        starts: how many random starts to try.
        seed: for those starts.

    Returns:
        A `gs.Design`, whose `value` is the criterion for one observation.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x")
    >>> design = gs.minimize_bound(net, {"b": 1, "y~~y": 1}, over="x~~x", power=4, targets="b")
    >>> round(design.value, 4)  # the noise over the variance of x
    0.25
    """
    structure, values = network(net)._structure.bind(params)
    names = optimiser.design_names(structure, over)
    goal = goals.bound_goal(structure, names, criterion, targets, observed, inputs)
    return optimiser.optimise(structure, values, goal, names, power, starts, seed)
