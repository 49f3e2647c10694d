"""The exact point of a certificate, and whether a Gaussian law exists there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from .echelon import Column, independent, is_prime, semidefinite_rank
from .model import Model, real_form
from .poly import Poly, residue
from .strict import Inadmissible, Json, Number, rational, require, spend, typed, whole
from .system import Solver, System, Vector, plus, require_zero, transposed_times

# A fixed singular covariance that was computed in floats is semidefinite only to rounding. No rank depends on that.
_ROUNDING = Fraction(1, 10**9)


class Point:
    """An exact value for every coordinate, and a prime. An angle is given by the tangent of its half."""

    def __init__(self, models: Sequence[Model], values: Json, modulus: Json) -> None:
        self.modulus = whole(modulus, 2, 2**64, "the modulus")
        require(is_prime(modulus), "the modulus is not prime")
        self.angles = {label for model in models for label in model.angles}
        labels = {label for model in models for label in model.labels}
        require(typed(values, dict, "the point").keys() == labels, "the point must give each coordinate one value")
        self.exact: dict[str, Number] = {label: rational(value) for label, value in values.items()}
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

    def value(self, x: Poly) -> Number:
        return x.at(self.exact)

    def residue(self, x: Poly) -> Number:
        return x.at(self.residues, self.modulus)

    def solver(self, system: System, exact: bool = False) -> Solver[Number]:
        """The equations here: modulo the prime, or else exactly."""
        if exact:
            return Solver(system.map(self.value), 1)
        return Solver(system.map(self.residue), 1, self.modulus)

    def require_independent(self, vectors: Iterable[Mapping[Column, Poly]], what: str) -> None:
        rows = [{key: self.residue(x) for key, x in vector.items()} for vector in vectors]
        require(independent(rows, self.modulus), f"the {what} are not independent at the point")

    def read_vector(self, entries: Json, system: System) -> Vector[Poly]:
        """From [[coordinate, polynomial], ...]."""
        return plus(*({system.read(c): Poly.read(x, self.residues)} for c, x in typed(entries, list, "a vector")))

    def require_admissible(self, model: Model, observed: System) -> None:
        """A Gaussian law exists here, perhaps on the boundary. `observed` holds the nodes that a claim involves."""
        for name, matrix in self._covariances(model):
            if semidefinite_rank(matrix) is None:
                raise Inadmissible(f"the covariance {name!r} is not positive semidefinite")
        system = System(model, model.nodes, ["noise"])
        for block in system.noise_blocks():
            variables = {name for j in block for x in system.noise[j].values() for name in x.variables}
            if variables <= self.exact.keys() or any(system.coordinates[j] in observed.index for j in block):
                self._noise_rank(system, block, 0 if variables else _ROUNDING)

    def require_interior(self, model: Model, kernel: Json) -> None:
        """Every nearby point is admissible too, so that "almost all parameters" is about something."""
        for name, matrix in self._covariances(model):
            definite = semidefinite_rank(matrix) == len(matrix)
            require(definite, f"the covariance {name!r} is not positive definite at the point")
        system, singular, nullity = System(model, model.nodes, ["noise"]), set(), 0
        for block in system.noise_blocks():
            rank = self._noise_rank(system, block)
            if rank < len(block) and any(x.variables for j in block for x in system.noise[j].values()):
                singular.update(block)
                nullity += len(block) - rank
        vectors = [self.read_vector(vector, system) for vector in typed(kernel, list, "the noise kernel")]
        require(len(vectors) == nullity, "the point is on the edge of the admissible set")
        for vector in vectors:
            require(singular.issuperset(vector), "a noise kernel vector lies outside the singular blocks")
            require_zero(transposed_times(system.noise, vector).values(), model, "a noise kernel vector")
        self.require_independent(vectors, "noise kernel vectors")

    def _noise_rank(self, system: System, block: list[int], slack: Number = 0) -> int:
        """The rank of a block of Σ, with its variances larger by the share `slack`. It must be semidefinite."""
        spend(len(block) ** 2)
        rows = [{k: self.value(x) for k, x in system.noise[j].items()} for j in block]
        matrix = [[row.get(k, 0) * (1 + slack if k == j else 1) for k in block] for j, row in zip(block, rows)]
        rank = semidefinite_rank(matrix)
        if rank is None:
            raise Inadmissible(f"the noise of {system.coordinates[block[0]][0]!r} is not positive semidefinite")
        return rank

    def _covariances(self, model: Model) -> Iterator[tuple[str, list[list[Number]]]]:
        """The value of each covariance parameter, as a real matrix."""
        for name, parameter in model.parameters.items():
            if parameter.kind != "free":
                is_complex = any(imaginary for _, _, imaginary in parameter.slots.values())
                matrix = real_form(model.parameter_matrix(name), "noise", is_complex)
                yield name, [list(map(self.value, row)) for row in matrix]
