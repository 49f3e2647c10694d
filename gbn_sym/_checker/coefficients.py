"""The coefficients of a derivation: functions of the observed moments, kept as formulas that are not expanded.

A formula is a fraction times powers of numbered *subexpressions*. A subexpression is a known variable, or a sum of
formulas. For example, 2 a b + 2 a c is kept as 2 a s, with the subexpression s = b + c.

A derivation asks two things about a coefficient. To divide by it, its residue at the point must not be zero. To drop
it, it must cancel exactly when its sums are expanded. A residue of zero is never taken as a proof.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from .poly import residue
from .strict import MAX_DEGREE, Number, require, spend

Exponents = frozenset[tuple[int, int]]  # each subexpression's number with its exponent
# An expanded polynomial, which maps each monomial to its coefficient and the term's residue. A monomial is one integer
# whose digits are the exponents, so multiplying monomials is adding integers.
_Expanded = dict[int, tuple[Number, int]]


class Formula(NamedTuple):
    """A fraction times powers of subexpressions."""

    factor: Number
    exponents: Exponents = frozenset()

    def by(self, other: Formula, power: int = 1) -> Formula:
        """This formula times the other, or with `power` -1, divided by it."""
        spend(2 + (len(self.exponents) + len(other.exponents)) // 4 + _bits(self.factor) * _bits(other.factor) // 10**5)
        exponents = dict(self.exponents)
        for subexpression, n in other.exponents:
            exponents[subexpression] = exponents.get(subexpression, 0) + power * n
        factor = (
            self.factor * other.factor if power > 0 or abs(other.factor) == 1 else Fraction(self.factor) / other.factor
        )
        return Formula(factor, frozenset(pair for pair in exponents.items() if pair[1]))


class Subexpressions:
    """The numbered subexpressions, with their residues. `bodies` has the terms of each one that is a sum.

    Equal sums share a number, so that like terms cancel. Nothing else is assumed to be zero.
    """

    def __init__(self, modulus: int) -> None:
        self._modulus = modulus
        self._residues: list[int] = []
        self._degrees: list[int] = []
        self.bodies: dict[int, list[Formula]] = {}
        self._numbers: dict[frozenset[Formula], int] = {}

    def new(self, value: Number, degree: int = 1) -> Formula:
        """Add a subexpression with this residue and degree, and return the formula that consists of it alone."""
        self._residues.append(int(value))
        self._degrees.append(degree)
        return Formula(1, frozenset([(len(self._residues) - 1, 1)]))

    def residue(self, formula: Formula) -> int:
        value = int(residue(formula.factor, self._modulus))
        for subexpression, n in formula.exponents:
            spend(1 + n.bit_length())
            value = value * pow(self._residues[subexpression], n, self._modulus) % self._modulus
        return value

    def added(self, terms: Iterable[Formula]) -> Formula | None:
        """The sum of the terms, or None if they cancel. Without its common factor, it becomes a subexpression."""
        factors: dict[Exponents, Number] = {}
        for factor, exponents in terms:
            factors[exponents] = factors.get(exponents, 0) + factor
        left = [Formula(factor, exponents) for exponents, factor in factors.items() if factor]
        if len(left) < 2:
            return left[0] if left else None
        powers = [Counter(dict(term.exponents)) for term in left]
        numbers = sorted(set[int]().union(*powers))
        spend(len(numbers) * len(left))
        lowest = {subexpression: min(table[subexpression] for table in powers) for subexpression in numbers}
        lead = min(zip(([table[subexpression] for subexpression in numbers] for table in powers), left))[1]
        common = Formula(lead.factor, frozenset(pair for pair in lowest.items() if pair[1]))
        body = [term.by(common, -1) for term in left]
        if (key := frozenset(body)) not in self._numbers:
            self._numbers[key] = len(self._residues)
            self.bodies[len(self._residues)] = body
            degree = max(sum(self._degrees[subexpression] * n for subexpression, n in term.exponents) for term in body)
            self.new(sum(map(self.residue, body)) % self._modulus, degree)
        return common.by(Formula(1, frozenset([(self._numbers[key], 1)])))

    def require_zero(self, formula: Formula) -> None:
        """Require that some factor of the formula is a sum that cancels when it is expanded."""
        candidates = sorted(
            subexpression
            for subexpression, _ in formula.exponents
            if not self._residues[subexpression] and subexpression in self.bodies
        )
        require(any(map(self._cancels, candidates)), "a dropped coefficient is not zero")

    def _cancels(self, candidate: int) -> bool:
        """Whether this sum is identically zero. Its subexpressions are expanded from the latest back.

        The sum is read as a polynomial in its latest subexpression. If all the coefficients have the residue zero, each
        must cancel in turn. Otherwise the subexpression is replaced by its terms, using Horner's rule. For example, u c
        - a c - b c with u = a + b cancels after one replacement. Residues only choose between the two ways, and both
        are sound.
        """
        require(self._degrees[candidate] < MAX_DEGREE**4, "a dropped coefficient is past the limit of size")
        involved, stack = set(), [candidate]
        while stack:
            if (subexpression := stack.pop()) not in involved:
                involved.add(subexpression)
                stack += [inner for term in self.bodies.get(subexpression, ()) for inner, _ in term.exponents]
        order = sorted(involved, key=lambda subexpression: (subexpression in self.bodies, subexpression))
        digits, p = self._degrees[candidate].bit_length(), self._modulus  # no exponent can pass the degree
        place, cost = (
            {subexpression: digits * k for k, subexpression in enumerate(order)},
            1 + digits * len(order) // 4000,
        )

        def body(subexpression: int) -> _Expanded:
            terms = self.bodies[subexpression]
            return {sum(n << place[a] for a, n in term.exponents): (term.factor, self.residue(term)) for term in terms}

        waiting = [body(candidate)]
        while waiting:
            polynomial = waiting.pop()
            last = order[(max(polynomial).bit_length() - 1) // digits]
            if not max(polynomial) or last not in self.bodies or not self._residues[last]:
                return False
            spend(len(polynomial) * cost)
            inverse, parts = pow(self._residues[last], -1, p), dict[int, _Expanded]()
            for exponents, (factor, value) in polynomial.items():
                n = exponents >> place[last]
                parts.setdefault(n, {})[exponents - (n << place[last])] = factor, value * pow(inverse, n, p) % p
            if all(sum(value for _, value in part.values()) % p == 0 for part in parts.values()):
                waiting += parts.values()
                continue
            inner, total = body(last), _Expanded()
            for n in range(max(parts), min(parts) - 1, -1):
                spend(1 + len(total) * len(inner) * cost)
                following = parts.get(n, {})
                for a, (x, u) in total.items():
                    for b, (y, v) in inner.items():
                        factor, value = following.get(a + b, (0, 0))
                        following[a + b] = factor + x * y, (value + u * v) % p
                total = {exponents: term for exponents, term in following.items() if term[0]}
            if total:
                waiting.append(total)
        return True


def _bits(x: Number) -> int:
    return x.numerator.bit_length() + x.denominator.bit_length()
