"""A formula for a target whose derivation used the rule `free` or `branch`, for which the Coq library has no lemma.

The target does not depend on such a choice. Suppose that a b = K, that a was taken freely, and that the target is a b.
The derivation has b = K / a. We put a = 1, which gives b = K and the formula K for the target. In general the free
coordinates are given numbers, and the chosen roots are removed by division with remainder. What is left is an identity
in what is known without the choices. Residues guide the search, and Coq checks the identity by expanding it.
"""

from __future__ import annotations

import random
from contextlib import suppress

from gbn_sym._checker.coefficients import Formula
from gbn_sym._checker.poly import Monomial, Poly
from gbn_sym._checker.strict import Number
from gbn_sym._core.errors import ModelError
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Element

from .derivation_text import BRANCH, FREE, CoqDerivation, Deduction, Terms, times
from .polynomial_ring import PolynomialRing, primitive

_WHAT = "the formula for the target"
_Quotient = list[Element]  # a numerator and a denominator


def remove_choices(derivation: CoqDerivation, answer: int) -> None:
    """Replace the deduction of `answer`, if it rests on a choice that Coq has no rule for."""
    deductions, after_choice = derivation.deductions_for([answer]), dict[int, Deduction]()
    for v, deduction in deductions.items():
        if deduction.rule in (FREE, BRANCH) or not after_choice.keys().isdisjoint(derivation.needs(v, deduction)):
            after_choice[v] = deduction
    if answer not in after_choice:
        return
    generator, target = random.Random(0), Formula(-1, frozenset([(answer, 1)]))
    for preferred in ((0, 1, 2), (1, 2, 3), ()):
        numbers = {v: generator.randint(2, 1000) for v, deduction in after_choice.items() if deduction.rule == FREE}
        for v in numbers:
            numbers[v] = next(
                (x for x in preferred if _residues(derivation, after_choice, numbers | {v: x})), numbers[v]
            )
        with suppress(ZeroDivisionError):
            top, bottom = _Specialised(derivation, deductions, after_choice, numbers).formula(answer)
            if derivation.residue(bottom) and not derivation.residue(top + times(bottom, [target])):
                del derivation.deductions[answer]
                fact = derivation.assume([derivation.sum_of(top), derivation.sum_of(bottom).by(target)], "Expansion")
                derivation.deduce(answer, Deduction("Solve", fact))
                return
    raise ModelError("the derivation chooses a root after it fixes a gauge, and the export cannot follow that")


def _residues(
    derivation: CoqDerivation, after_choice: dict[int, Deduction], numbers: dict[int, int]
) -> dict[int, int] | None:
    """The residues with these numbers for the free coordinates, or None if a pivot vanishes. A root keeps its own."""
    values, p = dict(numbers), derivation.modulus
    for v, (rule, fact, _) in after_choice.items():
        if rule == "Given":
            values[v] = derivation.residue(derivation.quantities[v].body, values)
        elif fact is not None:
            terms = derivation.facts[fact].polynomial
            if not (lead := derivation.residue([derivation.leading(v, fact)], values | {v: 1})):
                return None
            if rule == "Solve":
                values[v] = -derivation.residue(terms, values | {v: 0}) * pow(lead, -1, p) % p
    return values


class _Specialised:
    """The quantities as quotients of polynomials, once the free coordinates have been given `numbers`."""

    def __init__(
        self,
        derivation: CoqDerivation,
        deductions: dict[int, Deduction],
        after_choice: dict[int, Deduction],
        numbers: dict[int, int],
    ) -> None:
        self._derivation, self._ring = derivation, PolynomialRing(map(str, deductions))
        self._one = self._ring.element(Poly.of(1))
        self._values: dict[int, _Quotient] = {}
        self._roots: list[tuple[int, Element]] = []
        # What has the residue of an earlier value is taken for that, as the moments of a complex model repeat.
        by_residue = {n % derivation.modulus: [self._one * n, self._one] for n in range(-2, 3)}
        residues = _residues(derivation, after_choice, numbers) or {}
        for v, deduction in deductions.items():
            value = residues.get(v, derivation.quantities[v].residue)
            if deduction.rule in ("Root", BRANCH) or value not in by_residue:
                top, bottom = by_residue[value] = self._value(v, deduction, numbers.get(v), v in after_choice)
                by_residue.setdefault(-value % derivation.modulus, [-top, bottom])
            self._values[v] = by_residue[value]

    def _value(self, v: int, deduction: Deduction, number: int | None, is_after_choice: bool) -> _Quotient:
        self._values[v] = symbol = [self._ring.element(Poly.of(str(v))), self._one]
        if number is not None:
            return [self._one * number, self._one]
        if deduction.rule == "Given" and not self._derivation.quantities[v].text:
            return self._sum(self._derivation.quantities[v].body)
        if not is_after_choice or deduction.fact is None:
            return symbol
        equation = self._sum(self._derivation.facts[deduction.fact].polynomial)[0]
        if deduction.rule != "Solve":
            self._roots.append((v, equation))
            return symbol
        b, *a = self._coefficients(equation, v)
        if not a:
            raise ZeroDivisionError
        return primitive([-b, *a], _WHAT)

    def formula(self, v: int) -> tuple[Terms, Terms]:
        """The numerator and the denominator of quantity v, with the chosen roots removed."""
        quotient = self._values[v]
        for root, equation in reversed(self._roots):
            top, bottom = (self._coefficients(x, root) for x in self._remainders(quotient, root, equation))
            top += [self._one * 0] * len(bottom)
            pairs = [[x, y] for x, y in zip(top, bottom) if self._derivation.residue(self._terms(y))]
            if not pairs:
                raise ZeroDivisionError
            quotient = primitive(min(pairs, key=lambda pair: len(pair[0]) + len(pair[1])), _WHAT)
        return self._terms(quotient[0]), self._terms(quotient[1])

    def _sum(self, terms: Terms) -> _Quotient:
        top, bottom = self._one * 0, self._one
        for factor, exponents in terms:
            x, y = self._ring.element(Poly.of(factor)), self._one
            for v, n in exponents:
                x, y = x * self._values[v][0] ** n, y * self._values[v][1] ** n
            common = bottom.gcd(y)
            top, bottom = primitive([top * (y / common) + x * (bottom / common), bottom * (y / common)], _WHAT)
        return [top, bottom]

    def _coefficients(self, x: Element, v: int) -> list[Element]:
        """The coefficients of x as a polynomial in quantity v, lowest power first."""
        name, parts = str(v), dict[int, dict[Monomial, Number]]()
        for monomial, c in self._ring.poly(x).terms.items():
            parts.setdefault(monomial.count(name), {})[tuple(y for y in monomial if y != name)] = c
        return [self._ring.element(Poly(parts.get(n, {}))) for n in range(max(parts, default=0) + 1)]

    def _remainders(self, quotient: _Quotient, v: int, equation: Element) -> _Quotient:
        """The same quotient, with both sides of a lower degree in v than its equation."""
        *lower, lead = self._coefficients(equation, v)
        if not lower:
            raise ZeroDivisionError
        x = self._ring.element(Poly.of(str(v)))
        while (degree := max(map(len, sides := [self._coefficients(y, v) for y in quotient])) - 1) >= len(lower):
            tops = [side[degree] if len(side) > degree else self._one * 0 for side in sides]
            quotient = [y * lead - top * x ** (degree - len(lower)) * equation for y, top in zip(quotient, tops)]
        return quotient

    def _terms(self, x: Element) -> Terms:
        terms = self._ring.poly(x).terms.items()
        return [Formula(c, frozenset((int(name), monomial.count(name)) for name in monomial)) for monomial, c in terms]
