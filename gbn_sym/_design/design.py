"""Continuous design: optimising chosen parameters under a power constraint."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import grad, value_and_grad
from scipy.optimize import minimize, nnls

from .._backends.linalg import logdet
from .._errors import ModelError, SingularError, choose, count, listing
from .._inference.numeric_law import NumericLaw
from .._likelihood.slepian_bangs import TracedFisher, traced_information, with_density
from .._model.coordinates import Coordinates
from .._model.param import Param
from .._model.seed import random_generator
from .._model.structure import Nodes, Structure
from .._parallel import one_blas_thread
from .._text import Summarised
from .selection import CRITERIA

# What to minimise. Where there are several, the last is exact and the others are smooth stages towards it.
Goal = list[Callable[[NumericLaw], Any]]
_RIDGE = 1e-9  # keeps a designed covariance off singularity, where derivatives lose their digits
_ROUNDS = 3  # runs of the optimiser from one start, each from where the last one ended


@dataclass(frozen=True, repr=False)
class Design(Summarised):
    """`params` holds every parameter, with the optimised ones in place. The optimum is the best local one found."""

    params: dict[str, Any]
    value: float
    power: dict[str, float]  # what each constraint uses
    converged: bool
    message: str

    def summary(self) -> str:
        status = "converged" if self.converged else f"NOT CONVERGED ({self.message})"
        used = listing(f"{name} {power:.6g}" for name, power in self.power.items())
        return f"Design {status}: value {self.value:.8g}" + (f"; power used: {used}" if used else "")


def information_goal(a: Nodes, b: Nodes, given: Nodes | None) -> Goal:
    return [lambda law: -law.mutual_information(a, b, given)]


def bound_goal(structure: Structure, over: list[str], criterion: str, targets: Any, observed: Nodes | None) -> Goal:
    choose("criterion", criterion, CRITERIA)
    unknown = Coordinates(param for name, param in structure.params.items() if name not in over)
    wanted = np.arange(unknown.size) if targets is None else np.array(unknown.select(targets), dtype=int)
    if not len(wanted):
        raise ModelError("there is no parameter to bound besides those being designed")
    seen = with_density(structure, observed, unknown.params)

    def goal(law: NumericLaw, sharpness: float = math.inf) -> Any:
        bound = TracedFisher(unknown, traced_information(law, seen, unknown)).covariance()[np.ix_(wanted, wanted)]
        if criterion == "D":
            return logdet(bound)
        if criterion == "A":
            return anp.log(anp.trace(bound))
        logs = anp.log(anp.linalg.eigh(bound)[0])
        if sharpness == math.inf:
            return logs[-1]
        return logs[-1] + anp.log(anp.sum(anp.exp(sharpness * (logs - logs[-1])))) / sharpness

    # The largest eigenvalue has a kink at its optimum, so it is approached through ever sharper soft maxima.
    return [*(partial(goal, sharpness=s) for s in (1e1, 1e3, 1e5)), goal] if criterion == "E" else [goal]


def design_names(structure: Structure, over: Any) -> list[str]:
    names = [p.name if isinstance(p, Param) else p for p in ([over] if isinstance(over, str | Param) else over)]
    structure.coordinates.select(names)
    if not names or not set(names) <= structure.params.keys():
        raise ModelError("over takes one or more whole parameters")
    return list(dict.fromkeys(names))


class _Space:
    """The designed parameters as a vector x. A covariance is given by a square root, so it stays semidefinite."""

    def __init__(
        self, structure: Structure, given: Mapping[str, Any], over: list[str], power: float | Mapping[str, float] | None
    ) -> None:
        self.structure, self.given, self.by_name = structure, given, isinstance(power, Mapping)
        self.designed = {name: structure.params[name] for name in over}
        self.roots = Coordinates(
            Param(n, p.rows if p.kind == "diagonal" else p.size, complex=p.complex) for n, p in self.designed.items()
        )
        self.budgets = {} if power is None else dict(power) if isinstance(power, Mapping) else {"total": power}
        if not all(isinstance(x, int | float | np.number) and 0 < x < math.inf for x in self.budgets.values()):
            raise ModelError(f"a power budget must be a positive number, not {power!r}")
        self.is_angle = np.zeros(self.roots.size, dtype=bool)
        self.is_angle[self.roots.select([name for name in over if name in structure.angles])] = True
        if angles := [name for name in self.budgets if self.by_name and name in structure.angles]:
            raise ModelError(f"power names {angles[0]!r}, but that is an angle, which uses none")
        self.unit = np.where(self.is_angle, 1, math.sqrt(min(self.budgets.values(), default=1.0)))

    def values(self, x: Any) -> dict[str, Any]:
        found = self.roots.matrices(self.unit * x)
        for name, param in self.designed.items():
            if param.kind != "free":
                root = found[name] * np.eye(param.rows) if param.kind == "diagonal" else found[name]
                gram = anp.dot(root, anp.conj(root.T))
                found[name] = (1 - _RIDGE) * gram + _RIDGE * anp.trace(gram) / param.rows * np.eye(param.rows)
        return {**self.given, **found}

    def law(self, x: Any) -> NumericLaw:
        return NumericLaw(self.structure, self.values(x))

    def used(self, x: Any, name: Any) -> Any:
        if not self.by_name:
            return anp.sum((self.unit * x * ~self.is_angle) ** 2)
        if name in self.designed:
            return anp.sum((self.unit * x)[self.roots.spans[name]] ** 2)
        law = self.law(x)
        return anp.real(anp.trace(law.cov(name)) + anp.sum(law.mean(name) * anp.conj(law.mean(name)))) + 0 * x[0]

    def spare(self, x: Any, name: Any) -> Any:
        return 1 - self.used(x, name) / self.budgets[name]

    def is_feasible(self, x: np.ndarray) -> bool:
        return all(self.spare(x, name) >= 0 for name in self.budgets)

    def within_budget(self, x: np.ndarray) -> np.ndarray:
        """x with all but its angles scaled down just enough; or x itself if no scale is enough."""

        def scaled(factor: float) -> np.ndarray:
            return np.where(self.is_angle, x, factor * x)

        if self.is_feasible(x) or not self.is_feasible(scaled(1e-6)):
            return x
        low, high = 1e-6, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.is_feasible(scaled(middle)) else (low, middle)
        return scaled(low)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        x = rng.standard_normal(self.roots.size)
        if self.budgets and not self.is_angle.all():
            x /= np.linalg.norm(x[~self.is_angle])
        x[self.is_angle] = rng.uniform(-math.pi, math.pi, self.is_angle.sum())
        return self.within_budget(x)


class _End(NamedTuple):
    x: np.ndarray
    value: float
    feasible: bool
    stationary: bool


def optimise(
    structure: Structure,
    given: Mapping[str, Any],
    goal: Goal,
    over: list[str],
    power: float | Mapping[str, float] | None,
    starts: int,
    seed: Any,
) -> Design:
    """Minimise `goal` over the parameters `over`, from several random starts."""
    space, rngs = _Space(structure, given, over, power), random_generator(seed).spawn(count("starts", starts))
    with one_blas_thread():
        ends = [_descend(space, goal, space.start(rng)) for rng in rngs]
    best = min(ends, key=lambda end: (not end.feasible, end.value - 1e-9 * end.stationary))
    params = {name: structure.params[name].shaped(np.asarray(x)) for name, x in space.law(best.x)._values.items()}
    message = ""
    if not best.stationary:
        message = "the end is not stationary" if best.feasible else "the power constraint cannot be met"
    used = {name: float(space.used(best.x, name)) for name in space.budgets}
    return Design(params, best.value, used, best.stationary, message)


def _descend(space: _Space, goal: Goal, x: np.ndarray) -> _End:
    if not math.isfinite(first := goal[-1](space.law(x))):
        raise ModelError("the objective is infinite, as information is across a noiseless link")
    size = min(max(abs(first), 1e-12), 1.0)

    def guarded(x: np.ndarray, stage: Any) -> tuple[float, np.ndarray]:
        try:
            return value_and_grad(lambda x: stage(space.law(x)) / size + 0 * x[0])(x)
        except SingularError:
            return 1e100, np.zeros(len(x))

    constraints = [{"type": "ineq", "fun": space.spare, "jac": grad(space.spare), "args": (n,)} for n in space.budgets]
    options, stages = {"ftol": 1e-13, "maxiter": 400}, goal[:-1] or goal
    for _ in range(_ROUNDS):
        for stage in stages:
            x = minimize(guarded, x, (stage,), "SLSQP", True, constraints=constraints, options=options).x
        x, stages = space.within_budget(x), stages[-1:]  # the optimiser ends a little outside its constraints
        feasible, (value, gradient) = space.is_feasible(x), guarded(x, stages[0])
        # Where no scale helps, as with angles alone, the optimiser's own accuracy is all that can be had.
        feasible = feasible or all(space.spare(x, name) > -1e-7 for name in space.budgets)
        stationary = feasible and value < 1e100 and _is_stationary(x, gradient, constraints)
        if stationary or not feasible:
            break
    return _End(x, float(goal[-1](space.law(x))) if value < 1e100 else math.inf, feasible, stationary)


def _is_stationary(x: np.ndarray, gradient: np.ndarray, constraints: list[dict[str, Any]]) -> bool:
    """The Karush-Kuhn-Tucker conditions, checked here rather than taken from the optimiser's status."""
    active = [c["jac"](x, *c["args"]) for c in constraints if c["fun"](x, *c["args"]) < 1e-6]
    residual = nnls(np.transpose(active), gradient)[1] if active else np.linalg.norm(gradient)
    length, slope = float(np.linalg.norm(x)), float(np.linalg.norm(gradient))
    return bool(residual * max(length, 1e-3) < 1e-4 * max(1, slope * length))
