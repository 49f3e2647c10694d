"""A derivation as the Coq library takes it: numbered quantities, facts about them, and deductions.

A *quantity* is a parameter, a moment, a target or a sum of products of earlier quantities. A *fact* is a polynomial in
the quantities that is zero. A *deduction* says why a quantity is determined by the observed moments. Coq's facts have
no division, so each is multiplied by what clears its negative powers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gbn_sym._checker.coefficients import Formula
from gbn_sym._checker.poly import residue
from gbn_sym._checker.strict import spend

from .syntax import lines, listed

Terms = list[Formula]  # a sum of products of quantities, in which those that are not zero may have negative powers
ONE, MINUS = Formula(1), Formula(-1)
FREE, BRANCH = "free", "branch"  # the deductions that Coq has no rule for


class Quantity(NamedTuple):
    """A quantity: its Coq term or, for a sum, its terms; and its residue at the point."""

    text: str  # empty for a sum
    body: Terms
    residue: int


class Fact(NamedTuple):
    """That `terms` add up to zero. Coq gets them times `clearing_factor`, which leaves no negative power."""

    terms: Terms
    clearing_factor: Formula
    rule: str  # a constructor of `reason`, in which {} is the multiplier; empty for a combination
    multiplier: Terms  # or the divisor of a combination
    parts: list[tuple[Terms, int]]

    @property
    def polynomial(self) -> Terms:
        return times(self.terms, [self.clearing_factor])


class Deduction(NamedTuple):
    """Why a quantity is determined: a rule of the Coq library, and the fact that it uses.

    For the rule "Root", each of `words` is a sequence of symmetries that leads to one root.
    """

    rule: str
    fact: int | None = None
    words: Sequence[Sequence[int]] = ()


def times(a: Iterable[Formula], b: Sequence[Formula]) -> Terms:
    return [x.by(y) for x in a for y in b]


def quantities_in(terms: Iterable[Formula]) -> set[int]:
    return {v for term in terms for v, _ in term.exponents}


def lowest_powers(terms: Sequence[Formula]) -> dict[int, int]:
    exponents = [Counter(dict(term.exponents)) for term in terms]
    spend(len(exponents) * len(quantities_in(terms)))
    return {v: min(table[v] for table in exponents) for v in quantities_in(terms)}


def clearing(terms: Sequence[Formula]) -> Formula:
    """The least product that leaves no negative power."""
    return Formula(1, frozenset((v, -n) for v, n in lowest_powers(terms).items() if n < 0))


class CoqDerivation:
    """The quantities, facts and deductions of one proof, which `written` turns into Coq terms."""

    def __init__(self, modulus: int) -> None:
        self.modulus = modulus
        self.quantities: list[Quantity] = []
        self.facts: list[Fact] = []
        self.deductions: dict[int, Deduction] = {}  # by quantity, in order

    def quantity(self, text: str, value: int, body: Terms | None = None) -> Formula:
        """Add a quantity with this residue, and return the formula that consists of it alone."""
        self.quantities.append(Quantity(text, body or [], value))
        return Formula(1, frozenset([(len(self.quantities) - 1, 1)]))

    def sum_of(self, terms: Terms) -> Formula:
        """Add the sum of these terms as a quantity, and return a formula that equals it."""
        clearing_factor = clearing(terms)
        body = times(terms, [clearing_factor])
        return self.quantity("", self.residue(body), body).by(clearing_factor, -1)

    def residue(self, terms: Terms, changed: Mapping[int, int] | None = None) -> int:
        """The residue of a sum at the point, or with the residues in `changed` for some quantities."""
        total, changed = 0, changed or {}
        for factor, exponents in terms:
            value = int(residue(factor, self.modulus))
            for v, n in exponents:
                value = value * pow(changed.get(v, self.quantities[v].residue), n, self.modulus) % self.modulus
            total += value
        return total % self.modulus

    def assume(self, terms: Terms, rule: str, multiplier: Terms | None = None) -> int:
        """Add a fact that Coq verifies from the model by this rule, and return its number."""
        self.facts.append(Fact(terms, ONE, rule, multiplier or [], []))
        return len(self.facts) - 1

    def combine(self, terms: Terms, parts: list[tuple[Terms, int]], removed: Formula = ONE) -> int:
        """Add the fact that is the sum of these multiples of earlier ones over `removed`, and return its number."""
        lowest = lowest_powers(terms)
        clearing_factor = Formula(1, frozenset((v, -n) for v, n in lowest.items() if n and self.quantities[v].residue))
        parts = [([x.by(self.facts[k].clearing_factor, -1) for x in multiple], k) for multiple, k in parts]
        divisor = removed.by(clearing_factor, -1)
        common = clearing([divisor, *(x for multiple, _ in parts for x in multiple)])
        self.facts.append(
            Fact(terms, clearing_factor, "", [divisor.by(common)], [(times(m, [common]), k) for m, k in parts])
        )
        return len(self.facts) - 1

    def deduce(self, v: int, deduction: Deduction) -> None:
        """Record why v is determined. Any other quantity that this needs and has no deduction is a moment or a sum."""
        for other in sorted(self.needs(v, deduction) - self.deductions.keys()):
            if other not in self.deductions:
                self.deduce(other, Deduction("Given"))
        self.deductions.setdefault(v, deduction)

    def needs(self, v: int, deduction: Deduction) -> set[int]:
        """The quantities that must be determined before this deduction of v."""
        if deduction.fact is None:
            return quantities_in(self.quantities[v].body) if deduction.rule == "Given" else set()
        return quantities_in(self.facts[deduction.fact].polynomial) - {v}

    def deductions_for(self, answers: Iterable[int]) -> dict[int, Deduction]:
        """The deductions that these rest on, in order."""
        wanted = set(answers)
        for v, deduction in reversed(self.deductions.items()):
            if v in wanted:
                wanted |= self.needs(v, deduction)
        return {v: deduction for v, deduction in self.deductions.items() if v in wanted}

    def closure(self, quantities: Iterable[int]) -> set[int]:
        """These, and what their sums are made of."""
        found = set(quantities)
        for v in reversed(range(len(self.quantities))):
            if v in found:
                found |= quantities_in(self.quantities[v].body)
        return found

    def written(self, answers: Sequence[int], symmetries: Sequence[int]) -> tuple[str, str]:
        """Coq's `polynomial` that must not be zero, and its `derivation`. Both omit what the answers do not need."""
        deductions = self.deductions_for(answers)
        used = {deduction.fact for deduction in deductions.values() if deduction.fact is not None}
        for k in reversed(range(len(self.facts))):
            if k in used:
                used.update(earlier for _, earlier in self.facts[k].parts)
        facts = {k: n for n, k in enumerate(sorted(used), 1)}
        leads = {v: self.leading(v, each.fact) for v, each in deductions.items() if each.fact is not None}
        pivots = {w for v, term in leads.items() for w in quantities_in([term]) - {v}}
        stated, mentioned = self.closure(pivots), set(deductions)
        expanded = {v for v, each in deductions.items() if each.rule in ("Root", "Positive")}
        for fact in (self.facts[k] for k in facts):
            mentioned |= quantities_in(
                [*fact.polynomial, *fact.multiplier, *(x for multiple, _ in fact.parts for x in multiple)]
            )
            expanded |= quantities_in(fact.polynomial) if fact.rule == "Expansion" else set()
        further = self.closure(mentioned) - stated
        numbers = {v: n for n, v in enumerate([*sorted(stated), *sorted(further)], 1)}
        write = _DerivationWriter(self, numbers, facts, symmetries)
        condition = f"{{|\n  quantities :={lines(map(write.quantity, sorted(stated)), 4)}%positive;\n"
        condition += f"  factors := {write.numbers(sorted(pivots))} |}}"
        parts = [
            f"{len(stated) + 1}{lines(map(write.quantity, sorted(further)), 4)}%positive",
            f"\n    {write.numbers(sorted(self.closure(expanded)))}",
            f"{lines(map(write.fact, facts), 4)}%positive",
            f"{lines((write.deduction(*each) for each in deductions.items()), 4)}%positive",
            f"\n    {write.numbers(answers)}",
        ]
        return condition, f"(Uniqueness.Build_derivation {''.join(parts)})"

    def leading(self, v: int, fact: int) -> Formula:
        """The term with the highest power of v."""
        return max(self.facts[fact].polynomial, key=lambda term: dict(term.exponents).get(v, 0))


class _DerivationWriter(NamedTuple):
    """Writes the parts of a derivation, with the numbers that the remaining quantities and facts have in Coq."""

    derivation: CoqDerivation
    quantities: dict[int, int]
    facts: dict[int, int]
    symmetries: Sequence[int]

    def numbers(self, quantities: Iterable[int]) -> str:
        return listed(self.quantities[v] for v in quantities) + "%positive"

    def product(self, term: Formula) -> str:
        spend(sum(n for _, n in term.exponents))
        return listed(sorted((self.quantities[v] for v, n in term.exponents for _ in range(n)), reverse=True))

    def terms(self, terms: Terms) -> str:
        return listed(f"(Qmake ({x.factor.numerator}) {x.factor.denominator}, {self.product(x)})" for x in terms)

    def quantity(self, v: int) -> str:
        text, body, _ = self.derivation.quantities[v]
        return f"({self.quantities[v]}, {text or f'Sum {self.terms(body)}'})"

    def fact(self, k: int) -> str:
        fact = self.derivation.facts[k]
        parts = listed(f"({self.terms(multiple)}, {self.facts[earlier]})" for multiple, earlier in fact.parts)
        if fact.rule:
            return f"({self.terms(fact.polynomial)}, Facts.{fact.rule.format(self.terms(fact.multiplier))})"
        return f"({self.terms(fact.polynomial)}, Facts.Combination {self.product(fact.multiplier[0])} {parts})"

    def deduction(self, v: int, deduction: Deduction) -> str:
        fact = "" if deduction.fact is None else f" {self.facts[deduction.fact]}"
        words = listed(listed(map(self.symmetries.index, word)) for word in deduction.words)
        return f"({self.quantities[v]}, Deductions.{deduction.rule}{fact}{f' {words}%nat' if deduction.words else ''})"


Row = dict[int, Formula]


def solve_regression(derivation: CoqDerivation, rows: dict[int, Row], hidden: int) -> tuple[Row, dict[int, int]]:
    """Solve the normal equations of a hidden coordinate on the observed ones, by Gaussian elimination.

    Row j has the covariances of j with the observed coordinates and the hidden one. Coq's quantities are polynomials,
    so each weight is a quantity over a product of pivots. Returns the weights, and for each row the fact that they
    solve it.
    """
    order, history = list(rows), list[tuple[int, Row, int, Formula]]()
    for n, pivot in enumerate(order):
        for j in (j for j in order[n + 1 :] if pivot in rows[j]):
            factor = rows[j][pivot].by(rows[pivot][pivot], -1)
            history.append((j, rows[j], pivot, factor))
            changes = {i: x.by(factor).by(MINUS) for i, x in rows[pivot].items() if i != pivot}
            changed = {i: derivation.sum_of([rows[j][i], x]) if i in rows[j] else x for i, x in changes.items()}
            rows[j] = {i: x for i, x in rows[j].items() if i != pivot} | changed
    weights = {hidden: MINUS}
    for j in reversed(order):
        weights[j] = derivation.sum_of(
            [x.by(weights[i]).by(MINUS).by(rows[j][j], -1) for i, x in rows[j].items() if i != j]
        )

    def terms(row: Row) -> Terms:
        return [x.by(weights[i]) for i, x in row.items()]

    facts = {j: derivation.combine(terms(rows[j]), []) for j in order}
    triangular = dict(facts)
    for j, row, pivot, factor in reversed(history):
        facts[j] = derivation.combine(terms(row), [([ONE], facts[j]), ([factor], triangular[pivot])])
    return weights, facts
