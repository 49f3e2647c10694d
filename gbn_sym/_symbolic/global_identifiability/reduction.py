"""Reducing a nonlinear system to an equation in one variable, by substitution and by Buchberger's algorithm."""

from __future__ import annotations

import heapq
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import networkx as nx

from ..budget import spend
from ..rings.polynomials import Monomial, without
from .derivation import Derivation, Line


class Risk(IntEnum):
    """Of solving u x + v = 0 for x. Where both u and v can vanish, the result gains false solutions."""

    LINEAR = 0
    CONSTANT = 1  # u is known
    MONOMIAL = 2  # u or v has one term
    GENERAL = 3


class Pivot(NamedTuple):
    risk: Risk
    cost: float
    x: int
    line: Line


class Reduction:
    """One attempt, which substitutes first as long as the risk is at most `eager`.

    `used` collects the lines that give the eliminated variables once the last one is known.
    """

    def __init__(self, derivation: Derivation, eager: Risk, work: int, rng: random.Random | None) -> None:
        self._derivation, self._eager, self._work, self._rng = derivation, eager, work, rng
        self._end = derivation.work + work
        self.used: list[Line] = []
        self.is_cut_short = False

    def univariate(self, lines: Sequence[Line]) -> Iterator[Line]:
        """Lines in one variable, as they turn up."""
        told: set[Line] = set()
        is_reduced = False
        while lines := peeled(lines):
            single = [line for line in lines if len(line.variables) == 1 and line not in told]
            told.update(single)
            yield from sorted(single, key=lambda line: line.degree)
            if self._derivation.work > self._end:
                self.is_cut_short = True
                return
            pivot = min(self._pivots(lines), default=None, key=lambda pivot: pivot[:3])
            if pivot and (pivot.risk <= self._eager or is_reduced):
                lines = self.eliminate(lines, pivot.line, pivot.x)
                is_reduced = False
            elif not is_reduced:
                lines = self._reduced(lines)
                is_reduced = True
            else:
                return

    def eliminate(self, lines: Iterable[Line], pivot: Line, x: int) -> list[Line]:
        """Lines that would grow too long are left out."""
        self.used.append(pivot)
        found = []
        for line in lines:
            if x not in line.variables:
                found.append(line)
            elif line is not pivot:
                if len(line.terms) * len(pivot.terms) ** max(m.count(x) for m in line.terms) < self._work:
                    found.append(self._derivation.substitute(line, pivot, x))
                else:
                    self.is_cut_short = True
        return found

    def _pivots(self, lines: Sequence[Line]) -> Iterator[Pivot]:
        weight: dict[int, int] = defaultdict(int)
        for line in lines:
            spend(len(line.terms) * line.degree)
            for monomial in line.terms:
                for x in monomial:
                    weight[x] += monomial.count(x)
        kinds = self._derivation.relations.kinds
        for line in lines:
            for x in line.variables if len(line.variables) > 1 else ():
                holding = [m for m in line.terms if x in m]
                if any(m.count(x) > 1 for m in holding) or not any(line.terms[m].residue for m in holding):
                    continue
                if holding == [(x,)]:
                    risk = Risk.LINEAR if line.degree == 1 else Risk.CONSTANT
                else:
                    risk = Risk.MONOMIAL if 1 in (len(holding), len(line.terms) - len(holding)) else Risk.GENERAL
                cost = (len(line.terms) - 1) * (weight[x] - len(holding)) * line.degree**2.0
                cost *= 1 if kinds.get(x, ("cos",))[0] not in ("cos", "sin") else 0.5  # a plain parameter is best last
                yield Pivot(risk, cost * (self._rng.lognormvariate(0, 0.7) if self._rng else 1), x, line)

    def _reduced(self, lines: Sequence[Line]) -> list[Line]:
        """Towards a Gröbner basis, until a line is linear, or half the work that is left is done."""
        end = (self._derivation.work + self._end) // 2
        waiting = [(line.degree, line.serial, 0, line, line) for line in lines]
        heapq.heapify(waiting)
        basis: dict[Monomial, Line] = {}
        leads: dict[Line, Monomial] = {}
        stuck = []
        while waiting and self._derivation.work < end:
            *_, a, b = heapq.heappop(waiting)
            if a is not b and not (basis.get(leads[a]) is a and basis.get(leads[b]) is b):
                continue
            line = self._remainder(a if a is b else self._derivation.cancel(a, b, leads[a], leads[b]), basis)
            if line.is_void:
                continue
            lead = leads[line] = max(line.terms, key=_order)
            if not line.terms[lead].residue:
                stuck += [line] if a is b else []
                continue
            for other, known in list(basis.items()):
                extra = without(other, lead)
                if len(extra) + len(lead) == len(other):
                    del basis[other]
                    heapq.heappush(waiting, (known.degree, known.serial, 0, known, known))
                elif len(extra) < len(other):
                    heapq.heappush(waiting, (len(lead) + len(extra), line.serial, known.serial, line, known))
            basis[lead] = line
            if line.degree == 1:
                break
        else:
            self.is_cut_short |= bool(waiting)
        return [*basis.values(), *stuck, *(a for *_, a, b in waiting if a is b)]

    def _remainder(self, line: Line, basis: dict[Monomial, Line]) -> Line:
        while not line.is_void:
            spend(len(line.terms) * len(basis))
            for monomial in sorted(line.terms, key=_order, reverse=True):
                if lead := next((m for m in basis if len(m) <= len(monomial) and not without(m, monomial)), None):
                    line = self._derivation.cancel(line, basis[lead], monomial, lead)
                    break
            else:
                break
        return line


def _order(monomial: Monomial) -> tuple[int, Monomial]:
    """By degree, then reverse lexicographic."""
    return len(monomial), monomial


def peeled(lines: Iterable[Line]) -> list[Line]:
    """Without the lines that say nothing, that repeat another, or that only give a variable of their own."""
    distinct: dict[frozenset[tuple[Monomial, int]], Line] = {}
    for line in sorted((line for line in lines if not line.is_void), key=lambda line: (len(line.terms), line.serial)):
        spend(len(line.terms))
        scale = line.terms[min(m for m, c in line.terms.items() if c.residue)].residue
        distinct.setdefault(frozenset((m, int(c.residue / scale)) for m, c in line.terms.items() if c.residue), line)
    holding: dict[int, set[Line]] = defaultdict(set)
    for line in distinct.values():
        for x in line.variables:
            holding[x].add(line)
    kept, waiting = dict.fromkeys(distinct.values()), list(holding)
    while waiting:
        x = waiting.pop()
        for line in [*holding[x]] if len(holding[x]) == 1 else ():
            if len(line.variables) > 1:
                del kept[line]
                waiting += line.variables
                for y in line.variables:
                    holding[y].remove(line)
    return list(kept)


def components(lines: Sequence[Line]) -> list[list[Line]]:
    """The systems that share no variable, smallest first."""
    joined, found = nx.utils.UnionFind(), defaultdict(list)
    for line in lines:
        joined.union(*line.variables)
    for line in lines:
        found[joined[min(line.variables)]].append(line)
    return sorted(found.values(), key=len)
