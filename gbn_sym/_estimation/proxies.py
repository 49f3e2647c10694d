"""Start values: stand in for each hidden variable with a score of its children, then regress node by node.

Where nothing is hidden and every edge is free, this is the closed-form maximum-likelihood estimate.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from .._data.moments import Moments
from .._likelihood.part import Part
from .targets import Targets

_INFLATION = 1.25  # a hidden variable varies more than its score, which leaves its children some noise


def regression_targets(part: Part, data: Moments) -> Targets:
    layout = part.layout
    size = layout.size
    edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
    mean, S = data._overall
    S = S.copy() if part.structure.has_offsets else S + np.outer(mean, mean)
    flat = np.flatnonzero(S.diagonal() <= 0)
    S[flat, flat] = 1
    fixed = np.zeros(layout.table.size)
    fixed[~part.moving] = part.chart(np.full(part.coordinates.size, 0.5))[0][~part.moving]
    A = np.zeros((size, size))
    free = np.zeros((size, size), dtype=bool)
    A[edges.rows, edges.columns] = fixed[edges.source]
    free[edges.rows, edges.columns] = part.moving[edges.source]
    variance = np.zeros(size)
    own = noise.rows == noise.columns
    variance[noise.rows[own]] = fixed[noise.source[own]]
    hidden = np.ones(size, dtype=bool)
    hidden[part.positions] = False

    scores = _scores(part.positions, S, A, free, variance)
    C = scores @ S @ scores.T
    spread = np.where(C.diagonal() > 0, C.diagonal() * np.where(hidden, _INFLATION, 1), 1)
    np.fill_diagonal(C, spread)
    deviation = np.sqrt(spread)
    correlation = C / deviation / deviation[:, None]
    unexplained = (C - A @ C) / deviation
    single = free.sum(axis=1) == 1
    j, i = np.nonzero(free & single[:, None])
    A[j, i] = unexplained[j, i] / deviation[i]
    for row in np.flatnonzero(free.sum(axis=1) > 1):
        i = np.flatnonzero(free[row])
        A[row, i] = np.linalg.lstsq(correlation[i[:, None], i], unexplained[row, i], rcond=1e-12)[0] / deviation[i]
    unit = deviation[edges.rows] / deviation[edges.columns]
    slopes = A[edges.rows, edges.columns]
    # A zero loading is a stationary point that scoring cannot leave.
    slopes = np.where(hidden[edges.columns] & (abs(slopes) < 0.02 * unit), np.copysign(0.1 * unit, slopes), slopes)

    B = np.eye(size) - A
    residual = (B @ C @ B.T)[noise.rows, noise.columns]
    noise_unit = deviation[noise.rows] * deviation[noise.columns]
    measured = ~hidden & (A[:, hidden] != 0).any(axis=1)
    residual = np.where(~own & (measured[noise.rows] | measured[noise.columns]), 0, residual)
    floor = np.where(measured | hidden, 0.05, 1e-12)[noise.rows] * noise_unit
    residual = np.where(own, np.maximum(residual, floor), residual)
    level = scores @ mean
    intercepts = np.where(part.centred, level, B @ level)[offsets.rows]
    return Targets(
        np.concatenate([edges.source, noise.source, offsets.source]),
        np.concatenate([slopes, residual, intercepts]),
        np.concatenate([unit, noise_unit, deviation[offsets.rows]]),
    )


def _scores(observed: np.ndarray, S: np.ndarray, A: np.ndarray, free: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each coordinate as a combination of the observed ones. A holds the fixed edges, `variance` fixed noise."""
    scores = np.zeros((len(A), len(S)))
    scores[observed, np.arange(len(S))] = 1
    seen = np.zeros(len(A), dtype=bool)
    seen[observed] = True
    done = seen.copy()
    linked = free | (A != 0)
    # Known loadings, as of a growth curve or a sensor, are inverted together.
    known = np.flatnonzero(~seen & A[observed].any(axis=0) & ~free[observed].any(axis=0))
    if len(known):
        weight = 1 / np.sqrt(S.diagonal())
        design = A[observed[:, None], known] * weight[:, None]
        length = np.linalg.norm(design, axis=0)
        scores[known] = np.linalg.pinv(design / length, rcond=1e-8) * weight / length[:, None]
        done[known] = True
    taken: Counter[bytes] = Counter()
    for h in np.flatnonzero(~done)[::-1]:
        children = np.flatnonzero(linked[:, h] & seen)
        if len(children) < 2:
            children = np.flatnonzero(linked[:, h] & scores.any(axis=1))
        if not len(children):
            continue
        C = scores[children] @ S @ scores[children].T
        deviation = np.sqrt(np.where(C.diagonal() > 0, C.diagonal(), 1))
        values, vectors = np.linalg.eigh(C / deviation / deviation[:, None])
        # Hidden variables with the same children take successive principal components.
        k = -1 - taken[children.tobytes()] % len(children)
        taken[children.tobytes()] += 1
        strength = np.sqrt(max(values[k], 1e-3))
        loadings = vectors[:, k] * strength
        markers = np.flatnonzero(A[children, h])
        if len(markers):
            m = markers[0]
            scale = np.copysign(max(abs(loadings[m]), 0.2), loadings[m]) * deviation[m] / A[children[m], h] / _INFLATION
        else:
            scale = np.copysign(np.sqrt((variance[h] or 1) / _INFLATION), loadings[0])
        scores[h] = scale / strength * (vectors[:, k] / deviation) @ scores[children]
    return scores
