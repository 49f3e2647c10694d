"""The likelihood of a few rows of a large network, by sparse elimination."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from gbn_sym._core.data.columns import patterns_of
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure, is_input

from ..parametrisation.covariance import FloatMatrix, dense
from ..sparse.precision import PrecisionPosterior
from ..sparse.smoother import Posterior, SparseSmoother
from .information import Information
from .routes import SECONDS_PER_STEP, SPARSE, ExperimentAtPoint, ExperimentLikelihood, Observations

# Measured, for `cost`: the rounds of an elimination, and its work for each variable in each row.
_STEPS_PER_ELIMINATION = 10
_SECONDS_PER_CELL = 7e-6

_RIDGE = 0.1  # as a share of the mean variance of the noises; it affects the optimiser's path, and not its result


class SparseLikelihood(ExperimentLikelihood):
    """Its data are rows of real values. Each pattern of missing values has an elimination of its own."""

    route = SPARSE

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, rows: np.ndarray):
        super().__init__(structure, observed, coordinates)
        self.patterns = [
            (SparseSmoother(self.layout, self.positions[mask]), np.ix_(members, np.flatnonzero(mask)))
            for mask, members in patterns_of(rows)
            if mask.any()
        ]

    def evaluate(self, theta: np.ndarray, data: Observations) -> SparseAtPoint | None:
        assert isinstance(data, np.ndarray)
        v, jacobian = self.entry_map(theta)
        posteriors = []
        for smoother, cells in self.patterns:
            posterior = smoother.run(v, data[cells])
            if posterior is None or not np.isfinite(posterior.loglik).all():
                return None
            posteriors.append(posterior)
        return SparseAtPoint(posteriors, jacobian, partial(self._regularised, v, data))

    def cost(self, data: Observations) -> float:
        rows = len(cast(np.ndarray, data))
        return _STEPS_PER_ELIMINATION * SECONDS_PER_STEP + _SECONDS_PER_CELL * rows * self.layout.size

    def input_loglik(self, data: Observations) -> float:
        """This route treats the inputs as observed nodes with a fixed noise. This is their log-density."""
        if not self.structure.inputs:
            return 0.0
        columns = np.flatnonzero(is_input(self.structure, self.columns))
        v = self.entry_map(np.zeros(self.coordinates.size))[0]
        noise = self.layout.innovations
        on_diagonal = noise.rows == noise.columns
        variances = np.zeros(self.layout.size)
        variances[noise.rows[on_diagonal]] = v[noise.source[on_diagonal]]
        variances = variances[self.positions[columns]]
        squares = cast(np.ndarray, data)[:, columns] ** 2
        return -float(np.nansum(squares / variances + np.log(2 * np.pi * variances))) / 2

    def _regularised(self, v: np.ndarray, data: np.ndarray) -> list[PrecisionPosterior]:
        """The posteriors with a ridge on every noise. They only guide the optimiser where a noise is singular."""
        noise = self.layout.innovations
        inputs = self.positions[is_input(self.structure, self.columns)]
        ridge = _RIDGE * v[noise.source[(noise.rows == noise.columns) & ~np.isin(noise.rows, inputs)]].mean()
        posteriors = []
        for smoother, cells in self.patterns:
            posterior = smoother.by_precision(v, data[cells], ridge)
            if posterior is None:
                raise np.linalg.LinAlgError
            posteriors.append(posterior)
        return posteriors


class SparseAtPoint(ExperimentAtPoint):
    """The log-likelihood at one θ, from the posterior for each pattern of missing values."""

    condition = 1.0

    def __init__(
        self, posteriors: list[Posterior], jacobian: FloatMatrix, regularised: Callable[[], list[PrecisionPosterior]]
    ) -> None:
        self._posteriors = posteriors
        self._jacobian = jacobian
        self._regularised = regularised
        self.loglik = float(sum(posterior.loglik.sum() for posterior in posteriors))

    def gradient(self) -> np.ndarray:
        return self._jacobian.T @ sum(posterior.gradient() for posterior in self._posteriors)

    def scoring_information(self) -> Information:
        """The information that the data would hold if nothing were hidden, as in the EM algorithm.

        Each factor of the density is then a regression. With S the second moments of its parents and a constant, its
        coefficients have the information Σ^-1 ⊗ S, and its noise has Σ^-1 ⊗ Σ^-1 / 2 for each row.
        """
        pieces = []
        posteriors = [posterior for posterior in self._posteriors if isinstance(posterior, PrecisionPosterior)]
        if len(posteriors) < len(self._posteriors):
            posteriors = self._regularised()
        for posterior in posteriors:
            for batch, precision, moments in posterior.complete_moments():
                coefficients = np.concatenate([batch.edges, batch.offset[:, :, None]], axis=2)
                halves = precision * moments[:, -1:, -1:] / 2
                for source, right in ((coefficients, moments), (batch.noise, halves)):
                    values = np.einsum("tik,tjl->tijkl", precision, right)
                    ends = np.broadcast_arrays(source[:, :, :, None, None], source[:, None, None])
                    pieces.append((values.ravel(), ends[0].ravel(), ends[1].ravel()))
        values, rows, columns = map(np.concatenate, zip(*pieces))
        by_entry = sparse.csr_array((values, (rows, columns)), shape=(self._jacobian.shape[0],) * 2)
        matrix = dense(self._jacobian.T @ (by_entry @ self._jacobian))
        return Information(matrix, matrix.diagonal().copy())
