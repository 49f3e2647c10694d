"""The variables of a derivation, their residues at the point, and the equations that the model gives them.

Every equation here holds for all parameter values. A certificate only names one, and the checker writes it down from
the model V = c + A V + Z. The names of the rules are:

- `covariance` and `mean`: Cov(Z_i, Z_j) = Σ_ij and E(Z_i) = 0, with V - c - A V in place of Z.
- `expansion`: a moment equals its polynomial in the parameters.
- `start`: an entry of the equation that defines a stationary start.
- `circle`: the squares of an angle's cosine and sine add up to 1.
- `target`: the target times its denominator equals its numerator.
- `regression`: a normal equation for the weights of a hidden coordinate on the observed ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from .echelon import Echelon
from .model import Model
from .moments import ObservedMoments
from .point import Point
from .poly import ZERO, Poly
from .strict import InvalidCertificate, Json, Number, require, spend, typed, whole
from .system import Solver, System, transposed_times

_COORDINATE_COUNTS = {"covariance": 2, "mean": 1, "weight": 2}


class Auxiliary(NamedTuple):
    """A variable that is a function of the parameters: a moment, a regression weight, or a target."""

    kind: str
    experiment: int
    places: tuple[int, ...]


class Unknowns:
    """The variables of a derivation: the model's own, and the `auxiliary` ones, whose names start with #."""

    def __init__(self, observations: Sequence[ObservedMoments], point: Point, targets: Sequence[list[Poly]]) -> None:
        self.observations, self.point, self.targets = observations, point, targets
        self.auxiliary: dict[str, Auxiliary] = {}
        self._at = [point.solver(observation.system) for observation in observations]
        self._ancestor_sets = [_ancestor_sets(observation.system) for observation in observations]
        self.residue = cache(self._residue)
        self._weights = cache(self._regression)

    def name(self, kind: str, k: int, *places: int) -> str:
        """The name of an auxiliary variable of experiment k, which is registered at its first use."""
        places = tuple(sorted(places)) if kind == "covariance" else places
        name = f"#{kind} {k} {places}"
        self.auxiliary[name] = Auxiliary(kind, k, places)
        return name

    def read(self, variable: Json) -> str:
        """The name of a variable that a certificate gives as text, as [kind, experiment, coordinates...] or ["target",
        n].
        """
        if type(variable) is str:
            require(variable in self.point.modular.variables, f"{variable!r:.60} is not a variable of the model")
            return variable
        kind, k, *places = typed(variable, list, "a variable")
        if kind == "target" and not places:
            return self.name(kind, 0, whole(k, 0, len(self.targets) - 1, "a target"))
        require(len(places) == _COORDINATE_COUNTS.get(kind), "a variable is of an unknown kind")
        return self.name(kind, k, *map(self._experiment(k).system.read, places))

    def _experiment(self, k: Json) -> ObservedMoments:
        return self.observations[whole(k, 0, len(self.observations) - 1, "an experiment")]

    def is_observed(self, name: str) -> bool:
        """Whether it is an observed moment, or a constant."""
        if name not in self.auxiliary:
            return name in self.point.constants
        kind, k, places = self.auxiliary[name]
        observation = self.observations[k]
        is_moment = kind == "covariance" or (kind == "mean" and observation.means)
        return is_moment and any(pattern.issuperset(places) for pattern in observation.patterns)

    def _residue(self, name: str) -> Number:
        if name not in self.auxiliary:
            return self.point.residue(Poly.of(name))
        (kind, k, places), p = self.auxiliary[name], self.point.modulus
        at = self._at[k]
        if kind == "target":
            top, bottom = map(self.point.residue, self.targets[places[0]])
            return top * pow(int(bottom), -1, p) % p
        if kind == "weight":
            return self._weights(k, places[0])[places[1]]
        return (at.forward(at.offset) if kind == "mean" else at.column(places[1])[1]).get(places[0], 0) % p

    def _regression(self, k: int, h: int) -> dict[int, Number]:
        """The residues of the weights of coordinate h on the observed ones, whose covariance must be regular."""
        seen, p = self.observations[k].observed, self.point.modulus
        echelon = Echelon[int](p, lambda column: column < 0)
        for j in seen:
            column = self._at[k].column(j)[1]
            echelon.add({i: column.get(i, 0) for i in seen} | {-1: column.get(h, 0)})
        require(echelon.rows.keys() == set(seen), "the observed covariance is singular at the point")
        weights: dict[int, Number] = {}
        for pivot, row in reversed(echelon.rows.items()):
            weights[pivot] = (row.get(-1, 0) - sum(x * weights[i] for i, x in row.items() if i in weights)) % p
        return weights

    def moment(self, k: int, i: int, j: int | None) -> Poly:
        """K_ij, or the mean of i if j is None. It is a variable, unless the graph makes it zero."""
        system, ancestors = self.observations[k].system, self._ancestor_sets[k]
        if j is None:
            return ZERO if ancestors[i].isdisjoint(system.offset) else Poly.of(self.name("mean", k, i))
        spend(len(ancestors[i]) // 4)
        is_joined = any(not ancestors[j].isdisjoint(system.noise[source]) for source in ancestors[i])
        return Poly.of(self.name("covariance", k, i, j)) if is_joined else ZERO

    def _unexplained(self, k: int, i: int, j: int | None) -> Poly:
        """Cov(Z_i, V_j), or the offset of i if j is None: the moment of i less the part that its parents explain."""
        row = self.observations[k].system.A[i]
        return self.moment(k, i, j) - sum((x * self.moment(k, p, j) for p, x in row.items()), ZERO)

    def recursion(self, k: int, i: int, j: int | None) -> Poly:
        """The equation Cov(Z_i, Z_j) = Σ_ij as a polynomial that is zero, or that for the mean of i if j is None.

        A parent of j is left out if Z_i has no trek to it, since their covariance is then zero.
        """
        system = self.observations[k].system
        if j is None:
            require(self.observations[k].means, "the claim does not observe means")
            return self._unexplained(k, i, None) - system.offset.get(i, ZERO)
        parents_with_trek = [q for q in system.A[j] if not self._ancestor_sets[k][q].isdisjoint(system.noise[i])]
        through = sum((system.A[j][q] * self._unexplained(k, i, q) for q in parents_with_trek), ZERO)
        return self._unexplained(k, i, j) - through - system.noise[i].get(j, ZERO)

    def equation(self, rule: str, arguments: list[Json]) -> Poly:
        """A polynomial that is zero for all parameter values, with its denominators cleared."""
        return self.cleared(rule, arguments)[0]

    def cleared(self, rule: str, arguments: list[Json]) -> tuple[Poly, list[Poly]]:
        """The polynomial of `equation`, and the denominators that it was multiplied by."""
        found, factors = self._equation(rule, arguments), []
        for model in (observation.model for observation in self.observations):
            for name, denominator in reversed(model.denominators.items()):
                if name in found.variables:
                    factors += [denominator] * max(monomial.count(name) for monomial in found.terms)
                    found = found.cleared(name, denominator)
        return found, factors

    def _equation(self, rule: str, arguments: list[Json]) -> Poly:
        match rule, arguments:
            case "circle", [str(angle)] if angle in self.point.angles:
                return Poly({(f"cos({angle})",) * 2: 1, (f"sin({angle})",) * 2: 1, (): -1})
            case "target", [n]:
                name = self.read([rule, n])
                return self.targets[n][1] * name - self.targets[n][0]
            case "start", [k, name, i, j]:
                (start,) = (each for each in self._experiment(k).model.starts.values() if each.name == name)
                row = start.residual(start.unknown)[whole(i, 0, len(start.unknown) - 1, "a row")]
                return row[whole(j, 0, len(row) - 1, "a column")]
            case ("mean", [k, _]) | ("covariance" | "regression", [k, _, _]) | ("expansion", [k, _] | [k, _, _]):
                observation = self._experiment(k)
                i, j, *_ = *map(observation.system.read, arguments[1:]), None
                assert i is not None
                if rule == "expansion":
                    require(j is not None or observation.means, "the claim does not observe means")
                    return self.moment(k, i, j) - expanded(observation.system, i, j)
                if rule == "regression":
                    require(j in observation.observed, "a regression is on the observed coordinates")
                    self._weights(k, i)
                    terms = (self.moment(k, o, j) * self.name("weight", k, i, o) for o in observation.observed)
                    return self.moment(k, i, j) - sum(terms, ZERO)
                return self.recursion(k, i, j)
        raise InvalidCertificate(f"a step of the rule {rule!r:.40} is faulty")


def expanded(system: Solver[Poly], i: int, j: int | None) -> Poly:
    """K_ij, or the mean of i if j is None, as a polynomial in the parameters."""
    effects_row = system.backward({i: system.one})
    other = system.offset if j is None else transposed_times(system.noise, system.backward({j: system.one}))
    return sum((x * other[source] for source, x in effects_row.items() if source in other), ZERO)


def _ancestor_sets(system: System) -> list[set[int]]:
    """Each coordinate with its ancestors."""
    found: list[set[int]] = []
    for j, row in enumerate(system.A):
        spend(sum(len(found[i]) for i in row) // 8)
        found.append({j}.union(*(found[i] for i in row)))
    return found


def variables_of(models: Sequence[Model], label: str) -> list[str]:
    """The variables that stand for a coordinate t: t itself, a function such as exp(t), or cos(t) and sin(t)."""
    if any(label in model.angles for model in models):
        return [f"cos({label})", f"sin({label})"]
    return [next((model.changes[label] for model in models if label in model.changes), label)]


def never_negative(models: Sequence[Model]) -> set[str]:
    """The variables that stand for variances, roots and exponentials."""
    found = set()
    for model in models:
        for kind, _, slots in model.parameters.values():
            found |= {label for label, (i, j, _) in slots.items() if kind != "free" and i == j} - model.changes.keys()
        found |= {name for label, name in model.changes.items() if model.functions[label] != "log"}
    return found
