"""The posterior from a factored saddle-point system."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from .elimination import Factor
from .saddle import Saddle


class SaddlePosterior:
    """The same answers as `PrecisionPosterior`."""

    def __init__(self, saddle: Saddle, factor: Factor, v: np.ndarray, rows: np.ndarray) -> None:
        self._saddle = saddle
        self._factor = factor
        self._size = len(v)
        self.layout = saddle.layout
        edges = self.layout.edges
        offsets = self.layout.offsets
        size = self.layout.size
        self.means = np.zeros((size, len(rows)))
        self.means[saddle.observed] = rows.T
        gap = self.means - sparse.csr_array((v[edges.source], (edges.rows, edges.columns)), (size, size)) @ self.means
        gap[offsets.rows] -= v[offsets.source, None]
        b = np.zeros((saddle.size, len(rows)))
        b[saddle.multiplier] = gap
        solution = factor.solve(b)
        self._pull = solution[saddle.multiplier]
        self.means[saddle.hidden] = solution[saddle.value[saddle.hidden]]
        constant = factor.logdet + len(saddle.observed) * math.log(2 * math.pi)
        noise = self.layout.innovations  # λ^T Σ λ, which unlike λ^T gap has no cancellation far from zero
        products = self._pull[noise.rows] * self._pull[noise.columns]
        self.loglik: np.ndarray = (
            -(constant + (v[noise.source] * np.where(noise.rows == noise.columns, 1, 2)) @ products) / 2
        )

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self._factor.selected_inverse()

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(-self._inverse[self._saddle.plan.places(self._saddle.value[:, None]).ravel()], 0)

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        return -self._factor.inverse_on(self._saddle.value[positions])

    def gradient(self, weights: np.ndarray | None = None) -> np.ndarray:
        """dA = λ v^T - M^-1 on (λ, v), dΣ = (λ λ^T - M^-1 on (λ, λ)) / 2, and dc = λ."""
        weights = np.ones(self.means.shape[1]) if weights is None else weights
        edges = self.layout.edges
        noise = self.layout.innovations
        offsets = self.layout.offsets
        pull = self._pull
        inverse = weights.sum() * self._inverse[self._saddle.places]
        by_edge = pull[edges.rows] * self.means[edges.columns] @ weights
        by_edge[self._saddle.coupled] -= inverse[len(noise.rows) :][: self._saddle.coupled.sum()]
        by_noise = pull[noise.rows] * pull[noise.columns] @ weights - inverse[: len(noise.rows)]
        slopes = [by_edge, by_noise * np.where(noise.rows == noise.columns, 0.5, 1), pull[offsets.rows] @ weights]
        sources = np.concatenate([edges.source, noise.source, offsets.source])
        return np.bincount(sources, np.concatenate(slopes), self._size)
