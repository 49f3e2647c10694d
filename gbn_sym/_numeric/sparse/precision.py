"""The posterior of the unobserved coordinates, from their sparse precision matrix.

The density is a product with one factor for each group of correlated noises. The factor is N(B u - c; 0, Σ), where u
stacks the group's nodes and their parents, and B = [I, -A] holds the edges. The precision matrix is the sum of
B' Σ^-1 B over the factors, on the unobserved coordinates. One solve gives the posterior means, and the selected inverse
gives every posterior covariance that the score needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..parametrisation.layout import MatrixLayout
from .density_factors import FactorBatch, factor_batches
from .elimination import BlockLDL, Elimination, invert_blocks

_MAX_NOISE_INFLATION = 1e12  # a noise with a larger variance inflation factor is singular but for rounding
_MAX_CANCELLATION = 1e9  # a pivot that is this much smaller than its diagonal entry has fewer than seven digits left


class BatchValues(NamedTuple):
    """The matrices of a batch at given parameter values, one for each template."""

    B: np.ndarray  # (templates, r, m)
    precision: np.ndarray  # Σ^-1, (templates, r, r)
    weighted: np.ndarray  # B^T Σ^-1 on the columns that can be unobserved
    offset: np.ndarray  # (templates, r, 1)


class FactoredPrecision(NamedTuple):
    """The precision matrix at given parameter values, factored."""

    values: list[BatchValues]
    factor: BlockLDL
    logdet: float  # of the covariance of the observed coordinates


class Precision:
    """The pattern of the precision matrix, which is the same at all parameter values.

    The unobserved coordinates go, node by node, into blocks of one width. The last block of a node is filled up with
    independent variables of unit variance.

    Attributes:
        padded: For each position in the layout, its coordinate in those blocks, or -1 if it is observed.
        unobserved_columns: For each batch, the columns of B that are unobserved in some factor.
        padded_variables: For each batch, the padded coordinates of its factors on those columns.
        places: For each batch, the storage positions to which its factors add.
        diagonal, padding: The storage positions of the whole diagonal, and of the filling alone.
    """

    def __init__(self, layout: MatrixLayout, observed: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed
        self.batches = factor_batches(layout)
        hidden = np.ones(layout.size, dtype=bool)
        hidden[observed] = False
        self.hidden = np.flatnonzero(hidden)
        owner = np.repeat(np.arange(len(layout.nodes)), [node.dim for node in layout.nodes])[self.hidden]
        _, first, counts = np.unique(owner, return_index=True, return_counts=True)
        width = int(np.median(counts)) if len(counts) else 1
        blocks = (counts + width - 1) // width
        self.padded = np.full(layout.size, -1)
        shifts = (np.cumsum(blocks) - blocks) * width - first
        self.padded[self.hidden] = np.arange(len(owner)) + np.repeat(shifts, counts)
        self.count = max(int(blocks.sum()), 1)
        self.unobserved_columns = [np.flatnonzero(hidden[batch.variables].any(axis=0)) for batch in self.batches]
        self.padded_variables = [
            self.padded[batch.variables[:, columns]] for batch, columns in zip(self.batches, self.unobserved_columns)
        ]
        coupled = [pairs for variables in self.padded_variables for pairs in _coupled_blocks(variables // width)]
        pairs = np.concatenate([np.zeros((2, 0), dtype=int), *coupled], axis=1)
        self.plan = Elimination(self.count, width, *pairs)
        self.places = [self.plan.places(variables) for variables in self.padded_variables]
        self.diagonal = self.plan.places(np.arange(self.count * width)[:, None]).ravel()
        self.padding = np.delete(self.diagonal, self.padded[self.hidden])

    def factor(self, v: np.ndarray, ridge: float) -> FactoredPrecision | None:
        """Factor the precision matrix at the entries v, with `ridge` added to every variance of a noise.

        Returns None if a noise is singular or nearly so.
        """
        stored = np.zeros(self.plan.storage + 1)
        stored[self.padding] = 1
        values = []
        logdet = 0.0
        for batch, columns, places in zip(self.batches, self.unobserved_columns, self.places):
            noise = v[batch.noise] + ridge * np.eye(batch.noise.shape[1])
            inverted = invert_blocks(noise)
            if inverted is None:
                return None
            precision, logdets = inverted
            if (np.einsum("nii->ni", precision) * np.einsum("nii->ni", noise)).max() > _MAX_NOISE_INFLATION:
                return None
            B = np.concatenate([np.broadcast_to(np.eye(noise.shape[1]), noise.shape), -v[batch.edges]], axis=2)
            weighted = B[:, :, columns].transpose(0, 2, 1) @ precision
            np.add.at(stored, places.ravel(), (weighted @ B[:, :, columns])[batch.template].ravel())
            logdet += logdets[batch.template].sum()
            values.append(BatchValues(B, precision, weighted, v[batch.offset][:, :, None]))
        diagonal = stored[self.diagonal]
        factor = self.plan.factor(stored, invert_blocks)
        if factor is None:
            return None
        # Next to a very small noise, a pivot is the small difference of very large terms.
        for step, inverse in zip(self.plan.rounds, factor.inverses):
            if (np.einsum("nii->ni", inverse) * diagonal[step.eliminated]).max() > _MAX_CANCELLATION:
                return None
        return FactoredPrecision(values, factor, logdet + factor.logdet)


def _coupled_blocks(blocks: np.ndarray) -> Iterator[np.ndarray]:
    """The pairs of blocks that meet in a factor, given each factor's blocks as a row. A negative block is absent."""
    distinct = [column for k, column in enumerate(blocks.T) if not k or (column != blocks[:, k - 1]).any()]
    for k, a in enumerate(distinct):
        for b in distinct[:k]:
            yield np.stack([a, b])[:, (a >= 0) & (b >= 0)]


class PrecisionPosterior:
    """The posterior of every variable, given rows of data that have the same observed positions.

    `loglik` has an entry for each row. `means` has a column for each row, and the rows share their `variances`.
    `size` is the length of v.
    """

    def __init__(self, precision: Precision, factored: FactoredPrecision, rows: np.ndarray, size: int) -> None:
        values, factor, logdet = factored
        self._precision = precision
        self._values = values
        self._factor = factor
        self._size = size
        self.layout = precision.layout
        self.means = np.zeros((precision.layout.size, len(rows)))
        self.means[precision.observed] = rows.T
        right_side = np.zeros((precision.count * precision.plan.width + 1, len(rows)))
        residuals = self._residuals()  # with the unobserved coordinates at zero
        for batch, value, padded, residual in zip(precision.batches, values, precision.padded_variables, residuals):
            contribution = batch.apply(value.weighted, residual)
            for k in range(len(rows)):
                np.subtract.at(right_side[:, k], padded.ravel(), contribution[..., k].ravel())
        self.means[precision.hidden] = factor.solve(right_side[:-1])[precision.padded[precision.hidden]]
        self._residual = self._residuals()
        quadratic = sum(
            np.einsum("nik,nik->k", residual, batch.apply(value.precision, residual))
            for batch, value, residual in zip(precision.batches, values, self._residual)
        )
        self.loglik = -np.asarray(quadratic + logdet + len(precision.observed) * math.log(2 * math.pi)) / 2

    def _residuals(self) -> list[np.ndarray]:
        """B u - c for each factor and row, at the current means."""
        return [
            batch.apply(value.B, self.means[batch.variables]) - value.offset[batch.template]
            for batch, value in zip(self._precision.batches, self._values)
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
        """The posterior covariance of these positions in the layout."""
        return self._factor.inverse_on(self._precision.padded[positions])

    @cached_property
    def _covariance_sums(self) -> list[np.ndarray]:
        """For each template, the posterior covariance of u, added up over its factors."""
        precision, result = self._precision, []
        for batch, columns, places in zip(precision.batches, precision.unobserved_columns, precision.places):
            m = batch.variables.shape[1]
            result.append(np.zeros((len(batch.noise), m, m)))
            result[-1][:, columns[:, None], columns] = batch.sum_by_template(self._inverse[places])
        return result

    def gradient(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The gradient in v of the rows' weighted log-likelihoods.

        By Fisher's identity, it is the posterior expectation of the score of the complete data.
        """
        weights = np.ones(self.means.shape[1]) if weights is None else weights
        total = weights.sum()
        gradient = np.zeros(self._size)
        batches = self._precision.batches
        for batch, value, residual, covariance in zip(batches, self._values, self._residual, self._covariance_sums):
            r, precision = residual.shape[1], value.precision
            weighted = residual * weights
            # The expected sums of the residuals, of their products with the parents, and of their squares.
            sums = batch.sum_by_template(weighted.sum(axis=2))
            with_variables = total * value.B @ covariance
            cross = _outer_sums(batch, weighted, self.means[batch.variables[:, r:]]) + with_variables[:, :, r:]
            scatter = _outer_sums(batch, weighted, residual) + with_variables @ value.B.transpose(0, 2, 1)
            counts = total * np.bincount(batch.template)[:, None, None]
            np.add.at(gradient, batch.edges, precision @ cross)
            np.add.at(gradient, batch.noise, (precision @ scatter @ precision - counts * precision) / 2)
            np.add.at(gradient, batch.offset, (precision @ sums[:, :, None])[..., 0])
        return gradient

    def complete_moments(self) -> Iterator[tuple[FactorBatch, np.ndarray, np.ndarray]]:
        """Each batch with, by template, Σ^-1 and the posterior second moments of (parents, 1) summed over the rows."""
        for batch, value, covariance in zip(self._precision.batches, self._values, self._covariance_sums):
            r = value.B.shape[1]
            parents = self.means[batch.variables[:, r:]]
            inputs = np.concatenate([parents, np.ones((len(parents), 1, parents.shape[2]))], axis=1)
            moments = _outer_sums(batch, inputs, inputs)
            moments[:, :-1, :-1] += parents.shape[2] * covariance[:, r:, r:]
            yield batch, value.precision, moments


def _outer_sums(batch: FactorBatch, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The sum of a b^T over rows and over each template's factors."""
    if len(batch.noise) == 1:
        return np.tensordot(a, b, ((0, 2), (0, 2)))[None]
    return batch.sum_by_template(a @ b.transpose(0, 2, 1))
