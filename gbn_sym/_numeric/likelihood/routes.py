"""The four ways to compute a likelihood, and all that the code above them needs to know of their differences.

Each route has a subclass of `Part`, whose `evaluate` returns an `Evaluation`. Those two interfaces and the
table below are the whole of what the optimiser sees.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np

from .hessian import Evaluate, central_differences, forward_differences
from .literal_part import LiteralEvaluation
from .state import State

RouteName: TypeAlias = Literal["dense", "filter", "sparse", "literal"]


class Route(NamedTuple):
    name: RouteName
    # Whether K of the observed variables is formed, which the expected information and the chi-square test need.
    has_covariance: bool
    # Whether `metric` is an information matrix. If not it is only an upper bound, and says nothing of rank or errors.
    has_information: bool
    # The squared distance from the maximum, in standard errors, that the accuracy of the score lets a fit reach.
    tolerance: float
    # How near to singular a covariance may come, as a share of its size, before the score loses that accuracy.
    margin: float
    # Minus the Hessian, from the likelihood, a point of it, and the positions of the variances in θ.
    observed_information: Callable[[Evaluate, State, np.ndarray], np.ndarray]


def _by_autograd(at: Evaluate, state: State, variances: np.ndarray) -> np.ndarray:
    return np.sum([cast(LiteralEvaluation, each).observed() for each in state.evaluations], axis=0)


DENSE = Route("dense", True, True, 1e-11, 1e-12, central_differences)
LITERAL = Route("literal", True, True, 1e-11, 1e-12, _by_autograd)
FILTER = Route("filter", False, True, 1e-8, 1e-12, forward_differences)
SPARSE = Route("sparse", False, False, 1e-8, 1e-6, central_differences)
