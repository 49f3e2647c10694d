"""A network as real scalar equations V = c + A V + Z, with entries in any ring."""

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
    """U = F U + C, or U = F U F' + Q, row by row. `gap` is the left side less the right."""

    name: str
    is_symmetric: bool
    first: int | None  # the first coordinate of a node whose noise, offset or edge is U
    transition: list[Vector]
    gap: list[Vector]


@dataclass(frozen=True)
class Equations:
    """Coordinates are numbered parents first. `edges` and `noise` hold A and Σ row by row."""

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
        """The work of one pass."""
        return len(self.edges) + sum(map(len, self.edges))

    def map(self, function: Callable[[Scalar], Scalar], backend: BlockAlgebra[Scalar]) -> Equations:
        """The same pattern with a function applied, once to each distinct entry."""
        spend(self.size)
        images = {key: function(x) for key, x in self._distinct.items()}

        def mapped(row: Vector) -> Vector:
            return {i: images[id(x)] for i, x in row.items()}

        edges, noise = list(map(mapped, self.edges)), list(map(mapped, self.noise))
        starts = [s._replace(transition=[*map(mapped, s.transition)], gap=[*map(mapped, s.gap)]) for s in self.starts]
        return Equations(backend, self.coordinates, self.index, edges, noise, mapped(self.offsets), starts)

    @cached_property
    def _distinct(self) -> dict[int, Scalar]:
        starts = [row for start in self.starts for row in (*start.transition, *start.gap)]
        return {id(x): x for row in (*self.edges, *self.noise, self.offsets, *starts) for x in row.values()}

    def moment(self, i: int, j: int | None) -> Scalar | None:
        """K_ij, or with None the mean of i. The result is None where the graph makes it zero."""
        return self.means.get(i) if j is None else self.recursion.covariance(i, j)

    @cached_property
    def means(self) -> Vector:
        return self.recursion.propagate(self.offsets)

    def places(self, coordinates: Iterable[Coordinate]) -> list[int]:
        return [self.index[coordinate] for coordinate in dict.fromkeys(coordinates)]

    def written(self, places: Iterable[int]) -> list[Place]:
        return [list(self.coordinates[j]) for j in places]

    def write_vector(self, vector: Vector, write: Callable[[Scalar], Terms]) -> Entries:
        """A vector as a certificate writes it. `write` does so for one entry."""
        return [[place, write(x)] for place, x in zip(self.written(vector), vector.values())]

    def read(self, place: Json) -> int:
        return self.index[read_place(place)]

    def noise_blocks(self) -> Iterator[list[int]]:
        """The coordinates with noise, in groups whose innovations are independent of each other."""
        left = {j for j, row in enumerate(self.noise) if row}
        for j in sorted(left):
            if j in left:
                left.remove(j)
                block = [j]
                for member in block:
                    block += [k for k in self.noise[member] if k in left]
                    left.difference_update(self.noise[member])
                yield block
