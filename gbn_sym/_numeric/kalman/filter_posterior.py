"""The law of a long network given its observations, from the Kalman smoother, with the interface of `sparse`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gbn_sym._core.errors import SingularError

from ..parametrisation.layout import MatrixLayout
from .filter import FilterResults, KalmanFilter
from .network_stages import NetworkStages
from .smoother import state_moments


class FilterPosterior:
    """The posterior of every variable, given rows of data that have the same observed positions.

    `loglik` has an entry for each row. `means` has a column for each row, and the rows share their `variances`.
    """

    def __init__(self, layout: MatrixLayout, stages: NetworkStages, v: np.ndarray, filtered: FilterResults) -> None:
        self.layout = layout
        self._stages = stages
        self._v = v
        self._filtered = filtered
        rows = len(stages.starts)
        # The rows' log-likelihoods differ only in their sums of squares.
        squares = (filtered.fitted.errors**2).reshape(rows, -1).sum(axis=1)
        if filtered.delta is not None:
            squares += filtered.delta.mean[:, :, 0] ** 2 @ filtered.setup.prior_precision
        self.loglik: np.ndarray = (filtered.loglik + squares.sum() / 2) / rows - squares / 2

    @cached_property
    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        stages = self._stages
        each_with_itself = np.arange(stages.noise.shape[1]).repeat(2).reshape(-1, 2)
        moments = state_moments(stages, self._v, "all", each_with_itself)
        if moments is None:
            raise SingularError("the covariance of the given nodes is singular to within rounding")
        means, variances = (x.reshape(len(stages.starts), -1)[:, stages.places] for x in moments)
        means[:, stages.observed] = stages.rows
        variances[:, stages.observed] = 0
        return means.T, variances[0]

    @property
    def means(self) -> np.ndarray:
        return self._smoothed[0]

    @property
    def variances(self) -> np.ndarray:
        return self._smoothed[1]

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """The gradient in v of the rows' weighted log-likelihoods."""
        if (weights == weights[0]).all():
            return weights[0] * self._filtered.gradient()
        total = np.zeros(len(self._v))
        for k in np.flatnonzero(weights):
            one_row = filter_posterior(self.layout, self._stages.with_rows(self._stages.rows[k : k + 1]), self._v)
            assert one_row is not None
            total += one_row.gradient(weights[k : k + 1])
        return total


def filter_posterior(layout: MatrixLayout, stages: NetworkStages, v: np.ndarray) -> FilterPosterior | None:
    """Condition on the rows that the stages hold. Returns None if they have no density."""
    filtered = KalmanFilter(stages, np.ones(len(v), dtype=bool)).run(v)
    return None if filtered is None else FilterPosterior(layout, stages, v, filtered)
