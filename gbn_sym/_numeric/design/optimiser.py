"""Continuous design: optimising chosen parameters under a power constraint."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from autograd import grad, value_and_grad
from scipy.optimize import minimize, nnls

from gbn_sym._core.errors import ModelError, SingularError, count
from gbn_sym._core.expressions.param import Param, ParamNames
from gbn_sym._core.model.saving import changes_of
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.parallel import one_blas_thread
from gbn_sym._core.utilities.seed import Seed, random_generator

from ..likelihood.named import named
from .design import Design
from .goals import Goal, Loss
from .space import Space

_INFINITE = "infinite, as information is across a noiseless link"
_ROUNDS = 3  # runs of the optimiser from one start, each from where the last one ended


def design_names(structure: Structure, over: ParamNames) -> list[str]:
    names = [p.name if isinstance(p, Param) else p for p in ([over] if isinstance(over, str | Param) else over)]
    structure.coordinates.select(names)
    if not names or not set(names) <= structure.params.keys():
        raise ModelError("over takes one or more whole parameters")
    if bounded := [name for name in names if name in structure.annotations.bounds]:
        raise ModelError(
            f"the model has bounds on {bounded[0]}, which only a fit keeps to; remove them, and use power="
        )
    return list(dict.fromkeys(names))


class _End(NamedTuple):
    x: np.ndarray
    loss: float
    feasible: bool
    stationary: bool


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
    space = Space(structure, given, over, power)
    rngs = random_generator(seed).spawn(count("starts", starts))
    with one_blas_thread():
        ends = [_descend(space, goal, space.start(rng)) for rng in rngs]
    best = min(ends, key=lambda end: (not end.feasible, end.loss - 1e-9 if end.stationary else end.loss))
    values = {name: x for name, x in space.law(best.x)._values.items() if name not in space.drawn}
    params = {name: structure.params[name].shaped(np.asarray(x)) for name, x in values.items()}
    message = ""
    if not best.stationary:
        message = "the end is not stationary" if best.feasible else "the power constraint cannot be met"
    used = {name: float(space.used(best.x, name)) for name in space.budgets}
    return Design(named(params), goal.value(best.loss), used, best.stationary, message, _real_notes(space))


def _real_notes(space: Space) -> list[str]:
    """A note for each designed parameter that is real in a complex network, but could be complex.

    Variances are real in any network, and so are the arguments of a phase, `exp`, `log` and `sqrt`.
    """
    if not space.structure.complex:
        return []
    arguments = {*space.structure.angles, *changes_of([space.structure])}
    return [
        f"{name} is real although the network is complex, so only its real values were searched. "
        "Declare it with complex=True to search the complex ones, which may do better."
        for name, param in space.designed.items()
        if not param.complex and name not in arguments
        if param.kind == "free" or (param.kind != "diagonal" and param.rows > 1)
    ]


def _descend(space: Space, goal: Goal, x: np.ndarray) -> _End:
    if not math.isfinite(first := goal.loss(space.law(x))):
        raise ModelError(f"the objective is {'not a number at a start' if math.isnan(first) else _INFINITE}")
    size = min(max(abs(first), 1e-12), 1.0)

    def guarded(x: np.ndarray, stage: Loss) -> tuple[float, np.ndarray]:
        try:
            value, gradient = value_and_grad(lambda x: stage(space.law(x)) / size + 0 * x[0])(x)
        except SingularError:
            return 1e100, np.zeros(len(x))
        return (value, gradient) if np.isfinite(value + gradient).all() else (1e100, np.zeros(len(x)))

    slope = float(np.linalg.norm(guarded(x, goal.stages[0])[1]) * np.linalg.norm(x))
    size *= slope / 10 if slope > 300 else 1  # as for a rate in bits per second
    constraints = [{"type": "ineq", "fun": space.spare, "jac": grad(space.spare), "args": (n,)} for n in space.budgets]
    options = {"ftol": 1e-13, "maxiter": 400}
    stages = goal.stages
    for _ in range(_ROUNDS):
        for stage in stages:
            x = minimize(guarded, x, (stage,), "SLSQP", True, constraints=constraints, options=options).x
        x = space.within_budget(x)  # the optimiser ends a little outside its constraints
        stages = stages[-1:]
        value, gradient = guarded(x, stages[0])
        # Where no scale helps, as with angles alone, the optimiser's own accuracy is all that can be had.
        feasible = all(space.spare(x, name) > -1e-7 for name in space.budgets)
        stationary = feasible and value < 1e100 and _is_stationary(space, x, gradient)
        if stationary or not feasible:
            break
    return _End(x, float(goal.loss(space.law(x))) if value < 1e100 else math.inf, feasible, stationary)


def _is_stationary(space: Space, x: np.ndarray, gradient: np.ndarray) -> bool:
    """The Karush-Kuhn-Tucker conditions, checked here rather than taken from the optimiser's status."""
    active = [grad(space.spare)(x, name) for name in space.budgets if space.spare(x, name) < 1e-6]
    residual = nnls(np.transpose(active), gradient)[1] if active else np.linalg.norm(gradient)
    length = float(np.linalg.norm(x))
    slope = float(np.linalg.norm(gradient))
    return bool(residual * max(length, 1e-3) < 1e-4 * max(1, slope * length))
