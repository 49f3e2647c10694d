"""Conditioning a large network on rows of data: by the filter if it is long and narrow, else by elimination."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np

from gbn_sym._core.errors import LimitError

from ..kalman.filter_posterior import FilterPosterior, filter_posterior
from ..kalman.network_stages import NetworkStages, network_stages
from ..parametrisation.layout import MatrixLayout
from ..sparse.smoother import Posterior, Smoother

Conditioned: TypeAlias = Posterior | FilterPosterior


class Conditioner:
    """The plans for one real network and one set of observed positions, each made when first needed."""

    def __init__(self, layout: MatrixLayout, observed: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed

    @cached_property
    def _stages(self) -> NetworkStages | None:
        return network_stages(self.layout, self.observed, np.zeros((1, len(self.observed))))

    @cached_property
    def _smoother(self) -> Smoother | None:
        """None if elimination would fill in too much."""
        try:
            return Smoother(self.layout, self.observed)
        except LimitError:
            return None

    def run(self, v: np.ndarray, rows: np.ndarray) -> Conditioned | None:
        """Returns None if no route can."""
        if self._stages is not None:
            return filter_posterior(self.layout, self._stages.with_rows(rows), v)
        return self._smoother.run(v, rows) if self._smoother else None

    def covariance(self, v: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
        posterior = self._smoother.run(v, np.zeros((1, len(self.observed)))) if self._smoother else None
        return None if posterior is None else posterior.covariance(positions)
