"""The likelihood, its gradient and the posterior, by whichever of the two sparse systems applies."""

from __future__ import annotations

import numpy as np

from ..parametrisation.layout import MatrixLayout
from .precision import Precision, PrecisionPosterior
from .saddle import SaddlePointSystem, SaddlePosterior

Posterior = PrecisionPosterior | SaddlePosterior

_ROUNDING = 1e-12  # a negative eigenvalue that is a smaller share of the largest one counts as zero


class SparseSmoother:
    """Conditions one real network on one set of observed positions, at any parameter values."""

    def __init__(self, layout: MatrixLayout, observed: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed
        self._precision = Precision(layout, observed)
        self._saddle: SaddlePointSystem | None = None

    def run(self, v: np.ndarray, rows: np.ndarray) -> Posterior | None:
        """Condition on rows of observed values, at the entries v. Returns None if neither system can be solved."""
        if posterior := self.by_precision(v, rows):
            return posterior
        noises = [v[batch.noise] for batch in self._precision.batches]
        if not all(np.isfinite(noise).all() and _is_semidefinite(noise) for noise in noises):
            return None
        if self._saddle is None:
            self._saddle = SaddlePointSystem(self.layout, self.observed, v)
        factor = self._saddle.factor(v)
        return None if factor is None else SaddlePosterior(self._saddle, factor, v, rows)

    def by_precision(self, v: np.ndarray, rows: np.ndarray, ridge: float = 0.0) -> PrecisionPosterior | None:
        """Condition with `ridge` added to every variance of a noise. Returns None if a noise is singular even so."""
        factored = self._precision.factor(v, ridge)
        return None if factored is None else PrecisionPosterior(self._precision, factored, rows, len(v))


def _is_semidefinite(blocks: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(blocks)
    return bool((values[:, 0] >= -_ROUNDING * values[:, -1]).all())
