"""The factors of a network's density, grouped by shape so that each group is handled as one array."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gbn_sym._core.model.cache import Slot

from ..parametrisation.layout import Layout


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


_FAMILIES = Slot[tuple[Layout, list[Family]]]("families")


def families_of(layout: Layout) -> list[Family]:
    cache = layout.structure.cache
    recent = cache.get(_FAMILIES)
    if recent is None or recent[0] is not layout:
        recent = cache.put(_FAMILIES, (layout, _families(layout)))
    return recent[1]


def _families(layout: Layout) -> list[Family]:
    nodes = layout.structure.nodes
    start = layout.start
    table = layout.table
    templates: dict[Hashable, tuple[list[str], list[int]]] = {}
    for names in layout.groups():
        key: list[Hashable] = []
        firsts = [start[name] for name in names]
        for name in names:
            node = nodes[name]
            offset_key = None if node.offset is None else node.offset.key
            key += node.noise.key, offset_key, *[edge.key for edge in node.parents.values()], None
            firsts += [start[parent] for parent in node.parents]
        if len(names) > 1:
            key.append(layout.innovation_sources(names)[0].tobytes())
        templates.setdefault(tuple(key), (names, []))[1].extend(firsts)
    shapes: dict[Hashable, list[tuple[np.ndarray, ...]]] = {}
    for names, firsts in templates.values():
        members = [nodes[name] for name in names]
        dims = [node.dim for node in members] + [nodes[parent].dim for node in members for parent in node.parents]
        r = sum(dims[: len(names)])
        m = sum(dims)
        within = np.arange(m) - np.repeat(np.cumsum(dims) - dims, dims)
        variables = np.repeat(np.reshape(firsts, (-1, len(dims))), dims, axis=1) + within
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
        # A template that many factors share gets a family of its own, which needs no gathering.
        shape = (r, m, tuple(names) if len(variables) > 200 else None)
        shapes.setdefault(shape, []).append((variables, edges, layout.innovation_sources(names)[0], offset))
    result = []
    for group in shapes.values():
        each, *blocks = zip(*group)
        template = np.repeat(np.arange(len(group)), [len(variables) for variables in each])
        result.append(Family(np.concatenate(each), template, *map(np.stack, blocks)))
    return result
