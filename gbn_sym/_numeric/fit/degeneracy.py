"""Why a likelihood has no maximum: a singular sample covariance, or a model that gives the data no density."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from gbn_sym._core.backends.linalg import independent_rows, well_conditioned
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import SingularError, listing

from ..likelihood.compiled import Compiled
from ..likelihood.likelihood import Likelihood
from ..likelihood.state import State
from ..queries.numeric_law import SINGULAR_NOISE
from .starts.targets import GENERIC

_COLLAPSED = 1e-8  # a variance below this share of its typical size has lost half of its digits


def degeneracy(data: Moments, labels: list[str]) -> str:
    """What makes the sample covariance singular, in words; or nothing."""
    K = data._overall[1]
    if well_conditioned(K, 1e-12):
        return ""
    if data.n <= len(K):
        rows = "is only one row" if data.n == 1 else f"are only {data.n} rows"
        return f"there {rows} for the {len(K)} variables {listing(labels)}"
    if constant := [label for label, variance in zip(labels, K.diagonal()) if variance <= 0]:
        return f"column {listing(map(repr, constant))} is constant"
    kept = independent_rows(K, 1e-12)
    dependent = sorted(set(range(len(K))) - set(kept))
    if not dependent:
        return ""
    correlation = K / np.sqrt(np.outer(K.diagonal(), K.diagonal()))
    weights = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, dependent[0]])
    others = listing(repr(labels[i]) for i, weight in zip(kept, weights) if abs(weight) > 1e-5)
    return f"column {labels[dependent[0]]!r} is a linear function of {others}"


def has_density(likelihood: Likelihood, unit: np.ndarray) -> bool:
    """Whether the model gives the data a density at generic values, which owe nothing to the data."""
    model = likelihood.model
    generic = np.random.default_rng(0).uniform(*GENERIC, model.coordinates.size)
    return likelihood.at(model.cone.enter(generic, unit)) is not None


def is_collapsing(state: State, model: Compiled, unit: np.ndarray) -> bool:
    """Whether a fit that did not converge was on its way to a singular covariance."""
    return state.condition > 1 / _COLLAPSED or bool((state.theta < _COLLAPSED * unit)[model.cone.bounds].any())


def refuse_singular(model: Compiled, theta: np.ndarray) -> NoReturn:
    """Say why the data have no density at θ, naming the nodes where that can be told."""
    if not model.route.has_covariance:
        raise SingularError(SINGULAR_NOISE)
    values = model.coordinates.unpack(model.to_user(theta)[0])
    for part in model.parts:
        part.law(values)._require_density(part.observed, [])
    raise SingularError("the model's covariance is singular to working precision at every start that was tried")
