"""Expectation-maximisation (Dempster, Laird and Rubin 1977), for models whose M-steps are closed-form.

The expected complete-data log-likelihood is quadratic in the edges and offsets, so one Newton step on it is
their generalised least squares. For covariances that form a closed family, one scoring step is their maximum.
The two alternate, each after a fresh E-step (the multicycle ECM of Meng and Rubin 1993), so the likelihood never falls.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.utilities import progress
from gbn_sym._numeric.likelihood.dense import DenseAtPoint, ImpliedMoments
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import SECONDS_PER_PRODUCT, LikelihoodAtPoint
from gbn_sym._numeric.parametrisation.covariance import ImpliedCovariance, dense

from .restart_policy import WORK_BUDGET
from .scoring import LocalFit, Status

MAX_EM_ITERATIONS = 50_000  # EM converges linearly, and its iterations are cheap
_TOLERANCE = 1e-10  # for the decrement, as in Fisher scoring
_CHECK_EVERY = 10  # iterations, since the decrement needs the information matrix, which EM itself does not
# A fit that has taken this many iterations and spent the budget is given up unless the second half of them cut the
# decrement by this factor. Towards a singular covariance EM is slower than linear, and would never arrive.
_LONG, _LINEAR = 100, 0.3
_RIDGE = 1e-12  # keeps the step finite along a gauge
_REGULAR = 1e-12  # the least scaled eigenvalue of a noise that can be inverted
_IN_SPAN = 1e-7  # a scaled residual below this is rounding
_ADVICE = "; use the default method"


@progress.stage("EM")
def expectation_maximisation(
    likelihood: Likelihood, point: LikelihoodAtPoint, max_iterations: int, may_give_up: bool
) -> LocalFit:
    """With `may_give_up`, a long fit ends once it converges more slowly than linearly."""
    _require_closed_form(likelihood, point)
    fit = LocalFit(point, Status.OUT_OF_ITERATIONS, [point.loglik])
    layouts = [experiment.layout for experiment in likelihood.model.experiments]
    # Two evaluations, the inverse of the noise, and a product for each pair of edges.
    cost = 2 * likelihood.cost + SECONDS_PER_PRODUCT * sum(x.size**3 + 20 * len(x.edges.rows) ** 2 for x in layouts)
    decrements = []
    for iteration in range(max_iterations):
        if iteration % _CHECK_EVERY == 0:
            decrements.append(_solve(point.expected.matrix, point.gradient) @ point.gradient)
            if decrements[-1] < _TOLERANCE:
                fit.status = Status.CONVERGED
                break
            is_long = may_give_up and iteration >= _LONG and iteration * cost > WORK_BUDGET
            if is_long and decrements[-1] > _LINEAR * decrements[len(decrements) // 2]:
                fit.status = Status.TOO_SLOW
                break
        curvature: Callable[[DenseAtPoint], np.ndarray]
        for curvature in (_coefficient_curvature, _noise_curvature):
            step = _solve(np.sum(list(map(curvature, _evaluations(point))), axis=0), point.gradient)
            following = likelihood.at(point.theta + step)
            if following is None or not likelihood.model.admissible_set.contains(following.theta):
                fit.status = Status.SINGULAR_NOISE
                return fit
            fit.point = point = following
        fit.history.append(point.loglik)
    return fit


def _evaluations(point: LikelihoodAtPoint) -> list[DenseAtPoint]:
    return [evaluation for evaluation in point.evaluations if isinstance(evaluation, DenseAtPoint)]


def _noise(implied: ImpliedMoments) -> np.ndarray:
    assembly = implied.experiment.assembly
    return dense(assembly.noise_pattern.matrix(implied.v[assembly.noise_sources]))


def _solve(matrix: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(matrix.diagonal() > 0)
    step = np.zeros(len(gradient))
    scale = np.sqrt(matrix.diagonal()[used])
    scaled = matrix[np.ix_(used, used)] / np.outer(scale, scale) + _RIDGE * np.eye(len(used))
    step[used] = np.linalg.solve(scaled, gradient[used] / scale) / scale
    return step


def _coefficient_curvature(evaluation: DenseAtPoint) -> np.ndarray:
    implied = evaluation.point
    n = evaluation.data.n
    layout = implied.experiment.layout
    noise = _noise(implied)
    mean = np.append(implied.experiment.means(implied.v), 1)
    shift = np.append(implied.cross @ evaluation.score.mean, 0)
    moments = n * np.outer(mean, mean) + np.outer(mean, shift) + np.outer(shift, mean)
    moments[:-1, :-1] += (
        n * ImpliedCovariance(layout, np.arange(layout.size))(implied.v[layout.edges.source], implied.v).K
    )
    moments[:-1, :-1] += 2 * implied.cross @ evaluation.score.covariance @ implied.cross.T
    rows, columns, source = (np.concatenate(pair) for pair in zip(layout.edges, layout.offsets))
    columns[len(layout.edges.rows) :] = layout.size
    slope = dense(implied.jacobian[source])
    return slope.T @ (np.linalg.inv(noise)[np.ix_(rows, rows)] * moments[np.ix_(columns, columns)]) @ slope


def _noise_curvature(evaluation: DenseAtPoint) -> np.ndarray:
    implied = evaluation.point
    pattern = evaluation.point.experiment.assembly.noise_pattern
    precision = np.linalg.inv(_noise(implied))
    slope = dense(implied.jacobian[implied.experiment.assembly.noise_sources])
    products = precision[np.ix_(pattern.rows, pattern.rows)] * precision[np.ix_(pattern.columns, pattern.columns)]
    return evaluation.data.n / 2 * slope.T @ products @ slope


def _require_closed_form(likelihood: Likelihood, point: LikelihoodAtPoint) -> None:
    labels = np.array(likelihood.model.coordinates.labels)
    in_noise, in_coefficients = np.zeros((2, len(labels)), dtype=bool)
    for evaluation in _evaluations(point):
        implied = evaluation.point
        experiment = evaluation.point.experiment
        if curved := [expr for expr in experiment.structure.expressions.values() if expr.degree > 1]:
            raise ModelError(f"EM has no closed-form step for {curved[0]!r}, which is not linear{_ADVICE}")
        if not well_conditioned(_noise(implied), _REGULAR):
            quiet = listing(node.name for node in experiment.structure.order if node.noise.is_zero)
            unlike = f", unlike {quiet}" if quiet else ""
            raise ModelError(f"EM needs noise in every direction of every node{unlike}{_ADVICE}")
        coefficients = np.concatenate([experiment.layout.edges.source, experiment.layout.offsets.source])
        in_coefficients |= dense(implied.jacobian[coefficients]).any(axis=0)
        in_noise |= dense(implied.jacobian[experiment.assembly.noise_sources]).any(axis=0)
    if (in_noise & in_coefficients).any():
        both = listing(labels[in_noise & in_coefficients])
        raise ModelError(f"EM has no closed-form step for {both}, which is in both an edge and a noise{_ADVICE}")
    # Seely's condition: the free covariances have no fixed part, and their span holds D Σ^-1 D with each D.
    direction = (1 + np.random.default_rng(0).random(len(labels))) * in_noise
    reference_diagonal = np.sum([_noise_curvature(evaluation).diagonal() for evaluation in _evaluations(point)], axis=0)
    direction /= np.sqrt(np.where(reference_diagonal > 0, reference_diagonal / likelihood.n_terms, 1))
    spans, wanted = [], []
    left_over = 0.0
    for evaluation in _evaluations(point):
        implied = evaluation.point
        pattern = evaluation.point.experiment.assembly.noise_pattern
        noise = _noise(implied)
        slope = dense(implied.jacobian[implied.experiment.assembly.noise_sources])
        unit = np.sqrt(np.outer(noise.diagonal(), noise.diagonal()))
        change, linear = (dense(pattern.matrix(slope @ x)) for x in (direction, point.theta))
        solved = np.linalg.solve(noise, change)
        inside = pattern.rows, pattern.columns
        square = change @ solved / unit
        spans.append(slope / unit[inside][:, None] * direction)
        wanted.append(square[inside])
        square[inside] = 0
        left_over += abs(square).max() + abs((linear @ solved - change) / unit).max()
    span = np.concatenate(spans)
    target = np.concatenate(wanted)
    if left_over + abs(span @ np.linalg.lstsq(span, target)[0] - target).max(initial=0) > _IN_SPAN:
        raise ModelError(
            f"EM has no closed-form step for covariances that are partly fixed, partly tied or patterned{_ADVICE}"
        )
