"""A model as scalar equations V = c + A V + Z, with polynomial entries or at one exact point."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from .algebra import Poly, independent, is_prime, residue, semidefinite_rank
from .model import Coordinate, Model, real_form
from .strict import Inadmissible, rational, require, spend, typed, whole

Vector = dict[Any, Any]  # sparse: a missing entry is zero
Sparse = list[Vector]  # a matrix, row by row
# A fixed singular covariance that was computed in floats is semidefinite only to rounding. No rank depends on that.
_ROUNDING = Fraction(1, 10**9)


class Equations:
    """Coordinates are numbered parents first. Entries are polynomials, fractions, or residues of `modulus`."""

    def __init__(self, A: Sparse, noise: Sparse, offset: Vector, modulus: int = 0) -> None:
        self.A, self.noise, self.offset, self.modulus = A, noise, offset, modulus
        self._columns: dict[int, tuple[Vector, Vector]] = {}

    def map(self, function: Callable[[Any], Any], modulus: int = 0) -> Equations:
        """Apply a function to every entry, once for each distinct one."""
        done: dict[int, Any] = {}

        def mapped(row: Vector) -> Vector:
            spend(len(row))
            done.update({id(x): function(x) for x in row.values() if id(x) not in done})
            return {i: done[id(x)] for i, x in row.items() if done[id(x)]}

        return Equations(list(map(mapped, self.A)), list(map(mapped, self.noise)), mapped(self.offset), modulus)

    def _tidy(self, x: Any) -> Any:
        if type(x) is Fraction:
            spend((x.numerator.bit_length() + x.denominator.bit_length()) ** 2 // 10**5)
        return x % self.modulus if self.modulus else x

    def forward(self, source: Vector, cut: Iterable[int] = ()) -> Vector:
        """(I - A)^-1 source, without the edges into `cut`."""
        x, cut = dict(source), set(cut)
        spend(len(self.A))
        for j in range(min(x, default=len(self.A)), len(self.A)):
            if j not in cut and (terms := [a * x[i] for i, a in self.A[j].items() if i in x]):
                x[j] = self._tidy(sum(terms, x.get(j, 0)))
        return x

    def backward(self, source: Vector) -> Vector:
        """(I - A)^-T source."""
        x = dict(source)
        spend(max(x, default=0))
        for j in range(max(x, default=0), -1, -1):
            if j in x:
                x[j] = self._tidy(x[j])
                for i, a in self.A[j].items():
                    x[i] = x.get(i, 0) + a * x[j]
        return x

    def covariance(self, weights: Vector) -> Vector:
        """K weights."""
        return self.forward(transposed_times(self.noise, self.backward(weights)))

    def column(self, j: int) -> tuple[Vector, Vector]:
        """Row j of (I - A)^-1, and column j of K."""
        if j not in self._columns:
            reach = self.backward({j: 1})
            self._columns[j] = reach, self.forward(transposed_times(self.noise, reach))
        return self._columns[j]

    def change(self, step: Equations, weights: Vector | None) -> Vector:
        """The derivative of K weights, or of the means, when the entries move by `step`."""
        if weights is None:
            return self.forward(plus(times(step.A, self.forward(self.offset)), step.offset))
        reach, column = self.backward(weights), self.covariance(weights)
        upstream = transposed_times(self.noise, self.backward(transposed_times(step.A, reach)))
        return self.forward(plus(times(step.A, column), transposed_times(step.noise, reach), upstream))


def plus(*vectors: Vector) -> Vector:
    total: Vector = {}
    for vector in vectors:
        total.update({i: total[i] + x if i in total else x for i, x in vector.items()})
    return total


def times(matrix: Sparse, x: Vector) -> Vector:
    spend(len(matrix))
    return {j: sum(a * x[i] for i, a in row.items() if i in x) for j, row in enumerate(matrix) if row}


def transposed_times(matrix: Sequence[Vector], x: Vector) -> Vector:
    total: Vector = {}
    spend(len(x))
    for j, weight in x.items():
        for i, a in matrix[j].items():
            total[i] = total.get(i, 0) + a * weight
    return total


class System(Equations):
    """The polynomial equations of some nodes and their ancestors."""

    def __init__(self, model: Model, names: Iterable[str], roles: str = "edge noise") -> None:
        self.model, nodes = model, model.ancestors(names)
        spend(sum(map(model.width, nodes)))
        self.coordinates = [(name, k) for name in nodes for k in range(model.width(name))]
        self.index = {coordinate: j for j, coordinate in enumerate(self.coordinates)}
        super().__init__([{} for _ in self.index], [{} for _ in self.index], {})

        def entries(step: int | None, role: str, a: str, b: str) -> Iterator[tuple[int, int, Poly]]:
            wanted = step is not None and role.replace("correlation", "noise") in roles
            for i, row in enumerate(model.real(step, role) if wanted else ()):  # type: ignore[arg-type]
                spend(len(row))
                yield from ((self.index[a, i], self.index[b, j], x) for j, x in enumerate(row) if x)

        for name in nodes:
            node = model.nodes[name]
            for parent, edge in node.parents.items():
                for j, i, x in entries(edge, "edge", name, parent):
                    self.A[j][i] = x
            for j, i, x in entries(node.noise, "noise", name, name):
                self.noise[j][i] = x
            self.offset.update({j: x for j, _, x in entries(node.offset, "offset", name, name)})
        for (a, b), block in model.correlations.items():
            for j, i, x in entries(
                block if (a, 0) in self.index and (b, 0) in self.index else None, "correlation", a, b
            ):
                self.noise[j][i] = self.noise[i][j] = x

    def read(self, coordinate: Any) -> int:
        """The number of a real coordinate written as [node, index]."""
        name, k = typed(coordinate, list, "a coordinate")
        require(type(k) is int and (name, k) in self.index, f"{coordinate} is not a coordinate that the claim involves")
        return self.index[name, k]

    def places(self, coordinates: Iterable[Coordinate]) -> list[int]:
        return [self.index[coordinate] for coordinate in coordinates]

    def noise_blocks(self) -> list[list[int]]:
        """The coordinates with noise, in groups whose innovations are independent of each other."""
        return components({j: row for j, row in enumerate(self.noise) if row})


def components(neighbours: Mapping[Any, Iterable[Any]]) -> list[list[Any]]:
    seen, found = set(), []
    for start in neighbours:
        group = [start] * (start not in seen)
        seen.add(start)
        for member in group:
            fresh = [other for other in dict.fromkeys(neighbours[member]) if other not in seen]
            seen.update(fresh)
            group += fresh
        found += [group] * bool(group)
    return found


class Point:
    """An exact value for every coordinate, and a prime. An angle is given by the tangent of its half."""

    def __init__(self, models: Sequence[Model], values: Any, modulus: Any) -> None:
        require(is_prime(whole(modulus, 2, 2**64, "the modulus")), "the modulus is not prime")
        self.modulus, self.angles = modulus, {label for model in models for label in model.angles}
        labels = {label for model in models for label in model.labels}
        require(typed(values, dict, "the point").keys() == labels, "the point must give each coordinate one value")
        self.exact = {label: rational(value) for label, value in values.items()}
        for label in self.angles:
            t = Fraction(self.exact.pop(label))
            require(labels.isdisjoint([f"cos({label})", f"sin({label})"]), "two coordinates share a name")
            self.exact |= {f"cos({label})": (1 - t * t) / (1 + t * t), f"sin({label})": 2 * t / (1 + t * t)}
        self.residues = {name: residue(value, modulus) for name, value in self.exact.items()}
        self.roots = {name: prime for model in models for name, prime in model.roots.items()}
        for name, prime in self.roots.items():
            require(name not in labels, "two coordinates share a name")
            self.residues[name] = pow(prime, (modulus + 1) // 4, modulus)
            require((self.residues[name] ** 2 - prime) % modulus == 0, f"the modulus gives no residue for {name}")

    def residue(self, x: Poly) -> int:
        return x.at(self.residues, self.modulus)

    def equations(self, system: System) -> Equations:
        return system.map(self.residue, self.modulus)

    def require_independent(self, vectors: Iterable[Vector], what: str) -> None:
        rows = [{key: self.residue(x) for key, x in vector.items()} for vector in vectors]
        require(independent(rows, self.modulus), f"the {what} are not independent at the point")

    def read_vector(self, entries: Any, system: System) -> Vector:
        """From [[coordinate, polynomial], ...]."""
        return plus(*({system.read(c): Poly.read(x, self.residues)} for c, x in typed(entries, list, "a vector")))

    def _covariances(self, model: Model) -> Iterator[tuple[str, list[list[Any]]]]:
        """The value of each covariance parameter, as a real matrix."""
        for name, parameter in model.parameters.items():
            if parameter.kind != "free":
                is_complex = any(imaginary for _, _, imaginary in parameter.slots.values())
                matrix = real_form(model.parameter_matrix(name), "noise", is_complex)
                yield name, [[x.at(self.exact) for x in row] for row in matrix]

    def require_admissible(self, model: Model, observed: System) -> None:
        """A Gaussian law exists here, perhaps on the boundary. `observed` holds the nodes that a claim involves."""
        for name, matrix in self._covariances(model):
            if semidefinite_rank(matrix) is None:
                raise Inadmissible(f"the covariance {name!r} is not positive semidefinite")
        system = System(model, model.nodes, "noise")
        for block in system.noise_blocks():
            spend(len(block) ** 2)
            variables = set().union(*(x.variables for j in block for x in system.noise[j].values()))
            involved = any(system.coordinates[j] in observed.index for j in block)
            if involved or variables <= self.exact.keys():
                matrix = [[Poly.of(system.noise[j].get(k, 0)).at(self.exact) for k in block] for j in block]
                for k in () if variables else range(len(block)):
                    matrix[k][k] *= 1 + _ROUNDING
                if semidefinite_rank(matrix) is None:
                    raise Inadmissible(f"the noise of {system.coordinates[block[0]][0]!r} is not positive semidefinite")

    def singular_blocks(self, model: Model) -> tuple[System, list[tuple[list[int], int]]]:
        """Check that the point is admissible. Returns each singular free block of Σ with its nullity."""
        for name, matrix in self._covariances(model):
            definite = semidefinite_rank(matrix) == len(matrix)
            require(definite, f"the covariance {name!r} is not positive definite at the point")
        system, singular = System(model, model.nodes, "noise"), []
        values = system.map(lambda x: x.at(self.exact)).noise
        for block in system.noise_blocks():
            spend(len(block) ** 2)
            rank = semidefinite_rank([[values[j].get(k, 0) for k in block] for j in block])
            require(rank is not None, f"the noise of {system.coordinates[block[0]][0]!r} is not positive semidefinite")
            if rank != len(block) and any(x.variables for j in block for x in system.noise[j].values()):
                singular.append((block, len(block) - (rank or 0)))
        return system, singular

    def require_interior(self, model: Model, kernel: Any) -> None:
        """Every nearby point is admissible too, so that "almost all parameters" is about something."""
        system, singular = self.singular_blocks(model)
        vectors = [self.read_vector(vector, system) for vector in typed(kernel, list, "the noise kernel")]
        inside = {j for block, _ in singular for j in block}
        require(
            len(vectors) == sum(nullity for _, nullity in singular), "the point is on the edge of the admissible set"
        )
        for vector in vectors:
            require(inside.issuperset(vector), "a noise kernel vector lies outside the singular blocks")
            require_zero(transposed_times(system.noise, vector).values(), model, "a noise kernel vector")
        self.require_independent(vectors, "noise kernel vectors")


def require_zero(values: Iterable[Any], model: Model, what: str) -> None:
    require(not any(Poly.of(x).reduced(model.squares) for x in values), f"the identity for {what} does not hold")
