"""Checking a symmetry: a signed permutation of the variables and the hidden coordinates that keeps every equation.

In y = p f + e with f hidden, for example, negating both p and f is a symmetry. In the evidence, `variables` maps each
variable that moves to [sign, other variable]. `coordinates` has a list for each experiment, with [coordinate, sign,
other coordinate] for each one that moves.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import chain

from .model import Model
from .point import Point
from .poly import ZERO, Monomial, Poly
from .strict import Json, Number, fields, rational, require, spend, typed
from .system import Member
from .unknowns import Unknowns, never_negative, variables_of


class Symmetry:
    """A symmetry, which is checked as it is read.

    With S the signed permutation of the coordinates, moving the variables must turn A into S A S', Σ into S Σ S', and c
    into S c. Then K becomes S K S'. As S moves no observed coordinate, the observed moments stay the same.
    """

    def __init__(self, evidence: Json, unknowns: Unknowns) -> None:
        variables, coordinates = fields(evidence, "a symmetry", "variables", "coordinates")
        self._unknowns, self._models = unknowns, [observation.model for observation in unknowns.observations]
        moves = typed(variables, dict, "a symmetry's variables").items()
        self.variables = {
            unknowns.read(x): (_sign(sign), unknowns.read(typed(y, str, "a name"))) for x, (sign, y) in moves
        }
        _require_permutation(self.variables)
        self._require_like_for_like()
        self._coordinates: list[dict[int, tuple[int, int]]] = []
        for observation, triples in zip(unknowns.observations, typed(coordinates, list, "coordinates"), strict=True):
            read = observation.system.read
            moved = {read(j): (_sign(sign), read(i)) for j, sign, i in typed(triples, list, "coordinates")}
            _require_permutation(moved)
            require(len(moved) == len(triples), "a symmetry moves a coordinate twice")
            require(moved.keys().isdisjoint(observation.observed), "a symmetry moves an observed coordinate")
            self._coordinates.append(moved)
        for model in self._models:
            self._follow_definitions(model)
        for k in range(len(self._models)):
            self._require_same_equations(k)

    def _require_like_for_like(self) -> None:
        """Require that each variable goes to one of its own kind, and stays within its range."""
        point, positive = self._unknowns.point, never_negative(self._models)
        circles = [variables_of(self._models, angle) for angle in point.angles]
        kinds = {name: name.partition("(")[0] for name in chain(point.changes.values(), *circles)}
        fixed, changed = point.constants.union(*(m.denominators for m in self._models)), set(point.changes.values())
        for x, (sign, y) in self.variables.items():
            ours, theirs = ((z in positive, z in point.plain, kinds.get(z)) for z in (x, y))
            require(ours == theirs and x not in fixed, f"a symmetry cannot move {x!r} so")
            require(sign > 0 or not (x in positive or x in changed), f"a symmetry cannot change the sign of {x!r}")
        require(all([self.image(x)[1] for x in pair] in circles for pair in circles), "a symmetry splits an angle")

    def _follow_definitions(self, model: Model) -> None:
        """Require that each equation which defines a reciprocal or a start becomes such an equation again.

        Those equations have one solution, so the defined variables then move as the symmetry says.
        """
        for name, denominator in model.denominators.items():
            image = self.applied(denominator)
            options = [(sign, other) for other in (name, *model.denominators) for sign in (1, -1)]
            spend(len(options))
            found = next((pair for pair in options if not image - model.denominators[pair[1]] * pair[0]), None)
            require(found, "a symmetry changes a denominator")
            assert found
            self.variables[name] = found
        residuals = [
            x
            for names, relations in model.definitions
            if names and names[0] not in model.denominators
            for x in relations
        ]
        known = {frozenset((x * sign).terms.items()) for x in residuals for sign in (1, -1)}
        require(all(frozenset(self.applied(x).terms.items()) in known for x in residuals), "a symmetry changes a start")

    def _require_same_equations(self, k: int) -> None:
        """Compare A, Σ and c of experiment k, entry by entry, with S A S', S Σ S' and S c."""
        system = self._unknowns.observations[k].system
        images = [self._coordinates[k].get(j, (1, j)) for j in range(len(system.A))]
        for j, (sign, row) in enumerate(images):
            pairs = [(system.offset.get(j, ZERO), system.offset.get(row, ZERO) * sign)]
            for matrix in (system.A, system.noise):
                require(len(matrix[j]) == len(matrix[row]), "a symmetry changes the graph")
                pairs += [
                    (x, matrix[row].get(images[i][1], ZERO) * (sign * images[i][0])) for i, x in matrix[j].items()
                ]
            require(all(self.applied(x).terms == y.terms for x, y in pairs), "a symmetry changes an equation")

    def applied(self, x: Poly) -> Poly:
        terms: dict[Monomial, Number] = {}
        for monomial, c in x.terms.items():
            spend(len(monomial))
            images = [self.image(name) for name in monomial]
            key = tuple(sorted(name for _, name in images))
            terms[key] = terms.get(key, 0) + c * math.prod(sign for sign, _ in images)
        return Poly(terms)

    def image(self, name: str) -> tuple[int, str]:
        """The sign and the variable that this variable becomes. A moment follows its coordinates."""
        if name not in self._unknowns.auxiliary:
            return self.variables.get(name, (1, name))
        kind, k, places = self._unknowns.auxiliary[name]
        require(kind != "target", "a target cannot be chosen among roots")
        images = [self._coordinates[k].get(j, (1, j)) for j in places]
        return math.prod(sign for sign, _ in images), self._unknowns.name(kind, k, *(j for _, j in images))

    def require_admissible(self, values: Mapping[str, Json], kernels: list[Json]) -> None:
        """Require that the image of the point is interior too, so an open set of values has admissible images."""
        point, moved = self._unknowns.point, dict(values)
        owner = {name: label for label in values for name in variables_of(self._models, label)}
        for label in values:
            (sign, other), *sine = map(self.image, variables_of(self._models, label))
            value = rational(values[owner[other]])
            if sine:  # the point gives the tangent of half the angle
                value, sign = value if sign > 0 else 1 / Fraction(value), sine[0][0]
            moved[label] = str(sign * value)
        there = Point(self._models, moved, point.modulus)
        for model, kernel in zip(self._models, kernels):
            there.require_interior(model, kernel)


def orbit(name: str, generators: Iterable[Symmetry]) -> set[tuple[int, str]]:
    """All the signed variables that products of the generators take this variable to."""
    found, waiting = {(1, name)}, [(1, name)]
    for sign, x in waiting:
        images = {(sign * other, y) for other, y in (generator.image(x) for generator in generators)} - found
        spend(10)
        found |= images
        waiting += images
    return found


def _sign(value: Json) -> int:
    require(type(value) is int and abs(value) == 1, "a sign must be 1 or -1")
    return value


def _require_permutation(moves: Mapping[Member, tuple[int, Member]]) -> None:
    require({image for _, image in moves.values()} == moves.keys(), "a symmetry is not a permutation")
    require(all(image != (1, x) for x, image in moves.items()), "a symmetry lists what it does not move")
