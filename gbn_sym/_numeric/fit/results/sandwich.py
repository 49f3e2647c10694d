"""Huber and White's errors, and the traces that scale the chi-square as lavaan's MLR does (Yuan and Bentler)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from gbn_sym._core.data.cases import Cases
from gbn_sym._core.data.moments import Moments, from_rows
from gbn_sym._core.errors import DataError
from gbn_sym._core.limits import require_dense
from gbn_sym._numeric.likelihood.casewise import Whitened, patterns_in, row_scores
from gbn_sym._numeric.likelihood.dense_part import DenseEvaluation, Implied
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.saturated_and_baseline import saturated_moments
from gbn_sym._numeric.likelihood.state import State

from ..regressors import independent_inputs

Scores = Iterable[tuple[np.ndarray, np.ndarray]]  # the numbers of some rows, and a score for each


class Sandwich:
    estimator = "MLR"

    def __init__(self, likelihood: Likelihood, state: State, cases: Sequence[Cases], has_means: bool) -> None:
        """Without `has_means`, the means merely centre the data, and lavaan leaves them out of both traces."""
        self._likelihood, self._parts = likelihood, likelihood.model.parts
        self._cases = []
        for part, each in zip(self._parts, cases):
            outcomes = part.structure.real_coordinates(part.structure.outcomes(part.observed))
            seen = ~np.isnan(each.rows[:, [each.columns.index(column) for column in outcomes]]).all(axis=1)
            self._cases.append(each.where(seen).of(part.columns))
        self.clusters = sum(len(np.unique(each.clusters)) for each in self._cases if each.clusters is not None)
        scores = (
            self._scores(cast(DenseEvaluation, x).point, each.rows) for x, each in zip(state.evaluations, self._cases)
        )
        self.meat = np.sum([_meat(own, each.clusters) for own, each in zip(scores, self._cases)], axis=0)
        self._centred = likelihood.model.centred[: 0 if has_means else None]

    def _scores(self, point: Implied, rows: np.ndarray) -> Scores:
        return row_scores(point, rows)

    def model_trace(self, inverse: np.ndarray) -> float:
        """`inverse` is that of the information."""
        return float(np.delete((self.meat * inverse).sum(axis=1), self._centred).sum())

    @cached_property
    def saturated_trace(self) -> float:
        """The same for the saturated model. The inputs' own moments are no part of that."""
        total = -float(len(self._centred))
        for part, data, cases in zip(self._parts, self._likelihood.data, self._cases):
            structure = part.structure
            if structure.complex:
                return math.nan
            inputs = independent_inputs(structure, cast(Moments, data), structure.inputs)
            total += _trace(cases.of(inputs + structure.outcomes(part.observed)))
            total -= _trace(cases.of(inputs)) if inputs else 0
        return total


def _meat(scores: Scores, clusters: np.ndarray | None) -> np.ndarray:
    """The sum of the scores' outer products; with clusters, of their totals, times G / (G - 1)."""
    if clusters is None:
        return cast(np.ndarray, sum(each.T @ each for _, each in scores))
    numbers = np.unique(clusters, return_inverse=True)[1]
    members = sparse.csc_array((np.ones(len(numbers)), (numbers, np.arange(len(numbers)))))
    totals = cast(np.ndarray, sum(members[:, rows] @ each for rows, each in scores))
    return totals.T @ totals * cluster_correction(len(totals))


def cluster_members(clusters: np.ndarray) -> list[np.ndarray]:
    """The numbers of the rows in each cluster."""
    order = np.argsort(clusters, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1)


def cluster_correction(clusters: int) -> float:
    if clusters < 2:
        raise DataError("clustered errors need two clusters or more, in each group")
    return clusters / (clusters - 1)


def _trace(cases: Cases) -> float:
    """tr(B A^-1), for the meat B and the observed information A of the saturated model at its maximum."""
    rows = cases.rows
    loglik, mean, K = saturated_moments(from_rows(cases.columns, rows), False)
    if math.isnan(loglik):
        return math.nan
    if np.isnan(rows).any():
        deviation = np.sqrt(K.diagonal())
        return _incomplete_trace((rows - mean) / deviation, K / np.outer(deviation, deviation), cases.clusters)
    # Whitened, A is n times the identity, and a row z has the score z and (z z' - I) / sqrt(2).
    white = np.linalg.solve(np.linalg.cholesky(K), (rows - mean).T).T
    n, p = white.shape
    if cases.clusters is None:
        return float((((white**2).sum(axis=1) ** 2).mean() + p) / 2)
    parts = [white[rows] for rows in cluster_members(cases.clusters)]
    squares = ((z.sum(axis=0) ** 2).sum() + ((z.T @ z - len(z) * np.eye(p)) ** 2).sum() / 2 for z in parts)
    return float(sum(squares) / n * cluster_correction(len(parts)))


def _incomplete_trace(gaps: np.ndarray, K: np.ndarray, clusters: np.ndarray | None) -> float:
    """In the means and the upper triangle of K. `gaps` are the rows less the mean."""
    p = len(K)
    i, j = np.triu_indices(p)
    require_dense(len(i) + p, 4 * (len(i) + p), "the saturated model's information", "fit fewer variables")
    weight = np.where(i == j, 0.5, 1)
    level, mixed, products = np.zeros((p, p)), np.zeros((p, p, p)), np.zeros((len(i), len(i)))

    def scores(batches: Iterable[list[Whitened]]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for batch in batches:
            W = np.array([each.precision for each in batch])
            counts = np.array([len(each.rows) for each in batch])
            M = np.array([each.pulls.T @ each.pulls for each in batch]) - W * counts[:, None, None] / 2
            level[:] += np.tensordot(counts, W, 1)
            mixed[:] += np.tensordot(W, np.array([each.pulls.sum(axis=0) for each in batch]), (0, 0))
            products[:] += W[:, i, j].T @ M[:, i, j]
            pulls = np.concatenate([each.pulls for each in batch])
            spread = (pulls[:, i] * pulls[:, j] - np.repeat(W[:, i, j], counts, axis=0)) * weight
            yield np.concatenate([each.rows for each in batch]), np.hstack([pulls, spread])

    meat = _meat(scores(patterns_in(gaps, K)), clusters)
    pair = np.zeros((p, p), dtype=int)
    pair[i, j] = pair[j, i] = np.arange(len(i))
    products += products.T
    second = products[pair[i][:, i], pair[j][:, j]] + products[pair[i][:, j], pair[j][:, i]]
    cross = (mixed[:, i, j] + mixed[:, j, i]) * weight
    information = np.block([[level, cross], [cross.T, second * np.outer(weight, weight)]])
    kept = np.ix_(*[np.flatnonzero(meat.diagonal())] * 2)  # two variables that no row has together have no covariance
    return float(np.linalg.solve(information[kept], meat[kept]).trace())
