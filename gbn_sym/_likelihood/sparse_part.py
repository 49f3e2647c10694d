"""The likelihood of a few long rows, from the sparse precision."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._chart.sweeps import dense
from .._data.columns import patterns_of
from .._model.coordinates import Coordinates
from .._model.structure import Coordinate, Structure
from .._sparse.precision_posterior import PrecisionPosterior
from .._sparse.smoother import Smoother
from .information import Information
from .part import Part, Targets


class SparsePart(Part):
    """Its data are rows of real values. It plans one elimination for each of their patterns."""

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, rows: np.ndarray):
        super().__init__(structure, observed, coordinates)
        self.patterns = [
            (Smoother(self.layout, self.positions[mask]), np.ix_(members, np.flatnonzero(mask)))
            for mask, members in patterns_of(rows)
            if mask.any()
        ]

    def evaluate(self, theta: np.ndarray, data: np.ndarray) -> SparseEvaluation | None:
        v, jacobian = self.chart(theta)
        posteriors = []
        for smoother, cells in self.patterns:
            posterior = smoother.run(v, data[cells])
            if posterior is None or not np.isfinite(posterior.loglik).all():
                return None
            posteriors.append(posterior)
        return SparseEvaluation(posteriors, jacobian, partial(self._steadied, v, data))

    def _steadied(self, v: np.ndarray, data: np.ndarray) -> list[Any]:
        """The posteriors with some noise added everywhere. They only guide the optimiser where Σ is singular."""
        noise = self.layout.innovations
        ridge = 0.1 * v[noise.source[noise.rows == noise.columns]].mean()
        return [smoother.by_precision(v, data[cells], ridge) for smoother, cells in self.patterns]

    def targets(self, data: np.ndarray) -> Targets:
        """Moderate persistence and noise, at the scale of the data pooled over nodes with the same equation."""
        layout, size = self.layout, self.layout.size
        edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
        group, first = np.zeros(size, dtype=int), 0
        for family in self.patterns[0][0].families:
            templates, r = family.offset.shape
            group[family.variables[:, :r]] = first + family.template[:, None] * r + np.arange(r)
            first += templates * r
        present = ~np.isnan(data)
        member, cells = np.broadcast_to(group[self.positions], data.shape)[present], data[present]
        number = np.bincount(member, minlength=first)
        level = np.bincount(member, cells, first) / np.maximum(number, 1)
        spread = np.bincount(member, (cells - level[member]) ** 2, first) / np.maximum(number, 1)
        measured = (number > 3) & (spread > 0)
        typical = np.median(spread[member][measured[member]]) if measured.any() else cells.var() or 1.0
        deviation = np.sqrt(np.where(measured, spread, typical))[group]
        seen, v = (number > 0)[group], self.chart(np.full(self.coordinates.size, 0.5))[0]
        sensing = seen[edges.rows] & ~seen[edges.columns]
        marker = np.flatnonzero(sensing & ~self.moving[edges.source] & (v[edges.source] != 0))
        deviation[edges.columns[marker]] = 0.7 * deviation[edges.rows[marker]] / abs(v[edges.source[marker]])

        within = np.arange(size) - np.repeat(list(layout.start.values()), [node.dim for node in layout.nodes])
        aligned = within[edges.rows] == within[edges.columns]
        inflow = np.maximum(np.bincount(edges.rows[aligned], minlength=size), 1)[edges.rows]
        jitter = np.random.default_rng(0).uniform(0.5, 1.5, layout.table.size)[edges.source]
        slopes = np.where(aligned, 0.5, np.where(sensing, 0.2, 0.02) * jitter) / inflow
        unit = deviation[edges.rows] / deviation[edges.columns]
        noise_unit = deviation[noise.rows] * deviation[noise.columns]
        noises = np.where(noise.rows == noise.columns, 0.5 * noise_unit, 0)
        return Targets(
            np.concatenate([edges.source, noise.source, offsets.source]),
            np.concatenate([slopes * unit, noises, level[group[offsets.rows]]]),
            np.concatenate([unit, noise_unit, deviation[offsets.rows]]),
        )


class SparseEvaluation:
    condition = 1.0

    def __init__(self, posteriors: list[Any], jacobian: Any, steadied: Callable[[], list[Any]]) -> None:
        self._posteriors, self._jacobian, self._steadied = posteriors, jacobian, steadied
        self.loglik = float(sum(posterior.loglik.sum() for posterior in posteriors))

    def gradient(self) -> np.ndarray:
        return self._jacobian.T @ sum(posterior.gradient() for posterior in self._posteriors)

    def metric(self) -> Information:
        """The information that the data would hold if nothing were hidden."""
        pieces, regular = [], all(isinstance(posterior, PrecisionPosterior) for posterior in self._posteriors)
        for posterior in self._posteriors if regular else self._steadied():
            for family, precision, moments in posterior.complete_moments():
                coefficients = np.concatenate([family.edges, family.offset[:, :, None]], axis=2)
                halves = precision * moments[:, -1:, -1:] / 2
                for source, right in ((coefficients, moments), (family.noise, halves)):
                    values = np.einsum("tik,tjl->tijkl", precision, right)
                    ends = np.broadcast_arrays(source[:, :, :, None, None], source[:, None, None])
                    pieces.append((values.ravel(), ends[0].ravel(), ends[1].ravel()))
        values, rows, columns = map(np.concatenate, zip(*pieces))
        by_entry = sparse.csr_array((values, (rows, columns)), shape=(self._jacobian.shape[0],) * 2)
        matrix = dense(self._jacobian.T @ (by_entry @ self._jacobian))
        return Information(matrix, matrix.diagonal().copy())
