"""Robust standard errors and the scaled chi-square of lavaan's MLM, which `robust="mlm"` selects.

This is the mean-scaled statistic of Satorra and Bentler (1994), lavaan's test "satorra.bentler". It is not their
mean-and-variance adjusted statistic, nor their later difference test. It needs complete rows.

Let z hold a row and the products of its deviations from the sample mean. Let Γ be the sample covariance of z, W the
normal-theory weight matrix at the fitted covariance, and Δ the Jacobian of the moments. The middle of the sandwich is B
= Δ'WΓWΔ, and the chi-square is divided by (tr(WΓ) - tr(B A^-1)) / df, where A is the expected information. Neither
needs Γ itself, which has p^4 entries. With inputs, we subtract from z the same function of the row's regression on
them, as lavaan's fixed.x does.

References:
    Satorra, A. and Bentler, P. M. (1994). Corrections to test statistics and standard errors in covariance structure
        analysis. In von Eye, A. and Clogg, C. C. (eds.), Latent Variables Analysis: Applications for Developmental
        Research, 399-419. Sage.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from gbn_sym._core.data.cases import Cases
from gbn_sym._core.errors import DataError
from gbn_sym._core.model.structure import is_input
from gbn_sym._numeric.likelihood.casewise import row_scores
from gbn_sym._numeric.likelihood.dense import DenseAtPoint, ImpliedMoments
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint

from .sandwich import Sandwich, Scores, cluster_correction, cluster_members


class SatorraBentler(Sandwich):
    """The sandwich with Satorra and Bentler's scores and saturated trace."""

    estimator = "MLM"

    def __init__(self, likelihood: Likelihood, maximum: LikelihoodAtPoint, cases: Sequence[Cases]) -> None:
        """Free means add the same to both traces, so they may always be counted."""
        self._points = [cast(DenseAtPoint, evaluation).point for evaluation in maximum.evaluations]
        super().__init__(likelihood, maximum, cases, has_means=True)

    def _scores(self, point: ImpliedMoments, rows: np.ndarray) -> Scores:
        """Δ'W (z - mean z). But for a constant, Δ'Wz is the score of a row that is moved to the model's mean."""
        if np.isnan(rows).any():
            raise DataError(
                'robust="mlm" (--mlm) needs complete rows; drop the others with missing="listwise" (--listwise), '
                "or keep them with robust=True (--robust)"
            )

        def scores_of(deviations: np.ndarray) -> np.ndarray:
            return np.concatenate([batch for _, batch in row_scores(point, point.mean + deviations)])

        deviations, explained = _deviations(point, rows)
        scores = scores_of(deviations) - scores_of(explained) if explained.any() else scores_of(deviations)
        return [(np.arange(len(rows)), scores - scores.mean(axis=0))]

    @cached_property
    def saturated_trace(self) -> float:
        if any(experiment.structure.complex for experiment in self._experiments):
            return math.nan
        return sum(map(_weighted_kurtosis_trace, self._points, self._cases))


def _deviations(point: ImpliedMoments, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows less their mean, and the part of that which the inputs explain."""
    deviations = rows - rows.mean(axis=0)
    basis = _input_basis(point, deviations)
    return deviations, basis @ (basis.T @ deviations)


def _input_basis(point: ImpliedMoments, deviations: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the centred inputs, which may be constant, collinear or in very unlike units."""
    from scipy.linalg import orth

    inputs = deviations[:, is_input(point.experiment.structure, point.experiment.columns)]
    inputs = inputs[:, np.ptp(inputs, axis=0) > 0]
    return orth(inputs / np.linalg.norm(inputs, axis=0)) if inputs.size else inputs


def _weighted_kurtosis_trace(point: ImpliedMoments, cases: Cases) -> float:
    """tr(WΓ). In coordinates where the fitted covariance is I, a vector g has the length |g|² + |gg'|²/2 under W."""
    K, inputs = point.K, is_input(point.experiment.structure, point.experiment.columns)
    deviations, explained = _deviations(point, cases.rows)
    n = len(deviations)
    slopes = np.linalg.solve(K[np.ix_(inputs, inputs)], K[np.ix_(inputs, ~inputs)])
    root = np.linalg.cholesky(K[np.ix_(~inputs, ~inputs)] - K[np.ix_(~inputs, inputs)] @ slopes)
    white_inputs = math.sqrt(n) * _input_basis(point, deviations)
    whole, fitted = (
        np.hstack([np.linalg.solve(root, (x[:, ~inputs] - x[:, inputs] @ slopes).T).T, white_inputs])
        for x in (deviations, explained)
    )
    mean_product = (whole.T @ whole - fitted.T @ fitted) / n
    if cases.clusters is None:
        own, cross, other = ((a * b).sum(axis=1) for a, b in ((whole, whole), (whole, fitted), (fitted, fitted)))
        products = (own**2 - 2 * cross**2 + other**2).mean() - (mean_product**2).sum()
        return float(((whole - fitted) ** 2).sum() / n + products / 2)
    members = cluster_members(cases.clusters)
    squares = (
        ((a - b).sum(axis=0) ** 2).sum() + ((a.T @ a - b.T @ b - len(a) * mean_product) ** 2).sum() / 2
        for a, b in ((whole[rows], fitted[rows]) for rows in members)
    )
    return float(sum(squares) / n * cluster_correction(len(members)))
