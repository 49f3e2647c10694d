"""Values at one point, exactly or modulo a prime: of elementary functions, of polynomials, and of their derivatives."""

from __future__ import annotations

import math
from collections.abc import Collection, Container, Mapping, Sequence
from fractions import Fraction

from .echelon import Echelon
from .poly import Definition, Poly, gradient, residue
from .strict import Number, require, spend

# The residue that is given to a transcendental number. Any number would be sound. An unlikely one avoids a chance zero,
# which would make a valid certificate fail.
_GENERIC_RESIDUE = 1_618_033_988_749


def exact_value(function: str, t: Number) -> Number:
    """exp, log or sqrt of t, where that is a fraction and the derivative is finite."""
    if function == "sqrt":
        root = Fraction(math.isqrt(max(t.numerator, 0)), math.isqrt(t.denominator))
        require(root and root * root == t, "a square root is not a positive fraction at the point")
        return root
    # Only log(1) = 0 and exp(0) = 1 are fractions.
    require(t == (1 if function == "log" else 0), f"{function} has no exact value at the point")
    return 1 - t


def fixed_residues(angles: Collection[Number], exponents: Collection[Number], modulus: int) -> dict[str, Number]:
    """The images of cos, sin and exp of these fractions under one homomorphism.

    All are multiples of h = 1 / scale. As h and ih are linearly independent over the fractions, exp(h) and exp(ih) are
    algebraically independent (Lindemann-Weierstrass). So they may go to any unit and to any point of the circle.
    """
    scale = 1
    for denominator in [x.denominator for numbers in (angles, exponents) for x in numbers]:
        scale = math.lcm(scale, denominator)
        spend(scale.bit_length() * (len(angles) + len(exponents)) // 64)
    require(not exponents or _GENERIC_RESIDUE % modulus, "the modulus gives no residue for an exponential")
    found: dict[str, Number] = {f"exp({x})": pow(_GENERIC_RESIDUE, int(x * scale), modulus) for x in exponents}
    for x in angles:
        t, n = _GENERIC_RESIDUE + 1, abs(int(x * scale))
        c, s = (residue(Fraction(top, 1 + t * t), modulus) for top in (1 - t * t, 2 * t if x > 0 else -2 * t))
        cos: Number = 1
        sin: Number = 0
        spend(n.bit_length() * (1 + n.bit_length() // 1000))
        while n:
            if n % 2:
                cos, sin = (cos * c - sin * s) % modulus, (cos * s + sin * c) % modulus
            c, s, n = (c * c - s * s) % modulus, 2 * c * s % modulus, n // 2
        found |= {f"cos({x})": cos, f"sin({x})": sin}
    return found


Gradient = dict[str, Number]


class Evaluator:
    """Evaluates polynomials and their gradients at a point: modulo a prime, or exactly if `modulus` is 0.

    A variable that a `Definition` gives is solved for when it is first needed, and so is its gradient.
    """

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
        for names, relations in self._pending_definitions(x, self._known):
            rows = []
            for relation in relations:
                rest = Poly({monomial: c for monomial, c in relation.terms.items() if set(monomial).isdisjoint(names)})
                row = {name: d.at(self._known, self._modulus) for name, d in relation.partials(set(names)).items()}
                rows.append(row | {"": rest.at(self._known, self._modulus)})
            self._known |= {name: found.get("", 0) for name, found in self._solved(names, rows).items()}
        return x.at(self._known, self._modulus)

    def slopes(self, x: Poly) -> Gradient:
        """The gradient of x in the coordinates. That of a defined variable comes from differentiating its relations."""
        for names, relations in self._pending_definitions(x, self._slopes):
            self._slopes |= self._solved(names, [self._chain_rule(relation) for relation in relations])
        return self._chain_rule(x)

    def _chain_rule(self, x: Poly) -> Gradient:
        total: Gradient = {}
        for name, partial in gradient(x, self._angles).items():
            if name not in self._constants:
                weight, inner = self.value(partial), self._slopes.get(name, {name: 1})
                spend(len(inner) // 4)
                for label, slope in inner.items():
                    total[label] = total.get(label, 0) + weight * slope
        return {label: x % self._modulus for label, x in total.items()} if self._modulus else total

    def _pending_definitions(self, x: Poly, done: Collection[str]) -> list[Definition]:
        """The definitions that x rests on and that are not yet done, in their order."""
        wanted = {name for name in x.variables & self._defined if name not in done} if self._defined else set()
        found: list[Definition] = []
        if not wanted:
            return []
        for definition in reversed(self._definitions):
            spend(1)
            if not wanted.isdisjoint(definition.names):
                found.append(definition)
                wanted.update(name for x in definition.relations for name in x.variables if name not in done)
        return found[::-1]

    def _solved(self, names: list[str], rows: Sequence[Mapping[str, Number]]) -> dict[str, Gradient]:
        """Solve the rows, each of which adds up to zero, for these names in terms of the other columns."""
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
