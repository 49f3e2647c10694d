"""A network cut into stages, each of which depends on the past only through a short state."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Opening(NamedTuple):
    """Variables at the start of each series whose noise is infinite, or fixed and perhaps vast.

    The kinds of their stages occur nowhere else in a series.
    """

    steps: np.ndarray  # (d,), counted from the start of the series, but for the variable's delay
    variables: np.ndarray  # (d,)
    variances: np.ndarray  # (d,)


@dataclass(frozen=True, eq=False)
class Stages:
    """A stage's n variables are x = A x + B [s; u] + z, with z of covariance Σ, state s and known regressors u.

    Its output is p cells of data and then the next state, each picked from [x; s; 0]. Stages with the same equations
    are of one *kind*. The first three arrays hold positions in the vector v of entries, where v[0] is zero.
    Several series lie end to end, and the first stage of each ignores the state.
    """

    within: np.ndarray  # A, (kinds, n, n)
    carried: np.ndarray  # B, (kinds, n, m + k)
    noise: np.ndarray  # Σ, (kinds, n, n)
    picks: np.ndarray  # (kinds or 1, p + m)
    kinds: np.ndarray  # (steps,)
    cells: np.ndarray  # (steps, p), with NaN where one is missing
    regressors: np.ndarray  # (steps, k)
    starts: np.ndarray  # the first step of each series
    opening: Opening
    stationary: np.ndarray  # the state's coordinates that kind 0 draws from the stationary law of kind 1
    # (series, n): the steps for which a variable is zero before it starts
    delays: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def opening_steps(self) -> np.ndarray:
        """(series, d), counted from the start of the first series."""
        steps = self.starts[:, None] + self.opening.steps
        return steps if self.delays is None else steps + self.delays[:, self.opening.variables]

    @property
    def p(self) -> int:
        return self.cells.shape[1]

    @property
    def m(self) -> int:
        return self.picks.shape[1] - self.p


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first place of each distinct row, and each row's number among those."""
    is_new = np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
    places = np.flatnonzero(is_new)
    changed = np.ascontiguousarray(rows[places])
    keys = changed.view(f"V{changed.shape[1] * changed.itemsize}").ravel()
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    order = first.argsort()
    return places[first[order]], order.argsort()[number][is_new.cumsum() - 1]


def ranks(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """The place of each item among those with its label, and the most that share a label."""
    counts = np.bincount(labels, minlength=1)
    rank = np.empty(len(labels), dtype=int)
    rank[labels.argsort(kind="stable")] = np.arange(len(labels)) - (counts.cumsum() - counts).repeat(counts)
    return rank, int(counts.max())
