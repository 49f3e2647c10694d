"""The posterior in a network with singular noises, which has no precision matrix.

Write the equations as B x = c + z, with B = I - A and a noise z of covariance Σ. Let O be the observed coordinates,
with the values y, and H the others. With a Lagrange multiplier λ for each equation, the posterior mean x_H solves

    [  Σ     -B_H ] [  λ  ]   [ B_O y - c ]
    [ -B_H'    0  ] [ x_H ] = [     0     ]

This saddle-point matrix M needs no inverse of Σ. Its determinant is that of the covariance K_OO up to sign, and its
inverse holds minus the posterior covariance. It is twice the size of the precision matrix, so it is used only where
that does not exist.

For example, let x have the variance s, and let y = a x be observed without noise. The equations are s λ_x - x = 0,
a x = y and -λ_x + a λ_y = 0. They give x = y / a, and |det M| = a^2 s is the variance of y.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from gbn_sym._core.backends.linalg import well_conditioned

from ..parametrisation.layout import MatrixLayout
from .elimination import BlockLDL, Elimination, Inverted

_SINGULAR = 1e-12  # a noise or a pivot whose condition number exceeds the inverse of this is singular but for rounding
_MAX_BACKWARD_ERROR = 1e-7  # of a test solve, entry by entry; a stable factorisation stays many digits below it


class SaddlePointSystem:
    """The pattern of M. Each block holds a node's multipliers and its unobserved coordinates, padded to one width.

    The entries v serve only to tell which noises are singular.

    Attributes:
        multiplier, value: For each position in the layout, the coordinate in M of its λ, and of its x or else -1.
        from_unobserved: For each entry of an edge, whether its parent is unobserved.
        pairs, places: The coordinates of the nonzero entries in one triangle of M, and their storage positions.
        constants: The values of the last of those entries, which do not depend on v.
    """

    def __init__(self, layout: MatrixLayout, observed: np.ndarray, v: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed
        hidden = np.ones(layout.size, dtype=bool)
        hidden[observed] = False
        self.hidden = np.flatnonzero(hidden)
        owner = np.repeat(_blocks(layout, hidden, v), [node.dim for node in layout.nodes])
        _, block, sizes = np.unique(np.concatenate([owner, owner[hidden]]), return_inverse=True, return_counts=True)
        width = int(sizes.max())
        order = np.argsort(block, kind="stable")
        slots = np.empty(len(block), dtype=int)
        slots[order] = np.arange(len(block)) + np.repeat(np.arange(len(sizes)) * width - sizes.cumsum() + sizes, sizes)
        self.size = len(sizes) * width
        self.multiplier = slots[: layout.size]
        self.value = np.full(layout.size, -1)
        self.value[hidden] = slots[layout.size :]
        edges = layout.edges
        noise = layout.innovations
        padding = np.delete(np.arange(self.size), slots)
        self.from_unobserved = hidden[edges.columns]
        # One triangle of M: Σ, the edges from unobserved coordinates, -I on those, and ones for the padding.
        rows = [self.multiplier[noise.rows], self.multiplier[edges.rows[self.from_unobserved]], self.multiplier[hidden]]
        columns = [self.multiplier[noise.columns], self.value[edges.columns[self.from_unobserved]], self.value[hidden]]
        self.pairs = np.stack([np.concatenate([*rows, padding]), np.concatenate([*columns, padding])], axis=1)
        self.constants = np.repeat([-1.0, 1.0], [len(self.hidden), len(padding)])
        self.plan = Elimination(len(sizes), width, *(self.pairs.T // width))
        self.places = self.plan.places(self.pairs)[:, 0, 1]

    def factor(self, v: np.ndarray) -> BlockLDL | None:
        """Factor M at the entries v. Returns None if a pivot is singular, as when the data have no density."""
        layout = self.layout
        (i, j) = self.pairs.T
        entries = np.concatenate(
            [v[layout.innovations.source], v[layout.edges.source[self.from_unobserved]], self.constants]
        )
        stored = np.zeros(self.plan.storage + 1)
        stored[self.places] = np.where(i == j, entries, 2 * entries)
        factor = self.plan.factor(stored, _invert)
        if factor is None:
            return None
        # The pivots are not chosen by size, so the factor must pass a test of its residual.
        half = sparse.csr_array((np.where(i == j, entries / 2, entries), (i, j)), shape=(self.size, self.size))
        matrix = half + half.T
        b = np.random.default_rng(0).standard_normal((self.size, 1))
        x = factor.solve(b)
        if not (abs(matrix @ x - b) <= _MAX_BACKWARD_ERROR * (abs(matrix) @ abs(x) + abs(b))).all():
            return None
        return factor


def _blocks(layout: MatrixLayout, hidden: np.ndarray, v: np.ndarray) -> list[int]:
    """The block of each node.

    An observed node with a singular noise has no pivot of its own, so it joins its last unobserved parent.
    """
    blocks: dict[str, int] = {}
    singular = {
        key: not well_conditioned(v[layout.table.sources(noise)], _SINGULAR)
        for key, noise in {node.noise.key: node.noise for node in layout.nodes}.items()
    }
    for k, node in enumerate(layout.nodes):
        blocks[node.name] = k
        if singular[node.noise.key] and not hidden[layout.start[node.name] :][: node.dim].all():
            candidates = [blocks[parent] for parent in node.parents if _has_unobserved(layout, hidden, parent)]
            blocks[node.name] = max(candidates, default=k)
    return list(blocks.values())


def _has_unobserved(layout: MatrixLayout, hidden: np.ndarray, name: str) -> bool:
    return bool(hidden[layout.start[name] :][: layout.structure.nodes[name].dim].any())


def _invert(blocks: np.ndarray) -> Inverted | None:
    """The inverses and the logarithms of the absolute determinants of indefinite pivots, or None if one is singular."""
    try:
        inverses = np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        return None
    # An inverse that is only rounding away from not existing has entries that dwarf the matrix's own.
    if not abs(inverses * blocks).max() < 1 / _SINGULAR:
        return None
    return (inverses + inverses.transpose(0, 2, 1)) / 2, np.linalg.slogdet(blocks)[1]


class SaddlePosterior:
    """The posterior from the factored M. It has the attributes of `PrecisionPosterior`."""

    def __init__(self, saddle: SaddlePointSystem, factor: BlockLDL, v: np.ndarray, rows: np.ndarray) -> None:
        self._saddle = saddle
        self._factor = factor
        self._size = len(v)
        self.layout = saddle.layout
        edges = self.layout.edges
        offsets = self.layout.offsets
        size = self.layout.size
        self.means = np.zeros((size, len(rows)))
        self.means[saddle.observed] = rows.T
        residuals = (
            self.means - sparse.csr_array((v[edges.source], (edges.rows, edges.columns)), (size, size)) @ self.means
        )
        residuals[offsets.rows] -= v[offsets.source, None]
        b = np.zeros((saddle.size, len(rows)))
        b[saddle.multiplier] = residuals
        solution = factor.solve(b)
        self._multipliers = solution[saddle.multiplier]
        self.means[saddle.hidden] = solution[saddle.value[saddle.hidden]]
        constant = factor.logdet + len(saddle.observed) * math.log(2 * math.pi)
        # The quadratic form is λ' Σ λ. It equals λ' residuals, but has no cancellation when the data are far from zero.
        noise = self.layout.innovations
        products = self._multipliers[noise.rows] * self._multipliers[noise.columns]
        quadratic = (v[noise.source] * np.where(noise.rows == noise.columns, 1, 2)) @ products
        self.loglik: np.ndarray = -(constant + quadratic) / 2

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self._factor.selected_inverse()

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(-self._inverse[self._saddle.plan.places(self._saddle.value[:, None]).ravel()], 0)

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        return -self._factor.inverse_on(self._saddle.value[positions])

    def gradient(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The gradient in v of the rows' weighted log-likelihoods.

        For one row it is λ x' - M^-1[λ, x] in A, (λ λ' - M^-1[λ, λ]) / 2 in Σ, and λ in c.
        """
        weights = np.ones(self.means.shape[1]) if weights is None else weights
        edges = self.layout.edges
        noise = self.layout.innovations
        offsets = self.layout.offsets
        multipliers = self._multipliers
        inverse = weights.sum() * self._inverse[self._saddle.places]
        by_edge = multipliers[edges.rows] * self.means[edges.columns] @ weights
        by_edge[self._saddle.from_unobserved] -= inverse[len(noise.rows) :][: self._saddle.from_unobserved.sum()]
        by_noise = multipliers[noise.rows] * multipliers[noise.columns] @ weights - inverse[: len(noise.rows)]
        slopes = [
            by_edge,
            by_noise * np.where(noise.rows == noise.columns, 0.5, 1),
            multipliers[offsets.rows] @ weights,
        ]
        sources = np.concatenate([edges.source, noise.source, offsets.source])
        return np.bincount(sources, np.concatenate(slopes), self._size)
