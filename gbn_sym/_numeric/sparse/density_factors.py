"""The factors of a network's density, in batches of one shape so that each batch is handled as one array.

The density has one factor for each group of nodes whose noises are correlated; mostly that is a single node. The factor
is the normal density of the group's r coordinates given its parents. Factors that have the same edges, noise and offset
share one *template*. So a chain of 10,000 tied steps has 10,000 factors, but only two templates: its root and the rest.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gbn_sym._core.model.structure import Slot

from ..parametrisation.layout import MatrixLayout

_OWN_BATCH_FROM = 200  # a template with more factors gets a batch of its own, where it need not be copied for each


class FactorBatch(NamedTuple):
    """Factors of r coordinates and m - r parents. The last three arrays hold positions in the vector v of entries."""

    variables: np.ndarray  # the positions in the layout of the coordinates and then the parents, (factors, m)
    template: np.ndarray  # of each factor, in ascending order
    edges: np.ndarray  # (templates, r, m - r)
    noise: np.ndarray  # (templates, r, r)
    offset: np.ndarray  # (templates, r)

    def sum_by_template(self, values: np.ndarray) -> np.ndarray:
        """Add up an array over the factors of each template."""
        return np.add.reduceat(values, np.searchsorted(self.template, np.arange(len(self.noise))), axis=0)

    def apply(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Multiply each factor's vectors, (factors, k, rows), by the matrix of its template."""
        if len(matrices) == 1:
            return np.tensordot(vectors, matrices[0], (1, 1)).transpose(0, 2, 1)
        return matrices[self.template] @ vectors


_BATCHES = Slot[tuple[MatrixLayout, list[FactorBatch]]]("factor batches")


def factor_batches(layout: MatrixLayout) -> list[FactorBatch]:
    """The batches of a layout. Those of the latest layout are kept with its network."""
    cache = layout.structure.cache
    recent = cache.get(_BATCHES)
    if recent is None or recent[0] is not layout:
        recent = cache.put(_BATCHES, (layout, _batches(layout)))
    return recent[1]


def _batches(layout: MatrixLayout) -> list[FactorBatch]:
    by_shape: dict[Hashable, list[tuple[np.ndarray, ...]]] = {}
    for names, starts in _templates(layout):
        variables, edges, noise, offset = _template_arrays(layout, names, starts)
        shape = (edges.shape, tuple(names) if len(variables) > _OWN_BATCH_FROM else None)
        by_shape.setdefault(shape, []).append((variables, edges, noise, offset))
    batches = []
    for templates in by_shape.values():
        variables_by_template, *blocks = zip(*templates)
        template = np.repeat(np.arange(len(templates)), list(map(len, variables_by_template)))
        batches.append(FactorBatch(np.concatenate(variables_by_template), template, *map(np.stack, blocks)))
    return batches


def _templates(layout: MatrixLayout) -> list[tuple[list[str], list[int]]]:
    """For each template, the nodes of its first factor, and where the nodes and parents of all its factors start."""
    nodes, start = layout.structure.nodes, layout.start
    templates: dict[Hashable, tuple[list[str], list[int]]] = {}
    for names in layout.noise_groups():
        key: list[Hashable] = []
        starts = [start[name] for name in names]
        for name in names:
            node = nodes[name]
            offset_key = None if node.offset is None else node.offset.key
            key += node.noise.key, offset_key, *[edge.key for edge in node.parents.values()], None
            starts += [start[parent] for parent in node.parents]
        if len(names) > 1:
            key.append(layout.innovation_sources(names)[0].tobytes())
        templates.setdefault(tuple(key), (names, []))[1].extend(starts)
    return list(templates.values())


def _template_arrays(layout: MatrixLayout, names: list[str], starts: list[int]) -> tuple[np.ndarray, ...]:
    """The variables of a template's factors, and the positions in v of its edges, its noise and its offset."""
    nodes, table = layout.structure.nodes, layout.table
    members = [nodes[name] for name in names]
    dims = [node.dim for node in members] + [nodes[parent].dim for node in members for parent in node.parents]
    r, m = sum(dims[: len(names)]), sum(dims)
    within_node = np.arange(m) - np.repeat(np.cumsum(dims) - dims, dims)
    variables = np.repeat(np.reshape(starts, (-1, len(dims))), dims, axis=1) + within_node
    edges = np.zeros((r, m - r), dtype=int)
    offset = np.zeros(r, dtype=int)
    row = column = 0
    for node in members:
        for edge in node.parents.values():
            edges[row : row + node.dim, column : column + edge.columns] = table.sources(edge)
            column += edge.columns
        if node.offset is not None:
            offset[row : row + node.dim] = table.sources(node.offset)[:, 0]
        row += node.dim
    return variables, edges, layout.innovation_sources(names)[0], offset
