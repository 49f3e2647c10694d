"""Likelihood, its gradient and smoothing without the dense K, by whichever sparse route applies."""

from __future__ import annotations

import numpy as np

from ..parametrisation.layout import Layout
from .precision import Precision
from .precision_posterior import PrecisionPosterior
from .saddle import Saddle
from .saddle_posterior import SaddlePosterior

Posterior = PrecisionPosterior | SaddlePosterior


class Smoother:
    """The plan for one real network and one set of observed positions."""

    def __init__(self, layout: Layout, observed: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed
        self._precision = Precision(layout, observed)
        self.families = self._precision.families
        self._saddle: Saddle | None = None

    def run(self, v: np.ndarray, rows: np.ndarray) -> Posterior | None:
        """Condition on rows of observed values. Returns None if neither sparse route can."""
        if posterior := self.by_precision(v, rows):
            return posterior
        noises = [v[family.noise] for family in self.families]
        if not all(np.isfinite(noise).all() and _is_semidefinite(noise) for noise in noises):
            return None
        if self._saddle is None:
            self._saddle = Saddle(self.layout, self.observed, v)
        factor = self._saddle.factor(v)
        return None if factor is None else SaddlePosterior(self._saddle, factor, v, rows)

    def by_precision(self, v: np.ndarray, rows: np.ndarray, ridge: float = 0.0) -> PrecisionPosterior | None:
        """Returns None if an innovation covariance, with `ridge` added to its diagonal, is singular."""
        factored = self._precision.factor(v, ridge)
        return None if factored is None else PrecisionPosterior(self._precision, factored, rows, len(v))


def _is_semidefinite(blocks: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(blocks)
    return bool((values[:, 0] >= -1e-12 * values[:, -1]).all())
