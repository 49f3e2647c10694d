"""The objectives of a continuous design, each as a loss to minimise."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from gbn_sym._core.backends.linalg import logdet
from gbn_sym._core.data.inputs import input_rows
from gbn_sym._core.errors import ModelError, choose
from gbn_sym._core.expressions.param import Coordinates, ParamNames
from gbn_sym._core.model.structure import Nodes, Structure
from gbn_sym._core.utilities.labelled import DataTable

from ..fisher.traced_fisher import TracedFisher, traced_information
from ..likelihood.likelihood import with_density
from ..queries.numeric_law import NumericLaw
from ..queries.objective import scalar_of
from .selection import CRITERIA

Loss: TypeAlias = Callable[[NumericLaw], float]


class Goal(NamedTuple):
    """An objective, in the form that the optimiser needs."""

    loss: Loss  # what to minimise
    value: Callable[[float], float]  # turns the loss into the number that the user asked about


def information_goal(a: Nodes, b: Nodes, given: Nodes | None) -> Goal:
    """Maximise I(A; B | C)."""

    def loss(law: NumericLaw) -> float:
        return -law.mutual_information(a, b, given)

    return Goal(loss, operator.neg)


def own_goal(objective: Callable[..., float]) -> Goal:
    """Maximise a user's function of the law."""

    def loss(law: NumericLaw) -> float:
        return -scalar_of(objective, law, "objective", any(map(isbox, law._values.values())))

    return Goal(loss, operator.neg)


def bound_goal(
    structure: Structure,
    over: list[str],
    criterion: str,
    targets: ParamNames | None,
    observed: Nodes | None,
    inputs: DataTable | None,
) -> Goal:
    """Minimise a criterion of the Cramér-Rao bound on the parameters that are not being designed.

    Each loss is on a logarithmic scale, so that the units of the parameters matter less.
    """
    choose("criterion", criterion, CRITERIA)
    unknown = Coordinates(param for name, param in structure.params.items() if name not in over)
    wanted = np.arange(unknown.size) if targets is None else np.array(unknown.select(targets), dtype=int)
    if not len(wanted):
        raise ModelError("there is no parameter to bound besides those being designed")
    seen = with_density(structure, observed, unknown.params)
    rows = input_rows(structure, inputs)

    def loss(law: NumericLaw) -> float:
        bound = TracedFisher(unknown, traced_information(law, seen, unknown, rows)).covariance()[np.ix_(wanted, wanted)]
        if criterion == "D":
            return logdet(bound)
        if criterion == "A":
            return anp.log(anp.trace(bound))
        return anp.log(anp.linalg.eigh(bound)[0][-1])

    return Goal(loss, float if criterion == "D" else math.exp)
