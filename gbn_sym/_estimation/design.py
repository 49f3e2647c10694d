"""Continuous design: optimising chosen parameters under a power constraint."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import grad, value_and_grad
from scipy.optimize import minimize, nnls

from .._backends.numeric import logdet
from .._errors import ModelError, SingularError, choose, count, listing
from .._inference.numeric import NumericLaw, random_generator
from .._model.params import Coordinates, Param
from .._model.structure import Nodes, Structure
from .._parallel import one_blas_thread
from .._text import Summarised
from .fisher import TracedFisher, traced_information
from .sensors import CRITERIA

# What to minimise. Where there are several, the last is exact and the others are smooth stages towards it.
Goal = list[Callable[[NumericLaw], Any]]
_RIDGE = 1e-9  # keeps a designed covariance off singularity, where derivatives lose their digits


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
    seen = structure.observed(observed)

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


def optimise(
    structure: Structure,
    given: Mapping[str, Any],
    goal: Goal,
    over: list[str],
    power: float | Mapping[str, float] | None,
    starts: int,
    seed: Any,
) -> Design:
    """Minimise `goal`. A covariance is searched through a square root, so it stays semidefinite."""
    designed = {name: structure.params[name] for name in over}
    roots = Coordinates(
        Param(n, p.rows if p.kind == "diagonal" else p.size, complex=p.complex) for n, p in designed.items()
    )
    budgets = {} if power is None else dict(power) if isinstance(power, Mapping) else {"total": power}
    if not all(isinstance(budget, int | float | np.number) and 0 < budget < math.inf for budget in budgets.values()):
        raise ModelError(f"a power budget must be a positive number, not {power!r}")
    by_node = isinstance(power, Mapping)
    scale = math.sqrt(min(budgets.values(), default=1.0))

    def values(x: Any) -> dict[str, Any]:
        found = roots.matrices(scale * x)
        for name, param in designed.items():
            if param.kind != "free":
                root = found[name] * np.eye(param.rows) if param.kind == "diagonal" else found[name]
                gram = anp.dot(root, anp.conj(root.T))
                found[name] = (1 - _RIDGE) * gram + _RIDGE * anp.trace(gram) / param.rows * np.eye(param.rows)
        return {**given, **found}

    def used(x: Any, name: str) -> Any:
        if not by_node:
            return scale**2 * anp.sum(x**2)
        if name in designed:
            return scale**2 * anp.sum(x[roots.spans[name]] ** 2)
        law = NumericLaw(structure, values(x))
        return anp.real(anp.trace(law.cov(name)) + anp.sum(law.mean(name) * anp.conj(law.mean(name)))) + 0 * x[0]

    def objective(x: Any, stage: Any) -> Any:
        return stage(NumericLaw(structure, values(x))) + 0 * x[0]

    def spare(x: Any, name: str) -> Any:
        return 1 - used(x, name) / budgets[name]

    def guarded(x: np.ndarray, size: float, stage: Any) -> tuple[float, np.ndarray]:
        try:
            value, gradient = value_and_grad(objective)(x, stage)
        except SingularError:
            return 1e100, np.zeros(len(x))
        return value / size, gradient / size

    constraints = [{"type": "ineq", "fun": spare, "jac": grad(spare), "args": (name,)} for name in budgets]
    results = []
    with one_blas_thread():
        for rng in random_generator(seed).spawn(count("starts", starts)):
            x = rng.standard_normal(roots.size)
            x /= np.linalg.norm(x) if budgets else 1
            for _ in range(40):
                if all(spare(x, name) >= 0 for name in budgets):
                    break
                x *= 0.7
            if not math.isfinite(first := objective(x, goal[-1])):
                raise ModelError("the objective is infinite, as information is across a noiseless link")
            size = min(max(abs(first), 1e-12), 1.0)
            options = {"ftol": 1e-13, "maxiter": 400}
            for stage in goal[:-1] or goal:
                result = minimize(guarded, x, (size, stage), "SLSQP", True, constraints=constraints, options=options)
                x = result.x
            feasible = all(spare(result.x, name) > -1e-7 for name in budgets)
            stationary = feasible and _is_stationary(result.x, guarded(result.x, size, stage)[1], constraints)
            results.append((not feasible, result.fun * size - 1e-9 * stationary, stationary, result))
    infeasible, _, stationary, best = min(results, key=lambda entry: entry[:2])
    law = NumericLaw(structure, values(best.x))
    params = {name: structure.params[name].shaped(np.asarray(value)) for name, value in law._values.items()}
    message = "the power constraint cannot be met" if infeasible else "" if stationary else "the end is not stationary"
    return Design(
        params, float(goal[-1](law)), {name: float(used(best.x, name)) for name in budgets}, stationary, message
    )


def _is_stationary(x: np.ndarray, gradient: np.ndarray, constraints: list[dict[str, Any]]) -> bool:
    """The Karush-Kuhn-Tucker conditions, checked here rather than taken from the optimiser's status."""
    active = [c["jac"](x, *c["args"]) for c in constraints if c["fun"](x, *c["args"]) < 1e-6]
    residual = nnls(np.transpose(active), gradient)[1] if active else np.linalg.norm(gradient)
    length, slope = float(np.linalg.norm(x)), float(np.linalg.norm(gradient))
    return bool(residual * max(length, 1e-3) < 1e-4 * max(1, slope * length))
