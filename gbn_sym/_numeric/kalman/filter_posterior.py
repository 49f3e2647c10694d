"""The filter's answers about a long network, in the form that the sparse route gives them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..parametrisation.layout import Layout
from .filter import Filter
from .filtered import Filtered
from .network_stages import NetworkStages
from .states import states_of


class FilterPosterior:
    """For rows with one pattern. `means` has a column for each row, and `loglik` an entry."""

    def __init__(self, layout: Layout, stages: NetworkStages, v: np.ndarray, filtered: Filtered) -> None:
        self.layout = layout
        self._stages = stages
        self._v = v
        self._filtered = filtered
        rows = len(stages.starts)
        squares = (filtered.fitted.errors**2).reshape(rows, -1).sum(axis=1)
        squares += filtered.fitted.deltas[0] ** 2 @ filtered.plan.prior
        self.loglik: np.ndarray = (filtered.loglik + squares.sum() / 2) / rows - squares / 2

    @cached_property
    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        stages = self._stages
        means, variances = (
            x.reshape(len(stages.starts), -1)[:, stages.places] for x in states_of(self._filtered, "all")
        )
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
            alone = filter_posterior(self.layout, self._stages.with_rows(self._stages.rows[k : k + 1]), self._v)
            assert alone is not None
            total += alone.gradient(weights[k : k + 1])
        return total


def filter_posterior(layout: Layout, stages: NetworkStages, v: np.ndarray) -> FilterPosterior | None:
    """Returns None where the rows have no density."""
    filtered = Filter(stages, np.ones(len(v), dtype=bool)).run(v)
    return None if filtered is None else FilterPosterior(layout, stages, v, filtered)
