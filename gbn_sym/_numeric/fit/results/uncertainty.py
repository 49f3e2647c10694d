"""The information at an estimate, and the standard errors that follow from it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.factorisation import DIFFERENCED, Factorisation
from gbn_sym._numeric.likelihood.information import Information
from gbn_sym._numeric.likelihood.routes import FILTER
from gbn_sym._numeric.likelihood.state import State

from ..optimiser.multistart import Multistart
from ..optimiser.scoring import LocalFit

_NO_INFORMATION = 1e-13  # per row and typical size of a parameter; less than this is rounding


def informative(state: State, unit: np.ndarray) -> Factorisation:
    """The expected information, or what stands for it, less what is negligible on the scale of the data."""
    try:
        matrix, reach = state.expected
    except np.linalg.LinAlgError:
        size = len(state.theta)
        return Factorisation(Information(np.zeros((size, size)), np.zeros(size)))
    kept = np.where(reach * unit**2 > _NO_INFORMATION * state.terms, reach, 0)
    return state.factorisation if np.array_equal(kept, reach) else Factorisation(Information(matrix, kept))


def information_at(search: Multistart, end: LocalFit, kind: str) -> Factorisation:
    """The "expected" or the "observed" information of all the rows, with the estimate held to its face of the cone."""
    likelihood = search.likelihood
    state = end.state
    held = end.boundary.normals if end.boundary else None
    expected = informative(state, search.starts.unit)
    reach = expected.reach
    if kind == "expected":
        return expected if held is None else Factorisation(Information(expected.matrix, reach), held=held)
    if not reach.any():  # not even the metric exists here
        return expected
    matrix = likelihood.observed(state)
    if end.boundary and end.boundary.curvature is not None:
        matrix = matrix + end.boundary.curvature
    # The expected information knows the gauges, and the Hessian does not.
    if likelihood.model.route.has_information and not is_folded(search, end):
        if held is not None:
            expected = Factorisation(Information(expected.matrix, reach), held=held)
        return Factorisation(Information(expected.without_null(matrix), reach), held=held)
    reach = np.where(matrix.diagonal() > 0, np.minimum(reach, 1e3 * matrix.diagonal()), reach)
    tolerance = DIFFERENCED
    if end.converged:
        # What is left of the gradient bends the likelihood along a gauge, and must not pass for information.
        scale = np.sqrt(np.where(reach > 0, reach, np.inf) * likelihood.terms)
        left = state.gradient / scale
        if held is not None and len(held):
            left -= (held / scale).T @ np.linalg.lstsq((held / scale).T, left)[0]
        tolerance += 30 * float(np.linalg.norm(left))
    return Factorisation(Information(matrix, reach), tolerance, held)


def is_folded(search: Multistart, end: LocalFit) -> bool:
    """Whether a series with no gauge has a nearly singular expected information here, as at a unit root of an MA."""
    size = len(end.state.theta)
    if search.likelihood.model.route is not FILTER or not search.starts.has_moving_average:
        return False
    return informative(end.state, search.starts.unit).split.weak and generic_rank(search, 0) == size


def generic_rank(search: Multistart, least: int) -> int:
    """The rank of the information at ordinary points, which tells a gauge from an unlucky estimate."""
    likelihood = search.likelihood
    for seed in range(2 if likelihood.model.route.has_information else 0):
        if state := search.starts.with_density(search.starts.perturbed(np.random.default_rng(seed), 0.3)):
            with suppress(np.linalg.LinAlgError):
                least = max(least, state.factorisation.rank)
    return least


def delta_errors(fisher: Fisher, gradients: np.ndarray, n: int) -> np.ndarray:
    """sqrt(g^T G^-1 g / n) for each row g of `gradients`: the errors of functions of the estimate."""
    if not np.isfinite(gradients).all():
        return np.full(len(gradients), np.nan)
    return np.sqrt(fisher._variance_of(gradients) / n)
