"""Diagnosing a fit that found no maximum, because the model gives the data no density or tends to a singular one."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from gbn_sym._core.errors import SingularError

from ..likelihood.likelihood import CompiledModel, Likelihood
from ..likelihood.routes import LikelihoodAtPoint
from ..queries.sparse_queries import SINGULAR_NOISE
from .starts.targets import GENERIC

_COLLAPSED = 1e-8  # a variance below this share of its typical size has lost half of its digits


def has_density(likelihood: Likelihood, unit: np.ndarray) -> bool:
    """Whether the model gives the data a density at random values. `unit` has each coordinate's typical size."""
    model = likelihood.model
    generic = np.random.default_rng(0).uniform(*GENERIC, model.coordinates.size)
    return likelihood.at(model.admissible_set.interior_point(generic, unit)) is not None


def is_collapsing(point: LikelihoodAtPoint, model: CompiledModel, unit: np.ndarray) -> bool:
    """Whether a fit that did not converge was on its way to a singular covariance."""
    return point.condition > 1 / _COLLAPSED or bool(
        (point.theta < _COLLAPSED * unit)[model.admissible_set.variances].any()
    )


def refuse_singular(model: CompiledModel, theta: np.ndarray) -> NoReturn:
    """Say why the data have no density at θ, naming the nodes where that can be told."""
    if not model.route.has_covariance:
        raise SingularError(SINGULAR_NOISE)
    values = model.coordinates.unpack(model.to_user(theta)[0])
    for experiment in model.experiments:
        experiment.law(values)._require_density(experiment.observed, [])
    raise SingularError("the model's covariance is singular to working precision at every start that was tried")
