"""A constrained matrix in the basis of its eigenvectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Spectrum(NamedTuple):
    values: np.ndarray  # ascending
    slope: np.ndarray  # (q, d, d): the matrix's derivatives in this basis

    def aligned(self, null: np.ndarray, dual: np.ndarray) -> tuple[Spectrum, np.ndarray]:
        """Turned until the multiplier is diagonal on the null space, so that any direction there can be released.

        Returns that spectrum, and the pressure on each of its directions.
        """
        pressure = dual.diagonal().copy()
        if (nullity := int(null.sum())) < 2:
            return self, pressure
        turn = np.eye(len(null))
        pressure[:nullity], turn[:nullity, :nullity] = np.linalg.eigh(dual[:nullity, :nullity])
        return Spectrum(self.values @ turn**2, turn.T @ self.slope @ turn), pressure

    def bend(self, pressure: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The boundary's curvature: coupling direction i to a free one j lowers λ_i by the square of that over λ_j."""
        weights = 2 * np.maximum(pressure, 0)[:, None] / np.where(held, np.inf, self.values)
        np.fill_diagonal(weights, 0)
        i, j = np.nonzero(weights)
        return (self.slope[:, i, j] * weights[i, j]) @ self.slope[:, i, j].T
