"""Polynomials at one point, with their derivatives there: modulo a prime, or exactly."""

from __future__ import annotations

from collections.abc import Collection, Container, Mapping, Sequence

from .definition import Definition
from .echelon import Echelon
from .poly import Poly, gradient
from .strict import Number, require, spend

Gradient = dict[str, Number]


class Valuation:
    """The defined variables are solved for when they are first needed, and so are their derivatives."""

    def __init__(
        self,
        known: dict[str, Number],
        modulus: int,
        definitions: Sequence[Definition],
        angles: set[str],
        constants: Container[str],
        changes: Mapping[str, str],
    ) -> None:
        self._known, self._modulus, self._definitions = known, modulus, definitions
        self._angles, self._constants = angles, constants
        self._defined = {name for definition in definitions for name in definition.names}
        self._slopes: dict[str, Gradient] = {name: {label: 1} for label, name in changes.items()}
        self.variables = set(known)  # all that have a value here
        for names, relations in definitions:
            if all(relation.variables - set(names) <= self.variables for relation in relations):
                self.variables.update(names)

    def value(self, x: Poly) -> Number:
        for names, relations in self._behind(x, self._known):
            rows = []
            for relation in relations:
                rest = Poly({monomial: c for monomial, c in relation.terms.items() if set(monomial).isdisjoint(names)})
                row = {name: d.at(self._known, self._modulus) for name, d in relation.partials(set(names)).items()}
                rows.append(row | {"": rest.at(self._known, self._modulus)})
            self._known |= {name: found.get("", 0) for name, found in self._solved(names, rows).items()}
        return x.at(self._known, self._modulus)

    def slopes(self, x: Poly) -> Gradient:
        """By coordinate. Those of a defined variable follow from differentiating its relations."""
        for names, relations in self._behind(x, self._slopes):
            self._slopes |= self._solved(names, [self._chained(relation) for relation in relations])
        return self._chained(x)

    def _chained(self, x: Poly) -> Gradient:
        total: Gradient = {}
        for name, partial in gradient(x, self._angles).items():
            if name not in self._constants:
                weight, inner = self.value(partial), self._slopes.get(name, {name: 1})
                spend(len(inner) // 4)
                for label, slope in inner.items():
                    total[label] = total.get(label, 0) + weight * slope
        return {label: x % self._modulus for label, x in total.items()} if self._modulus else total

    def _behind(self, x: Poly, done: Collection[str]) -> list[Definition]:
        """The definitions that x rests on and that are not yet done, in their order."""
        wanted = {name for name in x.variables & self._defined if name not in done} if self._defined else set()
        found = []
        for definition in reversed(self._definitions) if wanted else ():
            spend(1)
            if not wanted.isdisjoint(definition.names):
                found.append(definition)
                wanted.update(name for x in definition.relations for name in x.variables if name not in done)
        return found[::-1]

    def _solved(self, names: list[str], rows: Sequence[Mapping[str, Number]]) -> dict[str, Gradient]:
        """Each of these names in terms of the other columns, where every row adds up to zero."""
        own = set(names)
        echelon = Echelon[str](self._modulus, lambda column: column not in own)
        for row in sorted(rows, key=len):
            echelon.add(row)
        require(echelon.rows.keys() == own, "a denominator is zero at the point")
        solution: dict[str, Gradient] = {}
        for pivot, row in reversed(echelon.rows.items()):
            total: Gradient = {}
            for column, weight in row.items():
                if column != pivot:
                    inner = solution.get(column, {column: 1})
                    spend(len(inner) * (1 if self._modulus else 4 + weight.denominator.bit_length() // 25) // 4)
                    for key, x in inner.items():
                        total[key] = total.get(key, 0) - weight * x
            solution[pivot] = {key: x % self._modulus for key, x in total.items()} if self._modulus else total
        return solution
