"""Harvey's (1989) estimate of the information matrix, from the prediction errors of the data.

    G_ab = sum over the observations of dF_a dF_b / (2 F^2) + dŷ_a dŷ_b / F

Here ŷ is the prediction of one observation from all the earlier ones, F is the variance of its error, and d is the
derivative in one coordinate of θ. The mean of G is the expected information, and it needs only first derivatives.

References:
    Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman Filter. Cambridge University Press.
"""

from __future__ import annotations

import numpy as np

from ..parametrisation.covariance import FloatMatrix, dense
from .filter import FilterResults

_BLOCK_ENTRIES = 4_000_000  # the coordinates of θ are taken in blocks, so that no temporary array is larger
_ENOUGH_STEPS = 50_000  # they give the information per step to about half a percent
_RANK_TOLERANCE = 1e-9  # the first steps do not determine a direction whose scaled eigenvalue is smaller


def harvey_information(results: FilterResults, jacobian: FloatMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The information in θ, given dv/dθ, and the diagonal that it would have if δ were known.

    In very long data the first steps stand for all, provided that they determine every coordinate.
    """
    steps = len(results.stages.regimes)
    if steps > 2 * _ENOUGH_STEPS:
        matrix, diagonal = _in_first_steps(results, jacobian, _ENOUGH_STEPS)
        scaled = matrix / np.sqrt(np.outer(diagonal, diagonal)).clip(1e-300)
        if np.linalg.matrix_rank(scaled, _RANK_TOLERANCE) == len(diagonal):
            return matrix * steps / _ENOUGH_STEPS, diagonal * steps / _ENOUGH_STEPS
    return _in_first_steps(results, jacobian, steps)


def _in_first_steps(results: FilterResults, jacobian: FloatMatrix, steps: int) -> tuple[np.ndarray, np.ndarray]:
    q, p = jacobian.shape[1], results.stages.p
    block_size = max(_BLOCK_ENTRIES // max(len(results.v), results.gains.rows.shape[2] ** 2), 1)
    of_variances, of_predictions = np.empty((2, steps, p, q))
    for first in range(0, q, block_size):
        block = slice(first, first + block_size)
        of_variances[:, :, block], of_predictions[:, :, block] = _derivatives(
            results, dense(jacobian[:, block]).T, steps
        )
    dF, dy = of_variances.reshape(steps * p, q), of_predictions.reshape(steps * p, q)
    from_variances = dF.T @ dF / 2
    diagonal = from_variances.diagonal() + np.einsum("ta,ta->a", dy, dy)
    if q and results.deviations is not None:
        # A change in the predictions that δ can absorb says nothing about θ, so it is regressed out.
        X = results.deviations.errors[:steps]
        coefficients = results.sums_by_series(X, of_predictions)
        if len(coefficients) > 1:
            coefficients = coefficients[results.setup.equations.is_start[: len(X)].cumsum() - 1]
        of_predictions[: len(X)] -= X @ coefficients
    return from_variances + dy.T @ dy, diagonal


def _derivatives(results: FilterResults, dv: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """dF / F and dŷ / sqrt(F) at the first steps, for each row of `dv` as a direction in v."""
    from . import loops

    positions = results.setup.positions
    extended = np.zeros((len(dv), len(results.v)))
    extended[:, : positions.one] = dv
    if results.start is not None:
        for own, change in zip((positions.multipliers, positions.covariance), results.start.tangents(dv)):
            extended[:, own] = change.reshape(len(dv), -1)
    errors, saved = results.fitted
    return loops.derivatives(results.setup.equations, results.v, results.gains, errors[:steps], saved, extended)
