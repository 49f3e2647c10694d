"""The float law without the edges out of the variables that a query is given."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gbn_sym._core.inference.block_operations import Variables

from ..parametrisation.covariance import SparsityPattern, multiply
from ..parametrisation.layout import MatrixLayout, layout_of
from .dense_law import DenseLaw


class CutLaw(DenseLaw):
    """A law in which the children of some coordinates take given values, or zeros, in their place.

    Where those coordinates have those values, every variable is what it was, so conditioning on them is too.
    """

    def __init__(self, law: DenseLaw, known: Variables, values: np.ndarray | None = None) -> None:
        self._structure = law._structure
        self._backend = law._backend
        self._values = law._values
        self._v = law._v
        self._inputs = law._inputs
        self.known = known
        self._evidence_values = values
        self._recent = {}, np.zeros((0, 0))

    def _places(self, layout: MatrixLayout) -> np.ndarray:
        """For each edge entry, the place of its parent among the cut coordinates, or -1."""
        places = np.full(layout.size, -1)
        for i, (name, k) in enumerate(self.known):
            if name in layout.start:
                places[layout.start[name] + k] = i
        return places[layout.edges.columns]

    def _edges(self, layout: MatrixLayout) -> np.ndarray:
        return super()._edges(layout) * (self._places(layout) < 0)

    def _offsets(self, layout: MatrixLayout) -> np.ndarray:
        if self._evidence_values is None:
            return super()._offsets(layout)
        edges = layout.edges
        places = self._places(layout)
        inflow = super()._edges(layout) * self._evidence_values[places, 0] * (places >= 0)
        pattern = SparsityPattern(edges.rows, edges.columns, layout.size)
        return super()._offsets(layout) + multiply(inflow, np.ones((layout.size, 1)), pattern)

    def _means(self, coordinates: Variables) -> np.ndarray:
        return self._propagated_means(coordinates)

    def connected(self, target: Variables) -> Variables:
        """The cut coordinates that share an innovation with the target, directly or through one another."""
        layout = layout_of(self._structure, target + self.known)
        edges = layout.edges
        noise = layout.innovations
        live = self._places(layout) < 0
        root = layout.size

        def reached(rows: np.ndarray, columns: np.ndarray, starts: Variables, directed: bool) -> np.ndarray:
            ends = np.append(rows, [root] * len(starts)), np.append(columns, layout.positions(starts))
            graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
            return np.isin(np.arange(root), breadth_first_order(graph, root, directed, return_predecessors=False))

        ancestors = reached(edges.rows[live], edges.columns[live], target + self.known, True)
        rows, columns = np.append(edges.rows[live], noise.rows), np.append(edges.columns[live], noise.columns)
        inside = ancestors[rows] & ancestors[columns]
        near = reached(rows[inside], columns[inside], target, False)
        return [c for c, is_near in zip(self.known, near[layout.positions(self.known)]) if is_near]
