"""The rank of the Jacobian of the observed moments, modulo a prime."""

from __future__ import annotations

import random
from collections.abc import Iterable

import flint
import networkx as nx

from ..budget import spend
from ..proof.certificate import Minor
from ..proof.equations import Vector
from ..proof.jacobian import Jacobian, Row
from ..proof.observation import Moment
from ..rings.echelon import SparseEchelon


class Rank:
    """Observed moments, each with its experiment's number, whose gradients are a basis of the Jacobian's rows."""

    def __init__(self, jacobians: list[Jacobian], labels: list[str], prime: int) -> None:
        self._jacobians, self._labels, self._prime = jacobians, labels, prime
        self.moments: list[tuple[int, Moment]] = []
        self._echelon, self._rng = SparseEchelon[str](), random.Random(0)
        for k, jacobian in enumerate(jacobians):
            observation, idle = jacobian.observation, 0
            # Each variable's variance and its covariances with its nearest neighbours are usually most of a basis.
            for j in observation.seen:
                parents = jacobian.values.edges[j]
                nearest = sorted(observation.partners(j), key=lambda i: (i != j and i not in parents, -i))
                idle = 0 if self._add(k, [(i, j) for i in nearest]) else idle + 1
                if idle > 3:
                    break
            while self.nullity and (news := self._news(jacobian)):
                if not sum([self._sample(k, moments) for moments in news]):
                    break

    @property
    def nullity(self) -> int:
        return len(self._labels) - len(self.moments)

    def _add(self, k: int, moments: list[Moment]) -> int:
        """Take these moments up to the first that tells nothing new. Returns how many."""
        for taken, moment in enumerate(moments):
            if not self.nullity or not self._echelon.add(self._jacobians[k].row(moment)):
                return taken
            self.moments.append((k, moment))
        return len(moments)

    def _sample(self, k: int, moments: list[Moment]) -> int:
        """Take these moments, in ever longer strides past those that tell nothing new. Returns how many."""
        before, place, stride = len(self.moments), 0, 1
        while place < len(moments) and self.nullity:
            taken = self._add(k, moments[place:])
            stride = 1 if taken else 2 * stride
            place += taken + stride
        return len(self.moments) - before

    def _random(self) -> flint.nmod:
        return flint.nmod(self._rng.randrange(self._prime), self._prime)

    def _news(self, jacobian: Jacobian) -> list[list[Moment]]:
        """Moments that change along a random direction which no row so far can see, column by column."""
        free: Row = {label: self._random() for label in self._labels if label not in self._echelon.pivots}
        moving, observation = jacobian.along(self._echelon.null_vector(free)), jacobian.observation

        def moved(duals: Vector, among: Iterable[int]) -> list[int]:
            spend(moving.size)
            return [i for i in sorted(among) if i in duals and duals[i][1]]

        if observation.means and (means := moved(moving.means, observation.seen)):
            return [[(i, None) for i in means]]
        for pattern in observation.patterns:
            if columns := moved(moving.recursion.times({j: (self._random(), 0) for j in sorted(pattern)}), pattern):
                some = columns[:: -(-len(columns) // min(self.nullity, 8))]  # neighbours tend to tell the same
                return [[(i, j) for i in moved(moving.recursion.times({j: (1, 0)}), pattern)] for j in some]
        return []

    def cover(self) -> list[str] | None:
        """Columns that, with the rows of the other columns, cover J's nonzero entries with only `rank` lines."""
        graph = nx.Graph()
        for k, jacobian in enumerate(self._jacobians):
            for moment in jacobian.observation.moments():
                graph.add_edges_from(((k, moment), label) for label in jacobian.row(moment))
        columns = [label for label in self._labels if label in graph]
        lines = nx.bipartite.to_vertex_cover(graph, nx.bipartite.maximum_matching(graph, columns), columns)
        return [label for label in columns if label in lines] if len(lines) == len(self.moments) else None

    def minor(self, preference: list[str]) -> Minor:
        """The minor that leaves out the earliest coordinates in `preference` that it can."""
        left_out = SparseEchelon({label: k for k, label in enumerate(preference)}.__getitem__)
        for label in self._labels:
            if label not in self._echelon.pivots:
                left_out.add(self._echelon.null_vector({label: flint.nmod(1, self._prime)}))
        rows = [
            [k, *self._jacobians[k].values.written(i for i in moment if i is not None)] for k, moment in self.moments
        ]
        return Minor(rows=rows, columns=[label for label in self._labels if label not in left_out.pivots])
