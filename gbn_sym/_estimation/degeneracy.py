"""Why a sample covariance is singular."""

from __future__ import annotations

import numpy as np

from .._backends.linalg import independent_rows, well_conditioned
from .._data.moments import Moments
from .._errors import listing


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
