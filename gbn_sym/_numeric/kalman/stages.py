"""A network as a sequence of stages, each of which depends on the past only through a short state.

A *stage* is one time step. Its n variables x obey the structural equations

    x = A x + B [α; u] + z,

where α is the state, u holds k known regressors of which the first is 1, and the noise z has the covariance Σ. The
stage's *output* is its p observations followed by the next state. Each entry of the output is a copy of one entry of
[x; α; 0]. Stages that have the same equations belong to one *regime*, and the equations are stored once per regime.

In the local level model, level = level(t-1) + z_1 and y = level + z_2. So x = (level, y), α = level(t-1),
A = [[0, 0], [1, 0]] and B = [[1, 0], [0, 0]]. The output (y, level) copies the entries 1 and 0 of [x; α; 0].
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class DiffusePrior(NamedTuple):
    """The d variables at the start of each series whose variance is infinite, or is a constant that may be very large.

    The filter treats their noises δ as regression coefficients, which keeps those variances out of its covariances.
    The regimes of their stages occur nowhere else in a series.
    """

    steps: np.ndarray  # (d,), counted from the start of the series, without the variable's delay
    variables: np.ndarray  # (d,), the place of each in x
    variances: np.ndarray  # (d,)


@dataclass(frozen=True, eq=False)
class Stages:
    """The structural equations of every stage, with the data.

    The first three arrays hold positions in the vector v of entries, in which v[0] is zero. So `v[stages.noise]` is Σ
    at any parameter values. Several series lie end to end, and the first stage of each ignores the state.
    """

    contemporaneous: np.ndarray  # A, (regimes, n, n)
    predetermined: np.ndarray  # B, (regimes, n, m + k)
    noise: np.ndarray  # Σ, (regimes, n, n)
    outputs: np.ndarray  # the entry of [x; α; 0] that each output copies, (regimes or 1, p + m)
    regimes: np.ndarray  # of each stage, (steps,)
    cells: np.ndarray  # the observations y, (steps, p), with NaN where one is missing
    regressors: np.ndarray  # u, (steps, k)
    starts: np.ndarray  # the first step of each series
    diffuse_prior: DiffusePrior
    stationary: np.ndarray  # the entries of the state that regime 0 draws from the stationary law of regime 1
    # For each series and variable, the number of steps for which the variable is zero before it starts.
    delays: np.ndarray | None = field(default=None, kw_only=True)
    # The observations that were taken out of `cells` because they had a flat prior. The constant 2π still counts them.
    flat_cells: int = field(default=0, kw_only=True)

    @property
    def diffuse_steps(self) -> np.ndarray:
        """The step at which each entry of δ enters each series, (series, d), counted through all the series."""
        steps = self.starts[:, None] + self.diffuse_prior.steps
        return steps if self.delays is None else steps + self.delays[:, self.diffuse_prior.variables]

    @property
    def p(self) -> int:
        """The number of observations in a stage."""
        return self.cells.shape[1]

    @property
    def m(self) -> int:
        """The length of the state."""
        return self.outputs.shape[1] - self.p


def total_effects(A: np.ndarray) -> np.ndarray:
    """(I - A)^-1 as the product (I + A)(I + A^2)(I + A^4)..., which keeps zeros exact. It ends, as A has no cycle."""
    n = A.shape[-1]
    inverse, power = np.eye(n) + A, A
    for _ in range(n.bit_length() - 1):
        power = power @ power
        if not power.any():
            break
        inverse = inverse + inverse @ power
    return inverse


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in the order in which they first occur.

    Returns the first place of each distinct row, and the number of every row.
    """
    # Most rows equal the one before, so only the others are sorted.
    is_new = np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
    places = np.flatnonzero(is_new)
    changed = np.ascontiguousarray(rows[places])
    keys = changed.view(f"V{changed.shape[1] * changed.itemsize}").ravel()
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    order = first.argsort()
    return places[first[order]], order.argsort()[number][is_new.cumsum() - 1]


def ranks(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """The place of each item among those that have its label, and the size of the largest such group."""
    counts = np.bincount(labels, minlength=1)
    rank = np.empty(len(labels), dtype=int)
    rank[labels.argsort(kind="stable")] = np.arange(len(labels)) - (counts.cumsum() - counts).repeat(counts)
    return rank, int(counts.max())
