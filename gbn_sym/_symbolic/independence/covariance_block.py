"""The rank of a block of K at a point, and evidence that this is its generic rank."""

from __future__ import annotations

from fractions import Fraction

import networkx as nx

from gbn_sym._core.model.structure import Coordinate

from ..budget import spend
from ..proof.certificate import Bounds, ClosedForm, Kernel, Minor, Place
from ..proof.reading import Reading
from ..proof.witness import Witness
from ..rings.echelon import SparseEchelon
from ..rings.flint_ring import FlintRing


class CovarianceBlock:
    def __init__(self, reading: Reading, point: Witness, rows: list[Coordinate], columns: list[Coordinate]) -> None:
        self._reading, self._prime, self.names = reading, point.prime, reading.ancestors(rows + columns)
        self._variables = reading.variables(reading.expressions(self.names, means=False))
        self.is_opaque = any(name.startswith("#f") for name in self._variables)
        self._equations = equations = reading.equations(point.residues, self.names)
        self.rows, self.columns = equations.places(rows), equations.places(columns)
        self._values, echelon, one = {}, SparseEchelon[int](), point.residues.scalar(Fraction(1))
        for j in self.columns:
            spend(equations.size)
            column = equations.recursion.times({j: one})
            self._values[j] = {i: column[i] for i in self.rows if i in column}
        across = [j for j in self.columns if echelon.add(self._values[j])]
        self.rank = len(across)
        self.solutions: dict[str, ClosedForm] = {}  # the starts that a kernel needs written out
        self._minor = Minor(rows=equations.written(echelon.pivots), columns=equations.written(across))

    def bounds(self, lower: bool, upper: bool) -> Bounds:
        """Evidence for the rank from below, from above, or both."""
        bounds = Bounds(minor=self._minor if lower else Minor(rows=[], columns=[]), cut=None, kernel=None)
        if upper and self.rank < min(len(self.rows), len(self.columns)):
            bounds["cut"] = self._cut()
            bounds["kernel"] = None if bounds["cut"] else self.kernel()
        return bounds

    def _cut(self) -> dict[str, list[Place]] | None:
        """A smallest set of coordinates that meets every trek, if it is as small as the rank."""
        equations, graph = self._equations, nx.DiGraph()
        spend(4 * (self.rank + 1) * equations.size)
        for j, parents in enumerate(equations.edges):
            spend(len(parents))
            graph.add_edges_from([((side, j, 0), (side, j, 1)) for side in ("left", "right")], capacity=1)
            graph.add_edges_from([(("left", j, 1), ("left", i, 0)) for i in parents])
            graph.add_edges_from([(("right", i, 1), ("right", j, 0)) for i in parents])
            graph.add_edges_from([(("left", j, 1), ("right", k, 0)) for k in equations.noise[j]])
        graph.add_edges_from([("source", ("left", j, 0)) for j in self.rows])
        graph.add_edges_from([(("right", j, 1), "sink") for j in self.columns])
        size, (near, far) = nx.minimum_cut(graph, "source", "sink", flow_func=nx.algorithms.flow.edmonds_karp)
        if size > self.rank:
            return None
        return {
            side: equations.written(
                j for j in range(len(equations.edges)) if (side, j, 0) in near and (side, j, 1) in far
            )
            for side in ("left", "right")
        }

    def kernel(self) -> Kernel:
        """Polynomial null vectors on the shorter side."""
        ring = FlintRing(self._variables, [self._reading], solves=True)
        equations, is_short = self._reading.equations(ring, self.names), len(self.rows) < len(self.columns)
        if is_short:
            own, other, values = self.rows, self.columns, list(self._values.values())
        else:
            own, other = self.columns, self.rows
            values = [{j: column[i] for j, column in self._values.items() if i in column} for i in other]
        matrix = [{j: x for j in own if (x := equations.moment(i, j))} for i in other]
        vectors = [equations.write_vector(x, ring.write) for x in ring.kernel(matrix, values, own[::-1], self._prime)]
        self.solutions = ring.solutions
        return Kernel(side="rows" if is_short else "columns", vectors=vectors)
