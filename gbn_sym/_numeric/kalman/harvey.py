"""The information in the prediction errors (Harvey, 1989, section 3.4.6).

    G_ab = sum over steps of tr(S^-1 dS_a S^-1 dS_b) / 2 + dv_a^T S^-1 dv_b,

where v is the innovation and S its covariance. Its mean is the expected information, and it needs first derivatives
only, which run forward through the filter's own transitions.
"""

from __future__ import annotations

import numpy as np

from ..parametrisation.sweeps import FloatMatrix, dense
from .filtered import Filtered
from .transitions import congruences

_ENTRIES = 1_000_000  # in an array that has an axis for the coordinates
_ENOUGH_STEPS = 100_000


def harvey_information(filtered: Filtered, jacobian: FloatMatrix) -> tuple[np.ndarray, np.ndarray]:
    """In the coordinates θ, from dv/dθ; and the diagonal that it would have if the start were known.

    Of very many steps the first stand for all, if they determine every coordinate.
    """
    steps = len(filtered.stages.kinds)
    if steps > 2 * _ENOUGH_STEPS:
        matrix, reach = _information(filtered, jacobian, _ENOUGH_STEPS)
        if np.linalg.matrix_rank(matrix / np.sqrt(np.outer(reach, reach)).clip(1e-300), 1e-9) == len(reach):
            return matrix * steps / _ENOUGH_STEPS, reach * steps / _ENOUGH_STEPS
    return _information(filtered, jacobian, steps)


def _information(filtered: Filtered, jacobian: FloatMatrix, steps: int) -> tuple[np.ndarray, np.ndarray]:
    stages = filtered.stages
    p, m, q = stages.p, stages.m, jacobian.shape[1]
    sizes = np.bincount(filtered.course.places.labels[:steps])
    sampled, weights = _sample(sizes, max(16 * _ENTRIES // max(q * p * p, 1), 1))
    per_coordinate = max(len(sizes) * (p + m) ** 2, steps * (p + m), stages.noise.size, jacobian.shape[0])
    block = max(_ENTRIES // per_coordinate, 1)
    spreads = np.empty((q, len(weights), p, p))
    errors = np.empty((q, steps, p))
    for first in range(0, q, block):
        some = slice(first, first + block)
        spreads[some], errors[some] = _tangents(filtered, dense(jacobian[:, some]).T, steps, len(sizes), sampled)
    spreads *= np.sqrt(weights / 2)[:, None, None]
    reach = np.einsum("atij,atij->a", spreads, spreads) + np.einsum("ati,ati->a", errors, errors)
    if q and filtered.spread is not None:  # what δ can absorb says nothing of θ
        X = filtered.spread.errors[:, :steps]
        absorbed = filtered.plan.series.total(errors[:, : X.shape[1]].T, X.T)
        errors[:, : X.shape[1]] -= filtered.plan.series.apply(absorbed, X.T).T
    by_spread, by_error = spreads.reshape(q, len(weights) * p * p), errors.reshape(q, steps * p)
    return by_spread @ by_spread.T + by_error @ by_error.T, reach


def _sample(sizes: np.ndarray, most: int) -> tuple[np.ndarray | slice, np.ndarray]:
    """The steps whose dS is kept, with their weights: all, unless there are very many cells in each."""
    if len(sizes) <= most:
        return slice(None), sizes
    counts = np.random.default_rng(0).multinomial(most, sizes / sizes.sum())
    return np.flatnonzero(counts), counts[counts > 0] * sizes.sum() / most


def _tangents(
    filtered: Filtered, dv: np.ndarray, steps: int, places: int, sampled: np.ndarray | slice
) -> tuple[np.ndarray, np.ndarray]:
    """The whitened dS at the sampled places, and the whitened dv at the first steps, which use the first `places`."""
    plan, stages, course, run = filtered.plan, filtered.stages, filtered.course, filtered.fitted
    p, m, d = stages.p, stages.m, len(plan.prior)
    P, Z, ZF, _ = (part[:places] for part in filtered.gains)
    kinds = course.kinds.labels[:places]
    dH, dV = filtered.system.tangents(dv)
    change = dV.take(kinds, axis=1)  # in the output's covariance, at a fixed covariance of the state
    if plan.edges_move and dH[..., :m].any():
        half = dH[..., :m].take(kinds, axis=1) @ (P @ filtered.system.F[kinds].mT)
        change += half
        change += half.mT
    R, onward = Z[:, :p, :p], Z[:, p:]
    seen, L = ZF[:, :p], ZF[:, p:]
    passed = onward @ change
    through = congruences(L, passed @ onward.mT)[:, :-1] @ seen.mT
    spreads = R[sampled] @ change[:, sampled, :p, :p] @ R[sampled].mT + seen[sampled] @ through[:, sampled]
    by_gain = course.places.apply_many(passed[:, :, :, :p] @ R.mT + L @ through, run.errors[0, :steps])
    if plan.edges_move:
        known = np.concatenate([run.states[0, :steps], stages.regressors[:steps]], axis=1)
        drive = plan.kinds.apply_many(dH[:, :, :, : known.shape[1]], known)
        if d:
            entered = dH.mT[:, plan.wiring.opening_kinds, np.arange(-d, 0)] * run.deltas[0, :, :, None]
            inside = plan.wiring.opening_steps < steps
            np.add.at(drive.swapaxes(0, 1), plan.wiring.opening_steps[inside], entered[:, inside].swapaxes(0, 1))
        pushed = course.places.apply(Z, drive)
    else:
        pushed = np.zeros((len(dv), steps, p + m))
    pushed[:, :, p:] -= by_gain
    return spreads, filtered.respond(pushed)[1]
