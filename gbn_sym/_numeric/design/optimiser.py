"""Continuous design: optimising chosen parameters under power constraints.

Each of several random starts is improved by SciPy's SLSQP, the sequential quadratic programming of Kraft (1988), with
gradients from autograd. If it meets a kink in the loss, `kinks.py` takes over. The best local minimum is returned.

References:
    Kraft, D. (1988). A software package for sequential quadratic programming. Technical Report DFVLR-FB 88-28.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from autograd import grad, value_and_grad
from scipy.optimize import minimize

from gbn_sym._core.errors import ModelError, SingularError, count
from gbn_sym._core.expressions.param import Param, ParamNames
from gbn_sym._core.model.saving import sole_functions_of
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.parallel import Seed, one_blas_thread, random_generator

from ..likelihood.likelihood import as_values_by_name
from .design import Design
from .goals import Goal
from .kinks import descend
from .space import DesignSpace
from .stationarity import FAILED, Point, is_stationary

_INFINITE = "infinite, as information is across a noiseless link"
_ROUNDS = 3  # runs of the optimiser from one start, each from where the last one ended
_SLSQP_OPTIONS = {"ftol": 1e-13, "maxiter": 400}  # it should stop only near the limit of the floats
_FARTHEST = 1e30  # no step goes further, so that an objective without a maximum does not overflow the parameters
_TIE = 1e-9  # among losses this close, a stationary point is preferred
_LEAST_SCALE = 1e-12  # a loss is divided by its size at the start, but by no less than this
# SLSQP's first step is as long as the gradient. A loss that is steeper than the first number, such as a rate in bits
# per second, is rescaled to have the second as its slope.
_STEEP, _RESCALED_SLOPE = 300, 10
_FEASIBLE = 1e-7  # the share by which a budget may be exceeded: SLSQP's own accuracy, for when scaling cannot help
_KINK = 100  # between two points on opposite sides of a kink, the gradient changes this much faster than is typical


def design_names(structure: Structure, over: ParamNames) -> list[str]:
    """Return the distinct names of the parameters to design, which must be whole parameters without bounds."""
    items = [over] if isinstance(over, str | Param) else over
    names = [item.name if isinstance(item, Param) else item for item in items]
    structure.coordinates.select(names)  # which refuses an unknown name, and suggests another
    if not names or not set(names) <= structure.params.keys():
        raise ModelError("over takes one or more whole parameters")
    if bounded := [name for name in names if name in structure.annotations.bounds]:
        raise ModelError(
            f"the model has bounds on {bounded[0]}, which only a fit keeps to; remove them, and use power="
        )
    return list(dict.fromkeys(names))


class _LocalResult(NamedTuple):
    """Where the search from one start stopped."""

    x: np.ndarray
    loss: float
    feasible: bool
    stationary: bool


@progress.stage("design")
def optimise(
    structure: Structure,
    given: Mapping[str, object],
    goal: Goal,
    over: list[str],
    power: float | Mapping[str, float] | None,
    starts: int,
    seed: Seed,
) -> Design:
    """Minimise the goal's loss over the parameters `over`, from several random starts."""
    space = DesignSpace(structure, given, over, power)
    rngs = random_generator(seed).spawn(count("starts", starts))
    with one_blas_thread(), progress.stage("start", len(rngs)) as stage:
        results = [_minimise_from(space, goal, space.start(rng)) for rng in stage.counted(rngs)]
    best = min(
        results, key=lambda result: (not result.feasible, result.loss - _TIE if result.stationary else result.loss)
    )
    values = {name: x for name, x in space.law(best.x)._values.items() if name not in space.drawn}
    params = {name: structure.params[name].shaped(np.asarray(x)) for name, x in values.items()}
    message = ""
    if not best.stationary:
        message = "the end is not stationary" if best.feasible else "the power constraint cannot be met"
    power_used = {name: float(space.power_used(best.x, name)) for name in space.budgets}
    return Design(
        as_values_by_name(params),
        goal.value(best.loss),
        power_used,
        best.stationary,
        message,
        _notes_on_real_parameters(space),
    )


def _notes_on_real_parameters(space: DesignSpace) -> list[str]:
    """A note for each designed parameter that is real in a complex network, but could be complex.

    Variances are real in any network, and so are the arguments of a phase, `exp`, `log` and `sqrt`.
    """
    if not space.structure.complex:
        return []
    arguments = {*space.structure.angles, *sole_functions_of([space.structure])}
    return [
        f"{name} is real although the network is complex, so only its real values were searched. "
        "Declare it with complex=True to search the complex ones, which may do better."
        for name, param in space.designed.items()
        if not param.complex and name not in arguments
        if param.kind == "free" or (param.kind != "diagonal" and param.rows > 1)
    ]


class _ScaledLoss:
    """The goal's loss with its gradient, divided by a number that is chosen at the start x."""

    def __init__(self, space: DesignSpace, goal: Goal, x: np.ndarray, on_evaluation: Callable[[], None]) -> None:
        self._on_evaluation = on_evaluation
        self._space = space
        self._goal = goal
        initial = goal.loss(space.law(x))
        if not math.isfinite(initial):
            raise ModelError(f"the objective is {'not a number at a start' if math.isnan(initial) else _INFINITE}")
        self._scale = min(max(abs(initial), _LEAST_SCALE), 1.0)
        if (slope := self(x).typical_change) > _STEEP:
            self._scale *= slope / _RESCALED_SLOPE

    def __call__(self, x: np.ndarray) -> Point:
        self._on_evaluation()
        failed = Point(x, FAILED, np.zeros(len(x)))
        if not abs(x).max() < _FARTHEST:
            return failed
        try:
            # Adding 0 * x[0] keeps the result traced where the loss does not depend on x.
            value, gradient = value_and_grad(lambda x: self._goal.loss(self._space.law(x)) / self._scale + 0 * x[0])(x)
        except SingularError:
            return failed
        except NotImplementedError as error:
            advice = "; use eigh(matrix)[0]" if "eigvalsh" in str(error) else ""
            raise ModelError(f"autograd cannot differentiate the objective ({error}){advice}") from error
        return Point(x, value, gradient) if np.isfinite(value + gradient).all() else failed


class _KinkError(Exception):
    """Stops SLSQP, which would otherwise spend hundreds of evaluations at a kink."""


def _smooth_search(space: DesignSpace, loss: _ScaledLoss, x: np.ndarray) -> tuple[np.ndarray, bool]:
    """Run SLSQP from x, and return where it stopped and whether that was because it met a kink."""
    last: Point | None = None

    def watched(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal last
        point = loss(x.copy())
        if point.loss < FAILED:
            if last is not None:
                jump, distance = np.linalg.norm(point.gradient - last.gradient), np.linalg.norm(x - last.x)
                if jump * point.length**2 > _KINK * point.typical_change * distance:
                    raise _KinkError(point.x)
            last = point
        return point.loss, point.gradient

    constraints = [{"type": "ineq", "fun": space.slack, "jac": grad(space.slack), "args": (n,)} for n in space.budgets]
    try:
        return minimize(watched, x, method="SLSQP", jac=True, constraints=constraints, options=_SLSQP_OPTIONS).x, False
    except _KinkError as kink:
        return kink.args[0], True


def _meets_budgets(space: DesignSpace, x: np.ndarray) -> bool:
    return all(space.slack(x, name) > -_FEASIBLE for name in space.budgets)


def _minimise_from(space: DesignSpace, goal: Goal, x: np.ndarray) -> _LocalResult:
    """Run SLSQP from x, go on along any kink that it meets, and repeat if the end is not a stationary point."""
    with progress.stage("evaluation") as stage:
        loss = _ScaledLoss(space, goal, x, stage.advance)
        for _ in range(_ROUNDS):
            end, is_rough = _smooth_search(space, loss, x)
            end = space.within_budget(end)  # SLSQP stops a little outside the budgets
            if not _meets_budgets(space, end) and _meets_budgets(space, x):  # a kink can also throw it far outside them
                end, is_rough = x, True
            point = loss(end)
            stationary = point.loss < FAILED and is_stationary(point, [], *space.constraints(point.x))
            if is_rough and not stationary and point.loss < FAILED:
                point, stationary = descend(space, loss, point.x) or (point, False)
            x = space.within_budget(point.x)
            feasible = _meets_budgets(space, x)
            if stationary or not feasible:
                break
    value = float(goal.loss(space.law(x))) if point.loss < FAILED else math.inf
    return _LocalResult(x, value, feasible, feasible and stationary)
