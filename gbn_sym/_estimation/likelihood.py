"""The log-likelihood of one or more experiments as a function of the real coordinates θ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._inference.cone import Cone
from .._model.layout import layout_of
from .._model.params import Coordinates
from .._model.structure import Coordinate, Structure, shared_params
from .dense import DenseEvaluation, DensePart
from .part import Evaluation, Information, Part
from .sparse import SparsePart


class Model:
    """Experiments compiled once, for any data of the same kind.

    `rows` holds an experiment's rows if it is to take the sparse route, else None. With `centre`, θ holds means
    in place of the intercepts that allow it.
    """

    def __init__(
        self,
        structures: Sequence[Structure],
        observed: Sequence[list[Coordinate]],
        rows: Sequence[np.ndarray | None] | None = None,
        centre: bool = True,
    ) -> None:
        self.coordinates = Coordinates(shared_params(structures).values())
        intercepts = _own_intercepts(structures) if centre else set()
        self.parts: list[Part] = [
            DensePart(structure, seen, self.coordinates, intercepts)
            if long is None
            else SparsePart(structure, seen, self.coordinates, long)
            for structure, seen, long in zip(structures, observed, rows or [None] * len(structures))
        ]
        self.is_dense = all(isinstance(part, DensePart) for part in self.parts)

    @cached_property
    def cone(self) -> Cone:
        return Cone(self.coordinates, [(layout_of(part.structure.real), part.chart) for part in self.parts])

    @cached_property
    def centred(self) -> np.ndarray:
        """The positions in θ that hold means."""
        means = [part.mean_of[part.centred] for part in self.parts if isinstance(part, DensePart)]
        return np.concatenate([np.zeros(0, dtype=int), *means])

    def to_user(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The user's coordinates, and their Jacobian in θ unless that is the identity."""
        if not len(self.centred):
            return theta, None
        user, slope = theta.copy(), np.eye(len(theta))
        for part in self.parts:
            part.to_intercepts(theta, user, slope)
        return user, slope

    def from_user(self, user: np.ndarray) -> np.ndarray:
        theta = user.copy()
        for part in self.parts:
            if isinstance(part, DensePart):
                part.to_means(user, theta)
        return theta


def _own_intercepts(structures: Sequence[Structure]) -> set[str]:
    """The free parameters that are one node's whole offset and appear nowhere else."""
    uses: Counter[str] = Counter()
    whole = set()
    for structure in structures if any(s.has_offsets for s in structures) else ():
        for node in structure.nodes.values():
            expressions = [node.noise, *node.parents.values(), *([] if node.offset is None else [node.offset])]
            uses.update([param.name for expr in expressions for param in expr.params])
            offset = node.offset
            if offset is not None and getattr(offset, "kind", "") == "free" and offset.complex == structure.complex:
                whole.add(offset.data)
        uses.update([param.name for expr in structure.correlations.values() for param in expr.params])
    return {name for name in whole if uses[name] == 1}


def total(terms: Iterable[Information]) -> Information:
    first, *rest = terms
    return Information(*(sum(others, own) for own, *others in zip(first, *rest)))


class State:
    """The likelihood at one θ. Derivatives are computed when first asked for."""

    def __init__(self, theta: np.ndarray, evaluations: list[Evaluation]) -> None:
        self.theta, self.evaluations = theta, evaluations
        self.loglik = sum(evaluation.loglik for evaluation in evaluations)
        self.condition = max(evaluation.condition for evaluation in evaluations)
        self.observed: np.ndarray | None = None
        self.fisher: Any = None  # `expected`, once it has been factored

    @cached_property
    def gradient(self) -> np.ndarray:
        return np.sum([evaluation.gradient() for evaluation in self.evaluations], axis=0)

    @cached_property
    def metric(self) -> Information:
        return total(evaluation.metric() for evaluation in self.evaluations)

    @cached_property
    def expected(self) -> Information:
        dense = [evaluation for evaluation in self.evaluations if isinstance(evaluation, DenseEvaluation)]
        if all(len(evaluation.data._counts) == 1 for evaluation in dense):
            return self.metric
        return total(evaluation.expected() for evaluation in dense)


class Likelihood:
    def __init__(self, model: Model, data: Sequence[Any]) -> None:
        self.model, self.data = model, data
        # Roughly how many independent terms the log-likelihood has, which sets the scale of its derivatives.
        self.terms = sum(np.isfinite(d).sum() if isinstance(d, np.ndarray) else d.n for d in data)

    def at(self, theta: np.ndarray) -> State | None:
        """Returns None where the data have no density."""
        evaluations = []
        with np.errstate(all="ignore"):
            for part, data in zip(self.model.parts, self.data):
                evaluation = part.evaluate(theta, data)
                if evaluation is None:
                    return None
                evaluations.append(evaluation)
        return State(theta, evaluations)

    def observed(self, state: State) -> np.ndarray:
        """Minus the Hessian, by central differences of the exact gradient."""
        if state.observed is not None:
            return state.observed
        theta, reach = state.theta, state.metric.reach
        hessian = np.zeros((len(theta), len(theta)))
        for a in range(len(theta)):
            step = 3e-5 * np.sqrt(self.terms / reach[a]) if reach[a] > 0 else 0
            step = min(step, 1e-2 * abs(theta[a])) if step > 0 and a in self.model.cone.bounds and theta[a] else step
            shifts = [np.where(np.arange(len(theta)) == a, theta + sign * step, theta) for sign in (1, -1)]
            up, down = (self.at(shifted) or state for shifted in shifts) if step else (state, state)
            if up.theta[a] != down.theta[a]:
                hessian[a] = (down.gradient - up.gradient) / (up.theta[a] - down.theta[a])
        state.observed = (hessian + hessian.T) / 2
        return state.observed
