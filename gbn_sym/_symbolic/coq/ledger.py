"""A derivation as the Coq library takes it: numbered quantities, facts about them, and what they determine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gbn_sym._checker.atoms import Formula
from gbn_sym._checker.poly import residue
from gbn_sym._checker.strict import spend

from .syntax import lines, listed

Terms = list[Formula]  # a sum of products of quantities, in which those that are not zero may have negative powers
ONE, MINUS = Formula(1), Formula(-1)
FREE, BRANCH = "free", "branch"  # the deductions that Coq has no rule for


class Numbered(NamedTuple):
    text: str  # empty for a sum
    body: Terms
    residue: int


class Fact(NamedTuple):
    """The terms add up to zero. Coq's polynomial is they times `lift`."""

    terms: Terms
    lift: Formula
    rule: str  # a constructor of `reason`, in which {} is the multiplier; empty for a combination
    multiplier: Terms  # or the divisor of a combination
    parts: list[tuple[Terms, int]]

    @property
    def lifted(self) -> Terms:
        return times(self.terms, [self.lift])


class Deduction(NamedTuple):
    rule: str
    fact: int | None = None
    words: Sequence[Sequence[int]] = ()


def times(a: Iterable[Formula], b: Sequence[Formula]) -> Terms:
    return [x.by(y) for x in a for y in b]


def held(terms: Iterable[Formula]) -> set[int]:
    return {v for term in terms for v, _ in term.exponents}


def lowest_powers(terms: Sequence[Formula]) -> dict[int, int]:
    tables = [Counter(dict(term.exponents)) for term in terms]
    spend(len(tables) * len(held(terms)))
    return {v: min(table[v] for table in tables) for v in held(terms)}


def clearing(terms: Sequence[Formula]) -> Formula:
    """The least product that leaves no negative power."""
    return Formula(1, frozenset((v, -n) for v, n in lowest_powers(terms).items() if n < 0))


class Ledger:
    def __init__(self, modulus: int) -> None:
        self.modulus = modulus
        self.quantities: list[Numbered] = []
        self.facts: list[Fact] = []
        self.deductions: dict[int, Deduction] = {}  # by quantity, in order

    def quantity(self, text: str, value: int, body: Terms | None = None) -> Formula:
        self.quantities.append(Numbered(text, body or [], value))
        return Formula(1, frozenset([(len(self.quantities) - 1, 1)]))

    def sum_of(self, terms: Terms) -> Formula:
        lift = clearing(terms)
        body = times(terms, [lift])
        return self.quantity("", self.residue(body), body).by(lift, -1)

    def residue(self, terms: Terms, changed: Mapping[int, int] | None = None) -> int:
        """At the point, or with other residues for some quantities."""
        total, changed = 0, changed or {}
        for factor, exponents in terms:
            value = int(residue(factor, self.modulus))
            for v, n in exponents:
                value = value * pow(changed.get(v, self.quantities[v].residue), n, self.modulus) % self.modulus
            total += value
        return total % self.modulus

    def assume(self, terms: Terms, rule: str, multiplier: Terms | None = None) -> int:
        self.facts.append(Fact(terms, ONE, rule, multiplier or [], []))
        return len(self.facts) - 1

    def combine(self, terms: Terms, parts: list[tuple[Terms, int]], removed: Formula = ONE) -> int:
        """The fact that is the sum of these multiples of earlier ones, less the factor `removed`."""
        lowest = lowest_powers(terms)
        lift = Formula(1, frozenset((v, -n) for v, n in lowest.items() if n and self.quantities[v].residue))
        parts = [([x.by(self.facts[k].lift, -1) for x in multiple], k) for multiple, k in parts]
        divisor = removed.by(lift, -1)
        common = clearing([divisor, *(x for multiple, _ in parts for x in multiple)])
        self.facts.append(Fact(terms, lift, "", [divisor.by(common)], [(times(m, [common]), k) for m, k in parts]))
        return len(self.facts) - 1

    def deduce(self, v: int, deduction: Deduction) -> None:
        """What its fact holds besides v is known: if by no deduction, then as a moment or a sum."""
        for other in sorted(self.needs(v, deduction) - self.deductions.keys()):
            if other not in self.deductions:
                self.deduce(other, Deduction("Given"))
        self.deductions.setdefault(v, deduction)

    def needs(self, v: int, deduction: Deduction) -> set[int]:
        if deduction.fact is None:
            return held(self.quantities[v].body) if deduction.rule == "Given" else set()
        return held(self.facts[deduction.fact].lifted) - {v}

    def behind(self, answers: Iterable[int]) -> dict[int, Deduction]:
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
                found |= held(self.quantities[v].body)
        return found

    def written(self, answers: Sequence[int], symmetries: Sequence[int]) -> tuple[str, str]:
        """The `polynomial` and the `derivation`, without what the answers do not need."""
        deductions = self.behind(answers)
        used = {deduction.fact for deduction in deductions.values() if deduction.fact is not None}
        for k in reversed(range(len(self.facts))):
            if k in used:
                used.update(earlier for _, earlier in self.facts[k].parts)
        facts = {k: n for n, k in enumerate(sorted(used), 1)}
        leads = {v: self.leading(v, each.fact) for v, each in deductions.items() if each.fact is not None}
        pivots = {w for v, term in leads.items() for w in held([term]) - {v}}
        stated, mentioned = self.closure(pivots), set(deductions)
        expanded = {v for v, each in deductions.items() if each.rule in ("Root", "Positive")}
        for fact in (self.facts[k] for k in facts):
            mentioned |= held([*fact.lifted, *fact.multiplier, *(x for multiple, _ in fact.parts for x in multiple)])
            expanded |= held(fact.lifted) if fact.rule == "Expansion" else set()
        further = self.closure(mentioned) - stated
        numbers = {v: n for n, v in enumerate([*sorted(stated), *sorted(further)], 1)}
        write = _LedgerText(self, numbers, facts, symmetries)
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
        return max(self.facts[fact].lifted, key=lambda term: dict(term.exponents).get(v, 0))


class _LedgerText(NamedTuple):
    ledger: Ledger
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
        text, body, _ = self.ledger.quantities[v]
        return f"({self.quantities[v]}, {text or f'Sum {self.terms(body)}'})"

    def fact(self, k: int) -> str:
        fact = self.ledger.facts[k]
        parts = listed(f"({self.terms(multiple)}, {self.facts[earlier]})" for multiple, earlier in fact.parts)
        if fact.rule:
            return f"({self.terms(fact.lifted)}, Facts.{fact.rule.format(self.terms(fact.multiplier))})"
        return f"({self.terms(fact.lifted)}, Facts.Combination {self.product(fact.multiplier[0])} {parts})"

    def deduction(self, v: int, deduction: Deduction) -> str:
        fact = "" if deduction.fact is None else f" {self.facts[deduction.fact]}"
        words = listed(listed(map(self.symmetries.index, word)) for word in deduction.words)
        return f"({self.quantities[v]}, Deductions.{deduction.rule}{fact}{f' {words}%nat' if deduction.words else ''})"
