"""Harvey's (1989) estimate of the information matrix, from the prediction errors of the data.

    G_ab = sum over the steps of tr(F^-1 dF_a F^-1 dF_b) / 2 + de_a' F^-1 de_b

Here e is the prediction error before whitening, F is its covariance, and d is the derivative in one coordinate of θ.
The mean of G is the expected information. It needs only first derivatives, and those obey linear recursions in the
filter's own matrices L_t.

References:
    Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman Filter. Cambridge University Press.
"""

from __future__ import annotations

import numpy as np

from ..parametrisation.covariance import FloatMatrix, dense
from .filter import FilterResults
from .vectorised import covariance_recursion

_BLOCK_ENTRIES = 1_000_000  # the coordinates of θ are taken in blocks, so that no temporary array is larger
_MAX_DF_ENTRIES = 16_000_000  # if the dF of all the steps would have more entries, the steps are sampled
_ENOUGH_STEPS = 100_000  # they give the information per step to a fraction of a percent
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
    stages, series = results.stages, results.setup.series
    p, m, q = stages.p, stages.m, jacobian.shape[1]
    counts = np.bincount(results.computed.places.labels[:steps])  # of the steps that share each computed one
    sampled, weights = _sample(counts, max(_MAX_DF_ENTRIES // max(q * p * p, 1), 1))
    per_coordinate = max(len(counts) * (p + m) ** 2, steps * (p + m), stages.noise.size, jacobian.shape[0])
    block_size = max(_BLOCK_ENTRIES // per_coordinate, 1)
    dF = np.empty((q, len(weights), p, p))
    de = np.empty((q, steps, p))
    for first in range(0, q, block_size):
        block = slice(first, first + block_size)
        dF[block], de[block] = _whitened_derivatives(results, dense(jacobian[:, block]).T, steps, len(counts), sampled)
    dF *= np.sqrt(weights / 2)[:, None, None]
    diagonal = np.einsum("atij,atij->a", dF, dF) + np.einsum("ati,ati->a", de, de)
    if q and results.deviations is not None:
        # A change in the errors that δ can absorb says nothing about θ, so it is regressed out.
        X = results.deviations.errors[:, :steps]
        coefficients = series.outer_sums(de[:, : X.shape[1]].T, X.T)
        de[:, : X.shape[1]] -= series.apply(coefficients, X.T).T
    flat_dF, flat_de = dF.reshape(q, len(weights) * p * p), de.reshape(q, steps * p)
    return flat_dF @ flat_dF.T + flat_de @ flat_de.T, diagonal


def _sample(counts: np.ndarray, most: int) -> tuple[np.ndarray | slice, np.ndarray]:
    """The computed steps whose dF is kept, and their weights. They are all kept unless there are more than `most`."""
    if len(counts) <= most:
        return slice(None), counts
    draws = np.random.default_rng(0).multinomial(most, counts / counts.sum())
    return np.flatnonzero(draws), draws[draws > 0] * counts.sum() / most


def _whitened_derivatives(
    results: FilterResults, dv: np.ndarray, steps: int, computed_count: int, sampled: np.ndarray | slice
) -> tuple[np.ndarray, np.ndarray]:
    """R dF R' at the sampled computed steps and R de at the first `steps`, for each row of `dv`.

    Those steps of the data use the first `computed_count` computed steps.
    """
    setup, places = results.setup, results.computed.places
    p, m = results.stages.p, results.stages.m
    P, update, response, _ = (part[:computed_count] for part in results.gains)
    regimes = results.computed.regimes.labels[:computed_count]
    dC, dV = results.system.tangents(dv)
    d_joint = dV.take(regimes, axis=1)  # the change in the output's covariance, if P did not change
    if setup.has_free_coefficients and dC[..., :m].any():
        half = dC[..., :m].take(regimes, axis=1) @ (P @ results.system.ZT[regimes].mT)
        d_joint += half
        d_joint += half.mT
    R, to_state = update[:, :p, :p], update[:, p:]
    RZ, L = response[:, :p], response[:, p:]
    d_state = to_state @ d_joint
    dP_ZR = covariance_recursion(L, d_state @ to_state.mT)[:, :-1] @ RZ.mT
    dF = R[sampled] @ d_joint[:, sampled, :p, :p] @ R[sampled].mT + RZ[sampled] @ dP_ZR[:, sampled]
    through_gain = places.apply_many(d_state[:, :, :, :p] @ R.mT + L @ dP_ZR, results.fitted.errors[0, :steps])
    if setup.has_free_coefficients:
        updates = places.apply(update, _output_derivatives(results, dC, steps))
    else:
        updates = np.zeros((len(dv), steps, p + m))
    updates[:, :, p:] -= through_gain
    return dF, results.propagate(updates)[1]


def _output_derivatives(results: FilterResults, dC: np.ndarray, steps: int) -> np.ndarray:
    """dC [a; u; δ] at the first `steps`: the change in the predicted output, if the predicted state did not change."""
    fitted, selections = results.fitted, results.setup.selections
    predetermined = np.concatenate([fitted.states[0, :steps], results.stages.regressors[:steps]], axis=1)
    changes = results.setup.regimes.apply_many(dC[:, :, :, : predetermined.shape[1]], predetermined)
    if d := len(results.setup.prior_precision):
        from_delta = dC.mT[:, selections.diffuse_regimes, np.arange(-d, 0)] * fitted.deltas[0, :, :, None]
        is_early = selections.diffuse_steps < steps
        np.add.at(changes.swapaxes(0, 1), selections.diffuse_steps[is_early], from_delta[:, is_early].swapaxes(0, 1))
    return changes
