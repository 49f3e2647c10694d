"""Likelihood, its gradient and smoothing from the sparse precision, at a cost linear in the size of the graph.

The density is a product with one factor for each group of correlated innovations: N(B u - c; 0, Σ), where u
stacks the group's nodes and their parents and B = [I, -A]. Factors of one shape are handled as one array, and
factors with the same expressions share a template.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._chart.layout import Layout
from .elimination import Elimination, invert_blocks
from .saddle import Saddle, SaddlePosterior


class Family(NamedTuple):
    """Factors of one shape. The last three arrays hold positions in v, one block for each template."""

    variables: np.ndarray  # (factors, m)
    template: np.ndarray  # (factors,), ascending
    edges: np.ndarray  # (templates, r, m - r)
    noise: np.ndarray  # (templates, r, r)
    offset: np.ndarray  # (templates, r)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up an array over the factors of each template."""
        return np.add.reduceat(values, np.searchsorted(self.template, np.arange(len(self.noise))), axis=0)

    def apply(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Each factor's template matrix times its vectors, for vectors of shape (factors, k, rows)."""
        if len(matrices) == 1:
            return np.tensordot(vectors, matrices[0], (1, 1)).transpose(0, 2, 1)
        return matrices[self.template] @ vectors


def families_of(layout: Layout) -> list[Family]:
    cache = layout.structure.cache
    if cache.get("families", (None,))[0] is not layout:
        cache["families"] = layout, _families(layout)
    return cache["families"][1]


def _families(layout: Layout) -> list[Family]:
    nodes, start, table = layout.structure.nodes, layout.start, layout.table
    templates: dict[Any, tuple[list[str], list[int]]] = {}
    for names in layout.groups():
        key: list[Any] = []
        firsts = [start[name] for name in names]
        for name in names:
            node = nodes[name]
            key += node.noise.key, node.offset and node.offset.key, *[edge.key for edge in node.parents.values()], None
            firsts += [start[parent] for parent in node.parents]
        if len(names) > 1:
            key.append(layout.innovation_sources(names)[0].tobytes())
        templates.setdefault(tuple(key), (names, []))[1].extend(firsts)
    shapes: dict[Any, list[Any]] = {}
    for names, firsts in templates.values():
        members = [nodes[name] for name in names]
        dims = [node.dim for node in members] + [nodes[parent].dim for node in members for parent in node.parents]
        r, m = sum(dims[: len(names)]), sum(dims)
        within = np.arange(m) - np.repeat(np.cumsum(dims) - dims, dims)
        variables = np.repeat(np.reshape(firsts, (-1, len(dims))), dims, axis=1) + within
        edges, offset = np.zeros((r, m - r), dtype=int), np.zeros(r, dtype=int)
        row = column = 0
        for node in members:
            for edge in node.parents.values():
                edges[row : row + node.dim, column : column + edge.columns] = table.sources(edge)
                column += edge.columns
            if node.offset is not None:
                offset[row : row + node.dim] = table.sources(node.offset)[:, 0]
            row += node.dim
        # A template that many factors share gets a family of its own, which needs no gathering.
        shape = (r, m, tuple(names) if len(variables) > 200 else None)
        shapes.setdefault(shape, []).append((variables, edges, layout.innovation_sources(names)[0], offset))
    result = []
    for group in shapes.values():
        each, *blocks = zip(*group)
        template = np.repeat(np.arange(len(group)), [len(variables) for variables in each])
        result.append(Family(np.concatenate(each), template, *map(np.stack, blocks)))
    return result


class Smoother:
    """The plan for one real network and one set of observed positions."""

    def __init__(self, layout: Layout, observed: np.ndarray) -> None:
        self.layout, self.observed, self.families = layout, observed, families_of(layout)
        hidden = np.ones(layout.size, dtype=bool)
        hidden[observed] = False
        self.hidden = np.flatnonzero(hidden)
        # Unobserved coordinates go into blocks of one width, node by node, with padding.
        owner = np.repeat(np.arange(len(layout.nodes)), [node.dim for node in layout.nodes])[self.hidden]
        _, first, counts = np.unique(owner, return_index=True, return_counts=True)
        width = int(np.median(counts)) if len(counts) else 1
        blocks = -(-counts // width)
        self.padded = np.full(layout.size, -1)
        self.padded[self.hidden] = np.arange(len(owner)) + np.repeat(
            (np.cumsum(blocks) - blocks) * width - first, counts
        )
        self.count = max(int(blocks.sum()), 1)
        self.active = [np.flatnonzero(hidden[family.variables].any(axis=0)) for family in self.families]
        self.local = [self.padded[f.variables[:, active]] for f, active in zip(self.families, self.active)]
        pairs = np.concatenate([np.zeros((2, 0), dtype=int), *(p for c in self.local for p in _pairs(c // width))], 1)
        self.plan = Elimination(self.count, width, *pairs)
        self.places = [self.plan.places(local) for local in self.local]
        self.diagonal = self.plan.places(np.arange(self.count * width)[:, None]).ravel()
        self._saddle: Saddle | None = None
        self.padding = np.delete(self.diagonal, self.padded[self.hidden])

    def run(self, v: np.ndarray, rows: np.ndarray) -> Posterior | SaddlePosterior | None:
        """Condition on rows of observed values. Returns None if neither sparse route can."""
        if posterior := self.by_precision(v, rows):
            return posterior
        noises = [v[family.noise] for family in self.families]
        if not all(np.isfinite(noise).all() and _is_semidefinite(noise) for noise in noises):
            return None
        if self._saddle is None:
            self._saddle = Saddle(self.layout, self.observed, v)
        return self._saddle.run(v, rows)

    def by_precision(self, v: np.ndarray, rows: np.ndarray, ridge: float = 0.0) -> Posterior | None:
        """Returns None if an innovation covariance, with `ridge` added to its diagonal, is singular."""
        stored = np.zeros(self.plan.storage + 1)
        stored[self.padding] = 1
        parts, logdet = [], 0.0
        for family, active, places in zip(self.families, self.active, self.places):
            noise = v[family.noise] + ridge * np.eye(family.noise.shape[1])
            inverted = invert_blocks(noise)
            if inverted is None or (np.einsum("nii->ni", inverted[0]) * np.einsum("nii->ni", noise)).max() > 1e12:
                return None
            B = np.concatenate([np.broadcast_to(np.eye(noise.shape[1]), noise.shape), -v[family.edges]], axis=2)
            weighted = B[:, :, active].transpose(0, 2, 1) @ inverted[0]
            np.add.at(stored, places.ravel(), (weighted @ B[:, :, active])[family.template].ravel())
            logdet += inverted[1][family.template].sum()
            parts.append(_Part(B, inverted[0], weighted, v[family.offset][:, :, None]))
        factor = self.plan.factor(stored, invert_blocks)
        return None if factor is None else Posterior(self, parts, factor, logdet + factor.logdet, rows, len(v))


def _is_semidefinite(blocks: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(blocks)
    return bool((values[:, 0] >= -1e-12 * values[:, -1]).all())


def _pairs(blocks: np.ndarray) -> Iterator[np.ndarray]:
    distinct = [column for k, column in enumerate(blocks.T) if not k or (column != blocks[:, k - 1]).any()]
    for k, a in enumerate(distinct):
        for b in distinct[:k]:
            yield np.stack([a, b])[:, (a >= 0) & (b >= 0)]


class _Part(NamedTuple):
    B: np.ndarray
    precision: np.ndarray
    weighted: np.ndarray  # B^T Σ^-1 on the columns that can be unobserved
    offset: np.ndarray


class Posterior:
    """`means` has a column for each row of data, and `loglik` an entry."""

    def __init__(self, smoother: Smoother, parts: list[_Part], factor: Any, logdet: float, rows: np.ndarray, size: int):
        self._smoother, self._parts, self._factor, self._size = smoother, parts, factor, size
        self.layout = smoother.layout
        self.means = np.zeros((smoother.layout.size, len(rows)))
        self.means[smoother.observed] = rows.T
        pull = np.zeros((smoother.count * smoother.plan.width + 1, len(rows)))
        for family, part, local, residual in zip(smoother.families, parts, smoother.local, self._residuals()):
            force = family.apply(part.weighted, residual)
            for k in range(len(rows)):
                np.subtract.at(pull[:, k], local.ravel(), force[..., k].ravel())
        self.means[smoother.hidden] = factor.solve(pull[:-1])[smoother.padded[smoother.hidden]]
        self._residual = self._residuals()
        quadratic = sum(
            np.einsum("nik,nik->k", residual, family.apply(part.precision, residual))
            for family, part, residual in zip(smoother.families, parts, self._residual)
        )
        self.loglik = -(quadratic + logdet + len(smoother.observed) * math.log(2 * math.pi)) / 2

    def _residuals(self) -> list[np.ndarray]:
        return [
            family.apply(part.B, self.means[family.variables]) - part.offset[family.template]
            for family, part in zip(self._smoother.families, self._parts)
        ]

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self._factor.selected_inverse()

    @property
    def variances(self) -> np.ndarray:
        smoother, result = self._smoother, np.zeros(len(self.means))
        result[smoother.hidden] = self._inverse[smoother.diagonal[smoother.padded[smoother.hidden]]]
        return result

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        return self._factor.inverse_on(self._smoother.padded[positions])

    @cached_property
    def _spreads(self) -> list[np.ndarray]:
        """For each template, the posterior covariance of u, added up over its factors."""
        result = []
        for family, active, places in zip(self._smoother.families, self._smoother.active, self._smoother.places):
            m = family.variables.shape[1]
            result.append(np.zeros((len(family.noise), m, m)))
            result[-1][:, active[:, None], active] = family.total(self._inverse[places])
        return result

    def gradient(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The gradient in v of the rows' weighted log-likelihoods: the expected complete-data score."""
        weights = np.ones(self.means.shape[1]) if weights is None else weights
        total, gradient = weights.sum(), np.zeros(self._size)
        for family, part, residual, spread in zip(self._smoother.families, self._parts, self._residual, self._spreads):
            r, scaled = residual.shape[1], residual * weights
            coupled = total * part.B @ spread
            cross = _outer(family, scaled, self.means[family.variables[:, r:]]) + coupled[:, :, r:]
            scatter = _outer(family, scaled, residual) + coupled @ part.B.transpose(0, 2, 1)
            number = total * np.bincount(family.template)[:, None, None]
            np.add.at(gradient, family.edges, part.precision @ cross)
            np.add.at(gradient, family.noise, (part.precision @ scatter @ part.precision - number * part.precision) / 2)
            np.add.at(gradient, family.offset, (part.precision @ family.total(scaled.sum(axis=2))[:, :, None])[..., 0])
        return gradient

    def complete_moments(self) -> Iterator[tuple[Family, np.ndarray, np.ndarray]]:
        """For each family: Σ^-1, and the posterior second moments of (parents, 1) summed over rows, by template."""
        for family, part, spread in zip(self._smoother.families, self._parts, self._spreads):
            r = part.B.shape[1]
            parents = self.means[family.variables[:, r:]]
            inputs = np.concatenate([parents, np.ones((len(parents), 1, parents.shape[2]))], axis=1)
            moments = _outer(family, inputs, inputs)
            moments[:, :-1, :-1] += parents.shape[2] * spread[:, r:, r:]
            yield family, part.precision, moments


def _outer(family: Family, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The sum of a b^T over rows and over each template's factors."""
    if len(family.noise) == 1:
        return np.tensordot(a, b, ((0, 2), (0, 2)))[None]
    return family.total(a @ b.transpose(0, 2, 1))
