"""The likelihood of a few long rows, from the sparse precision."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from gbn_sym._core.data.columns import patterns_of
from gbn_sym._core.data.inputs import is_input
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure

from ..parametrisation.sweeps import FloatMatrix, dense
from ..sparse.precision_posterior import PrecisionPosterior
from ..sparse.smoother import Posterior, Smoother
from .information import Information
from .part import SECONDS_PER_STEP, Evaluation, Observations, Part

# Measured, for `cost`: the rounds of an elimination, and its work for each variable in each row.
_STEPS_PER_ELIMINATION = 10
_SECONDS_PER_CELL = 7e-6


class SparsePart(Part):
    """Its data are rows of real values. It plans one elimination for each of their patterns."""

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, rows: np.ndarray):
        super().__init__(structure, observed, coordinates)
        self.patterns = [
            (Smoother(self.layout, self.positions[mask]), np.ix_(members, np.flatnonzero(mask)))
            for mask, members in patterns_of(rows)
            if mask.any()
        ]

    def evaluate(self, theta: np.ndarray, data: Observations) -> SparseEvaluation | None:
        assert isinstance(data, np.ndarray)
        v, jacobian = self.chart(theta)
        posteriors = []
        for smoother, cells in self.patterns:
            posterior = smoother.run(v, data[cells])
            if posterior is None or not np.isfinite(posterior.loglik).all():
                return None
            posteriors.append(posterior)
        return SparseEvaluation(posteriors, jacobian, partial(self._steadied, v, data))

    def cost(self, data: Observations) -> float:
        return (
            _STEPS_PER_ELIMINATION * SECONDS_PER_STEP
            + _SECONDS_PER_CELL * len(cast(np.ndarray, data)) * self.layout.size
        )

    def input_loglik(self, data: Observations) -> float:
        if not self.structure.inputs:
            return 0.0
        columns = np.flatnonzero(is_input(self.structure, self.columns))
        v = self.chart(np.zeros(self.coordinates.size))[0]
        noise = self.layout.innovations
        own = noise.rows == noise.columns
        variances = np.zeros(self.layout.size)
        variances[noise.rows[own]] = v[noise.source[own]]
        variances = variances[self.positions[columns]]
        squares = cast(np.ndarray, data)[:, columns] ** 2
        return -float(np.nansum(squares / variances + np.log(2 * np.pi * variances))) / 2

    def _steadied(self, v: np.ndarray, data: np.ndarray) -> list[PrecisionPosterior]:
        """The posteriors with some noise added everywhere. They only guide the optimiser where Σ is singular."""
        noise = self.layout.innovations
        inputs = self.positions[is_input(self.structure, self.columns)]
        ridge = 0.1 * v[noise.source[(noise.rows == noise.columns) & ~np.isin(noise.rows, inputs)]].mean()
        posteriors = []
        for smoother, cells in self.patterns:
            posterior = smoother.by_precision(v, data[cells], ridge)
            if posterior is None:
                raise np.linalg.LinAlgError
            posteriors.append(posterior)
        return posteriors


class SparseEvaluation(Evaluation):
    condition = 1.0

    def __init__(
        self, posteriors: list[Posterior], jacobian: FloatMatrix, steadied: Callable[[], list[PrecisionPosterior]]
    ) -> None:
        self._posteriors = posteriors
        self._jacobian = jacobian
        self._steadied = steadied
        self.loglik = float(sum(posterior.loglik.sum() for posterior in posteriors))

    def gradient(self) -> np.ndarray:
        return self._jacobian.T @ sum(posterior.gradient() for posterior in self._posteriors)

    def metric(self) -> Information:
        """The information that the data would hold if nothing were hidden."""
        pieces = []
        regular = [posterior for posterior in self._posteriors if isinstance(posterior, PrecisionPosterior)]
        for posterior in regular if len(regular) == len(self._posteriors) else self._steadied():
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
