"""The rank of a block of K at a point, and the evidence that this is its generic rank.

A minor that is nonzero at the point bounds the generic rank from below. Trek separation bounds it from above (Sullivant
et al. 2010, Theorems 2.8 and 2.15). A *trek* is a pair of directed paths, to a row and to a column, that start at the
same coordinate or at two with correlated innovations. The rank is at most the size of any set that meets every trek.
Where tied or fixed parameters make the rank smaller still, polynomial null vectors give the upper bound instead.

Reference: Sullivant, Talaska and Draisma (2010), Trek separation for Gaussian graphical models, Annals of Statistics
38, 1665-1685.
"""

from __future__ import annotations

from fractions import Fraction

import networkx as nx

from gbn_sym._core.model.structure import Coordinate

from ..budget import spend
from ..proof.certificate import Bounds, ClosedForm, Kernel, Minor, Place
from ..proof.points import ExactPoint
from ..proof.scalar_model import ScalarModel
from ..rings.echelon import SparseEchelon
from ..rings.flint_ring import FlintRing


class CovarianceBlock:
    """The block of K in these rows and columns. `rank` is its rank at the point, modulo the prime."""

    def __init__(
        self, model: ScalarModel, point: ExactPoint, rows: list[Coordinate], columns: list[Coordinate]
    ) -> None:
        self._model, self._prime = model, point.prime
        self._nodes = model.ancestors(rows + columns)
        self._variables = model.variables(model.expressions(self._nodes, means=False))
        self.has_unknown_function = any(name.startswith("#f") for name in self._variables)
        self.solutions: dict[str, ClosedForm] = {}  # of the stationary starts that the kernel needs in closed form

        self._equations = equations = model.equations(point.residues, self._nodes)
        self.rows, self.columns = equations.places(rows), equations.places(columns)
        one = point.residues.scalar(Fraction(1))
        self._values = {}  # the block at the point, column by column
        for j in self.columns:
            spend(equations.size)
            column = equations.recursion.times({j: one})
            self._values[j] = {i: column[i] for i in self.rows if i in column}

        echelon = SparseEchelon[int]()
        basis = [j for j in self.columns if echelon.add(self._values[j])]
        self.rank = len(basis)
        self._minor = Minor(rows=equations.written(echelon.pivots), columns=equations.written(basis))

    def bounds(self, lower: bool, upper: bool) -> Bounds:
        """Evidence that bounds the generic rank from below, from above, or from both sides."""
        bounds = Bounds(minor=self._minor if lower else Minor(rows=[], columns=[]), cut=None, kernel=None)
        if upper and self.rank < min(len(self.rows), len(self.columns)):
            bounds["cut"] = self._trek_cut()
            bounds["kernel"] = None if bounds["cut"] else self.kernel()
        return bounds

    def _trek_cut(self) -> dict[str, list[Place]] | None:
        """A smallest set of coordinates that meets every trek, or None if that is larger than the rank.

        It is a minimum cut in a flow network with two copies of the graph. A trek runs up the left copy from a row,
        crosses at an innovation, and runs down the right copy to a column. Each vertex is split into an entry (0) and
        an exit (1), joined by an edge of capacity 1, so that only vertices can be cut.
        """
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
        cut = {}
        for side in ("left", "right"):
            members = [j for j in range(len(equations.edges)) if (side, j, 0) in near and (side, j, 1) in far]
            cut[side] = equations.written(members)
        return cut

    def kernel(self) -> Kernel:
        """A basis of polynomial null vectors, on the side of the block that needs fewer of them."""
        ring = FlintRing(self._variables, [self._model], solves=True)
        equations = self._model.equations(ring, self._nodes)
        has_fewer_rows = len(self.rows) < len(self.columns)
        if has_fewer_rows:
            own, other, values = self.rows, self.columns, list(self._values.values())
        else:
            own, other = self.columns, self.rows
            values = [{j: column[i] for j, column in self._values.items() if i in column} for i in other]
        matrix = [{j: x for j in own if (x := equations.moment(i, j))} for i in other]
        vectors = [equations.write_vector(x, ring.write) for x in ring.kernel(matrix, values, own[::-1], self._prime)]
        self.solutions = ring.solutions
        return Kernel(side="rows" if has_fewer_rows else "columns", vectors=vectors)
