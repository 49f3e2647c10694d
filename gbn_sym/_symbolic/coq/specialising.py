"""A formula for a target whose derivation took a coordinate freely, or chose between twins.

The target does not depend on such a choice. So the free coordinates are given numbers, the chosen roots are reduced
away, and what is left is an identity in what is known without them. Residues guide the search, and Coq checks the
identity by expanding it.
"""

from __future__ import annotations

import random
from contextlib import suppress

from gbn_sym._checker.atoms import Formula
from gbn_sym._checker.poly import Monomial, Poly
from gbn_sym._checker.strict import Number
from gbn_sym._core.errors import ModelError
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Element

from .ledger import BRANCH, FREE, Deduction, Ledger, Terms, times
from .polynomial_ring import PolynomialRing, primitive

_WHAT = "the formula for the target"
_Quotient = list[Element]  # a numerator and a denominator


def without_choices(ledger: Ledger, answer: int) -> None:
    """Replace the deduction of `answer`, if it rests on a choice that Coq has no rule for."""
    deductions, tainted = ledger.behind([answer]), dict[int, Deduction]()
    for v, deduction in deductions.items():
        if deduction.rule in (FREE, BRANCH) or not tainted.keys().isdisjoint(ledger.needs(v, deduction)):
            tainted[v] = deduction
    if answer not in tainted:
        return
    generator, target = random.Random(0), Formula(-1, frozenset([(answer, 1)]))
    for wanted in ((0, 1, 2), (1, 2, 3), ()):
        numbers = {v: generator.randint(2, 1000) for v, deduction in tainted.items() if deduction.rule == FREE}
        for v in numbers:
            numbers[v] = next((x for x in wanted if _residues(ledger, tainted, numbers | {v: x})), numbers[v])
        with suppress(ZeroDivisionError):
            top, bottom = _Specialised(ledger, deductions, tainted, numbers).formula(answer)
            if ledger.residue(bottom) and not ledger.residue(top + times(bottom, [target])):
                del ledger.deductions[answer]
                fact = ledger.assume([ledger.sum_of(top), ledger.sum_of(bottom).by(target)], "Expansion")
                ledger.deduce(answer, Deduction("Solve", fact))
                return
    raise ModelError("the derivation chooses a root after it fixes a gauge, and the export cannot follow that")


def _residues(ledger: Ledger, tainted: dict[int, Deduction], numbers: dict[int, int]) -> dict[int, int] | None:
    """With these numbers for the free coordinates; None if a pivot vanishes. A chosen root keeps its residue."""
    values, p = dict(numbers), ledger.modulus
    for v, (rule, fact, _) in tainted.items():
        if rule == "Given":
            values[v] = ledger.residue(ledger.quantities[v].body, values)
        elif fact is not None:
            terms = ledger.facts[fact].lifted
            if not (lead := ledger.residue([ledger.leading(v, fact)], values | {v: 1})):
                return None
            if rule == "Solve":
                values[v] = -ledger.residue(terms, values | {v: 0}) * pow(lead, -1, p) % p
    return values


class _Specialised:
    def __init__(
        self, ledger: Ledger, deductions: dict[int, Deduction], tainted: dict[int, Deduction], numbers: dict[int, int]
    ) -> None:
        self._ledger, self._ring = ledger, PolynomialRing(map(str, deductions))
        self._one = self._ring.element(Poly.of(1))
        self._values: dict[int, _Quotient] = {}
        self._roots: list[tuple[int, Element]] = []
        # What has the residue of an earlier value is taken for that, as the moments of a complex model repeat.
        alike = {n % ledger.modulus: [self._one * n, self._one] for n in range(-2, 3)}
        residues = _residues(ledger, tainted, numbers) or {}
        for v, deduction in deductions.items():
            value = residues.get(v, ledger.quantities[v].residue)
            if deduction.rule in ("Root", BRANCH) or value not in alike:
                top, bottom = alike[value] = self._value(v, deduction, numbers.get(v), v in tainted)
                alike.setdefault(-value % ledger.modulus, [-top, bottom])
            self._values[v] = alike[value]

    def _value(self, v: int, deduction: Deduction, number: int | None, is_tainted: bool) -> _Quotient:
        self._values[v] = symbol = [self._ring.element(Poly.of(str(v))), self._one]
        if number is not None:
            return [self._one * number, self._one]
        if deduction.rule == "Given" and not self._ledger.quantities[v].text:
            return self._sum(self._ledger.quantities[v].body)
        if not is_tainted or deduction.fact is None:
            return symbol
        equation = self._sum(self._ledger.facts[deduction.fact].lifted)[0]
        if deduction.rule != "Solve":
            self._roots.append((v, equation))
            return symbol
        b, *a = self._coefficients(equation, v)
        if not a:
            raise ZeroDivisionError
        return primitive([-b, *a], _WHAT)

    def formula(self, v: int) -> tuple[Terms, Terms]:
        quotient = self._values[v]
        for root, equation in reversed(self._roots):
            top, bottom = (self._coefficients(x, root) for x in self._remainders(quotient, root, equation))
            top += [self._one * 0] * len(bottom)
            pairs = [[x, y] for x, y in zip(top, bottom) if self._ledger.residue(self._terms(y))]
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
        """Of the powers of quantity v, from the lowest."""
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
