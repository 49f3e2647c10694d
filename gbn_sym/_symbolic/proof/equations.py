"""The real scalar equations V = c + A V + Z of a network, and the moments that the recursion gives for them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.recursion import BlockAlgebra, Recursion
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import spend
from ..rings.variables import Terms
from .certificate import Entries, Place, read_place

Vector = dict[int, Scalar]  # an entry that is absent is zero


class StartEquation(NamedTuple):
    """The equation U = F U + C of a stationary mean, or U = F U F' + C of a stationary covariance.

    It holds the transition matrix F and the residual, which is the left side minus the right side, both row by row.
    """

    name: str
    is_symmetric: bool
    first: int | None  # the first coordinate of a node whose noise, offset or edge is U
    transition: list[Vector]
    residual: list[Vector]


@dataclass(frozen=True)
class Equations:
    """The equations of some nodes, with entries in the ring `backend`.

    Coordinates are numbered parents first, and `index` gives the number of each. `edges` and `noise` hold A and Σ row
    by row, and `offsets` holds c.
    """

    backend: BlockAlgebra[Scalar]
    coordinates: list[Coordinate]
    index: dict[Coordinate, int]
    edges: list[Vector]
    noise: list[Vector]
    offsets: Vector
    starts: list[StartEquation]

    @cached_property
    def recursion(self) -> Recursion[Scalar]:
        return Recursion(self.backend, self.edges, self.noise)

    @cached_property
    def size(self) -> int:
        """The number of operations in one pass of the recursion over the graph."""
        return len(self.edges) + sum(map(len, self.edges))

    def map(self, function: Callable[[Scalar], Scalar], backend: BlockAlgebra[Scalar]) -> Equations:
        """The equations with `function` applied to every entry. An entry that is shared is mapped only once."""
        spend(self.size)
        images = {key: function(x) for key, x in self._distinct.items()}

        def mapped(row: Vector) -> Vector:
            return {i: images[id(x)] for i, x in row.items()}

        edges, noise = list(map(mapped, self.edges)), list(map(mapped, self.noise))
        starts = [
            s._replace(transition=[*map(mapped, s.transition)], residual=[*map(mapped, s.residual)])
            for s in self.starts
        ]
        return Equations(backend, self.coordinates, self.index, edges, noise, mapped(self.offsets), starts)

    @cached_property
    def _distinct(self) -> dict[int, Scalar]:
        """Every entry, by its id."""
        starts = [row for start in self.starts for row in (*start.transition, *start.residual)]
        return {id(x): x for row in (*self.edges, *self.noise, self.offsets, *starts) for x in row.values()}

    def moment(self, i: int, j: int | None) -> Scalar | None:
        """K_ij or, if j is None, the mean of i. The result is None where the graph makes it zero."""
        return self.means.get(i) if j is None else self.recursion.covariance(i, j)

    @cached_property
    def means(self) -> Vector:
        return self.recursion.propagate(self.offsets)

    def places(self, coordinates: Iterable[Coordinate]) -> list[int]:
        """The numbers of these coordinates, without repeats."""
        return [self.index[coordinate] for coordinate in dict.fromkeys(coordinates)]

    def written(self, places: Iterable[int]) -> list[Place]:
        """The coordinates with these numbers, as a certificate writes them."""
        return [list(self.coordinates[j]) for j in places]

    def write_vector(self, vector: Vector, write: Callable[[Scalar], Terms]) -> Entries:
        """A vector as a certificate writes it. `write` does so for one entry."""
        return [[place, write(x)] for place, x in zip(self.written(vector), vector.values())]

    def read(self, place: Json) -> int:
        """The number of a coordinate that a certificate names."""
        return self.index[read_place(place)]

    def noise_blocks(self) -> Iterator[list[int]]:
        """The diagonal blocks of Σ: the coordinates with noise, in groups that are independent of each other."""
        unvisited = {j for j, row in enumerate(self.noise) if row}
        for j in sorted(unvisited):
            if j in unvisited:
                unvisited.remove(j)
                block = [j]
                for member in block:  # the list grows during the loop
                    block += [k for k in self.noise[member] if k in unvisited]
                    unvisited.difference_update(self.noise[member])
                yield block
