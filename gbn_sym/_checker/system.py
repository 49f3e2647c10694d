"""A model as scalar equations V = c + A V + Z, with polynomial entries or at one exact point."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Generic, TypeVar

from .model import Coordinate, Model
from .poly import Poly
from .strict import Json, Number, require, spend, typed

E = TypeVar("E", Poly, Number)  # an entry: a polynomial, or else a fraction or a residue
T = TypeVar("T")
Image = TypeVar("Image")
Member = TypeVar("Member", bound=Hashable)
Vector = dict[int, T]  # sparse: a missing entry is zero


class Coefficients(Generic[T]):
    """A and Σ row by row, and c. Coordinates are numbered parents first."""

    def __init__(self, A: list[Vector[T]], noise: list[Vector[T]], offset: Vector[T]) -> None:
        self.A: list[Vector[T]] = A
        self.noise: list[Vector[T]] = noise
        self.offset: Vector[T] = offset

    def map(self, function: Callable[[T], Image]) -> Coefficients[Image]:
        """Apply a function to every entry, once for each distinct one, and drop the zeros."""
        done: dict[int, Image] = {}

        def mapped(row: Vector[T]) -> Vector[Image]:
            spend(len(row))
            done.update({id(x): function(x) for x in row.values() if id(x) not in done})
            return {i: done[id(x)] for i, x in row.items() if done[id(x)]}

        return Coefficients(list(map(mapped, self.A)), list(map(mapped, self.noise)), mapped(self.offset))


class Solver(Coefficients[E]):
    """Products with (I - A)^-1 and with K. With a modulus, the entries are its residues."""

    def __init__(self, entries: Coefficients[E], one: E, modulus: int = 0) -> None:
        Coefficients.__init__(self, entries.A, entries.noise, entries.offset)
        self.one: E = one
        self.modulus = modulus
        self._columns: dict[int, tuple[Vector[E], Vector[E]]] = {}

    def _reduced(self, x: E) -> E:
        if isinstance(x, Poly):
            return x
        if type(x) is Fraction:
            spend((x.numerator.bit_length() + x.denominator.bit_length()) ** 2 // 10**5)
        return x % self.modulus if self.modulus else x

    def forward(self, source: Vector[E], cut: Iterable[int] = ()) -> Vector[E]:
        """(I - A)^-1 source, without the edges into `cut`."""
        x, cut = dict(source), set(cut)
        self.substitute(x, [j for j in range(min(x, default=len(self.A)), len(self.A)) if j not in cut])
        return x

    def substitute(self, x: Vector[E], rows: Sequence[int]) -> None:
        """Add (A x)_j to x_j in place, for each of these rows in turn."""
        spend(len(rows))
        for j in rows:
            if terms := [a * x[i] for i, a in self.A[j].items() if i in x]:
                x[j] = self._reduced(sum(terms, x[j]) if j in x else sum(terms[1:], terms[0]))

    def backward(self, source: Vector[E]) -> Vector[E]:
        """(I - A)^-T source."""
        x = dict(source)
        spend(max(x, default=0))
        for j in range(max(x, default=0), -1, -1):
            if j in x:
                x[j] = self._reduced(x[j])
                for i, a in self.A[j].items():
                    x[i] = x[i] + a * x[j] if i in x else a * x[j]
        return x

    def covariance(self, weights: Vector[E]) -> Vector[E]:
        """K weights."""
        return self.forward(transposed_times(self.noise, self.backward(weights)))

    def column(self, j: int) -> tuple[Vector[E], Vector[E]]:
        """Row j of (I - A)^-1, and column j of K."""
        if j not in self._columns:
            effects_row = self.backward({j: self.one})
            self._columns[j] = effects_row, self.forward(transposed_times(self.noise, effects_row))
        return self._columns[j]

    def change(self, step: Coefficients[E], j: int | None) -> Vector[E]:
        """The derivative of column j of K, or of the means, when the entries move by `step`."""
        if j is None:
            return self.forward(plus(times(step.A, self.forward(self.offset)), step.offset))
        effects_row, column = self.column(j)
        upstream = transposed_times(self.noise, self.backward(transposed_times(step.A, effects_row)))
        return self.forward(plus(times(step.A, column), transposed_times(step.noise, effects_row), upstream))


def plus(*vectors: Vector[E]) -> Vector[E]:
    total: Vector[E] = {}
    for vector in vectors:
        total.update({i: total[i] + x if i in total else x for i, x in vector.items()})
    return total


def times(matrix: Sequence[Vector[E]], x: Vector[E]) -> Vector[E]:
    spend(len(matrix))
    rows = {j: [a * x[i] for i, a in row.items() if i in x] for j, row in enumerate(matrix)}
    return {j: sum(terms[1:], terms[0]) for j, terms in rows.items() if terms}


def transposed_times(matrix: Sequence[Vector[E]], x: Vector[E]) -> Vector[E]:
    total: Vector[E] = {}
    spend(len(x))
    for j, weight in x.items():
        for i, a in matrix[j].items():
            total[i] = total[i] + a * weight if i in total else a * weight
    return total


class System(Solver[Poly]):
    """The polynomial equations of some nodes and their ancestors. `parts` says which of their entries are read."""

    def __init__(self, model: Model, names: Iterable[str], parts: Collection[str] = ("edge", "noise")) -> None:
        self.model, nodes = model, model.ancestors(names)
        spend(sum(map(model.width, nodes)))
        self.coordinates = [(name, k) for name in nodes for k in range(model.width(name))]
        self.index = {coordinate: j for j, coordinate in enumerate(self.coordinates)}
        super().__init__(Coefficients([{} for _ in self.index], [{} for _ in self.index], {}), Poly.of(1))
        for name in nodes:
            node = model.nodes[name]
            if "edge" in parts:
                for parent, edge in node.parents.items():
                    for j, i, x in self._entries(edge, "edge", name, parent):
                        self.A[j][i] = x
            if "noise" in parts:
                for j, i, x in self._entries(node.noise, "noise", name, name):
                    self.noise[j][i] = x
            if "offset" in parts and node.offset is not None:
                self.offset.update({j: x for j, _, x in self._entries(node.offset, "offset", name, name)})
        for (a, b), block in model.correlations.items():
            if "noise" in parts and (a, 0) in self.index and (b, 0) in self.index:
                for j, i, x in self._entries(block, "correlation", a, b):
                    self.noise[j][i] = self.noise[i][j] = x

    def _entries(self, step: int, role: str, a: str, b: str) -> Iterator[tuple[int, int, Poly]]:
        for i, row in enumerate(self.model.real(step, role)):
            spend(len(row))
            yield from ((self.index[a, i], self.index[b, j], x) for j, x in enumerate(row) if x)

    def read(self, coordinate: Json) -> int:
        """The number of a real coordinate written as [node, index]."""
        name, k = typed(coordinate, list, "a coordinate")
        require(type(k) is int and (name, k) in self.index, f"{coordinate} is not a coordinate that the claim involves")
        return self.index[name, k]

    def places(self, coordinates: Iterable[Coordinate]) -> list[int]:
        """The numbers of these coordinates."""
        return [self.index[coordinate] for coordinate in coordinates]

    def noise_blocks(self) -> list[list[int]]:
        """The coordinates with noise, in groups whose innovations are independent of each other."""
        return components({j: row for j, row in enumerate(self.noise) if row})


def components(neighbours: Mapping[Member, Iterable[Member]]) -> list[list[Member]]:
    """The connected components of an undirected graph."""
    seen, found = set(), []
    for start in neighbours:
        if start in seen:
            continue
        seen.add(start)
        group = [start]
        for member in group:
            fresh = [other for other in dict.fromkeys(neighbours[member]) if other not in seen]
            seen.update(fresh)
            group += fresh
        found.append(group)
    return found


def require_zero(values: Iterable[Poly], model: Model, what: str) -> None:
    """Require that each polynomial is identically zero. `what` names the identity in the message."""
    require(all(map(model.vanishes, values)), f"the identity for {what} does not hold")
