"""The exact point of a certificate, and whether a Gaussian law exists there.

A point is *admissible* if a law exists there, and *interior* if one exists at all nearby points too. A claim about
almost all parameters needs an interior point, since the admissible set might otherwise have no volume.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from .echelon import Column, independent, is_prime, semidefinite_rank
from .evaluation import Evaluator, fixed_residues
from .model import STATIONARY, Model, real_form
from .poly import ZERO, Monomial, Poly, residue
from .stationary import Matrix, is_stable
from .strict import Inadmissible, Json, Number, rational, require, spend, typed, whole
from .system import Solver, System, Vector, components, plus, require_zero, transposed_times

# A fixed singular covariance that was computed in floats is semidefinite only to rounding. No rank depends on that.
_ROUNDING = Fraction(1, 10**9)


class Point:
    """An exact value for every coordinate, and a prime. An angle is given by the tangent of its half.

    A coordinate t that `exp(t)`, `log(t)` or `sqrt(t)` replaces is given by the value of that variable.
    """

    def __init__(self, models: Sequence[Model], values: Json, modulus: Json) -> None:
        self.modulus = whole(modulus, 2, 2**64, "the modulus")
        require(is_prime(modulus), "the modulus is not prime")
        self.angles = {label for model in models for label in model.angles}
        labels = {label for model in models for label in model.labels}
        require(typed(values, dict, "the point").keys() == labels, "the point must give each coordinate one value")
        exact: dict[str, Number] = {label: rational(value) for label, value in values.items()}
        for label in self.angles:
            t = Fraction(exact.pop(label))
            require(labels.isdisjoint([f"cos({label})", f"sin({label})"]), "two coordinates share a name")
            exact |= {f"cos({label})": (1 - t * t) / (1 + t * t), f"sin({label})": 2 * t / (1 + t * t)}
        self.changes = {label: name for model in models for label, name in model.changes.items()}
        for label, name in self.changes.items():
            require(label in exact and name not in labels, "two coordinates share a name")
            exact[name] = exact.pop(label)
            require(exact[name] > 0 or name.startswith("log"), f"{name} is out of its range at the point")
        residues = {name: residue(value, modulus) for name, value in exact.items()}
        self.roots = {name: prime for model in models for name, prime in model.roots.items()}
        for name, prime in self.roots.items():
            require(name not in residues and name not in labels, "two coordinates share a name")
            residues[name] = pow(prime, (modulus + 1) // 4, modulus)
            require((residues[name] ** 2 - prime) % modulus == 0, f"the modulus gives no residue for {name}")
        angles, exponents = ({x for model in models for x in model.fixed[op]} for op in ("phase", "exp"))
        fixed = fixed_residues(angles, exponents, modulus)
        require(not any(name in residues or name in labels for name in fixed), "two coordinates share a name")
        residues |= fixed
        self.constants = {*self.roots, *fixed}
        self._positive = {*self.roots, *(f"exp({x})" for x in exponents)}
        # Several angles, or exponents, have relations that polynomials do not know of, and residues do.
        self._related = set(fixed) if max(len(angles), len(exponents)) > 1 else set()
        self.plain = set(residues)  # the variables that no definition gives
        for model in models:
            model.define_all()
        definitions = [definition for model in models for definition in model.definitions]
        self.exact = Evaluator(exact, 0, definitions, self.angles, self.constants, self.changes)
        self.modular = Evaluator(residues, modulus, definitions, self.angles, self.constants, self.changes)
        self.value, self.residue = self.exact.value, self.modular.value
        for model in models:
            self._require_defined(model)

    def _require_defined(self, model: Model) -> None:
        """Require that each start is stationary here and no denominator is zero. Both then hold nearby as well."""
        transitions = {tuple(tuple(map(self.value, row)) for row in s.transition) for s in model.starts.values()}
        if not all(map(is_stable, transitions)):
            raise Inadmissible("a start has no stationary law at the point")
        for name in model.denominators:
            if name in self.modular.variables:
                self.residue(Poly.of(name))

    def is_nonzero(self, x: Poly, model: Model) -> bool:
        """Whether it is not zero as a function of the parameters."""
        if model.vanishes(x):
            return False
        if self._related and not self._related.isdisjoint(x.variables | _denominator_variables(model)):
            require(self.residue(x), "an identity may hold by a relation between fixed numbers")
        return True

    def solver(self, system: System, exact: bool = False) -> Solver[Number]:
        """The equations at this point, modulo the prime or exactly."""
        if exact:
            return Solver(system.map(self.value), 1)
        return Solver(system.map(self.residue), 1, self.modulus)

    def require_independent(self, vectors: Iterable[Mapping[Column, Poly]], what: str) -> None:
        rows = [{key: self.residue(x) for key, x in vector.items()} for vector in vectors]
        require(independent(rows, self.modulus), f"the {what} are not independent at the point")

    def read_vector(self, entries: Json, system: System) -> Vector[Poly]:
        """Read a sparse vector from [[coordinate, polynomial], ...]."""
        names = self.modular.variables
        return plus(*({system.read(c): Poly.read(x, names)} for c, x in typed(entries, list, "a vector")))

    def require_admissible(self, model: Model, observed: System) -> None:
        """Require a Gaussian law here, perhaps on the boundary. `observed` holds the nodes of the claim."""
        for name, matrix in self._covariances(model):
            if semidefinite_rank(matrix) is None:
                raise Inadmissible(f"the covariance {name!r} is not positive semidefinite")
        system, known = System(model, model.nodes, ["noise"]), self.exact.variables | self._positive
        known -= self.roots.keys()  # a released claim may leave such a noise untested, if it is not observed
        for block in self._noise_blocks(system):
            variables = {name for j in block for x in system.noise[j].values() for name in x.variables}
            if variables <= known or any(system.coordinates[j] in observed.index for j in block):
                self._noise_rank(system, block, 0 if variables else _ROUNDING)
        for noise in _driving_blocks(model):
            self._rank(noise, "a stationary start", 0 if any(x.variables for row in noise for x in row) else _ROUNDING)

    def require_interior(self, model: Model, kernel: Json) -> None:
        """Require that every nearby point is admissible too.

        Each covariance parameter must be positive definite. A block of Σ that holds parameters may be singular only if
        `kernel`, the evidence's `noise_kernel`, gives polynomial null vectors which show that it is as singular
        everywhere.
        """
        for label in (a for p in model.parameters.values() if p.kind != "free" for a in p.slots):
            if model.functions.get(label) == "exp":
                require(self.value(Poly.of(f"exp({label})")) > 1, f"exp({label}) is out of its range at the point")
        for name, matrix in self._covariances(model):
            definite = semidefinite_rank(matrix) == len(matrix)
            require(definite, f"the covariance {name!r} is not positive definite at the point")
        system, singular, nullity = System(model, model.nodes, ["noise"]), set(), 0
        for block in self._noise_blocks(system):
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
        for noise in _driving_blocks(model):
            if self._rank(noise, "a stationary start") < len(noise) and any(x.variables for row in noise for x in row):
                shown = (_terms(_square(system, sorted(block))) for block in self._noise_blocks(system))
                require(_terms(noise) in shown, "the point may be on the edge of the admissible set")

    def _noise_blocks(self, system: System) -> list[list[int]]:
        """The blocks of Σ other than a start's own, which is semidefinite wherever the noise that drives it is."""
        model = system.model
        starts = {name for name, node in model.nodes.items() if model.steps[node.noise]["op"] == STATIONARY[1]}
        starts.difference_update(*model.correlations)
        return [block for block in system.noise_blocks() if system.coordinates[block[0]][0] not in starts]

    def _noise_rank(self, system: System, block: list[int], slack: Number = 0) -> int:
        return self._rank(_square(system, block), repr(system.coordinates[block[0]][0]), slack)

    def _rank(self, noise: Matrix, name: str, slack: Number = 0) -> int:
        """The rank of a noise, with its variances larger by the share `slack`. It must be semidefinite."""
        if self.constants:
            noise = self._without_positive_factor(noise, name)
        rows = [[self.value(x) if x else 0 for x in row] for row in noise]
        rank = semidefinite_rank([[x * (1 + slack * (j == k)) for k, x in enumerate(r)] for j, r in enumerate(rows)])
        if rank is None:
            raise Inadmissible(f"the noise of {name} is not positive semidefinite")
        return rank

    def _without_positive_factor(self, noise: Matrix, name: str) -> Matrix:
        """A noise without its factor of fixed roots and exponentials, which is positive and so leaves rank and sign."""
        factors = {tuple(v for v in m if v in self.constants) for row in noise for x in row for m in x.terms}
        held = {v for factor in factors for v in factor}
        is_factor = len(factors) < 2 and held <= self._positive
        require(is_factor, f"the noise of {name} holds {', '.join(sorted(held))}, so its sign is not known exactly")
        return [[Poly({tuple(v for v in m if v not in held): c for m, c in x.terms.items()}) for x in r] for r in noise]

    def _covariances(self, model: Model) -> Iterator[tuple[str, list[list[Number]]]]:
        """The value of each covariance parameter, as a real matrix."""
        for name, parameter in model.parameters.items():
            if parameter.kind != "free" and self.changes.keys().isdisjoint(parameter.slots):
                is_complex = any(imaginary for _, _, imaginary in parameter.slots.values())
                matrix = real_form(model.parameter_matrix(name), "noise", is_complex)
                yield name, [list(map(self.value, row)) for row in matrix]


def _denominator_variables(model: Model) -> set[str]:
    return {name for x in model.denominators.values() for name in x.variables}


def _square(system: System, block: list[int]) -> Matrix:
    spend(len(block) ** 2)
    return [[system.noise[j].get(k, ZERO) for k in block] for j in block]


def _terms(matrix: Matrix) -> list[list[Mapping[Monomial, Number]]]:
    return [[x.terms for x in row] for row in matrix]


def _driving_blocks(model: Model) -> Iterator[Matrix]:
    """The independent blocks of the noise that drives each stationary covariance."""
    for start in model.starts.values():
        noise = start.noise or []
        for block in map(sorted, components({j: [k for k, x in enumerate(r) if x] for j, r in enumerate(noise)})):
            yield [[noise[j][k] for k in block] for j in block]
