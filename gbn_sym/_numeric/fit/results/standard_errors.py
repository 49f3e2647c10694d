"""The information at an estimate, and the standard errors that follow from it (section 5.1 of the paper).

A gauge is a direction in θ along which the law of the data does not change (section 5.2). The information is singular
along it, and a parameter that it moves has an infinite standard error. So most of the care here goes into the rank.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.information import DIFFERENCED_TOLERANCE, Factorisation, Information
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint

from ..optimiser.multistart import Multistart
from ..optimiser.scoring import LocalFit

_NO_INFORMATION = 1e-13  # per row and typical size of a parameter; less than this is rounding
# An upper bound on the information may be loose. As a reference for the rank, it is cut to this many times the
# Hessian's diagonal, or a well-determined parameter could pass for undetermined.
_MAX_REFERENCE_RATIO = 1e3
_RESIDUAL_SCORE_MARGIN = 30  # a safety factor on the false curvature that the score left at convergence can cause
_GENERIC_POINTS = 2  # the second guards against a random point that happens to be nearly singular
_GENERIC_SPREAD = 0.3  # of those points around the start: enough to break its symmetries, and still well conditioned


def expected_information(point: LikelihoodAtPoint, unit: np.ndarray) -> Factorisation:
    """The expected information, or the route's nearest to it, with negligible coordinates marked as uninformed.

    `unit` has the typical size of each coordinate of θ.
    """
    try:
        matrix, diagonal = point.expected
    except np.linalg.LinAlgError:
        size = len(point.theta)
        return Factorisation(Information(np.zeros((size, size)), np.zeros(size)))
    kept = np.where(diagonal * unit**2 > _NO_INFORMATION * point.n_terms, diagonal, 0)
    return point.factorisation if np.array_equal(kept, diagonal) else Factorisation(Information(matrix, kept))


def information_at(search: Multistart, fit: LocalFit, kind: str, at_unit_root: bool) -> Factorisation:
    """The "expected" or the "observed" information of all the rows, at a local fit.

    An estimate on the boundary is held there. `at_unit_root` is the result of `is_at_unit_root` for this fit.
    """
    likelihood = search.likelihood
    point = fit.point
    held = fit.boundary.normals if fit.boundary else None
    expected = expected_information(point, search.starts.unit)
    diagonal = expected.reference_diagonal
    if kind == "expected":
        return expected if held is None else Factorisation(Information(expected.matrix, diagonal), held=held)
    if not diagonal.any():  # there is no information of any kind here
        return expected
    matrix = likelihood.observed(point)
    if fit.boundary and fit.boundary.curvature is not None:
        matrix = matrix + fit.boundary.curvature
    # The expected information is exactly singular along a gauge, and a differenced Hessian is not.
    if likelihood.model.route.has_information and not at_unit_root:
        if held is not None:
            expected = Factorisation(Information(expected.matrix, diagonal), held=held)
        return Factorisation(Information(expected.without_null(matrix), diagonal), held=held)
    diagonal = np.where(matrix.diagonal() > 0, np.minimum(diagonal, _MAX_REFERENCE_RATIO * matrix.diagonal()), diagonal)
    tolerance = DIFFERENCED_TOLERANCE
    if fit.converged:
        # What is left of the gradient bends the likelihood along a gauge, and must not pass for information.
        scale = np.sqrt(np.where(diagonal > 0, diagonal, np.inf) * likelihood.n_terms)
        residual_score = point.gradient / scale
        if held is not None and len(held):
            residual_score -= (held / scale).T @ np.linalg.lstsq((held / scale).T, residual_score)[0]
        tolerance += _RESIDUAL_SCORE_MARGIN * float(np.linalg.norm(residual_score))
    return Factorisation(Information(matrix, diagonal), tolerance, held)


def is_at_unit_root(search: Multistart, fit: LocalFit) -> bool:
    """Whether the expected information of a series is nearly singular at this fit, although the model has no gauge.

    This happens where a moving average has a root on the unit circle. A root and its reciprocal give the same law, so
    the first derivative of the law vanishes where they meet. The Hessian still has curvature there.
    """
    size = len(fit.point.theta)
    if not search.likelihood.model.route.is_sequential or not search.starts.has_moving_average:
        return False
    return expected_information(fit.point, search.starts.unit).decomposition.weak and generic_rank(search, 0) == size


def generic_rank(search: Multistart, known_rank: int) -> int:
    """The rank of the information at random points, or `known_rank` if that is larger.

    A gauge lowers the rank everywhere, while a special estimate, such as a zero loading, lowers it only at that point.
    """
    likelihood = search.likelihood
    if not likelihood.model.route.has_information:
        return known_rank
    for seed in range(_GENERIC_POINTS):
        if point := search.starts.with_density(search.starts.perturbed(np.random.default_rng(seed), _GENERIC_SPREAD)):
            with suppress(np.linalg.LinAlgError):
                known_rank = max(known_rank, point.factorisation.rank)
    return known_rank


def delta_errors(fisher: Fisher, gradients: np.ndarray, n: int) -> np.ndarray:
    """The standard errors of functions of the estimate, by the delta method: sqrt(g^T G^-1 g / n) for each
    gradient g.
    """
    if not np.isfinite(gradients).all():
        return np.full(len(gradients), np.nan)
    return np.sqrt(fisher._variance_of(gradients) / n)
