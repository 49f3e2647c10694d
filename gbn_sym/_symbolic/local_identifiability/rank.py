"""The rank of the Jacobian of the observed moments, at a point and modulo a prime.

There are quadratically many moments, but a basis has at most one for each parameter. So the Jacobian is never formed.
To test whether the rows found so far span it, take a random direction v that they map to zero, and differentiate the
recursion along v. If no moment changes, they almost surely do. Any moment that changes is a new row.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable

import flint
import networkx as nx

from gbn_sym._core.utilities import progress

from ..budget import spend
from ..proof.certificate import Minor
from ..proof.equations import Vector
from ..proof.jacobian import Jacobian, Row
from ..proof.observation import Moment
from ..rings.echelon import SparseEchelon

_FRUITLESS_COLUMNS = 3  # after more in a row that add nothing, the network is probably repeating itself
_COLUMNS_AT_ONCE = 8  # of K, that are searched for each random direction


class JacobianRank:
    """A basis of the Jacobian's rows. `moments` lists it, each moment with the number of its experiment."""

    def __init__(self, jacobians: list[Jacobian], labels: list[str], prime: int) -> None:
        self._jacobians, self._labels, self._prime = jacobians, labels, prime
        self.moments: list[tuple[int, Moment]] = []
        self._echelon, self._rng = SparseEchelon[str](), random.Random(0)
        with progress.stage("rank", len(labels)) as self._stage:
            for k, jacobian in enumerate(jacobians):
                self._add_nearby_moments(k)
                while self.nullity and (batches := self._moments_outside_span(jacobian)):
                    added = [self._add_with_strides(k, moments) for moments in batches]
                    if not any(added):
                        break

    @property
    def nullity(self) -> int:
        return len(self._labels) - len(self.moments)

    def _add_nearby_moments(self, k: int) -> None:
        """Try each coordinate's variance and its covariances with its neighbours, which are usually most of a basis."""
        jacobian, fruitless = self._jacobians[k], 0
        for j in jacobian.observation.observed:
            parents = jacobian.values.edges[j]
            nearest = sorted(jacobian.observation.partners(j), key=lambda i: (i != j and i not in parents, -i))
            if self._add_while_independent(k, [(i, j) for i in nearest]):
                fruitless = 0
            else:
                fruitless += 1
            if fruitless > _FRUITLESS_COLUMNS:
                return

    def _add_while_independent(self, k: int, moments: list[Moment]) -> int:
        """Add these moments of experiment k, up to the first that is dependent. Returns how many were added."""
        for taken, moment in enumerate(moments):
            if not self.nullity or not self._echelon.add(self._jacobians[k].row(moment)):
                return taken
            self.moments.append((k, moment))
            self._stage.advance()
        return len(moments)

    def _add_with_strides(self, k: int, moments: list[Moment]) -> int:
        """Add these moments, skipping twice as many after each dependent one. Returns how many were added."""
        before, place, stride = len(self.moments), 0, 1
        while place < len(moments) and self.nullity:
            taken = self._add_while_independent(k, moments[place:])
            stride = 1 if taken else 2 * stride
            place += taken + stride
        return len(self.moments) - before

    def _random(self) -> flint.nmod:
        return flint.nmod(self._rng.randrange(self._prime), self._prime)

    def _moments_outside_span(self, jacobian: Jacobian) -> list[list[Moment]]:
        """Some moments that change along a random null vector of the rows so far, grouped by their column of K."""
        free: Row = {label: self._random() for label in self._labels if label not in self._echelon.pivots}
        along, observation = jacobian.along(self._echelon.null_vector(free)), jacobian.observation

        def changing(pairs: Vector, among: Iterable[int]) -> list[int]:
            spend(along.size)
            return [i for i in sorted(among) if i in pairs and pairs[i][1]]

        if observation.means and (means := changing(along.means, observation.observed)):
            return [[(i, None) for i in means]]
        for pattern in observation.patterns:  # K times a random vector changes in every row in which K does
            if columns := changing(along.recursion.times({j: (self._random(), 0) for j in sorted(pattern)}), pattern):
                # Neighbouring columns tend to have the same gradients, so the chosen ones are spread out.
                some = columns[:: math.ceil(len(columns) / min(self.nullity, _COLUMNS_AT_ONCE))]
                return [[(i, j) for i in changing(along.recursion.times({j: (1, 0)}), pattern)] for j in some]
        return []

    def cover(self) -> list[str] | None:
        """Evidence that the pattern of zeros in the Jacobian bounds its rank, or None if it does not.

        A matrix has rank at most r if r rows and columns together cover its nonzero entries. A smallest cover is found
        from a maximum matching, by König's theorem. The result lists its columns, which determine its rows.
        """
        graph = nx.Graph()
        for k, jacobian in enumerate(self._jacobians):
            for moment in jacobian.observation.moments():
                graph.add_edges_from(((k, moment), label) for label in jacobian.row(moment))
        columns = [label for label in self._labels if label in graph]
        cover = nx.bipartite.to_vertex_cover(graph, nx.bipartite.maximum_matching(graph, columns), columns)
        return [label for label in columns if label in cover] if len(cover) == len(self.moments) else None

    def minor(self, preference: list[str]) -> Minor:
        """A nonzero minor of full size, which leaves out the earliest coordinates in `preference` that it can.

        The coordinates that it leaves out are those whose fixing repairs the model.
        """
        null_space = SparseEchelon({label: k for k, label in enumerate(preference)}.__getitem__)
        for label in self._labels:
            if label not in self._echelon.pivots:
                null_space.add(self._echelon.null_vector({label: flint.nmod(1, self._prime)}))
        rows = [
            [k, *self._jacobians[k].values.written(i for i in moment if i is not None)] for k, moment in self.moments
        ]
        return Minor(rows=rows, columns=[label for label in self._labels if label not in null_space.pivots])
