"""Robust standard errors and the scaled chi-square of lavaan's and Mplus's MLR, which `robust=True` selects.

Let A be the information and B the sum of the outer products of the rows' scores. The covariance of the estimates is the
Huber-White sandwich A^-1 B A^-1 (White 1982). With clusters, B is formed from the total score of each cluster.

The chi-square is divided by (tr(B1 A1^-1) - tr(B A^-1)) / df, where A1 and B1 belong to the saturated model at its own
maximum. This is lavaan's test "yuan.bentler.mplus". It is asymptotically equal to the scaled statistic of Yuan and
Bentler (2000), and allows missing cells. It corrects the mean of the statistic, and not its variance.
`satorra_bentler.py` has the other scaled test, MLM.

References:
    White, H. (1982). Maximum likelihood estimation of misspecified models. Econometrica 50, 1-25.
    Yuan, K.-H. and Bentler, P. M. (2000). Three likelihood-based methods for mean and covariance structure analysis
        with nonnormal missing data. Sociological Methodology 30, 165-200.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from gbn_sym._core.data.cases import Cases
from gbn_sym._core.data.moments import Moments, from_rows
from gbn_sym._core.errors import DataError, require_dense
from gbn_sym._numeric.likelihood.casewise import PatternRows, pattern_batches, row_scores
from gbn_sym._numeric.likelihood.dense import DenseAtPoint, ImpliedMoments
from gbn_sym._numeric.likelihood.gaussian import saturated_moments
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint

from ..prepared import independent_inputs

Scores = Iterable[tuple[np.ndarray, np.ndarray]]  # the numbers of some rows, and a score for each


class Sandwich:
    """The matrix B of a fit, as `score_products`, and the two traces that scale its chi-square."""

    estimator = "MLR"

    def __init__(
        self, likelihood: Likelihood, maximum: LikelihoodAtPoint, cases: Sequence[Cases], has_means: bool
    ) -> None:
        """Without `has_means`, the means merely centre the data, and lavaan leaves them out of both traces."""
        self._likelihood, self._experiments = likelihood, likelihood.model.experiments
        self._cases = []
        for experiment, each in zip(self._experiments, cases):
            outcomes = experiment.structure.real_coordinates(experiment.structure.outcomes(experiment.observed))
            seen = ~np.isnan(each.rows[:, [each.columns.index(column) for column in outcomes]]).all(axis=1)
            self._cases.append(each.where(seen).of(experiment.columns))
        self.clusters = sum(len(np.unique(each.clusters)) for each in self._cases if each.clusters is not None)
        scores = (
            self._scores(cast(DenseAtPoint, x).point, each.rows) for x, each in zip(maximum.evaluations, self._cases)
        )
        self.score_products = np.sum(
            [_score_products(own, each.clusters) for own, each in zip(scores, self._cases)], axis=0
        )
        self._centred = np.zeros(0, dtype=int) if has_means else likelihood.model.centred

    def _scores(self, point: ImpliedMoments, rows: np.ndarray) -> Scores:
        return row_scores(point, rows)

    def model_trace(self, inverse: np.ndarray) -> float:
        """tr(B A^-1) for the fitted model, given the `inverse` of its information A."""
        return float(np.delete((self.score_products * inverse).sum(axis=1), self._centred).sum())

    @cached_property
    def saturated_trace(self) -> float:
        """tr(B A^-1) for the saturated model, without the share of the inputs' own moments."""
        total = -float(len(self._centred))
        for experiment, data, cases in zip(self._experiments, self._likelihood.data, self._cases):
            structure = experiment.structure
            if structure.complex:
                return math.nan
            inputs = independent_inputs(structure, cast(Moments, data), structure.inputs)
            total += _saturated_trace(cases.of(inputs + structure.outcomes(experiment.observed)))
            if inputs:
                total -= _saturated_trace(cases.of(inputs))
        return total


def _score_products(scores: Scores, clusters: np.ndarray | None) -> np.ndarray:
    """B, the sum of the scores' outer products. With G clusters, it is that of their totals, times G / (G - 1)."""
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
    """The factor G / (G - 1) for G clusters, which allows for the totals adding up to zero."""
    if clusters < 2:
        raise DataError("clustered errors need two clusters or more, in each group")
    return clusters / (clusters - 1)


def _saturated_trace(cases: Cases) -> float:
    """tr(B A^-1) for the saturated model at its maximum, where A is its observed information."""
    rows = cases.rows
    loglik, mean, K = saturated_moments(from_rows(cases.columns, rows), False)
    if math.isnan(loglik):
        return math.nan
    if np.isnan(rows).any():
        deviation = np.sqrt(K.diagonal())
        return _incomplete_trace((rows - mean) / deviation, K / np.outer(deviation, deviation), cases.clusters)
    # Whitened, A is n times the identity, and a row z has the score z and (z z' - I) / sqrt(2).
    whitened = np.linalg.solve(np.linalg.cholesky(K), (rows - mean).T).T
    n, p = whitened.shape
    if cases.clusters is None:
        return float((((whitened**2).sum(axis=1) ** 2).mean() + p) / 2)
    by_cluster = [whitened[rows] for rows in cluster_members(cases.clusters)]
    squares = ((z.sum(axis=0) ** 2).sum() + ((z.T @ z - len(z) * np.eye(p)) ** 2).sum() / 2 for z in by_cluster)
    return float(sum(squares) / n * cluster_correction(len(by_cluster)))


def _incomplete_trace(gaps: np.ndarray, K: np.ndarray, clusters: np.ndarray | None) -> float:
    """The saturated model's tr(B A^-1) when cells are missing. `gaps` are the rows less the mean.

    The parameters are the means and the upper triangle of K. One pass over the rows yields the scores, and adds up the
    blocks of the observed information on the way.
    """
    p = len(K)
    i, j = np.triu_indices(p)
    require_dense(len(i) + p, 4 * (len(i) + p), "the saturated model's information", "fit fewer variables")
    weight = np.where(i == j, 0.5, 1)
    mean_block, mixed_sums, products = np.zeros((p, p)), np.zeros((p, p, p)), np.zeros((len(i), len(i)))

    def scores(batches: Iterable[list[PatternRows]]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for batch in batches:
            W = np.array([each.precision for each in batch])
            counts = np.array([len(each.rows) for each in batch])
            M = np.array([each.weighted_gaps.T @ each.weighted_gaps for each in batch]) - W * counts[:, None, None] / 2
            mean_block[:] += np.tensordot(counts, W, 1)
            mixed_sums[:] += np.tensordot(W, np.array([each.weighted_gaps.sum(axis=0) for each in batch]), (0, 0))
            products[:] += W[:, i, j].T @ M[:, i, j]
            weighted_gaps = np.concatenate([each.weighted_gaps for each in batch])
            covariance_scores = (
                weighted_gaps[:, i] * weighted_gaps[:, j] - np.repeat(W[:, i, j], counts, axis=0)
            ) * weight
            yield np.concatenate([each.rows for each in batch]), np.hstack([weighted_gaps, covariance_scores])

    score_products = _score_products(scores(pattern_batches(gaps, K)), clusters)
    pair = np.zeros((p, p), dtype=int)
    pair[i, j] = pair[j, i] = np.arange(len(i))
    products += products.T
    covariance_block = products[pair[i][:, i], pair[j][:, j]] + products[pair[i][:, j], pair[j][:, i]]
    cross = (mixed_sums[:, i, j] + mixed_sums[:, j, i]) * weight
    information = np.block([[mean_block, cross], [cross.T, covariance_block * np.outer(weight, weight)]])
    kept = np.ix_(
        *[np.flatnonzero(score_products.diagonal())] * 2
    )  # two variables that no row has together have no covariance
    return float(np.linalg.solve(information[kept], score_products[kept]).trace())
