"""FLINT's polynomials with rational coefficients, in variables that have names.

FLINT calls a polynomial ring a context, and knows its variables by number. This is the only module that makes one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Literal

import flint
from flint import fmpq_mpoly

from ..budget import spend
from .variables import Terms


def as_fmpq(x: int | Fraction) -> flint.fmpq:
    """A fraction as FLINT's rational number."""
    return flint.fmpq(x.numerator, x.denominator)


class FlintContext:
    """The ring of polynomials in `names`, which are numbered in the order given.

    `order` is the monomial order. It decides the order of the terms, the leading coefficient and every remainder.
    """

    def __init__(self, names: Iterable[str], order: Literal["lex", "deglex"]) -> None:
        self.names = list(names)
        self.index = {name: k for k, name in enumerate(self.names)}
        # FLINT is given numbered names, since ours hold characters of any kind, and at least one of them.
        self._context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.names), 1)), order)
        self.zero, self.one = self._context.constant(0), self._context.constant(1)

    def constant(self, value: int | Fraction) -> fmpq_mpoly:
        return self._context.constant(as_fmpq(value))

    def generator(self, k: int) -> fmpq_mpoly:
        """The variable with the number k."""
        return self._context.gen(k)

    def variable(self, name: str) -> fmpq_mpoly:
        return self._context.gen(self.index[name])

    def embedded(self, x: fmpq_mpoly) -> fmpq_mpoly:
        """A polynomial of this ring or of one with fewer variables, as a polynomial of this ring."""
        return x if x.context() is self._context else x.project_to_context(self._context)

    def from_terms(self, terms: Mapping[tuple[str, ...], int | Fraction]) -> fmpq_mpoly:
        """The polynomial with these coefficients. A monomial lists the names of its variables, with repeats."""
        total = self.zero
        for monomial, coefficient in terms.items():
            term = self.constant(coefficient)
            for name in monomial:
                term = term * self.variable(name)
            total = total + term
        return total

    def terms(self, x: fmpq_mpoly) -> Iterator[tuple[tuple[str, ...], Fraction]]:
        """The monomials of x with their coefficients, in the form that `from_terms` takes."""
        for exponents, c in x.terms():
            yield tuple(self._monomial(exponents)), Fraction(int(c.p), int(c.q))

    def write(self, x: fmpq_mpoly, factors: Sequence[str] = ()) -> Terms:
        """x as a certificate writes it, with the variables `factors` added to every term."""
        spend(len(x) * (1 + len(self.names) // 8))
        return [[str(c), *self._monomial(exponents), *factors] for exponents, c in x.terms()]

    def _monomial(self, exponents: Sequence[int]) -> list[str]:
        return [name for name, power in zip(self.names, exponents) if power for _ in range(power)]
