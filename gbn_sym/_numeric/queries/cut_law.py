"""The law in floats of the cut graph, which lacks the edges out of the variables that a query is given.

`_core/inference/conditioning_sets.py` explains the idea for whole nodes. Here single variables are cut.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gbn_sym._core.inference.arguments import Variables

from ..parametrisation.covariance import SparsityPattern, multiply
from ..parametrisation.layout import MatrixLayout, layout_of
from .dense_law import DenseLaw


class CutLaw(DenseLaw):
    """A law in which the children of the `known` variables receive the given values, or zeros, in their place.

    Whenever those variables do have those values, every variable is the same as in the original law. So the two laws
    agree conditionally on them. It shares the original's checked values, and serves only for means and covariances.
    """

    def __init__(self, law: DenseLaw, known: Variables, values: np.ndarray | None = None) -> None:
        self._structure = law._structure
        self._backend = law._backend
        self._values = law._values
        self._v = law._v
        self._inputs = law._inputs
        self.known = known
        self._evidence_values = values
        self._last_joint = None

    def _cut_parent_indices(self, layout: MatrixLayout) -> np.ndarray:
        """For each entry of A, return the index of its parent in `known`, or -1 if the edge is not cut."""
        places = np.full(layout.size, -1)
        for i, (name, k) in enumerate(self.known):
            if name in layout.start:
                places[layout.start[name] + k] = i
        return places[layout.edges.columns]

    def _edges(self, layout: MatrixLayout) -> np.ndarray:
        return super()._edges(layout) * (self._cut_parent_indices(layout) < 0)

    def _offsets(self, layout: MatrixLayout) -> np.ndarray:
        """Add to the offsets what the given values contribute through the edges that were cut."""
        if self._evidence_values is None:
            return super()._offsets(layout)
        edges = layout.edges
        places = self._cut_parent_indices(layout)
        inflow = super()._edges(layout) * self._evidence_values[places, 0] * (places >= 0)
        pattern = SparsityPattern(edges.rows, edges.columns, layout.size)
        return super()._offsets(layout) + multiply(inflow, np.ones((layout.size, 1)), pattern)

    def _means(self, coordinates: Variables) -> np.ndarray:
        return self._propagated_means(coordinates)

    def connected(self, target: Variables) -> Variables:
        """Return the known variables that share an innovation with the target, directly or through each other."""
        layout = layout_of(self._structure, target + self.known)
        edges = layout.edges
        noise = layout.innovations
        is_kept = self._cut_parent_indices(layout) < 0
        root = layout.size  # an extra vertex with an edge to each start, so that one search covers them all

        def reachable(rows: np.ndarray, columns: np.ndarray, starts: Variables, directed: bool) -> np.ndarray:
            ends = np.append(rows, [root] * len(starts)), np.append(columns, layout.positions(starts))
            graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
            return np.isin(np.arange(root), breadth_first_order(graph, root, directed, return_predecessors=False))

        ancestors = reachable(edges.rows[is_kept], edges.columns[is_kept], target + self.known, True)
        rows, columns = np.append(edges.rows[is_kept], noise.rows), np.append(edges.columns[is_kept], noise.columns)
        inside = ancestors[rows] & ancestors[columns]
        is_connected = reachable(rows[inside], columns[inside], target, False)
        return [c for c, connected in zip(self.known, is_connected[layout.positions(self.known)]) if connected]
