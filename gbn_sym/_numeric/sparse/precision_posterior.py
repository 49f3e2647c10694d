"""The posterior from the factored precision of the unobserved coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .family import Family
from .precision import FactoredPrecision, Precision


class PrecisionPosterior:
    """`means` has a column for each row of data, and `loglik` an entry."""

    def __init__(self, precision: Precision, factored: FactoredPrecision, rows: np.ndarray, size: int) -> None:
        terms, factor, logdet = factored
        self._precision = precision
        self._terms = terms
        self._factor = factor
        self._size = size
        self.layout = precision.layout
        self.means = np.zeros((precision.layout.size, len(rows)))
        self.means[precision.observed] = rows.T
        pull = np.zeros((precision.count * precision.plan.width + 1, len(rows)))
        for family, term, local, residual in zip(precision.families, terms, precision.local, self._residuals()):
            force = family.apply(term.weighted, residual)
            for k in range(len(rows)):
                np.subtract.at(pull[:, k], local.ravel(), force[..., k].ravel())
        self.means[precision.hidden] = factor.solve(pull[:-1])[precision.padded[precision.hidden]]
        self._residual = self._residuals()
        quadratic = sum(
            np.einsum("nik,nik->k", residual, family.apply(term.precision, residual))
            for family, term, residual in zip(precision.families, terms, self._residual)
        )
        self.loglik = -np.asarray(quadratic + logdet + len(precision.observed) * math.log(2 * math.pi)) / 2

    def _residuals(self) -> list[np.ndarray]:
        return [
            family.apply(term.B, self.means[family.variables]) - term.offset[family.template]
            for family, term in zip(self._precision.families, self._terms)
        ]

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self._factor.selected_inverse()

    @property
    def variances(self) -> np.ndarray:
        precision = self._precision
        result = np.zeros(len(self.means))
        result[precision.hidden] = self._inverse[precision.diagonal[precision.padded[precision.hidden]]]
        return result

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        return self._factor.inverse_on(self._precision.padded[positions])

    @cached_property
    def _spreads(self) -> list[np.ndarray]:
        """For each template, the posterior covariance of u, added up over its factors."""
        result = []
        for family, active, places in zip(self._precision.families, self._precision.active, self._precision.places):
            m = family.variables.shape[1]
            result.append(np.zeros((len(family.noise), m, m)))
            result[-1][:, active[:, None], active] = family.total(self._inverse[places])
        return result

    def gradient(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The gradient in v of the rows' weighted log-likelihoods: the expected complete-data score."""
        weights = np.ones(self.means.shape[1]) if weights is None else weights
        total = weights.sum()
        gradient = np.zeros(self._size)
        for family, term, residual, spread in zip(self._precision.families, self._terms, self._residual, self._spreads):
            r = residual.shape[1]
            scaled = residual * weights
            coupled = total * term.B @ spread
            cross = _outer(family, scaled, self.means[family.variables[:, r:]]) + coupled[:, :, r:]
            scatter = _outer(family, scaled, residual) + coupled @ term.B.transpose(0, 2, 1)
            number = total * np.bincount(family.template)[:, None, None]
            np.add.at(gradient, family.edges, term.precision @ cross)
            np.add.at(gradient, family.noise, (term.precision @ scatter @ term.precision - number * term.precision) / 2)
            np.add.at(gradient, family.offset, (term.precision @ family.total(scaled.sum(axis=2))[:, :, None])[..., 0])
        return gradient

    def complete_moments(self) -> Iterator[tuple[Family, np.ndarray, np.ndarray]]:
        """For each family: Σ^-1, and the posterior second moments of (parents, 1) summed over rows, by template."""
        for family, term, spread in zip(self._precision.families, self._terms, self._spreads):
            r = term.B.shape[1]
            parents = self.means[family.variables[:, r:]]
            inputs = np.concatenate([parents, np.ones((len(parents), 1, parents.shape[2]))], axis=1)
            moments = _outer(family, inputs, inputs)
            moments[:, :-1, :-1] += parents.shape[2] * spread[:, r:, r:]
            yield family, term.precision, moments


def _outer(family: Family, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The sum of a b^T over rows and over each template's factors."""
    if len(family.noise) == 1:
        return np.tensordot(a, b, ((0, 2), (0, 2)))[None]
    return family.total(a @ b.transpose(0, 2, 1))
