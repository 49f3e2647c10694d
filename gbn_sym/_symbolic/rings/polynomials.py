"""Sparse polynomials in numbered variables, as a backend for the recursion.

SymPy and FLINT store an exponent for every variable in every term, which is too slow for thousands of variables.
"""

from __future__ import annotations

import math
from fractions import Fraction

from ..budget import spend

Monomial = tuple[int, ...]  # the numbers of its variables, sorted and with repeats
Polynomial = dict[Monomial, int | Fraction]  # the coefficients that are not zero


def product(a: Monomial, b: Monomial) -> Monomial:
    """The product of two monomials."""
    return tuple(sorted(a + b)) if a and b else a or b


def without(a: Monomial, b: Monomial) -> Monomial:
    """The monomial a, divided by its greatest common divisor with b."""
    rest = list(a)
    for x in b:
        if x in rest:
            rest.remove(x)
    return tuple(rest)


class Polynomials:
    """The arithmetic of sparse polynomials. A product of more than `longest` pairs of terms raises OverflowError."""

    def __init__(self, longest: float = math.inf) -> None:
        self._longest = longest

    def add(self, a: Polynomial, b: Polynomial) -> Polynomial:
        total = dict(a)
        for monomial, c in b.items():
            coefficient = total.pop(monomial, 0) + c
            if coefficient:
                total[monomial] = coefficient
        return total

    def minus(self, a: Polynomial, b: Polynomial | None) -> Polynomial:
        """a - b, where None stands for zero."""
        return self.add(a, {monomial: -c for monomial, c in b.items()}) if b else a

    def matmul(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > self._longest:
            raise OverflowError
        spend(len(a) * len(b))
        total: Polynomial = {}
        for m, x in a.items():
            for n, y in b.items():
                total[product(m, n)] = total.get(product(m, n), 0) + x * y
        return {monomial: c for monomial, c in total.items() if c}

    def transpose(self, a: Polynomial) -> Polynomial:
        return a

    conj = transpose

    def cleared(self, a: Polynomial, x: int, denominator: Polynomial) -> Polynomial:
        """Substitute 1 / denominator for the variable x in a, and multiply by the power of it that clears the
        fractions.
        """
        powers = [monomial.count(x) for monomial in a]
        total: Polynomial = {}
        for power in range(min(powers, default=0), max(powers, default=0) + 1):
            part = {without(m, (x,) * power): c for m, c in a.items() if m.count(x) == power}
            total = self.add(self.matmul(total, denominator), part)
        return total
